"""When a command fires, and what its writer is told."""

import asyncio

import pytest

from gateway.modbus.commands import state_machine
from gateway.modbus.commands.held_words import Attempt
from gateway.modbus.commands.state_machine import State, state_of
from gateway.status import Outcome
from tests.gateway.modbus.commands.served import (
    BITS,
    BUTTON,
    FAN,
    FILE,
    MIXED,
    START,
    STOP,
    WIDE,
    full_disk,
    served,
    site,
    stored,
    together,
)
from tests.gateway.modbus.plc import write_coils
from tests.support.bench import stall, timeless


@timeless
async def test_a_new_value_fires_and_is_on_disk_first(tmp_path):
    async with served(tmp_path) as b:
        when_sent = []
        b.wire.on_set = lambda: when_sent.append(stored(tmp_path))
        for value, total in [(0, 0), (1, 1), (1, 1), (0, 1), (1, 2), (65535, 3)]:
            assert await b.plc.write(START, value) == 0
            assert (await b.plc.read(START), len(b.wire.sent)) == ([value], total)
        assert when_sent == [{"1:1": [word, {"start": 12}]} for word in (1, 1, 65535)]
        assert stored(tmp_path) == {"1:1": [65535, {"start": 0}]}
        assert b.audited("outcome", "sent") == [("ok", True)] * 3
        await b.plc.write(START, 0)
        assert stored(tmp_path) == {}


@timeless
async def test_a_zero_s_retry_is_not_answered_before_the_zero_is_on_disk(tmp_path, monkeypatch):
    async def slow_disk(work, *arguments):
        await asyncio.sleep(1)
        saves.append(work(*arguments))

    async with served(tmp_path, site(writers="127.0.0.0/8")) as b:
        await b.plc.write(START, 1)
        saves = []
        monkeypatch.setattr(asyncio, "to_thread", slow_disk)
        first = asyncio.ensure_future(b.plc.write(START, 0))
        await asyncio.sleep(0.1)
        assert (await b.other.write(START, 0), stored(tmp_path)) == (0, {})
        assert (await first, len(saves)) == (0, 1)


@timeless
async def test_a_held_value_does_not_touch_the_disk(tmp_path):
    async with served(tmp_path) as b:
        await b.plc.write(START, 1, 0)
        with full_disk() as save:
            assert (await b.plc.write(START, 1, 0), save.called) == (0, False)


@timeless
async def test_bits_and_wide_values_fire_by_themselves(tmp_path):
    async with served(tmp_path) as b:
        b.wire.on["set"] = ["no", "ok"]
        assert [await b.plc.write(BITS, word) for word in (1, 0x201, 0x200)] == [4, 4, 0]
        assert await b.plc.mask(BITS, 0xFFFE, 1) == 0
        assert (await b.plc.read(BITS), b.fired()) == ([0x201], "start stop start")
        assert stored(tmp_path)["1:3"][0] == 0x201
        for words in [(1, 0), (1, 0), (1, 2)]:
            assert await b.plc.write(BITS, 0x201, *words) == 0
        assert len(b.wire.sent) == 5
        words = {"1:3": [0x201, {"start": 0, "stop": 0}], "1:4": [1, {"start": 0}], "1:5": [2, {}]}
        assert stored(tmp_path) == words
    async with served(tmp_path) as b:
        assert await b.plc.read(BITS, 3) == [0x201, 1, 2]
        assert (await b.plc.write(BITS, 0x201, 1, 2), b.fired()) == (0, "")
        assert (await b.plc.write(WIDE, 1), b.fired()) == (2, "")


@pytest.mark.parametrize(("reaction", "code"), [("ok", 0), ("no", 4), ("lose_reply", 11)])
@timeless
async def test_a_repeat_gets_the_first_answer_while_it_waits_and_after_a_restart(
    tmp_path, reaction, code
):
    async with served(tmp_path) as b:
        b.wire.on["set"], b.wire.delay["set"] = [reaction, "ok"], 0.2
        assert await together(b.plc.write(START, 7), b.plc.write(START, 7, unit=255)) == [code] * 2
        assert b.fired() == "start"
    async with served(tmp_path) as b:
        assert (await b.plc.write(START, 7), b.fired()) == (code, "")


