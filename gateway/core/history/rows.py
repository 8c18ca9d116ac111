"""What is recorded, and its times: microseconds since 1970."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from gateway.core.values.store import Quality
from southbound import Point, Value

EPOCH = datetime.fromtimestamp(0, UTC)
SECOND = 10**6
FAR = 2**62
"""Beyond any time, and any place in the order of recording."""

Series = tuple[str, str]
"""A device and a point."""
Stored = int | float | str | None


class Position(NamedTuple):
    """A place in a series: the time, then the order of recording."""

    time: int
    order: int


class HistoryRow(NamedTuple):
    """It holds until the next one."""

    position: Position
    value: Stored
    quality: Quality
    """WAITING starts a gap: from then on nothing was recorded."""

    @property
    def good(self) -> bool:
        return self.quality is Quality.GOOD and self.value is not None  # NaN is stored as None


def microseconds(moment: datetime | float) -> int:
    if isinstance(moment, datetime):
        return (moment - EPOCH) // timedelta(microseconds=1)
    return round(moment * 1e6)


def moment_of(time: int) -> datetime:
    return EPOCH + timedelta(microseconds=time)


def restored(value: Stored, point: Point) -> Value | None:
    """In the point's type."""
    if point.type is datetime and isinstance(value, int):
        return moment_of(value)
    return bool(value) if point.type is bool and value is not None else value
