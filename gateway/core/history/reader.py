"""Questions to the history database. Everything here blocks, briefly, and changes nothing."""

import sqlite3
from collections.abc import Iterator
from typing import NamedTuple, TypeGuard

from gateway.core.history import summaries
from gateway.core.history.rows import FAR, HistoryRow, Position, Series, Stored
from gateway.core.values.store import Quality

# Several times quicker than `Quality(text)`.
QUALITIES = {quality.value: quality for quality in Quality}


class Damaged(sqlite3.DatabaseError):
    """Sound to SQLite, but not a history."""


class Bucket(NamedTuple):
    """A stretch of a plot. The value that held at its start counts as one of its own."""

    start: int
    low: float | None
    high: float | None
    last: Stored
    """None if the value was not good at the end."""
    gap: bool
    """The value was not good for some of the time."""


class Reader:
    """Its methods raise sqlite3.Error."""

    def __init__(self, db: sqlite3.Connection, complete_until: int | None = None) -> None:
        """A running recorder knows better than the file up to when nothing has been missed."""
        self._db = db
        self._complete_until = complete_until

    def read(
        self, series: Series, after: Position, until: int, forward: bool, limit: int
    ) -> list[HistoryRow]:
        """From beyond `after` to just short of the time `until`, in either direction."""
        beyond, short, order = (">", "<", "ASC") if forward else ("<", ">", "DESC")
        rows = self._db.execute(
            "SELECT time, id, value, quality FROM samples"
            " WHERE series = (SELECT id FROM series WHERE device = ? AND point = ?)"
            f" AND (time, id) {beyond} (?, ?) AND time {short} ?"
            f" ORDER BY time {order}, id {order} LIMIT ?",
            (*series, *after, until, limit),
        ).fetchall()
        try:
            return [
                HistoryRow(Position(time, n), value, QUALITIES[how]) for time, n, value, how in rows
            ]
        except KeyError as error:
            raise Damaged(f"{error} is no quality") from None

    def last_before(self, series: Series, time: int) -> HistoryRow | None:
        return next(iter(self.read(series, Position(time, -1), -FAR, False, 1)), None)

    def end_of(self, series: Series) -> HistoryRow | None:
        """The gap that follows the last value, where the recording ends. No row marks it yet."""
        (until,) = self._db.execute("SELECT until FROM recorded").fetchone()
        last = self.last_before(series, FAR)
        if last is None or last.quality is Quality.WAITING:
            return None
        time = max(self._complete_until or until, last.position.time + 1)
        return HistoryRow(Position(time, FAR), None, Quality.WAITING)

    def buckets(self, series: Series, start: int, end: int, width: int) -> Iterator[Bucket]:
        """Each but the first starts at a multiple of `width`."""
        query = "SELECT id FROM series WHERE device = ? AND point = ?"
        (number,) = self._db.execute(query, series).fetchone() or (0,)
        cached, ending = summaries.exist(self._db), self.end_of(series)
        known_until = ending.position.time if ending else FAR
        held = self.last_before(series, start + 1)
        while start < end:
            stop = min(start - start % width + width, end)
            parts = list(summaries.covering(self._db, number, start, stop, cached))
            values = [v for part in parts for v in (part.low, part.high) if _is_number(v)]
            gap = any(part.gap for part in parts) or stop > known_until
            if held and held.good and start < known_until and isinstance(held.value, int | float):
                values.append(held.value)
            else:
                gap = True
            last = held = self.last_before(series, stop + 1)
            if held and held.position.time == stop:
                last = self.last_before(series, stop)
            final = last.value if last and last.good and stop <= known_until else None
            yield Bucket(start, min(values, default=None), max(values, default=None), final, gap)
            start = stop


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float)
