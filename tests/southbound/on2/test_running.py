"""ST is a toggle: whatever gets lost or comes late, one wish sends it at most once."""

import asyncio
import re

import pytest

from southbound import NoReply, NotSupported, NotTaken, OutcomeUnknown, Refused
from tests.support.waiting import until


async def want(device, running, deadline=30):
    return (await device.write({"running": running}, deadline=deadline))["running"]


def toggles(cable):
    return cable.sent.count(b"4E5FST")


async def test_only_a_different_state_sends_a_toggle(plug_in):
    device, station, _ = await plug_in()
    results = [await want(device, running) for running in (True, False, False, True)]
    assert [(r.error, r.sent) for r in results] == [(None, False), (None, True)] * 2
    assert list(station.applied) == [("running", False), ("running", True)]


async def test_a_lost_et_toggles_once(plug_in):
    device, station, cable = await plug_in(timeout=0.5)
    cable.to_gateway = lambda data: re.sub(rb"#\w+ET\w+\r\n(?=\$.*ST=A)", b"", data)
    assert (await want(device, False)).error is None
    assert device.totals.errors["NoReply"] >= 1
    assert list(station.applied) == [("running", False)]


async def test_a_lost_toggle_is_not_sent_again_until_asked_anew(plug_in):
    device, station, cable = await plug_in({"toggle_time": 0.2}, timeout=0.5)
    cable.to_station = lambda data: b"" if b"4E5FST" in data and toggles(cable) == 1 else data
    assert isinstance((await want(device, False)).error, OutcomeUnknown)
    assert (toggles(cable), station.held()["running"]) == (1, True)
    assert (await want(device, False)).error is None
    assert list(station.applied) == [("running", False)]


async def test_a_second_write_waits_for_a_toggle_that_is_stuck_on_its_way(plug_in):
    device, station, cable = await plug_in({"toggle_time": 0.2}, timeout=0.3)
    stuck = []
    cable.to_station = lambda data: (stuck.append(data) or b"") if toggles(cable) else data
    assert isinstance((await want(device, False)).error, OutcomeUnknown)
    # Fresh statuses still say "running", and long after toggle_time.
    second = asyncio.create_task(want(device, False))
    await until(lambda: second.done() or len(stuck) > 4)
    cable.to_station = lambda data: data
    cable.simulators[0].receive(b"".join(stuck), 0)
    await second
    assert (await want(device, False)).error is None
    assert (toggles(cable), list(station.applied)) == (1, [("running", False)])


async def test_a_second_write_waits_for_a_slow_station(plug_in):
    device, station, cable = await plug_in({"toggle_time": 60})
    old = []

    def lag(data):
        """After the toggle, five more statuses in the old state."""
        if not toggles(cable) and b"RQ" in data:
            old[:] = [data] * 5
        elif old and toggles(cable):
            return re.sub(rb"\$.*\n", lambda _: old.pop(), data)
        return data

    cable.to_gateway = lag
    results = await asyncio.gather(want(device, False), want(device, False))
    assert [(result.error, result.sent) for result in results] == [(None, True), (None, False)]
    assert (old, list(station.applied)) == ([], [("running", False)])


async def test_a_toggle_that_ends_in_alarm_is_not_reported_done(plug_in):
    device, station, cable = await plug_in({"toggle_time": 0.2}, start="standby")

    def trip(data):
        if b"/ST=B/" in data:
            station.set("state", 5)
            return data.partition(b"$")[0]
        return data

    cable.to_gateway = trip
    assert isinstance((await want(device, True)).error, NotTaken)
    assert toggles(cable) == 1


@pytest.mark.parametrize("running", [True, False])
async def test_in_alarm_it_refuses_to_guess(plug_in, running):
    device, _, cable = await plug_in(start="alarm")
    assert isinstance((await want(device, running)).error, Refused)
    assert cable.sent == b""


async def test_without_a_status_nothing_is_sent(plug_in):
    device, _, cable = await plug_in({"max_age": 0.3})
    cable.to_gateway = lambda data: b""
    assert device.driver.block_of["running"].max_age == 0.3
    assert isinstance((await want(device, False)).error, NoReply)
    assert cable.sent == b""


async def test_what_this_station_lacks_cannot_be_written(plug_in):
    device, _, _ = await plug_in()
    for name, value in {"settings.high_limit": 99, "settings.oxygen_offset3": 1}.items():
        assert isinstance((await device.write({name: value}))[name].error, NotSupported)
    assert device.totals.commands == 0


async def test_resets_reach_the_station(plug_in):
    device, station, _ = await plug_in()
    await device.write({"settings.tank_high": 70})
    for action in ("factory_reset", "restart", "reset_hours"):
        await device.call(action)
    status = await device.read(device.driver.block_of["running"])
    assert (status["running"], status["operating_hours"]) == (False, 0)
    assert station.held()["settings.tank_high"] == 60
