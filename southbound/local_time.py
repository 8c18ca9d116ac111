"""Drivers keep the device's naive local time; everything above them keeps aware times."""

from collections.abc import Mapping
from datetime import UTC, datetime, tzinfo
from typing import TypeVar

T = TypeVar("T")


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
    first, second = (local.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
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