@timeless
async def test_a_repeat_after_a_pause_is_on_the_record(tmp_path, caplog):
    async with served(tmp_path) as b:
        for pause in (0, 4.9, 4.9, 5.1, 0):
            await asyncio.sleep(pause)
            assert await b.plc.write(START, 7) == 0
        cause = "not sent, since its register holds 7 already"
        assert b.audited("who", "device", "what", "new", "outcome", "message", "sent")[1:] == [
            ("modbus 127.0.0.1", "dev", "start", True, "ok", cause, False)
        ]
        assert caplog.text.count("repeats start") == 1


@timeless
async def test_after_busy_a_repeat_is_tried_for_ten_seconds(tmp_path):
    async with served(tmp_path) as b:
        b.wire.on["set"] = ["busy"]
        for pause, code, sent in [(0, 6, 1), (5, 6, 2), (4.9, 6, 3), (0.2, 4, 3), (0, 4, 3)]:
            await asyncio.sleep(pause)
            assert (await b.plc.write(START, 1), len(b.wire.sent)) == (code, sent)
        assert b.audited("outcome") == [("busy",)] * 3 + [("refused",)]


def test_the_states_of_an_attempt():
    attempt = Attempt(Outcome.OK)
    attempt.begin()
    assert state_of(attempt, 0) is State.UNDER_WAY
    attempt.end(Outcome.BUSY, 100)
    assert [state_of(attempt, 110), state_of(attempt, 110.1)] == [State.BUSY, State.SPENT]


@pytest.mark.parametrize(("reaction", "codes", "then"), [("no", [4, 4], ""), ("busy", [6, 0], "1")])
@timeless
async def test_commands_behind_a_failure_are_dropped_for_good_unless_it_was_busy(
    tmp_path, reaction, codes, then
):
    async with served(tmp_path, site(keys="write_deadline: 0.2s")) as b:
        b.wire.on["set"] = [reaction, "ok"]
        assert [await b.plc.write(FAN, 1, 1, 1) for _ in range(2)] == codes
        assert b.fired() == ("fan fan start stop" if then else "fan fan")
        b.wire.on["set"] = [reaction, "ok"]
        b.wire.sent.clear()
        assert [await b.plc.write(START, 2, 2) for _ in range(2)] == codes
        assert b.fired() == ("start start stop" if then else "start")


@timeless
async def test_each_firing_is_on_the_record_even_if_they_fail_alike(tmp_path):
    async with served(tmp_path) as b:
        with full_disk():
            assert [await b.plc.write(START, word) for word in (1, 1, 2, 0, 3)] == [4] * 5
        assert ["cannot be stored" in text for (text,) in b.audited("message")] == [True] * 3
        assert (await b.plc.write(START, 3), b.fired()) == (4, "")
        assert stored(tmp_path) == {"1:1": [3, {"start": 4}]}


@timeless
async def test_a_repeat_keeps_its_answer_on_a_full_disk(tmp_path):
    async with served(tmp_path) as b:
        await b.plc.write(START, 1)
        with full_disk():
            assert await b.plc.write(START, 1, unit=255) == 0


@timeless
async def test_a_busy_request_that_cannot_be_stored_is_not_tried_again(tmp_path):
    async with served(tmp_path, site(keys="write_deadline: 0.2s")) as b:
        b.wire.on["set"] = ["busy", "ok"]
        with full_disk():
            assert await b.plc.write(FAN, 1, 1) == 6
        assert (await b.plc.write(FAN, 1, 1), b.fired()) == (4, "fan fan")


@timeless
async def test_an_older_frame_changes_no_register_after_a_newer_one(tmp_path):
    async with served(tmp_path, site(writers="127.0.0.0/8")) as b:
        stall(2)  # what is read next cannot be put in order
        assert await b.plc.write(START, 1) == 0
        assert await b.other.write(FAN, 1, 2, unit=255) == 6
        assert await b.other.write(START, 1, 1) == await b.other.write(BITS, 0x200) == 0
        assert (await b.plc.read(START), b.fired()) == ([1], "start stop stop")


@timeless
async def test_a_command_s_deadline_counts_from_its_arrival(tmp_path):
    async with served(tmp_path) as b:
        stall(6)
        assert (await b.plc.write(STOP, 1), b.fired()) == (6, "")


@timeless
async def test_a_bug_leaves_no_repeat_hanging(tmp_path, monkeypatch):
    async def broken(*_, **__):
        await asyncio.sleep(1)
        raise RuntimeError

    monkeypatch.setattr("gateway.modbus.dispatcher.log.disabled", True)
    async with served(tmp_path) as b:
        monkeypatch.setattr(state_machine, "write", broken)
        assert await together(b.plc.write(START, 1), b.plc.write(START, 1)) == [4, 11]
        assert await b.plc.write(START, 1) == 11


