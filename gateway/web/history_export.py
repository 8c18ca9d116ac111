"""Recorded values as JSON or CSV, piece by piece: the same for the API and the command line."""

import asyncio
import contextlib
import functools
import json
import re
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Any, Self

from gateway.commissioning import ToolError, names, values
from gateway.config.sections.values import parse_duration
from gateway.config.site import DevicePlan, Site
from gateway.config.typed_values import instant_of
from gateway.core.history.reader import Bucket
from gateway.core.history.recording import Recording, bucket_width
from gateway.core.history.rows import SECOND, HistoryRow, Stored, microseconds, moment_of, restored
from gateway.core.values.store import Quality
from gateway.formats.problems import quoted
from gateway.formats.sheets import Cell, Format, Sheet, render, text_of
from gateway.web.wire import encode, left_open
from southbound import Point, Value

USUAL_RANGE = 86400 * SECOND
LATEST = microseconds(datetime.fromisoformat("9000-01-01T00:00Z"))
MAX_BUCKETS = 4000
# A batch of rows takes about a millisecond. In the rest that follows, the lines and the PLCs have
# the event loop for as many turns as they need, and an export never takes a whole core.
BATCH, REST = 100, 0.001
VALUE_COLUMNS = ("time", "value", "quality")
BUCKET_COLUMNS = ("time", "min", "max", "last", "gap")


class NotRecorded(ToolError):
    """The site keeps no history of that name."""


@dataclass(frozen=True)
class HistoryExport:
    device: str
    points: Sequence[Point]
    zone: tzinfo
    start: int
    end: int
    width: int | None
    """Of a bucket; None for the values themselves."""

    @classmethod
    def of(
        cls,
        site: Site,
        plan: DevicePlan,
        patterns: Sequence[str],
        since: str | None,
        until: str | None,
        buckets: int | None,
    ) -> Self:
        """From what a user has typed. Raises ToolError."""
        points, now = _recorded_points(site, plan, patterns), microseconds(time.time())
        end = _time("to", until or "now", now, site.timezone)
        start = _time("from", since, now, site.timezone) if since else max(end - USUAL_RANGE, 0)
        if start >= end:
            raise ToolError("`from` must be earlier than `to`")
        if buckets is None:
            return cls(plan.name, points, site.timezone, start, end, None)
        if not 1 <= buckets <= MAX_BUCKETS:
            raise ToolError(f"buckets must be 1 to {MAX_BUCKETS}, not {buckets}")
        for point in points:
            if point.type not in (int, float, bool):
                raise ToolError(f"{point.name} is not a number, so it cannot be put in buckets")
        width = bucket_width(end - start, buckets)
        return cls(plan.name, points, site.timezone, start, end, width)

    async def text(self, recording: Recording, form: Format) -> AsyncIterator[bytes]:
        """Raises HistoryUnavailable: before the first piece, unless the trouble comes later."""
        await recording.catch_up()
        await recording.ask(lambda reader: reader.end_of((self.device, self.points[0].name)))
        async for piece in (self._csv if form is Format.CSV else self._json)(recording):
            yield piece.encode()

    @property
    def _columns(self) -> Sequence[str]:
        return BUCKET_COLUMNS if self.width else VALUE_COLUMNS

    async def _json(self, recording: Recording) -> AsyncIterator[str]:
        head = {
            "device": self.device,
            "from": self.start / SECOND,
            "to": self.end / SECOND,
            "step": self.width and self.width / SECOND,
            "columns": self._columns,
        }
        yield left_open(head, "points")
        for point in self.points:
            about = left_open({"name": point.name, "unit": point.unit}, "rows")
            yield about if point is self.points[0] else f",{about}"
            comma = ""
            async for batch in self._rows(recording, point):
                rows = [(at / SECOND, *map(encode, cells)) for at, *cells in batch]
                yield comma + json.dumps(rows, separators=(",", ":"))[1:-1]
                comma = ","
            yield "]}"
        yield "]}\n"

    async def _csv(self, recording: Recording) -> AsyncIterator[str]:
        yield _csv_line("point", *self._columns, "unit")
        for point in self.points:
            name, unit = _csv_field(point.name), _csv_field(point.unit)
            async for batch in self._rows(recording, point):
                yield "".join(
                    f"{name},{self._stamp(at)},{','.join(map(_csv_field, cells))},{unit}\n"
                    for at, *cells in batch
                )

    def _stamp(self, at: int) -> str:
        """With its offset, since an hour comes twice where summer time ends."""
        return moment_of(at).astimezone(self.zone).isoformat(" ", "milliseconds")

    async def _rows(self, recording: Recording, point: Point) -> AsyncIterator[list[Any]]:
        def shown(value: Stored) -> Value | None:
            return values.localised(restored(value, point), self.zone)

        def row(each: HistoryRow | Bucket) -> tuple[object, ...]:
            if isinstance(each, Bucket):
                return each.start, shown(each.low), shown(each.high), shown(each.last), each.gap
            # A stale value is left out, so that no spreadsheet draws it.
            value = None if each.quality is Quality.STALE else each.value
            return each.position.time, shown(value), each.quality

        span = (self.device, point.name), self.start, self.end
        pages: AsyncIterator[Sequence[HistoryRow | Bucket]]
        pages = recording.buckets(*span, self.width) if self.width else recording.values(*span)
        async for page in pages:
            for first in range(0, len(page), BATCH):
                yield [row(each) for each in page[first : first + BATCH]]
                await asyncio.sleep(REST)


def _csv_field(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell and _csv_line(cell).removesuffix("\n")
    return text_of(int(cell) if isinstance(cell, bool) else cell)


@functools.lru_cache(maxsize=64)
def _csv_line(*texts: str) -> str:
    """Quoting and guarding a text is slow, and the same few come in every row."""
    return str(render([Sheet("", texts, ())], Format.CSV))


def _recorded_points(site: Site, plan: DevicePlan, patterns: Sequence[str]) -> list[Point]:
    if not site.history:
        raise NotRecorded("the site records no history; add a `history:` section to its file")
    marked = plan.catalogue.recorded
    unmarked = plan.catalogue.sources.keys() - marked
    for name in patterns:
        if name in unmarked:
            raise NotRecorded(f"{name} is not recorded; set `history` in its row of the mapping")
    if not marked:
        raise NotRecorded(f"no row in the mapping of {plan.name} has `history`")
    try:
        return [
            plan.catalogue.points[name] for name in names.select("recorded point", patterns, marked)
        ]
    except ToolError as error:
        raise NotRecorded(str(error)) from None


def _time(key: str, text: str, now: int, zone: tzinfo) -> int:
    text, found = text.strip(), -1
    with contextlib.suppress(ValueError, OverflowError):
        if text == "now":
            found = now
        elif re.fullmatch(r"\d{9,}(\.\d+)?|0", text):  # fewer digits are a year, or a date
            found = microseconds(float(text))
        elif re.fullmatch(r"[\d.]+ ?[a-z]+", text):
            found = max(now - microseconds(parse_duration(text)), 0)
        else:
            found = microseconds(instant_of(datetime.fromisoformat(text), zone, key))
    if not 0 <= found <= LATEST:
        raise ToolError(
            f"`{key}`: {quoted(text)} is not a time since 1970 such as 2026-12-31T23:30, "
            "a time ago such as 12h or 7d, Unix seconds, or `now`"
        )
    return found
