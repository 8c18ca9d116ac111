"""What a simulated controller holds, and how its light and heat move with time."""

import math
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from southbound import Value
from southbound.pwm import points
from southbound.pwm.codecs import DARK, to_level, to_percent
from southbound.pwm.points import CHANNELS, MANUAL_MODE, SCHEDULE_MODE
from southbound.pwm.schedule import DAY, ScheduleRecord, checksum

SAMPLE_DAY = ((6 * 60, 0), (9 * 60, 80), (18 * 60, 80), (22 * 60, 0))
WARM_UP = 20.0
"""The time constant of the lamp's temperature, in seconds."""

_CHANNEL_INDEX = {point.name: index for index, point in enumerate(CHANNELS)}
_OVERHEAT_DIGIT = {points.DIMMED.name: 1, points.SHUTDOWN.name: 2}


class Lamp:
    def __init__(self, channels: int, with_schedule: bool) -> None:
        self.channels = channels
        day = SAMPLE_DAY if with_schedule else ()
        self.schedule = [ScheduleRecord(minute, self._all_at(percent)) for minute, percent in day]
        self.mode = MANUAL_MODE
        self.overheat = 0
        self.calibration = 0
        self.divider = 1000
        self._levels = tuple(to_level(80 - 5 * index) for index in range(channels))
        self._restarted = False
        self._heat = 40.0
        self._clock = datetime.now()
        self._override_left = 0.0
        self._now: float | None = None

    @property
    def clock(self) -> datetime:
        return self._clock.replace(microsecond=0)

    @property
    def temperature(self) -> float:
        return round(self._heat, 1)

    @property
    def fan(self) -> float:
        return round(min(max(2 * (self._heat - 25), 0.0), 99.99), 2)

    @property
    def levels(self) -> tuple[int, ...]:
        if self.mode == MANUAL_MODE or self._override_left > 0:
            return self._levels
        minute = self._clock.hour * 60 + self._clock.minute + self._clock.second / 60
        first = self.schedule[0]
        if minute < first.minute:
            minute += DAY
        day = [*self.schedule, ScheduleRecord(first.minute + DAY, first.levels)]
        start, end = next(pair for pair in pairwise(day) if minute < pair[1].minute)
        share = (minute - start.minute) / (end.minute - start.minute)
        pairs = zip(start.levels, end.levels, strict=True)
        return tuple(round(old + share * (new - old)) for old, new in pairs)

    def advance(self, now: float) -> None:
        elapsed = 0.0 if self._now is None else max(now - self._now, 0.0)
        self._now = now
        self._clock += timedelta(seconds=elapsed)
        self._override_left -= elapsed
        power = 1 - sum(self.levels) / (DARK * self.channels)
        settled = 25 + 30 * power + 4 * math.sin(now / 5)
        self._heat += (settled - self._heat) * (1 - math.exp(-elapsed / WARM_UP))

    def values(self) -> dict[str, Value | None]:
        values: dict[str, Value | None] = {
            points.MODE.name: self.mode,
            points.RESTARTED.name: self._restarted,
            points.TEMPERATURE.name: self.temperature,
            points.FAN.name: self.fan,
            points.CLOCK.name: self.clock,
            points.CLOCK_FAULT.name: False,
            points.CALIBRATION.name: self.calibration,
            points.DIVIDER.name: self.divider,
        }
        values |= {name: self.overheat == digit for name, digit in _OVERHEAT_DIGIT.items()}
        values |= dict(zip(_CHANNEL_INDEX, map(to_percent, self.levels), strict=False))
        if self.schedule:
            values[points.RECORDS.name] = len(self.schedule)
            values[points.CHECKSUM.name] = checksum(self.schedule)
        return values

    def set(self, name: str, value: Any) -> None:
        """Raises ValueError for what the controller would not take."""
        if name in _OVERHEAT_DIGIT:
            self.overheat = _OVERHEAT_DIGIT[name] if value else 0
        elif (index := _CHANNEL_INDEX.get(name, self.channels)) < self.channels:
            self._hold((*self._levels[:index], to_level(value), *self._levels[index + 1 :]))
        elif name == points.MODE.name:
            self._set_mode(value)
        elif name == points.TEMPERATURE.name:
            self._heat = float(value)
        elif name == points.CLOCK.name:
            self._clock = value
        elif name == points.CALIBRATION.name:
            self.calibration = value
        elif name == points.DIVIDER.name and points.DIVIDER.in_range(value):
            self.divider = value
        else:
            raise ValueError(f"the simulated controller cannot set {name} to {value}")

    def override(self, levels: tuple[int, ...], seconds: float) -> None:
        self._hold(levels)
        self._override_left = seconds

    def go_dark(self) -> None:
        self.mode = MANUAL_MODE
        self._hold(self._all_at(0))

    def power_on(self) -> None:
        self.mode, self.overheat = MANUAL_MODE, 0
        self._hold(self._all_at(points.POWER_ON_PERCENT))
        self._restarted = True

    def _set_mode(self, mode: int) -> None:
        if mode != MANUAL_MODE and not (mode == SCHEDULE_MODE and self.schedule):
            raise ValueError(f"mode {mode} is not possible now")
        self._hold(self.levels)
        self.mode = mode

    def _hold(self, levels: tuple[int, ...]) -> None:
        self._levels, self._override_left, self._restarted = levels, 0.0, False

    def _all_at(self, percent: float) -> tuple[int, ...]:
        return (to_level(percent),) * self.channels
