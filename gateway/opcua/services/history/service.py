"""The service: a page for each node, and the continuation points between pages."""

from collections.abc import Callable
from functools import cache, partial
from time import monotonic
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from asyncua import ua

from gateway.core.history.recording import HistoryUnavailable, Recording
from gateway.core.history.rows import SECOND, Position, restored
from gateway.core.pacing import paced
from gateway.opcua import limits
from gateway.opcua.aggregates import HistoryValue, as_recorded
from gateway.opcua.model.live import Model
from gateway.opcua.model.nodes import ColumnOf, PointOf
from gateway.opcua.samples import Sample, check_timestamps, variant_type
from gateway.opcua.services.history import raw
from gateway.opcua.services.history.archives import Archives
from gateway.opcua.services.history.processed import Processing
from gateway.opcua.services.history.raw import DoubtfulTime, MissingBound, Span
from gateway.opcua.services.operations import at_least_one, continuation_point
from gateway.opcua.services.sessions import UaSession
from gateway.opcua.stack.channel import Request
from gateway.opcua.stack.codec import (
    Refusal,
    array,
    encode_bytes,
    extension_object,
    uint32,
)

Status = ua.StatusCodes

NO_DATA = bytes(3)
RESULT_OVERHEAD = 48
"""Bytes of a node's result beside its values."""


class Bookmark(NamedTuple):
    node: ua.NodeId
    question: Span | Processing
    after: Position | None = None
    """The last raw value that was sent."""
    done: int = 0
    """How many results were sent."""


class Page:
    """Takes values while they fit. One is taken even if it is larger."""

    def __init__(self, wish: ua.HistoryReadValueId, timestamps: int, room: int) -> None:
        self.values: list[bytes] = []
        self.warning = ""
        self._part, self._timestamps, self._room = wish.IndexRange, timestamps, room

    def take(self, result: HistoryValue, value: object, kind: ua.VariantType) -> bool:
        sample = Sample(value, kind, result.status, result.time / SECOND, result.time / SECOND)
        encoded = (sample.part(self._part) if self._part else sample).encode(self._timestamps)
        self._room -= len(encoded)
        if fits := self._room >= 0 or not self.values:
            self.values.append(encoded)
        return fits

    def encode(self, point: bytes | None) -> bytes:
        status = Status.Good if self.values or point else Status.GoodNoData
        if self.warning:
            status = Status.GoodResultsMayBeIncomplete
        data = extension_object(ua.ObjectIds.HistoryData_Encoding_DefaultBinary, array(self.values))
        return uint32(status) + encode_bytes(point) + data


