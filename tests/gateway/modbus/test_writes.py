import asyncio

import pytest

from gateway.core.writes.write_path import Item, write
from gateway.modbus.tcp import connection
from gateway.status import Outcome
from tests.gateway.modbus.plc import (
    ADMIN,
    FAN,
    HIGH,
    LAMP,
    LOW,
    RING,
    WRITE_RESULT,
    connected,
    frame,
    line_held,
    serving,
    site,
    write_pdu,
)
from tests.support.command import one_device
from tests.support.waiting import until

MAPPED = site(device=", mapping: toy.csv")
QUEUED = site(device=", queued_writes: true, write_deadline: 60s")
BITS = """
    point,register,type,bit,access
    overheat,0,bool,0,r
    lamp,0,bool,3,rw
    command.ring,0,bool,15,rw
    status.online,1,bool,0,r
"""


def audited(runtime):
    return [(entry.what, entry.outcome) for entry in runtime.audit.recent]


async def test_one_native_write_for_each_block_that_changed(tmp_path):
    async with serving(tmp_path) as s:
        assert await s.plc.write(LOW, 350, 400, 0) == 0
        assert s.toy.writes == [["set", "settings", "35.0", "40.0"]]
        assert s.runtime.audit.recent[0].who == "modbus 127.0.0.1"


async def test_a_write_that_fails_part_way_says_so_and_shows_what_the_device_holds(tmp_path):
    async with serving(tmp_path) as s:
        answer = s.toy.answer

        def refuse_the_fan(verb, block, *words):
            s.toy.on_set = "no" if block == "fan" else "ok"
            return answer(verb, block, *words)

        s.toy.answer = refuse_the_fan
        assert await s.plc.write(HIGH, 400, 1, 1) == 4
        assert await s.plc.read(HIGH, 3) == [400, 0, 0xFFFF]
        assert audited(s.runtime) == [
            ("limit.high", "ok"),
            ("fan", "refused"),
            ("lamp", "abandoned"),
        ]


@pytest.mark.parametrize(
    ("on_set", "code"), [("no", 4), ("ignore", 4), ("busy", 6), ("lose_request", 0x0B)]
)
async def test_what_the_device_does_decides_the_exception(tmp_path, on_set, code):
    text = site(device=", write_deadline: 2s" * (on_set == "busy"), line=", retries: 0")
    async with serving(tmp_path, text) as s:
        s.toy.on_set = on_set
        assert await s.plc.write(FAN, 1) == code
        assert await s.plc.read(FAN) == [0]


async def test_a_plc_that_rewrites_its_block_sends_nothing_more_and_polls_go_on(tmp_path):
    mapping = """
        point,register,type,scale,access
        limit.high,0,uint16,0.01,rw
        lamp,1,bool,,rw
        command.ring,2,bool,,rw
        temperature,3,int16,,r
    """
    async with serving(tmp_path, MAPPED, toy_csv=mapping) as s:

        async def scan():
            assert await s.plc.write(0, 2884, 1, 1) == 0
            return await s.plc.read(0, 4) == [2880, 1, 1, s.toy.state["temperature"]]

        for temperature in range(5):
            s.toy.set("temperature", temperature)
            await until(scan)
        assert [words[1] for words in s.toy.writes] == ["settings", "lamp", "bell"]
        assert len(s.runtime.audit.recent) == 3


async def test_a_block_written_back_rounds_nothing_but_a_single_write_is_exact(tmp_path):
    mapping = "point,register,type,access\nlimit.low,0,int16,rw\nfan,1,int16,rw"
    async with serving(tmp_path, MAPPED, toy_csv=mapping) as s:
        await write(ADMIN, [Item(s.runtime.devices["toy1"], "limit.low", 20.4)])
        assert await s.plc.write(0, *await s.plc.read(0), 1) == 0
        assert s.toy.state["limit.low"] == 20.4
        assert await s.plc.write(0, 20) == 0
        assert s.toy.state["limit.low"] == 20


async def test_a_setpoint_that_keeps_changing_is_held_to_the_budget(tmp_path):
    async with serving(tmp_path, site(device=", write_budget: 2/h")) as s:
        assert [await s.plc.write(LOW, n) for n in range(4)] == [0, 0, 6, 6]
        assert await s.plc.read(1020 + 12, 2, unit=247) == [0, 2]


async def test_the_deadline_counts_while_a_request_waits_behind_another(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "CATCH_UP", 60)
    text = site(device=", write_deadline: 500ms")
    async with serving(tmp_path, text) as s, connected(s.rig) as other:
        async with line_held(s.runtime):
            padding = frame("03 0000 0001") * 1000  # so much that the server stops reading
            s.plc.send(frame(write_pdu(LOW, 1)) + frame(write_pdu(FAN, 1)) + padding)
            await other.read(0)
            s.plc.send(frame(write_pdu(HIGH, 400)))
            assert (await s.plc.reply())[2] == b"\x86\x06"
        replies = [(await s.plc.reply())[2] for _ in range(1002)]
        assert replies[0] == replies[-1] == b"\x86\x06"
        assert s.toy.writes == []


