"""A writer that tries again keeps its place, and the watchdog reaches each device that answers."""

import asyncio
import json
from contextlib import nullcontext

import pytest

from gateway.cli.client import connect
from gateway.commissioning.backup.restore import Difference, restore
from gateway.commissioning.device.live_session import LiveSession
from gateway.commissioning.device.session import Target
from gateway.modbus.watchdog import Watchdogs
from gateway.status import Outcome
from southbound import Busy
from southbound.navigator.driver import NavigatorDriver
from tests.support.rig import TOY, plant
from tests.support.slow_line import ENGINEER, run
from tests.support.virtual_port import Notes

SETPOINT = "water.setpoint"


def watchdog_over(count):
    setpoints = {f"dev{n}": {SETPOINT: 20} for n in range(1, count + 1)}
    section = {"heartbeat_register": 300, "timeout": "1s", "setpoints": setpoints}
    return f"modbus: {json.dumps({'watchdogs': {'plc': section}})}"


def fed_once(site):
    watchdogs = Watchdogs(site.runtime, lambda: None)
    watchdogs.configure(site.runtime.site.modbus.watchdogs)
    watchdogs.at[300].feed(1)
    return watchdogs.at[300]


def held(site):
    return [unit.held()[SETPOINT] for unit in site.wire.units]


def stay_busy(monkeypatch):
    """As in a change of mode that does not end."""

    async def busy(*_):
        raise Busy("the unit takes no TEMP while it changes mode")

    monkeypatch.setattr(NavigatorDriver, "_need_available", busy)


@pytest.mark.parametrize("line", [{"timeout": "2s"}, {"latency": 1.2}])
def test_the_watchdogs_writes_do_not_crowd_each_other_out(tmp_path, line):
    async def scene(site):
        site.wire.round_trip = 1.2
        fed_once(site)
        await asyncio.sleep(120)
        assert held(site) == [20] * 4
        assert [len(unit.applied) for unit in site.wire.units] == [1] * 4

    run(scene, tmp_path, "navigator", 0.01, line=line, count=4, top=watchdog_over(4), poll="1min")


@pytest.mark.parametrize("meanwhile", ["nothing", "heartbeat", "newer write"])
def test_a_busy_device_gets_its_safe_value_unless_that_is_overtaken(tmp_path, meanwhile):
    async def scene(site):
        [before] = held(site)
        with pytest.MonkeyPatch.context() as monkeypatch:
            stay_busy(monkeypatch)
            watchdog = fed_once(site)
            await asyncio.sleep(53)  # between two tries
            assert not site.device.sender.queue.under_way
        if meanwhile == "heartbeat":
            watchdog.feed(2)
            watchdog.stop()
        elif meanwhile == "newer write":
            assert (await site.write({SETPOINT: 33}))[0].ok
        await asyncio.sleep(60)
        assert held(site) == [{"nothing": 20, "heartbeat": before, "newer write": 33}[meanwhile]]

    run(scene, tmp_path, "navigator", 0.01, line={}, top=watchdog_over(1))


def test_a_restore_that_waits_does_not_undo_a_later_write_and_restores_the_rest(tmp_path):
    async def scene(site):
        runtime, points = site.runtime, site.device.driver.points
        session = LiveSession(runtime.devices.__getitem__, ENGINEER)
        line = runtime.lines["far"].plan
        target = Target(runtime.site, line, site.device.plan, lambda *_: nullcontext(session))
        saved = {SETPOINT: 40.0, "water.hysteresis": 2.5}
        changes = [Difference(points[name], None, value) for name, value in saved.items()]
        with pytest.MonkeyPatch.context() as monkeypatch:
            stay_busy(monkeypatch)
            restoring = asyncio.create_task(restore(target, changes, 120, Notes()))
            await asyncio.sleep(12)  # between two tries
            assert not site.device.sender.queue.under_way
        assert (await site.write({SETPOINT: 20}))[0].ok
        failures = await restoring
        assert {name: result.outcome for name, result in failures.items()} == {
            SETPOINT: Outcome.ABANDONED
        }
        assert (held(site), site.unit.held()["water.hysteresis"]) == ([20], 2.5)

    run(scene, tmp_path, "navigator", 0.01, line={})


async def test_a_command_keeps_its_place_through_the_running_gateway_but_not_its_restart(tmp_path):
    async with plant(tmp_path, TOY) as rig:
        async with rig.gateway(), connect(tmp_path / "state") as older:
            assert (await older.write("toy1", {"fan": 1}))["fan"].ok
            async with connect(tmp_path / "state") as newer:
                assert (await newer.write("toy1", {"limit.low": 10}))["limit.low"].ok
            late = await older.write("toy1", {"limit.low": 15})
            assert late["limit.low"].outcome is Outcome.ABANDONED
            assert (await older.write("toy1", {"limit.high": 50}))["limit.high"].ok
        async with rig.gateway(), connect(tmp_path / "state") as again:
            again._place = older._place
            assert (
                "restarted" in (await again.write("toy1", {"limit.low": 15}))["limit.low"].message
            )
        assert rig.units["toy1"].held()["limit.low"] == 10
