"""Which writes to a button are presses, and which are retries."""

import asyncio
import gc
import weakref

import pytest

from gateway.modbus.commands.state_machine import STREAK
from tests.gateway.modbus.commands.served import served, site, together
from tests.gateway.modbus.plc import frame, write_pdu
from tests.support.bench import stall, timeless

FAN, START, STOP, HELD = range(4)
ROWS = "fan,0,,,rw,\nstart,1,,,rw,write\nstop,2,,,rw,write\nstop,3,,,rw,"


def panel(**more):
    return site(ROWS, **{"writers": "127.0.0.0/8", **more})


async def unheard(b, address, *words):
    """A write whose client has gone before the answer. Returns 0.1 s after that."""
    b.wire.delay["set"] = 0.2 / len(words)
    b.plc.send(frame(write_pdu(address, *words)))
    await asyncio.sleep(0.05)
    b.plc.hang_up()
    await asyncio.sleep(0.25)


async def codes(plc, count):
    replies = [(await plc.reply())[2] for _ in range(count)]
    return [reply[1] if reply[0] & 0x80 else 0 for reply in replies]


@timeless
async def test_each_write_but_0_fires_and_reads_0(tmp_path):
    async with served(tmp_path, panel()) as b:
        for value, total in [(0, 0), (1, 1), (1, 2), (0, 2), (65535, 3)]:
            assert await b.plc.write(START, value) == 0
            assert (await b.plc.read(START), len(b.wire.sent)) == ([0], total)


@pytest.mark.parametrize(
    ("writes", "fired"),
    [
        ([(START, 1)] * 3, "start"),
        ([(START, 1), (START, 2)], "start start"),
        ([(START, 1), (START, 0), (START, 1)], "start start"),
        ([(START, 1), (STOP, 0), (START, 1)], "start"),
        ([(START, 1), (STOP, 1), (START, 1)], "start stop start"),
        ([(START, 1), (HELD, 1), (START, 1)], "start stop start"),
        ([(HELD, 1), (START, 1), (HELD, 1), (START, 1)], "stop start"),
        ([(START, 1, 1), (START, 1, 1)], "start stop"),
    ],
)
@timeless
async def test_writes_that_are_sent_ahead_of_the_answers(tmp_path, writes, fired):
    async with served(tmp_path, panel()) as b:
        plc = b.plc.connect()
        plc.send(b"".join(frame(write_pdu(*write)) for write in writes))
        assert (await codes(plc, len(writes)), b.fired()) == ([0] * len(writes), fired)


@pytest.mark.parametrize(("newer", "fired"), [((START, 0), "start"), ((STOP, 1), "start stop")])
@timeless
async def test_retries_on_a_connection_that_was_given_up_never_fire(tmp_path, newer, fired):
    async with served(tmp_path, panel()) as b:
        b.wire.delay["set"], old = 0.2, b.plc.connect()
        old.send(frame(write_pdu(START, 1)) * 3)
        await asyncio.sleep(0.1)
        assert await b.plc.write(*newer) == 0
        assert (await codes(old, 3), b.fired()) == ([0, 4, 4], fired)
        assert ("not sent: a newer request has gone ahead",) in b.audited("message")


@timeless
async def test_an_older_request_to_two_devices_fires_once_where_it_is_not_overtaken(tmp_path):
    async with served(tmp_path, panel(twin="unit: 1, base: 4")) as b:
        b.wire.delay["set"], both = 0.2, frame(write_pdu(STOP, 1, 0, 0, 1))
        for newer in (STOP, 4 + START):
            b.wire.state["fan"] = 0
            b.wire.sent.clear()
            old = b.plc.connect()
            old.send(frame(write_pdu(FAN, 1)) + both * 2)
            await asyncio.sleep(0.1)
            await b.plc.write(newer, 1)
            assert await codes(old, 3) == [0, 0, 0]
            assert (b.fired().count("start"), b.fired().count("stop")) == (1, 1)


@pytest.mark.parametrize(("pause", "fired"), [(9.8, "start"), (10, "start start")])
@timeless
async def test_a_lost_answer_is_given_to_one_retry_within_ten_seconds(tmp_path, pause, fired):
    async with served(tmp_path, panel()) as b:
        await unheard(b, START, 1)
        await asyncio.sleep(pause)
        assert (await b.plc.write(START, 1), b.fired()) == (0, fired)
        assert (await b.plc.write(START, 1), b.fired()) == (0, f"{fired} start")


@pytest.mark.parametrize("command", [STOP, HELD])
@timeless
async def test_a_retry_is_refused_once_if_another_client_s_command_has_gone(tmp_path, command):
    async with served(tmp_path, panel()) as b:
        await unheard(b, START, 1)
        assert await b.other.write(command, 1) == 0
        assert (await b.plc.write(START, 1), b.fired()) == (4, "start stop")
        assert (await b.plc.write(START, 1), b.fired()) == (0, "start stop start")


