"""Reads a history file off the event loop, a page at a time, whether or not it is being written."""

import asyncio
import contextlib
import sqlite3
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from time import monotonic
from typing import TypeVar

from gateway.core.history import summaries
from gateway.core.history.file import VERSION
from gateway.core.history.reader import Bucket, Reader
from gateway.core.history.rows import FAR, HistoryRow, Position, Series

T = TypeVar("T")

FILE_NAME = "history.sqlite"
# The event loop shares the interpreter with the thread, so a page is about a millisecond's work.
PAGE = 250
# Seconds that one reader keeps the thread before the next has its turn.
TURN = 0.05
# One for all, so that any number of readers cannot take the threads that logins and reloads need.
_THREAD = ThreadPoolExecutor(1, "history reader")


class HistoryUnavailable(Exception):
    """The file cannot be read."""


class Recording:
    """Its methods raise HistoryUnavailable."""

    def __init__(self, state: Path) -> None:
        self.path = state / FILE_NAME
        self._complete_until: int | None = None

    async def catch_up(self) -> None:
        """After this, the file has all that has happened up to now."""

    async def ask(self, question: Callable[[Reader], T]) -> T:
        """On a connection of its own, which the recorder does not wait for."""
        complete_until = self._complete_until

        def in_thread() -> T:
            address = f"{self.path.absolute().as_uri()}?mode=ro"
            with contextlib.closing(sqlite3.connect(address, uri=True)) as db:
                if (version := db.execute("PRAGMA user_version").fetchone()[0]) != VERSION:
                    raise sqlite3.DatabaseError(f"it is in format {version}, not {VERSION}")
                return question(Reader(db, complete_until))

        try:
            return await asyncio.wrap_future(_THREAD.submit(in_thread))
        except sqlite3.Error as error:
            raise HistoryUnavailable(str(error)) from None

    async def read(
        self, series: Series, after: Position, until: int, *, forward: bool, limit: int
    ) -> list[HistoryRow]:
        return await self.ask(lambda reader: reader.read(series, after, until, forward, limit))

    async def values(self, series: Series, start: int, end: int) -> AsyncIterator[list[HistoryRow]]:
        """What held at `start`, and all that follows short of `end`. A page may be empty."""
        ending, held = await self.ask(
            lambda reader: (reader.end_of(series), reader.last_before(series, start + 1))
        )
        if ending and ending.position.time <= start:
            yield [ending]
            return
        yield [held] if held else []
        after, until = Position(start, FAR), min(end, ending.position.time) if ending else end
        while page := await self.read(series, after, until, forward=True, limit=PAGE):
            yield page
            after = page[-1].position
        if ending and ending.position.time < end:
            yield [ending]

    async def buckets(
        self, series: Series, start: int, end: int, width: int
    ) -> AsyncIterator[list[Bucket]]:
        def some(first: int, reader: Reader) -> list[Bucket]:
            page, due = [], monotonic() + TURN
            for bucket in reader.buckets(series, first, end, width):
                page.append(bucket)
                if monotonic() > due:
                    break
            return page

        while start < end:
            page = await self.ask(partial(some, start))
            yield page
            start = page[-1].start - page[-1].start % width + width


def bucket_width(length: int, most: int) -> int:
    """Of about `most` buckets or fewer: whole milliseconds, or whole summaries where those help."""
    width = -(-length // most)
    unit = summaries.PERIOD if width > summaries.PERIOD / 2 else 1000
    return -(-width // unit) * unit
