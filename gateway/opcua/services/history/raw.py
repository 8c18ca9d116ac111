"""Raw values: from the gateway's own record, or from a device's archive."""

import math
from dataclasses import dataclass
from datetime import datetime

from asyncua import ua

from gateway.core.history.recording import Recording
from gateway.core.history.rows import FAR, SECOND, HistoryRow, Position, microseconds
from gateway.core.live_device import LiveDevice
from gateway.core.pacing import paced
from gateway.core.values.store import Quality
from gateway.opcua import limits
from gateway.opcua.model.nodes import ColumnOf, PointOf
from gateway.opcua.services.history.archives import Archives
from gateway.opcua.stack.codec import Refusal
from southbound.actions import MAX_RECORDS, TIME_DOUBT

Status = ua.StatusCodes


class MissingBound(HistoryRow):
    """Stands where a bounding value was asked for, and there is none."""


class DoubtfulTime(HistoryRow):
    """A value from a device's archive whose time is a guess."""


@dataclass(frozen=True)
class Span:
    """From `start` to just short of `end`, in microseconds; backwards if `end` is earlier."""

    start: int
    end: int
    page: int
    bounds: bool

    @classmethod
    def of(cls, details: ua.ReadRawModifiedDetails) -> "Span":
        start, end = (
            microseconds(time) if time > ua.get_win_epoch() else None
            for time in (details.StartTime, details.EndTime)
        )
        if start is None and end is None and not details.NumValuesPerNode:
            raise Refusal(Status.BadHistoryOperationInvalid, "give a time, or a number of values")
        if start is None:
            start, end = FAR if end is None else end, -FAR
        elif end is None or end == start:
            end = FAR if end is None else end + 1
        page = min(details.NumValuesPerNode or FAR, limits.MAX_HISTORY_VALUES_PER_RESULT)
        return cls(start, end, page, details.ReturnBounds)

    @property
    def forward(self) -> bool:
        return self.start < self.end

    def before(self, time: int) -> Position:
        """Just before all that has this time, in the direction of reading."""
        return Position(time, -1 if self.forward else FAR)


async def recorded(
    history: Recording, subject: PointOf, span: Span, after: Position | None
) -> list[HistoryRow]:
    """A page and, if there is more, at least one beyond it."""
    series, forward = (subject.device, subject.point.name), span.forward
    start, onwards = span.before(span.start), FAR if forward else -FAR
    read = history.read
    found = await read(series, after or start, span.end, forward=forward, limit=span.page + 1)
    if not span.bounds:
        return found
    on_start = found and found[0].position.time == span.start
    if after is None and not on_start and span.start != FAR:
        bound = await read(series, start, -onwards, forward=not forward, limit=1)
        found[:0] = bound or [MissingBound(start, None, Quality.ABSENT)]
    end = span.before(span.end)
    bound = await read(series, end, onwards, forward=forward, limit=1)
    if span.end == onwards:  # an open end lies a second beyond the last value
        if not (last := found[-1].position if found else after):
            return found
        end = span.before(last.time + (SECOND if forward else -SECOND))
    return found + (bound or [MissingBound(end, None, Quality.ABSENT)])


async def archived(
    archives: Archives,
    device: LiveDevice,
    subject: ColumnOf,
    span: Span,
    after: Position | None,
    asked_at: float,
) -> tuple[list[HistoryRow], str]:
    ends = min(span.start, span.end), max(span.start, span.end)
    # The newest few are quick to fetch; anything else needs the whole range.
    newest_only = not span.forward and after is None and span.end == -FAR
    limit = span.page + 1 if newest_only else MAX_RECORDS
    fresh = asked_at if after is None else -math.inf
    records, warning = await archives.records(device, subject.action, ends, limit, fresh)
    entries: list[HistoryRow] = []
    async for record in paced(records if span.forward else reversed(records)):
        moment, value = record["time"], record.get(subject.point.name)
        assert isinstance(moment, datetime)
        time = microseconds(moment)
        # Records of one time are counted in the direction of reading.
        last = entries[-1].position if entries else None
        order = last.order + 1 if last and last.time == time else 0
        plain = microseconds(value) if isinstance(value, datetime) else value
        quality = Quality.ABSENT if value is None else Quality.GOOD
        row = DoubtfulTime if TIME_DOUBT in record else HistoryRow
        entries.append(row(Position(time, order), plain, quality))
    sent = next((n + 1 for n, entry in enumerate(entries) if entry.position == after), 0)
    if after and not sent:  # the device has overwritten it
        raise Refusal(Status.BadContinuationPointInvalid)
    return [entry for entry in entries[sent:] if entry.position.time != span.end], warning