class HistoryReading:
    def __init__(self, model: Model, history: Recording, archives: Archives) -> None:
        self._model = model
        self._history = history
        self._archives = archives
        self._bookmarks: WeakKeyDictionary[UaSession, dict[bytes, Bookmark]] = WeakKeyDictionary()
        """By continuation point, oldest first. Each serves once, and ends with its session."""

    async def read(
        self, request: Request, session: UaSession, wish: ua.HistoryReadParameters
    ) -> bytes:
        timestamps = check_timestamps(wish.TimestampsToReturn)
        if timestamps == ua.TimestampsToReturn.Neither:
            raise Refusal(Status.BadTimestampsToReturnInvalid)
        results, messages, count = [], [], len(at_least_one(wish.NodesToRead))
        size = min(request.room, limits.MAX_HISTORY_RESPONSE_SIZE)
        room = whole = request.room - 8 - RESULT_OVERHEAD * count
        held, most = self._bookmarks.setdefault(session, {}), limits.MAX_HISTORY_CONTINUATION_POINTS
        # Taken first, so that this request's new points cannot push them out.
        bookmarks = [_take(held, node) for node in wish.NodesToRead]
        question = _questions(wish.HistoryReadDetails, count)
        await self._history.catch_up()
        async for index, node in paced(enumerate(wish.NodesToRead)):
            page = Page(node, timestamps, size // count - RESULT_OVERHEAD)
            try:
                if wish.ReleaseContinuationPoints and (
                    bookmarks[index] or not node.ContinuationPoint
                ):
                    raise Refusal(Status.Good)
                subject = self._subject(node, bookmarks[index])
                start = bookmarks[index] or Bookmark(node.NodeId, question(index))
                if isinstance(start.question, Span):
                    rest = await self._raw(subject, start, start.question, page, request)
                else:
                    due = monotonic() + limits.HISTORY_PAGE_TIME / count
                    rest = await self._processed(subject, start, start.question, page, due)
                if (used := sum(map(len, page.values))) <= room:
                    room -= used
                elif room == whole:
                    raise Refusal(Status.BadEncodingLimitsExceeded)
                else:  # its turn comes in a later response
                    page.values, rest = [], start
                results.append(page.encode(continuation_point(held, rest, most) if rest else None))
                messages.append(page.warning)
            except (Refusal, HistoryUnavailable) as error:
                status = error.status if isinstance(error, Refusal) else Status.BadDataUnavailable
                results.append(uint32(status) + encode_bytes(None) + NO_DATA)
                messages.append(str(error))
        return request.explained(array(results), messages)

    def _subject(
        self, wish: ua.HistoryReadValueId, bookmark: Bookmark | None
    ) -> PointOf | ColumnOf:
        node = self._model.node(wish.NodeId)
        if wish.ContinuationPoint and not bookmark:
            raise Refusal(Status.BadContinuationPointInvalid)
        if wish.DataEncoding.Name:  # only structures have encodings
            raise Refusal(Status.BadDataEncodingInvalid)
        if isinstance(node.subject, ColumnOf) or (
            isinstance(node.subject, PointOf) and node.attributes["Historizing"]
        ):
            return node.subject
        raise Refusal(Status.BadHistoryOperationUnsupported)

    async def _raw(
        self, subject: PointOf | ColumnOf, start: Bookmark, span: Span, page: Page, request: Request
    ) -> Bookmark | None:
        if isinstance(subject, ColumnOf):
            device, asked_at = self._model.runtime.devices[subject.device], request.arrival.latest
            found, page.warning = await raw.archived(
                self._archives, device, subject, span, start.after, asked_at
            )
        else:
            found = await raw.recorded(self._history, subject, span, start.after)
        kind = variant_type(subject.point)
        async for entry in paced(found[: span.page]):
            result = as_recorded(entry)
            if isinstance(entry, MissingBound):
                result = result._replace(status=Status.BadBoundNotFound)
            elif isinstance(entry, DoubtfulTime) and entry.good:
                result = result._replace(status=Status.Uncertain)
            if not page.take(result, restored(entry.value, subject.point), kind):
                break
        sent = len(page.values)
        return start._replace(after=found[sent - 1].position) if sent < len(found) else None

    async def _processed(
        self, subject: PointOf | ColumnOf, start: Bookmark, work: Processing, page: Page, due: float
    ) -> Bookmark | None:
        if isinstance(subject, ColumnOf):
            raise Refusal(Status.BadHistoryOperationUnsupported, "an archive has only raw values")
        point, function = subject.point, work.function
        if function.numeric and point.type not in (int, float):
            raise Refusal(Status.BadAggregateNotSupported, f"{point.name} is not a number")
        series, most = (subject.device, point.name), limits.MAX_HISTORY_VALUES_PER_RESULT
        async for result in work.results(self._history, series, start.done, most):
            value = result.value if function.kind else restored(result.value, point)
            if not page.take(result, value, function.kind or subject.kind) or monotonic() > due:
                break
        done = start.done + len(page.values)
        return start._replace(done=done) if work.times[done : done + 1] else None


def _questions(details: Any, count: int) -> Callable[[int], Span | Processing]:
    """What is asked of each node, by its index. Not called for one that is being continued."""
    at_times = cache(partial(Processing.at_times, details))

    def question(index: int) -> Span | Processing:
        if isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified:
            return Span.of(details)
        if isinstance(details, ua.ReadAtTimeDetails):
            return at_times()
        if not isinstance(details, ua.ReadProcessedDetails):
            raise Refusal(Status.BadHistoryOperationUnsupported)
        if len(details.AggregateType or ()) != count:
            raise Refusal(Status.BadAggregateListMismatch)
        return Processing.of_intervals(details, details.AggregateType[index])

    return question


def _take(held: dict[bytes, Bookmark], wish: ua.HistoryReadValueId) -> Bookmark | None:
    bookmark = held.get(wish.ContinuationPoint)
    return held.pop(wish.ContinuationPoint) if bookmark and bookmark.node == wish.NodeId else None
