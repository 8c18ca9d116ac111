"""Aggregates and values at given times. A thread fetches the values; the loop counts, in slices."""

import math
from array import array
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import NamedTuple, Self

from asyncua import ua

from gateway.core.history.reader import Reader
from gateway.core.history.recording import PAGE, TURN, Recording
from gateway.core.history.rows import FAR, HistoryRow, Position, Series, microseconds
from gateway.core.pacing import paced
from gateway.opcua import limits
from gateway.opcua.aggregates import (
    FUNCTIONS,
    Configuration,
    Function,
    HistoryValue,
    Interval,
    Neighbours,
    value_at,
)
from gateway.opcua.stack.codec import Refusal

Status = ua.StatusCodes


class _Surroundings(NamedTuple):
    before: Neighbours
    inside: list[HistoryRow]
    """The first page."""
    after: Neighbours


@dataclass(frozen=True)
class Processing:
    """A result for each of `times`."""

    times: Sequence[int]
    function: Function
    rules: Configuration = Configuration()  # noqa: RUF009
    simple_bounds: bool = False
    step: int = 0
    """From one interval to the next; negative if time is reversed."""
    end: int = 0

    @classmethod
    def at_times(cls, details: ua.ReadAtTimeDetails) -> Self:
        wanted = details.ReqTimes or ()
        if len(wanted) > limits.MAX_HISTORY_TIMES:
            raise Refusal(Status.BadTooManyOperations)
        times = array("q", map(microseconds, wanted))
        return cls(times, Function(None), simple_bounds=details.UseSimpleBounds)

    @classmethod
    def of_intervals(cls, details: ua.ReadProcessedDetails, aggregate: ua.NodeId) -> Self:
        if min(details.StartTime, details.EndTime) <= ua.get_win_epoch():
            raise Refusal(Status.BadHistoryOperationInvalid, "give a start and an end")
        start, end = microseconds(details.StartTime), microseconds(details.EndTime)
        if start == end:
            raise Refusal(Status.BadInvalidArgument, "the start is the end")
        width = details.ProcessingInterval * 1000
        if not (width == 0 or 1 <= width < math.inf):
            raise Refusal(Status.BadInvalidArgument, "the interval is 0, or at least 0.001 ms")
        if aggregate not in FUNCTIONS:
            raise Refusal(Status.BadAggregateNotSupported)
        given, rules = details.AggregateConfiguration, Configuration()
        if not given.UseServerCapabilitiesDefaults:
            percents = given.PercentDataBad, given.PercentDataGood
            rules = Configuration(given.TreatUncertainAsBad, *percents)
        if not rules.valid:
            cause = "the percentages are at most 100 each, and at least 100 together"
            raise Refusal(Status.BadAggregateInvalidInputs, cause)
        step = (round(width) or abs(end - start)) * (1 if start < end else -1)
        return cls(range(start, end, step), FUNCTIONS[aggregate], rules, step=step, end=end)

    async def results(
        self, recording: Recording, series: Series, done: int, most: int
    ) -> AsyncIterator[HistoryValue]:
        """Up to `most`, after the first `done`."""
        times = self.times[done : done + most]
        while times:
            known_until, fetched = await recording.ask(partial(self._fetch, series, times))
            async for time, (before, page, after) in paced(zip(times, fetched, strict=False)):
                if not self.function.aggregate:
                    yield value_at(time, before, known_until, self.simple_bounds)
                    continue
                interval = self._interval(time)
                aggregate = self.function.aggregate(
                    interval, self.rules, before, after, known_until
                )
                while page:
                    async for entry in paced(page):
                        aggregate.add(entry)
                    if len(page) < PAGE:
                        break
                    rest = page[-1].position, interval.members[1]
                    page = await recording.read(series, *rest, forward=True, limit=PAGE)
                yield aggregate.result()
            times = times[len(fetched) :]

    def _interval(self, start: int) -> Interval:
        short = abs(self.end - start) < abs(self.step)
        return Interval(start, self.end if short else start + self.step, short)

    def _fetch(
        self, series: Series, times: Sequence[int], reader: Reader
    ) -> tuple[int, list[_Surroundings]]:
        """For as many of the times as one turn allows, with the end of the recording."""
        fetched, rows, due = [], 0, monotonic() + TURN
        ending = reader.end_of(series)
        for time in times:
            if self.function.aggregate:
                first, beyond = self._interval(time).members
                inside = reader.read(series, Position(first, -1), beyond, True, PAGE)
                after = self._neighbours(reader, series, beyond, forward=True)
            else:
                first, inside, after = time + 1, [], Neighbours()
            before = self._neighbours(reader, series, first, forward=False)
            fetched.append(_Surroundings(before, inside, after))
            if (rows := rows + len(inside)) >= PAGE or monotonic() > due:
                break
        if ending is None:  # a gap that is marked already, or no values at all
            ending = reader.last_before(series, FAR)
        return ending.position.time if ending else -FAR, fetched

    def _neighbours(self, reader: Reader, series: Series, time: int, forward: bool) -> Neighbours:
        """From `time` on, or before it."""
        position, nearest, limit = Position(time, -1), None, 1
        while page := reader.read(series, position, FAR if forward else -FAR, forward, limit):
            nearest = nearest or page[0]
            if usable := next(filter(self.rules.usable, page), None):
                return Neighbours(nearest, usable)
            position, limit = page[-1].position, min(4 * limit, PAGE)
        return Neighbours(nearest)
