import ctypes
from contextlib import asynccontextmanager
from datetime import datetime, timedelta
from types import SimpleNamespace

import pytest

from gateway.core.writes import clock_sync, host_clock
from gateway.core.writes.clock_sync import ClockSync
from tests.support.command import one_device
from tests.support.rig import plant
from tests.support.waiting import until


@pytest.fixture
def host(monkeypatch):
    """A host's clock that stands still until it is told to pass."""

    class Host:
        synchronised, now, uptime = False, datetime.fromisoformat("2027-01-15T11:00Z"), 0

        def passes(self, seconds):
            self.now += timedelta(seconds=seconds)
            self.uptime += seconds

    host = Host()
    monkeypatch.setattr(clock_sync, "time", SimpleNamespace(time=lambda: host.now.timestamp()))
    monkeypatch.setattr(clock_sync, "monotonic", lambda: host.uptime)
    monkeypatch.setattr(host_clock, "is_synchronised", lambda: host.synchronised)
    # A loaded machine may miss the real deadline.
    monkeypatch.setattr("southbound.transport.timing.CLOCK_DEADLINE", 60)
    return host


@asynccontextmanager
async def in_berlin(folder, driver, **keys):
    site = one_device(driver, **keys).replace("Minsk", "Berlin")
    async with plant(folder, site) as rig, rig.gateway(wait=False) as runtime:
        await until(lambda: runtime.devices["dev"].health.online)
        yield runtime, ClockSync(runtime.devices["dev"]), rig.units["dev"]


def dial(unit):
    return f"{unit.held()['clock']:%H:%M}"


@pytest.mark.parametrize(
    ("now", "synchronised", "shown", "after", "obstacle"),
    [
        ("2027-01-15T11:00Z", False, "2027-01-15T12:00:03", None, ""),
        ("2027-01-15T11:00Z", False, "2027-01-15T06:00", "12:00", ""),
        ("2027-01-15T11:00Z", False, "2027-01-15T12:01", "12:00", ""),
        ("2027-01-15T11:00Z", False, "2027-01-15T13:00", None, "would go back by 1:00:"),
        ("2027-01-15T11:00Z", True, "2027-01-15T18:00", "12:00", ""),
        ("2027-11-01T11:00Z", False, "2027-11-01T13:00", "12:00", ""),
        ("2027-11-01T11:00Z", False, "2027-11-01T18:00", None, "would go back by 6:00:"),
        ("1970-01-01T00:00Z", True, "2027-01-15T12:00", None, "reads 1970-01-01"),
        ("2026-11-30T11:00Z", True, "2020-01-15T12:00", None, "reads 2026-11-30"),
    ],
)
async def test_when_a_clock_is_set(tmp_path, host, now, synchronised, shown, after, obstacle):
    host.now, host.synchronised = datetime.fromisoformat(now), synchronised
    async with in_berlin(tmp_path, "rtm03") as (_, sync, unit):
        unit.set("clock", datetime.fromisoformat(shown))
        cause = await sync.correct()
        assert obstacle in cause and bool(cause) == bool(obstacle)
        assert len(unit.applied) == bool(after)
        assert dial(unit) == (after or shown[11:16])


@pytest.mark.parametrize(
    ("day", "before", "left_alone", "after"),
    [("2027-03-28", "01:59", "02:00", "03:00"), ("2027-10-31", "02:59", "03:00", "02:00")],
)
async def test_daylight_saving_is_followed_at_once_and_once(
    tmp_path, host, day, before, left_alone, after
):
    host.now = datetime.fromisoformat(f"{day}T00:59Z")
    async with in_berlin(tmp_path, "rtm03") as (_, sync, unit):
        for shown, then in ((before, before), (left_alone, after), (after, after)):
            unit.set("clock", datetime.fromisoformat(f"{day}T{shown}"))
            assert await sync.correct() == ""
            assert dial(unit) == then
            host.passes(60 if shown == before else 0)
        assert len(unit.applied) == 1


async def test_a_write_only_clock_is_set_daily_and_for_daylight_saving(tmp_path, host):
    host.now = datetime.fromisoformat("2027-10-29T12:00Z")
    async with in_berlin(tmp_path, "navigator") as (_, sync, unit):
        for seconds, host.synchronised, writes, obstacle in [
            (0, False, 0, True),
            (60, True, 1, False),
            (120, True, 1, False),
            (86400, True, 2, False),
            (13 * 3600, False, 3, False),
            (120, False, 3, False),
        ]:
            host.passes(seconds)
            assert bool(await sync.correct()) == obstacle
            assert len(unit.applied) == writes


async def test_the_alarm_names_the_device_and_ends_with_its_cause(tmp_path, host, monkeypatch):
    monkeypatch.setattr(clock_sync, "CHECK_PERIOD", 0.05)
    async with in_berlin(tmp_path, "navigator", clock_sync=True) as (runtime, _, unit):
        alarm = runtime.alarms.find(None, "clock_sync.dev")
        await until(lambda: alarm.active)
        assert "dev is not set" in alarm.message and "synchronised" in alarm.message
        host.synchronised = True
        await until(lambda: not alarm.active)
        assert len(unit.applied) == 1


@pytest.mark.parametrize(("state", "synchronised"), [(0, True), (1, True), (5, False), (-1, False)])
def test_the_kernel_is_asked_and_told_nothing(monkeypatch, state, synchronised):
    def adjtimex(request):
        assert not any(request.raw)
        return state

    monkeypatch.setattr(ctypes, "CDLL", lambda _: SimpleNamespace(adjtimex=adjtimex))
    assert host_clock.is_synchronised() is synchronised


async def test_a_host_that_goes_years_back_during_the_reading_sets_no_clock(
    tmp_path, host, monkeypatch
):
    host.synchronised = True
    async with in_berlin(tmp_path, "rtm03") as (runtime, sync, unit):
        read_now = runtime.devices["dev"].read_now

        async def read_across_a_step(names):
            host.now = host.now.replace(year=2007)
            return await read_now(names)

        monkeypatch.setattr(runtime.devices["dev"], "read_now", read_across_a_step)
        assert await sync.correct() == "the host's clock reads 2007-01-15"
        assert not unit.applied
