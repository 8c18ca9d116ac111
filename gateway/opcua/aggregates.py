"""The aggregates of OPC UA Part 13, for values that hold until the next one. No I/O."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from asyncua import ua

from gateway.core.history.rows import HistoryRow, Stored
from gateway.core.values.store import Quality
from gateway.opcua.samples import STATUS_OF_QUALITY

Status = ua.StatusCodes
Type = ua.VariantType

GOOD, UNCERTAIN = Status.Good, Status.UncertainDataSubNormal
# A status's historian bits, each with the one that says that it has such bits.
CALCULATED, INTERPOLATED, PARTIAL, MULTIPLE = (0x400 | bit for bit in (0x01, 0x02, 0x04, 0x10))


class Configuration(NamedTuple):
    """With the standard's defaults."""

    uncertain_is_bad: bool = True
    percent_bad: int = 100
    percent_good: int = 100

    @property
    def valid(self) -> bool:
        return 100 - self.percent_bad <= self.percent_good <= 100 and self.percent_bad <= 100

    def usable(self, entry: HistoryRow) -> bool:
        """Whether the entry has a value that does not count as bad."""
        return entry.value is not None and (
            entry.quality is Quality.GOOD or not self.uncertain_is_bad
        )

    def status(self, good: int, bad: int, total: int) -> int:
        if 100 * good >= self.percent_good * total:
            return int(GOOD)
        # Where the two add up to 100, the standard has the share of good data decide alone.
        counts = self.percent_good + self.percent_bad != 100
        return int(Status.Bad if counts and 100 * bad >= self.percent_bad * total else UNCERTAIN)


class HistoryValue(NamedTuple):
    time: int
    value: Stored = None
    status: int = Status.BadNoData


class Neighbours(NamedTuple):
    """The nearest entry on one side of a moment, and the nearest that is not bad."""

    nearest: HistoryRow | None = None
    usable: HistoryRow | None = None


def as_recorded(entry: HistoryRow) -> HistoryValue:
    return HistoryValue(entry.position.time, entry.value, STATUS_OF_QUALITY[entry.quality])


def value_at(time: int, before: Neighbours, known_until: int, simple: bool) -> HistoryValue:
    """`before` includes the moment itself. Simple bounds do not look beyond a bad value."""
    nearest, usable = before
    if nearest and nearest.position.time == time and (simple or nearest == usable):
        return as_recorded(nearest)
    known = nearest == usable and time < known_until
    if usable is None or (simple and not known):
        return HistoryValue(time)
    return HistoryValue(
        time, usable.value, (GOOD if known and usable.good else UNCERTAIN) | INTERPOLATED
    )


@dataclass(frozen=True)
class Interval:
    start: int
    end: int
    """Not part of the interval. It lies before `start` if time is reversed."""
    short: bool = False
    """The range has ended before the processing interval."""

    @property
    def ends(self) -> tuple[int, int]:
        return min(self.start, self.end), max(self.start, self.end)

    @property
    def members(self) -> tuple[int, int]:
        """Its values have times from the first to just short of the second."""
        return (self.start, self.end) if self.start < self.end else (self.end + 1, self.start + 1)


@dataclass
class Aggregate:
    """Takes an interval's values in the order of time, and keeps none but the first and last."""

    interval: Interval
    rules: Configuration
    before: Neighbours
    after: Neighbours
    known_until: int
    first: HistoryRow | None = None
    last: HistoryRow | None = None
    good: int = 0
    bad: int = 0
    total: int = 0

    def __post_init__(self) -> None:
        self.low, self.high = self.interval.ends

    def take(self, entry: HistoryRow) -> None:
        """`last` is still the one before."""

    def value(self) -> HistoryValue:
        raise NotImplementedError

    def add(self, entry: HistoryRow) -> None:
        self._count(entry)
        self.take(entry)
        self.first, self.last = self.first or entry, entry

    def result(self) -> HistoryValue:
        held, first = self.before.nearest, self.first
        if not (held or first) or self.low >= self.known_until:
            return HistoryValue(self.interval.start)
        # The standard looks only inside the interval, and would call the rest of a gap good.
        if held and not held.good and not (first and first.position.time == self.low):
            self._count(held)
        return self.value()

    @property
    def partial(self) -> int:
        """The bit, if the interval is cut short or reaches beyond the recording."""
        first = self.before.nearest or self.first
        whole = first and first.position.time <= self.low and self.high <= self.known_until
        return 0 if whole and not self.interval.short else PARTIAL

    def calculated(self, value: Stored, status: int, bits: int = 0) -> HistoryValue:
        value = None if status == Status.Bad else value
        return HistoryValue(self.interval.start, value, status | CALCULATED | bits)

    def _count(self, entry: HistoryRow) -> None:
        self.total += 1
        self.good += entry.good
        self.bad += not self.rules.usable(entry)


class Count(Aggregate):
    def value(self) -> HistoryValue:
        status = self.rules.status(self.good, self.bad, self.total)
        return self.calculated(self.good, status, self.partial)


