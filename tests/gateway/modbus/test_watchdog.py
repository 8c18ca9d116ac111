import asyncio

import pytest

from gateway.modbus.watchdog import State
from southbound import Reading
from tests.gateway.modbus.plc import ADMIN, GATEWAY, LOW, connected, serving, site
from tests.support.waiting import until

HEARTBEAT, STATE = 305, 405


def watched(timeout, **parts):
    setpoints = "{toy1: {limit.low: 5.5, fan: on}}"
    watchdog = f"{{heartbeat_register: {HEARTBEAT}, timeout: {timeout}, setpoints: {setpoints}}}"
    return site(f", watchdogs: {{plc1: {watchdog}}}", **parts)


async def test_it_waits_for_a_first_heartbeat_then_writes_once_each_time_it_stops(tmp_path, caplog):
    async with serving(tmp_path, watched("50ms", device=", write_budget: 1/h")) as s:
        assert [await s.plc.write(LOW, n) for n in (210, 220)] == [0, 6]
        await asyncio.sleep(0.2)
        assert await s.plc.read(STATE, unit=GATEWAY) == [State.WAITING]

        assert await s.plc.write(HEARTBEAT, 9, unit=GATEWAY) == 0
        await until(lambda: s.plc.reads(LOW, [55, 300, 1]))
        assert await s.plc.read(STATE, unit=GATEWAY) == [State.EXPIRED]
        assert "heartbeat of plc1 has stopped" in caplog.text
        assert [e.what for e in s.runtime.audit.recent if e.who == "watchdog plc1"] == [
            "heartbeat stopped",
            "limit.low",
            "fan",
        ]

        s.toy.set("fan", 0)
        await asyncio.sleep(0.2)
        assert s.toy.state["fan"] == 0
        await s.runtime.devices["toy1"].read_now(["fan"])
        assert await s.plc.write(HEARTBEAT, 9, unit=GATEWAY) == 0
        await until(lambda: s.toy.state["fan"])


@pytest.mark.parametrize("least", ["1O", "10"])
async def test_a_setpoint_that_the_mapping_forbids_is_the_only_one_left_out(
    tmp_path, caplog, least
):
    (tmp_path / "toy.csv").write_text(f"point,register,Min value\nlimit.low,0,{least}\nfan,2,")
    async with serving(tmp_path, watched("50ms", device=", mapping: toy.csv")) as s:
        assert await s.plc.write(HEARTBEAT, 1, unit=GATEWAY) == 0
        await until(lambda: "could not set limit.low" in caplog.text)
        assert list(s.toy.applied) == [("fan", 1)]


async def test_heartbeats_hold_it_off(tmp_path):
    async with serving(tmp_path, watched("1h")) as s:
        loop = asyncio.get_running_loop()
        real_time = loop.time
        for beat in range(1, 4):
            assert await s.plc.write(HEARTBEAT, beat, unit=GATEWAY) == 0
            loop.time = lambda beat=beat: real_time() + beat * 3000
            assert await s.plc.read(STATE, unit=GATEWAY) == [State.RUNNING]
        assert await s.plc.read(HEARTBEAT, unit=GATEWAY) == [3]
        assert s.toy.writes == []


async def test_only_a_writer_feeds_it(tmp_path):
    async with serving(tmp_path, watched("1h")) as s, connected(s.rig, "127.0.0.2") as stranger:
        assert await stranger.write(HEARTBEAT, 1, unit=GATEWAY) == 1
        assert await s.plc.write(HEARTBEAT, 1, 1, unit=GATEWAY) == 2
        assert await s.plc.read(STATE, unit=GATEWAY) == [State.WAITING]


async def test_a_reload_leaves_it_running_with_its_new_timeout(tmp_path):
    async with serving(tmp_path, watched("1h")) as s:
        assert await s.plc.write(HEARTBEAT, 1, unit=GATEWAY) == 0
        s.rig.save(watched("50ms"))
        await s.runtime.reload(ADMIN)
        await until(lambda: s.toy.state["fan"])
        alarm = s.runtime.alarms.find(None, "watchdog.plc1")
        assert alarm.active
        s.rig.save(site())
        await s.runtime.reload(ADMIN)
        assert not alarm.active
        assert await s.plc.write(HEARTBEAT, 1, unit=GATEWAY) == 2


async def test_a_fallback_that_fails_is_reported_and_never_sent_late(tmp_path, caplog):
    async with serving(tmp_path, watched("50ms")) as s:
        s.rig.unplug("bus")
        await until(lambda: s.runtime.lines["bus"].line.down)
        assert await s.plc.write(HEARTBEAT, 1, unit=GATEWAY) == 0
        await until(lambda: "watchdog plc1 could not set fan" in caplog.text)
        await s.rig.plug_in("bus")
        await until(lambda: s.plc.reads(LOW, [200, 300, 0]))
    assert s.toy.writes == []


async def test_a_setpoint_that_the_unit_lacks_leaves_the_others_their_chance(tmp_path, caplog):
    async with serving(tmp_path, watched("50ms")) as s:
        driver = s.runtime.devices["toy1"].driver
        read = driver.read

        async def without_a_fan(link, block):
            return Reading({}) if block.name == "fan" else await read(link, block)

        driver.read = without_a_fan
        assert await s.plc.write(HEARTBEAT, 1, unit=GATEWAY) == 0
        await until(lambda: "could not set fan" in caplog.text)
        assert list(s.toy.applied) == [("limit.low", 5.5)]
