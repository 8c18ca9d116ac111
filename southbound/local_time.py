"""Drivers keep the device's naive local time; everything above them keeps aware times."""

import operator
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple, TypeVar

T = TypeVar("T")
MINUTE = timedelta(minutes=1)
SET_BACK_DELAY = timedelta(hours=1)


class RepeatedHour(NamedTuple):
    """The local times that may come twice when summer time ends, from `start` to just before `end`.

    They go on for an hour after those that truly do, since a device's clock is set back late.
    """

    start: datetime
    end: datetime
    shift: timedelta
    """How far the clocks go back."""

    def holds(self, local: datetime) -> bool:
        return self.start <= local < self.end


def repeated_hour(local: datetime, zone: tzinfo | None) -> RepeatedHour | None:
    """The one in which this naive time lies, if any."""
    if not datetime.min.year < local.year < datetime.max.year:  # no room to change zone
        return None
    for start in (local, local - SET_BACK_DELAY / 2, local - SET_BACK_DELAY):
        first, second = both_instants(start, zone)
        if first < second:
            start = start.replace(second=0, microsecond=0, fold=0)
            while operator.lt(*both_instants(start - MINUTE, zone)):
                start -= MINUTE
            return RepeatedHour(start, start + (second - first) + SET_BACK_DELAY, second - first)
    return None


def both_instants(local: datetime, zone: tzinfo | None) -> tuple[datetime, datetime]:
    """By the offset before a change of the clocks, and by that after it. Mostly they are equal."""
    first, second = (local.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    return first, second


def to_device(values: Mapping[str, T], zone: tzinfo | None) -> dict[str, T | datetime]:
    """Naive times are taken to be local already. A zone of None is the host's."""
    return {
        name: value.astimezone(zone).replace(tzinfo=None, fold=0)
        if isinstance(value, datetime) and value.tzinfo
        else value
        for name, value in values.items()
    }


def from_device(values: Mapping[str, T], zone: tzinfo | None) -> dict[str, T | datetime]:
    return {
        name: _aware(value, zone) if isinstance(value, datetime) else value
        for name, value in values.items()
    }


def _aware(local: datetime, zone: tzinfo | None) -> datetime:
    first, second = both_instants(local, zone)
    if first >= second:
        # They differ only in the hour that spring skips: a clock that shows it is behind.
        return second
    now = datetime.now(UTC)  # the hour that autumn repeats
    return min(first, second, key=lambda moment: abs(moment - now))


def latest_with(now: datetime, month: int, day: int, hour: int, minute: int) -> datetime:
    """The latest such time up to `now`, for logs that keep no year. ValueError if there is none."""
    for year in range(now.year, now.year - 9, -1):
        try:
            moment = datetime(year, month, day, hour, minute)
        except ValueError:
            continue
        if moment <= now:
            return moment
    raise ValueError(f"{month:02}-{day:02} {hour:02}:{minute:02} is no date")
