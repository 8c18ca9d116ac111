"""The history database. Everything here blocks, and belongs to one thread."""

import errno
import shutil
import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from gateway.core.store import Quality

VERSION = 1
# Left for the audit log and the other state; a twentieth of a small disk.
RESERVE = 50_000_000
DELETE_AT_ONCE = 1000
SCHEMA = f"""
    BEGIN;
    CREATE TABLE series (id INTEGER PRIMARY KEY, device TEXT, point TEXT, UNIQUE (device, point));
    CREATE TABLE samples (
        id INTEGER PRIMARY KEY, series INTEGER, time INTEGER, value, quality TEXT
    );
    CREATE INDEX samples_in_time ON samples (series, time);
    CREATE TABLE recorded (until INTEGER);
    INSERT INTO recorded VALUES (0);
    PRAGMA user_version = {VERSION};
    COMMIT;
"""

Series = tuple[str, str]
"""A device and a point."""


class Position(NamedTuple):
    """A place in a series: microseconds since 1970, then the order of recording."""

    time: int
    order: int


class Entry(NamedTuple):
    position: Position
    value: int | float | str | None
    quality: Quality
    """WAITING starts a gap: from then on nothing was recorded."""


class HistoryFile:
    """Its methods raise sqlite3.Error or OSError."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._db = db = sqlite3.connect(path)
        try:
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if version not in (0, VERSION):
                raise sqlite3.DatabaseError(f"it is in format {version}, not {VERSION}")
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")
            db.execute("PRAGMA journal_mode = WAL")
            # A power cut may cost the last values, never the file; flash is spared a sync a second.
            db.execute("PRAGMA synchronous = NORMAL")
            db.execute("PRAGMA journal_size_limit = 4000000")
            if version == 0:
                db.executescript(SCHEMA)
        except sqlite3.Error:
            db.close()
            raise

    def close(self) -> None:
        self._db.close()

    def mark_gap(self) -> None:
        """Nothing is known since the last append, however the recording came to end."""
        (until,) = self._db.execute("SELECT until FROM recorded").fetchone()
        with self._db:
            for (series,) in self._db.execute("SELECT id FROM series").fetchall():
                self._insert(series, until, None, Quality.WAITING)

    def append(self, rows: Iterable[tuple[Series, int, object, Quality]], now: int) -> None:
        """All or nothing."""
        disk = shutil.disk_usage(self._path.parent)
        if disk.free < min(RESERVE, disk.total // 20):
            raise OSError(errno.ENOSPC, "the disk is almost full")
        numbers: dict[Series, int] = {}
        with self._db:
            for series, time, value, quality in rows:
                if series not in numbers:
                    self._db.execute("INSERT OR IGNORE INTO series VALUES (NULL, ?, ?)", series)
                    numbers[series] = self._number(series)
                self._insert(numbers[series], time, value, quality)
            self._db.execute("UPDATE recorded SET until = ?", (now,))

    def forget_before(self, time: int) -> None:
        with self._db:
            self._db.execute(
                "DELETE FROM samples WHERE series IN (SELECT id FROM series) AND time < ?", (time,)
            )

    def shrink_to(self, size: int) -> None:
        """Drop what was recorded first, whatever its time says."""
        room = size // self._pragma("page_size")
        oldest = "DELETE FROM samples WHERE id IN (SELECT id FROM samples ORDER BY id LIMIT ?)"
        while self._pragma("page_count") - self._pragma("freelist_count") > room:
            with self._db:
                if not self._db.execute(oldest, (DELETE_AT_ONCE,)).rowcount:
                    break
        if self._pragma("page_count") > room:
            self._db.executescript("PRAGMA incremental_vacuum")

    def read(
        self, series: Series, after: Position, until: int, forward: bool, limit: int
    ) -> list[Entry]:
        """From beyond `after` to just short of the time `until`, in either direction."""
        beyond, short, order = (">", "<", "ASC") if forward else ("<", ">", "DESC")
        rows = self._db.execute(
            "SELECT time, id, value, quality FROM samples"
            f" WHERE series = ? AND (time, id) {beyond} (?, ?) AND time {short} ?"
            f" ORDER BY time {order}, id {order} LIMIT ?",
            (self._number(series), *after, until, limit),
        )
        return [
            Entry(Position(time, n), value, Quality(quality)) for time, n, value, quality in rows
        ]

    def _insert(self, series: int, time: int, value: object, quality: Quality) -> None:
        if quality is Quality.WAITING:  # a gap needs something before it, other than a gap
            last = self._db.execute(
                "SELECT quality FROM samples WHERE series = ? ORDER BY time DESC, id DESC LIMIT 1",
                (series,),
            ).fetchone()
            if last is None or last[0] == quality:
                return
        self._db.execute(
            "INSERT INTO samples VALUES (NULL, ?, ?, ?, ?)", (series, time, value, quality.value)
        )

    def _number(self, series: Series) -> int:
        query = "SELECT id FROM series WHERE device = ? AND point = ?"
        row = self._db.execute(query, series).fetchone()
        return int(row[0]) if row else 0

    def _pragma(self, name: str) -> int:
        return int(self._db.execute(f"PRAGMA {name}").fetchone()[0])