@timeless
async def test_a_press_is_no_retry_of_another_client_s_or_another_device_s(tmp_path):
    async with served(tmp_path, panel(twin="unit: 2")) as b:
        await b.other.write(START, 1)
        await unheard(b, START, 1)
        assert await b.plc.write(START, 1, unit=2) == await b.plc.write(START, 1) == 0
        assert len(b.wire.sent) == 3
        assert (await b.other.write(START, 1), len(b.wire.sent)) == (0, 4)


@timeless
async def test_a_retry_after_busy_is_tried(tmp_path):
    async with served(tmp_path, panel()) as b:
        b.wire.on["set"] = ["busy", "ok"]
        await unheard(b, START, 1)
        assert (await b.plc.write(START, 1), b.fired()) == (0, "start start")


@timeless
async def test_a_cyclic_0_does_not_disturb_a_press(tmp_path):
    async with served(tmp_path, panel()) as b:
        b.wire.delay["set"] = 0.2
        assert await together(b.plc.write(FAN, 1, 1), b.plc.write(START, 0, 0)) == [0, 0]
        assert b.fired() == "fan start"


@pytest.mark.parametrize(
    ("buttons", "pause", "warnings"),
    [
        ([START] * (STREAK - 1), 0, 0),
        ([START] * STREAK, 0.9, 1),
        ([START] * (STREAK + 1), 0, 1),
        ([START] * STREAK, 1.1, 0),
        ([START] * (STREAK - 1) + [STOP], 0, 0),
    ],
)
@timeless
async def test_a_cyclic_1_fires_each_time_and_is_warned_of(
    tmp_path, caplog, buttons, pause, warnings
):
    async with served(tmp_path, panel()) as b:
        for button in buttons:
            await asyncio.sleep(pause)
            assert await b.plc.write(button, 1) == 0
        assert len(b.wire.sent) == len(buttons)
        assert caplog.text.count("keeps pressing start") == warnings


@timeless
async def test_a_block_with_a_command_s_button_and_its_register_can_be_written_back(tmp_path):
    async with served(tmp_path, panel()) as b:
        assert (await b.plc.write(STOP, 1, 0), b.fired()) == (0, "stop")
        assert await b.plc.write(HELD, 1) == 0
        assert await b.plc.write(START, *await b.plc.read(START, 3)) == 0
        assert b.fired() == "stop stop"


@pytest.mark.parametrize(("first", "second", "code"), [("write", "r", 2), ("change", "rw", 3)])
@timeless
async def test_any_other_0_beside_a_value_of_its_command_is_refused(tmp_path, first, second, code):
    async with served(tmp_path, site(f"stop,0,,,rw,{first}\nstop,1,,,{second},")) as b:
        assert (await b.plc.write(0, 1, 0), b.fired()) == (code, "")


@timeless
async def test_a_counter_in_a_command_register_is_not_warned_of(tmp_path, caplog):
    async with served(tmp_path, panel()) as b:
        assert {await b.plc.write(HELD, n + 1) for n in range(STREAK)} == {0}
        assert "keeps pressing" not in caplog.text


@timeless
async def test_the_press_that_frees_a_blocked_button_has_retries_like_any_other(tmp_path):
    async with served(tmp_path, panel(writers="")) as b:
        await b.plc.write(START, 1)
        await b.reload(panel())
        b.wire.delay["set"] = 0.2
        assert await together(b.plc.write(START, 2), b.plc.write(START, 2)) == [0, 0]
        assert b.fired() == "start"


@timeless
async def test_a_frame_that_a_reload_makes_a_press_waits_for_a_minute_without_it(tmp_path):
    async with served(tmp_path, panel(writers="")) as b:
        await b.plc.write(START, 1)
        await b.reload(panel())
        for pause, code in [(59, 4), (59, 4), (61, 0)]:
            await asyncio.sleep(pause)
            assert (await b.plc.write(START, 1), b.fired()) == (code, "" if code else "start")
        assert b.audited("message")[-2][0].endswith("write 0 to it once, or nothing for a minute")


@timeless
async def test_the_buttons_of_a_removed_device_do_not_keep_it(tmp_path):
    async with served(tmp_path, panel()) as b:
        assert await b.plc.write(START, 1) == 0
        device = weakref.ref(b.device)
        await b.reload(panel(name="other", address=2))
        await asyncio.sleep(5)
        gc.collect()
        assert device() is None


@timeless
async def test_a_retry_that_lay_in_an_older_connection_through_a_stall_does_not_fire(tmp_path):
    async with served(tmp_path, panel()) as b:
        await unheard(b, START, 1)
        older, newer = b.plc.connect(), b.plc.connect()
        stall(3)
        newer.send(frame(write_pdu(START, 0)))
        older.send(frame(write_pdu(START, 1)))
        assert (await codes(newer, 1), await codes(older, 1), b.fired()) == ([0], [4], "start")


@timeless
async def test_a_zero_that_clears_a_left_over_value_also_ends_the_retries_of_a_press(tmp_path):
    async with served(tmp_path, panel()) as b:
        await unheard(b, START, 1)
        await b.plc.write(START, 1, unit=2)  # which nothing serves yet
        await b.reload(panel(unit=2))
        assert [await b.plc.write(START, value, unit=2) for value in (0, 1)] == [0, 0]
        assert b.fired() == "start start"
