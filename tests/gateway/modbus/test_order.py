"""Retries, second connections and stalls. A stall is the event loop blocked by the test."""

import asyncio
import time

import pytest

from gateway.core import stalls
from gateway.core.writes.write_path import Item, write
from gateway.modbus.commands import state_machine
from gateway.modbus.watchdog import State
from tests.gateway.modbus.plc import (
    ADMIN,
    FAN,
    GATEWAY,
    LAMP,
    LOW,
    RING,
    TEMPERATURE,
    WRITE_RESULT,
    connected,
    frame,
    line_held,
    rings,
    serving,
    site,
    write_pdu,
)
from tests.support.waiting import until

PATIENT = site(device=", write_deadline: 60s")
STALL = stalls.BEAT + stalls.TOLERANCE + 0.05


def under_way(s):
    return len(s.runtime.devices["toy1"].sender.queue.under_way)


async def test_a_retry_that_waited_does_not_undo_the_newer_value(tmp_path):
    async with serving(tmp_path, PATIENT) as s, connected(s.rig) as anew:
        async with line_held(s.runtime):
            s.plc.send(frame(write_pdu(LOW, 300)) * 2)
            await until(lambda: under_way(s) == 1)
            newer = asyncio.create_task(anew.write(LOW, 240))
            await until(lambda: under_way(s) == 2)
        assert [(await s.plc.reply())[2][:2] for _ in range(2)] == [b"\x06\x00", b"\x86\x04"]
        assert await newer == 0
    assert list(s.toy.applied) == [("limit.low", 30), ("limit.low", 24)]


async def test_a_retry_of_the_newest_value_is_done(tmp_path):
    async with serving(tmp_path, PATIENT) as s, connected(s.rig) as anew:
        async with line_held(s.runtime):
            s.plc.send(frame(write_pdu(LOW, 300)) * 2)
            await until(lambda: under_way(s) == 1)
            newer = asyncio.create_task(anew.write(LOW, 300))
            await until(lambda: under_way(s) == 2)
        assert [(await s.plc.reply())[2][0] for _ in range(2)] + [await newer] == [6, 6, 0]
    assert len(s.toy.writes) == 1


async def test_a_retry_that_waited_does_not_fire_after_the_zero(tmp_path):
    async with serving(tmp_path, PATIENT) as s, connected(s.rig) as anew:
        async with line_held(s.runtime):
            s.plc.send(frame(write_pdu(RING, 1)) * 2)
            await until(lambda: under_way(s))
            assert await anew.write(RING, 0) == 0
        assert [(await s.plc.reply())[2][:2] for _ in range(2)] == [b"\x06\x00", b"\x86\x04"]
        assert (await anew.read(RING), rings(s.toy)) == ([0], 1)


async def test_a_queued_write_is_not_overtaken_by_another_server(tmp_path):
    async with serving(tmp_path, site(device=", queued_writes: true, write_deadline: 60s")) as s:
        async with line_held(s.runtime):
            assert [await s.plc.write(FAN, 1), await s.plc.write(LOW, 100)] == [0, 0]
            item = Item(s.runtime.devices["toy1"], "limit.low", 24)
            newer = asyncio.create_task(write(ADMIN, [item]))
            await until(lambda: under_way(s) == 3)
        await newer
    assert [value for name, value in s.toy.applied if name == "limit.low"] == [10, 24]


async def test_writes_at_once_keep_to_the_budget(tmp_path):
    async with serving(tmp_path, site(device=", write_budget: 2/h, write_deadline: 60s")) as s:
        device = s.runtime.devices["toy1"]
        await asyncio.gather(*(write(ADMIN, [Item(device, "limit.low", n)]) for n in range(30)))
    assert len(s.toy.writes) == 2


async def test_a_write_that_lay_in_its_socket_past_its_deadline_is_not_sent(tmp_path):
    async with serving(tmp_path, site(device=", write_deadline: 700ms")) as s:
        s.plc.send(frame(write_pdu(FAN, 1)))
        time.sleep(STALL)
        assert (await s.plc.reply())[2] == b"\x86\x06"
        assert s.toy.writes == []

        async def done():
            return await s.plc.write(FAN, 1) == 0

        await until(done)


async def test_heartbeats_that_lay_in_their_socket_count(tmp_path):
    watchdog = "{heartbeat_register: 300, timeout: 700ms, setpoints: {toy1: {fan: on}}}"
    async with serving(tmp_path, site(f", watchdogs: {{plc: {watchdog}}}")) as s:
        states = []
        s.runtime.alarms.changed.listen(lambda alarm: states.append(alarm.name))
        assert await s.plc.write(300, 1, unit=GATEWAY) == 0
        time.sleep(STALL + 0.2)
        await asyncio.sleep(0.2)
        assert "watchdog.plc" not in states
        await until(lambda: s.plc.reads(400, [State.EXPIRED], unit=GATEWAY))


async def test_a_value_that_aged_in_a_stall_is_not_served(tmp_path, monkeypatch):
    monkeypatch.setattr("southbound.transport.timing.MIN_GRACE", 0.5)
    async with serving(tmp_path) as s:
        assert await s.plc.read(TEMPERATURE) == [215]  # so that its reply is kept
        s.plc.send(frame(f"03 {TEMPERATURE:04x} 0001"))
        time.sleep(STALL)
        assert (await s.plc.reply())[2] == b"\x83\x0b"


@pytest.mark.parametrize(("period", "code", "fired"), [(60, 0, 1), (-1, 4, 0)])
@pytest.mark.parametrize("request_", [(RING, 1), (LAMP, 1, 1)])
async def test_a_command_answered_busy_is_tried_again_for_a_while(
    tmp_path, monkeypatch, request_, period, code, fired
):
    monkeypatch.setattr(state_machine, "RETRY_PERIOD", period)
    async with serving(tmp_path, site(device=", write_deadline: 200ms")) as s:
        async with line_held(s.runtime):
            assert await s.plc.write(*request_) == 6
        s.rig.save(PATIENT)
        await s.runtime.reload(ADMIN)
        assert [await s.plc.write(*request_) for _ in range(2)] == [code] * 2
        assert rings(s.toy) == fired


async def test_a_repeat_after_a_pause_is_audited_as_not_sent(tmp_path, monkeypatch, caplog):
    async with serving(tmp_path) as s:
        monkeypatch.setattr(state_machine, "MAX_PAUSE", 60)
        assert [await s.plc.write(RING, 1) for _ in range(3)] == [0] * 3
        status = await s.plc.read(WRITE_RESULT, 2)
        monkeypatch.setattr(state_machine, "MAX_PAUSE", 0)
        assert await s.plc.write(RING, 1) == 0
        first, repeat = s.runtime.audit.recent
        assert (first.sent, repeat.sent, repeat.what) == (True, False, "command.ring")
        assert repeat.message == "not sent, since its register holds 1 already"
        assert repeat.message in caplog.text
        assert (await s.plc.read(WRITE_RESULT, 2), rings(s.toy)) == (status, 1)