@timeless
async def test_a_button_fires_on_each_press_but_not_on_a_retry_and_needs_no_disk(tmp_path):
    async with served(tmp_path) as b:
        b.wire.delay["set"] = 0.2
        with full_disk() as save:
            assert [await b.plc.write(BUTTON, word) for word in (1, 1, 0)] == [0, 0, 0]
            b.wire.on["set"] = ["no"]
            assert await together(b.plc.write(BUTTON, 1), b.plc.write(BUTTON, 1)) == [4, 4]
        assert (len(b.wire.sent), len(b.audited()), save.called) == (3, 3, False)


@timeless
async def test_a_press_whose_answer_was_lost_is_recalled(tmp_path):
    async with served(tmp_path) as b:
        b.wire.on["set"], b.wire.delay["set"] = ["no", "ok"], 0.2
        gone = asyncio.ensure_future(b.plc.write(BUTTON, 1))
        await asyncio.sleep(0.1)
        b.plc.hang_up()
        await asyncio.sleep(6)
        gone.cancel()
        assert (await b.plc.write(BUTTON, 1), b.fired(), len(b.audited())) == (4, "start", 1)


@timeless
async def test_an_older_press_never_follows_a_newer_command(tmp_path):
    async with served(tmp_path) as b:
        b.wire.delay["set"] = 0.2
        await b.reload(site("fan,0,,,rw,\nstart,1,,,rw,write\nstop,2,,,rw,"))
        assert await together(b.plc.write(FAN, 1, 1), b.plc.write(STOP, 1)) == [4, 0]
        assert b.fired() == "fan stop"


@timeless
async def test_a_bit_that_is_a_button_is_not_held_with_its_word(tmp_path):
    async with served(tmp_path) as b:
        assert [await b.plc.write(MIXED, 3) for _ in range(2)] == [0, 0]
        assert (b.fired(), stored(tmp_path)) == ("start stop start", {"1:7": [2, {"stop": 0}]})


@timeless
async def test_no_button_fires_before_the_held_words_are_known(tmp_path):
    (tmp_path / FILE).write_text("{")
    async with served(tmp_path) as b:
        assert [await b.plc.write(BUTTON, word) for word in (1, 0)] == [4, 0]
        (tmp_path / FILE).write_text('{"version": 1, "words": {"1:1": [5, {}]}}')
        assert (await b.plc.write(BUTTON, 1), await b.plc.read(START)) == (4, [5])
        assert "not yet known" in b.audited("message")[-1][0]
        assert (await b.plc.write(BUTTON, 1), b.fired()) == (0, "start")


@timeless
async def test_a_coil_is_held_apart_from_the_register_of_its_number(tmp_path):
    rows = "point,register,coil,access\nstart,0,,rw\nstop,,0,rw"
    async with served(tmp_path, site(rows)) as b:
        for _ in range(2):
            assert await b.plc.write(0, 1) == await write_coils(b.plc, 0, "1") == 0
        assert (b.fired(), list(stored(tmp_path))) == ("start stop", ["1:0", "257:0"])


@timeless
async def test_buttons_and_other_bits_are_not_held_up_by_the_order_of_a_register(tmp_path):
    rows = "start,0,,0,rw,\nstart,0,,1,rw,\nstop,1,,,rw,write"
    async with served(tmp_path, site(rows, writers="127.0.0.0/8")) as b:
        stall(2)
        assert await b.plc.mask(0, 0xFFFE, 0) == await b.plc.write(1, 0) == 0
        assert await b.other.mask(0, 0xFFFD, 2) == await b.other.write(1, 1) == 0
        assert b.fired() == "start stop"


@pytest.mark.parametrize(
    ("saves", "code", "note"), [([OSError], 4, "1-1-7-undone"), ([None, OSError], 0, "1-1-7")]
)
@timeless
async def test_a_disk_that_fills_before_or_after_the_command_gets_one_note(
    tmp_path, saves, code, note
):
    async with served(tmp_path) as b:
        with full_disk() as save:
            save.side_effect = saves
            assert (await b.plc.write(START, 7), save.call_count) == (code, len(saves))
        assert [f.name for f in tmp_path.glob("*.unsaved")] == [f"modbus_commands.{note}.unsaved"]
