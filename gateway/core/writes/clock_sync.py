"""Keeps a device's clock set to the host's, where the site file asks for it."""

import asyncio
import contextlib
import math
import time
from datetime import UTC, datetime, timedelta
from time import monotonic

from gateway.core.alarms.alarms import Alarms
from gateway.core.alarms.system import SystemAlarm
from gateway.core.callers import Caller, Role
from gateway.core.live_device import LiveDevice
from gateway.core.writes import host_clock
from gateway.core.writes.write_path import Item, write
from southbound import DeviceError, Pace

CALLER = Caller("clock sync", Role.OPERATOR, local=True)
CHECK_PERIOD = 60.0
MAX_DRIFT = 10.0
# A host that boots with its last saved time is behind, and must not take the plant with it.
LARGE_STEP = 120.0
# For this long after the clocks go back, a device may still be on summer time.
SUMMER_LINGERS = timedelta(days=7)
# A clock that cannot be read is set this often, and tried this often if that fails.
BLIND_PERIOD = 86400.0
BLIND_RETRY = 3600.0
SEVERITY = 400
UNSURE = "the host's clock is not known to be synchronised"


async def keep_clock_right(device: LiveDevice, alarms: Alarms) -> None:
    title = f"The clock of {device.name} is not set"
    alarm = SystemAlarm(alarms, f"clock_sync.{device.name}", title, SEVERITY)
    clock = ClockSync(device)
    try:
        while True:
            if not device.health.online:
                await asyncio.sleep(1)
                continue
            with contextlib.suppress(DeviceError):  # the poller reports the device's troubles
                alarm.show(await clock.correct())
            await asyncio.sleep(CHECK_PERIOD)
    finally:
        alarm.show(None)


class ClockSync:
    def __init__(self, device: LiveDevice) -> None:
        self._device = device
        self._resolution = device.driver.points["clock"].step or 1
        self._looked_at: datetime | None = None
        self._new_offset = False
        """Daylight saving has begun or ended, and the device has not been told."""
        self._due = -math.inf
        self._failure = ""

    async def correct(self) -> str:
        """Set the clock if that is needed. Returns what stands in the way, if anything."""
        now = _now()
        before, self._looked_at = self._looked_at, now
        if objection := _incredible(now):
            return objection
        # Across a jump of the host's clock, a new offset is not the change of season.
        steady = before and timedelta(0) <= now - before <= SUMMER_LINGERS
        if before and steady and self._offset(before) != self._offset(now):
            self._new_offset, self._due = True, -math.inf
        if self._device.driver.block_of["clock"].pace is Pace.NEVER:
            return await self._correct_blindly()
        return await self._correct_by_reading()

    async def _correct_by_reading(self) -> str:
        shown = (await self._device.read_now(["clock"]))["clock"]
        if isinstance(shown, datetime):
            now = _now()
            # On the dial, since in the hour that comes twice a reading stands for two moments.
            ahead = (shown - now + self._offset(shown) - self._offset(now)).total_seconds()
            # In the hour that is skipped, a clock that was left alone reads as if it were right.
            most_behind = MAX_DRIFT + self._resolution + self._device.plan.timing.clock_lag
            if -most_behind <= ahead <= MAX_DRIFT and not self._new_offset:
                return ""
            summer = (self._offset(now - SUMMER_LINGERS) - self._offset(now)).total_seconds()
            explained = ahead <= LARGE_STEP or abs(ahead - summer) <= LARGE_STEP
            if not (explained or host_clock.is_synchronised()):
                return f"it would go back by {timedelta(seconds=round(ahead))}, and {UNSURE}"
        return await self._set()

    async def _correct_blindly(self) -> str:
        if monotonic() >= self._due:
            if not (self._new_offset or host_clock.is_synchronised()):
                return f"it cannot be read, so it might go far back, and {UNSURE}"
            self._failure = await self._set()
            self._due = monotonic() + (BLIND_RETRY if self._failure else BLIND_PERIOD)
        return self._failure

    async def _set(self) -> str:
        # A clock that is set in whole minutes is set on the minute.
        await asyncio.sleep(-time.time() % self._resolution + 0.05)
        if objection := _incredible(now := _now()):  # it may have been stepped since the reading
            return objection
        (result,) = await write(
            CALLER, [Item(self._device, "clock", now)], self._device.plan.timing.clock_deadline
        )
        self._new_offset &= not result.ok
        return "" if result.ok else result.message or result.outcome.label

    def _offset(self, moment: datetime) -> timedelta:
        return moment.astimezone(self._device.timezone).utcoffset() or timedelta(0)


def _incredible(now: datetime) -> str:
    return f"the host's clock reads {now:%Y-%m-%d}" if now < host_clock.EARLIEST_CREDIBLE else ""


def _now() -> datetime:
    return datetime.fromtimestamp(time.time(), UTC)