async def test_a_write_outlives_its_connection_and_others_read_meanwhile(tmp_path):
    async with serving(tmp_path) as s:
        async with line_held(s.runtime), connected(s.rig) as leaving:
            leaving.send(frame(write_pdu(FAN, 1)))
            assert [await s.plc.read(FAN) for _ in range(3)] == [[0]] * 3
        await until(lambda: s.plc.reads(FAN, [1]))


async def test_a_mask_changes_only_the_bits_that_it_asks_for(tmp_path):
    async with serving(tmp_path, MAPPED, toy_csv=BITS) as s:
        s.toy.set("overheat", True)
        await until(lambda: s.plc.reads(0, [1]))
        assert await s.plc.mask(0, 0xFFF7, 0xFFFF) == 0
        assert await s.plc.read(0) == [0x0009]
        assert await s.plc.mask(0, 0x7FFF, 0x8000) == 0
        assert await s.plc.read(0) == [0x8009]
        assert await s.plc.mask(0, 0xFFFE, 0) == 2
        assert await s.plc.mask(0, 0xFFEF, 0x0010) == 2
    assert [words[1] for words in s.toy.writes] == ["lamp", "bell"]


async def test_a_whole_word_of_bits_must_leave_the_read_only_ones_as_they_are(tmp_path):
    async with serving(tmp_path, MAPPED, toy_csv=BITS) as s:
        assert [await s.plc.write(0, word) for word in (0x0009, 0x0018, 0x0008)] == [2, 2, 0]
        assert await s.plc.write(1, 1) == 2
    assert s.toy.writes == [["set", "lamp", "True"]]


async def test_masks_on_a_number_lose_neither_each_other_nor_a_change_at_the_panel(tmp_path):
    async with serving(tmp_path) as s, connected(s.rig) as other:
        s.toy.set("limit.low", 12.8)  # the register still shows 200
        assert await asyncio.gather(s.plc.mask(LOW, 0xFFFE, 1), other.mask(LOW, 0xFFFD, 2)) == [
            0,
            0,
        ]
        assert s.toy.state["limit.low"] == 13.1


async def test_a_mask_is_never_applied_to_a_value_that_is_not_known(tmp_path):
    async with serving(tmp_path, site(", stale: hold")) as s:
        assert await s.plc.mask(LAMP, 0xFFFE, 1) == 4
        s.rig.unplug("bus")
        await until(lambda: s.plc.reads(0, [0]))
        assert await s.plc.mask(LOW, 0xFFFE, 1) == 0x0A
    assert s.toy.writes == []


async def test_queued_writes_are_checked_and_answered_at_once_and_the_latest_wins(tmp_path):
    async with serving(tmp_path, QUEUED) as s:
        async with line_held(s.runtime):
            assert await s.plc.write(FAN, 1) == 0
            assert [await s.plc.write(LOW, n) for n in (210, 220, 999)] == [0, 0, 3]
            assert await s.plc.write(LOW, 230, 400) == 0
            assert await s.plc.write(LOW, 240) == 0
            assert await s.plc.read(LOW, 3) == [200, 300, 0]
            assert await s.plc.read(WRITE_RESULT, 2) == [Outcome.INVALID_VALUE, 1]
        await until(lambda: s.plc.reads(WRITE_RESULT, [Outcome.OK, 4]))
        assert list(s.toy.applied) == [("fan", 1), ("limit.high", 40), ("limit.low", 24)]
        s.toy.on_set = "no"
        assert await s.plc.write(FAN, 0) == 0
        await until(lambda: s.plc.reads(WRITE_RESULT, [Outcome.REFUSED, 5]))


async def test_a_queued_write_keeps_its_deadline(tmp_path):
    async with serving(tmp_path, QUEUED.replace("60s", "200ms")) as s, line_held(s.runtime):
        assert [await s.plc.write(FAN, 1), await s.plc.write(LOW, 1)] == [0, 0]
        await until(lambda: s.plc.reads(WRITE_RESULT, [Outcome.BUSY, 2]))
    assert s.toy.writes == []


async def test_a_command_is_not_queued_and_does_not_overtake_what_is(tmp_path):
    async with serving(tmp_path, QUEUED) as s:
        async with line_held(s.runtime):
            assert [await s.plc.write(FAN, 1), await s.plc.write(LAMP, 1, 0)] == [0, 0]
            ringing = asyncio.create_task(s.plc.write(RING, 1))
            await until((tmp_path / "state/modbus_commands.json").exists)
            assert not ringing.done()
        assert await ringing == 0
        assert [words[1] for words in s.toy.writes] == ["fan", "lamp", "bell"]


async def test_a_mask_that_sets_a_switch_outwaits_a_rare_status(tmp_path):
    server = "modbus: {listen: '127.0.0.1:$modbus', writers: [127.0.0.1]}\n"
    async with serving(tmp_path, server + one_device("on2", unit=1, write_deadline="1s")) as s:
        station, loop = s.rig.units["dev"], asyncio.get_running_loop()
        tick, speaks_at = station.tick, loop.time() + 1.5
        station.tick = lambda now: tick(now) if loop.time() > speaks_at else b""
        s.runtime.devices["dev"].driver._watch.forget_status()
        assert await s.plc.mask(15, 0xFFFE, 0) == 0
    assert list(station.applied) == [("running", False)]