class Average(Aggregate):
    sum = 0.0

    def take(self, entry: HistoryRow) -> None:
        if entry.good:
            self.sum += _number(entry)

    def value(self) -> HistoryValue:
        if not self.good:
            return HistoryValue(self.interval.start)
        status = self.rules.status(self.good, self.bad, self.total)
        return self.calculated(self.sum / self.good, status)


class Minimum(Aggregate):
    sign = 1
    extreme: HistoryRow | None = None
    repeated = False

    def take(self, entry: HistoryRow) -> None:
        if not entry.good:
            return
        if not self.extreme or self.sign * _number(entry) < self.sign * _number(self.extreme):
            self.extreme, self.repeated = entry, False
        elif entry.value == self.extreme.value:
            self.repeated = True
            if entry.position.time == self.interval.start:
                self.extreme = entry

    def value(self) -> HistoryValue:
        if not self.extreme:
            return HistoryValue(self.interval.start)
        status = GOOD if self.good == self.total else UNCERTAIN
        bits = self.partial | (MULTIPLE if self.repeated else 0)
        if status == GOOD and self.extreme.position.time == self.interval.start:
            return HistoryValue(self.interval.start, self.extreme.value, bits)
        return self.calculated(self.extreme.value, status, bits)


class Maximum(Minimum):
    sign = -1


class Start(Aggregate):
    def value(self) -> HistoryValue:
        return self._raw(self.first)

    def _raw(self, entry: HistoryRow | None) -> HistoryValue:
        if entry is None:
            return HistoryValue(self.interval.start)
        result = as_recorded(entry)
        return result._replace(status=result.status | self.partial)


class End(Start):
    def value(self) -> HistoryValue:
        return self._raw(self.last)


class TimeAverage(Aggregate):
    """Averages straight lines between usable values, as the standard asks even of stepped ones."""

    area, time, doubtful = 0.0, 0, False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.previous = self.before.usable
        self.skipped = self.before.nearest != self.before.usable

    def take(self, entry: HistoryRow) -> None:
        if self.rules.usable(entry):
            self._line_to(entry.position.time, _number(entry), entry.good)
            self.previous = entry
        self.skipped = self.previous is not entry

    def value(self) -> HistoryValue:
        nearest, usable = self.after
        if usable:
            self._line_to(usable.position.time, _number(usable), usable.good and nearest == usable)
        elif self.previous:
            steady = nearest is None and self.high <= self.known_until
            self._line_to(self.high, _number(self.previous), steady)
        if not self.time:
            return HistoryValue(self.interval.start)
        status = UNCERTAIN if self.doubtful or self.time < self.high - self.low else GOOD
        return self.calculated(self.area / self.time, status, self.partial)

    def _line_to(self, time: int, value: float, good: bool) -> None:
        if not (previous := self.previous):
            return
        since, origin = previous.position.time, _number(previous)
        low, high = max(since, self.low), min(time, self.high)
        if low < high:
            middle = (low - since + high - since) / 2 / (time - since)
            self.area += (origin + (value - origin) * middle) * (high - low)
            self.time += high - low
            self.doubtful |= self.skipped or not (good and previous.good)


class TimeAverage2(Aggregate):
    """Of the good values, each for as long as it held."""

    area, good_time, usable_time = 0.0, 0, 0

    def take(self, entry: HistoryRow) -> None:
        self._hold_until(entry.position.time)

    def value(self) -> HistoryValue:
        self._hold_until(min(self.high, self.known_until))
        if not self.good_time:
            return HistoryValue(self.interval.start)
        length = self.high - self.low
        status = self.rules.status(self.good_time, length - self.usable_time, length)
        return self.calculated(self.area / self.good_time, status, self.partial)

    def _hold_until(self, time: int) -> None:
        if (held := self.last or self.before.nearest) and self.rules.usable(held):
            length = time - max(held.position.time, self.low)
            self.usable_time += length
            if held.good:
                self.good_time += length
                self.area += _number(held) * length


def _number(entry: HistoryRow) -> float:
    """A point that was a text under another driver has left no number."""
    return entry.value if isinstance(entry.value, int | float) else math.nan


class Function(NamedTuple):
    aggregate: type[Aggregate] | None
    """None needs only the value at the interval's start."""
    numeric: bool = False
    kind: ua.VariantType | None = None
    """Of its results; by default the point's."""


FUNCTIONS = {
    ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{name}")): function
    for name, function in {
        "Interpolative": Function(None),
        "Average": Function(Average, True, Type.Double),
        "TimeAverage": Function(TimeAverage, True, Type.Double),
        "TimeAverage2": Function(TimeAverage2, True, Type.Double),
        "Minimum": Function(Minimum, True),
        "Maximum": Function(Maximum, True),
        "Count": Function(Count, kind=Type.Int32),
        "Start": Function(Start),
        "End": Function(End),
    }.items()
}
