"""The history database. Everything here blocks, and belongs to one thread."""

import contextlib
import errno
import itertools
import shutil
import sqlite3
from collections.abc import Iterable
from pathlib import Path
from time import monotonic
from typing import Any

from gateway.core.history import age, summaries
from gateway.core.history.reader import Damaged, Reader
from gateway.core.history.rows import Series
from gateway.core.values.store import Quality

VERSION = 1
# Left for the audit log and the other state; a twentieth of a small disk.
RESERVE = 50_000_000
JOURNAL_SIZE = 4_000_000
# On a disk that others have filled, a new file may still grow to this.
SMALLEST = 200_000
# Each step is a transaction of its own, so that the journal stays small.
LARGEST_STEP = 500
# Generous, for a value in the journal and then in the file.
ROW_SIZE = 200
EXPIRY_STEPS = 100
# Seconds of each save for the summaries of a file that has none yet.
SUMMARY_TURN = 0.2
MAX_SET_ASIDE = 9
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
INSERT = "INSERT INTO samples VALUES (NULL, ?, ?, ?, ?)"
# A gap needs something before it, other than a gap.
INSERT_GAP = """
    INSERT INTO samples SELECT NULL, ?1, ?2, ?3, ?4
    WHERE (SELECT quality FROM samples WHERE series = ?1 ORDER BY time DESC, id DESC LIMIT 1) != ?4
"""


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or isinstance(error, Damaged)


def needs_reopening(error: Exception) -> bool:
    """The file has been removed, or was opened read-only and would stay so."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code == sqlite3.SQLITE_READONLY or isinstance(error, FileNotFoundError)


def set_aside(path: Path) -> None:
    """Moves a closed file out of the way, unless it may be a later release's. Raises OSError."""
    with path.open("rb") as file:
        header = file.read(64)
    if header.startswith(b"SQLite format 3\0") and int.from_bytes(header[60:]) > VERSION:
        return
    if free := [name for name in _places_aside(path) if not name.exists()]:
        Path(f"{path}-shm").unlink(missing_ok=True)
        with contextlib.suppress(FileNotFoundError):  # first: a new file must not meet this journal
            Path(f"{path}-wal").rename(f"{free[0]}-wal")
        path.rename(free[0])


def files_set_aside(path: Path) -> list[str]:
    return [name.name for name in _places_aside(path) if name.exists()]


def _places_aside(path: Path) -> list[Path]:
    return [path.with_suffix(f".damaged{n}.sqlite") for n in range(1, MAX_SET_ASIDE + 1)]


class HistoryFile:
    """Its methods raise sqlite3.Error or OSError."""

    def __init__(self, path: Path) -> None:
        self.cramped = False
        """The disk, and not the size asked for, limits what is kept."""
        self._path = path
        self._numbers: dict[Series, int] = {}
        self._db = db = sqlite3.connect(path)
        self.reader = Reader(db)
        try:
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if version not in (0, VERSION):
                raise sqlite3.DatabaseError(f"it is in format {version}, not {VERSION}")
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")
            db.execute("PRAGMA journal_mode = WAL")
            # A power cut may cost the last values, never the file; flash is spared a sync a second.
            db.execute("PRAGMA synchronous = NORMAL")
            db.execute(f"PRAGMA journal_size_limit = {JOURNAL_SIZE}")
            if version == 0:
                db.executescript(SCHEMA)
            tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
            if not {"series", "samples", "recorded"} <= tables:
                raise Damaged("a table is missing")
        except sqlite3.Error:
            db.close()
            raise

    def close(self) -> None:
        self._db.close()

    def mark_gap(self) -> None:
        """Nothing is known since the last append, however the recording came to end."""
        (until,) = self._db.execute("SELECT until FROM recorded").fetchone()
        numbers = self._db.execute("SELECT id FROM series").fetchall()
        with self._db:
            self._insert((number, until, None, Quality.WAITING) for (number,) in numbers)

    def append(self, rows: Iterable[tuple[Series, int, object, Quality]], now: int) -> None:
        """All or nothing. On a disk that is short of room, the oldest values give theirs."""
        rows, page = list(rows), self._pragma("page_size")
        size = self._pragma("page_count") * page
        # A journal that took the last room could never be written back, and nothing deleted.
        series = dict.fromkeys(row[0] for row in rows)
        needed = page * 2 * len(series) + ROW_SIZE * len(rows)
        free, reserve = self._room(needed)
        if free < reserve / 2:
            self._return_pages(self._pragma("freelist_count"))
            self._empty_journal()
            free, reserve = self._room(needed)
            if free < reserve / 2:
                raise OSError(errno.ENOSPC, "the disk is almost full")
        # A margin once cramped, or the alarm would come and go as the journal grows and shrinks.
        self.cramped = free < reserve + self.cramped * min(2 * JOURNAL_SIZE, 4 * reserve)
        self._number_new(series)
        with self._db:
            self._insert((self._numbers[name], *rest) for name, *rest in rows)
            self._db.execute("UPDATE recorded SET until = ?", (now,))
        if free < reserve:
            self.shrink_to(max(size, SMALLEST))

    def grow_older(self, seconds: float) -> None:
        """Values age only by this, and never by the host's clock."""
        self._next_step()
        age.count(self._db, seconds)

    def expire(self, seconds: float) -> None:
        """Drop values older than `seconds`. Of very many, some are left for the next call."""
        for _ in range(EXPIRY_STEPS):
            if not age.expire_some(self._db, seconds, self._next_step()):
                break

    def shrink_to(self, size: int) -> None:
        """Drop what was recorded first, whatever its time says."""
        room = size // self._pragma("page_size")
        while self._pragma("page_count") - self._pragma("freelist_count") > room:
            step = self._next_step()
            with self._db:
                if not age.drop_oldest(self._db, step):
                    break
        self._return_pages(self._pragma("page_count") - room)
        if self._path.stat().st_size > size + JOURNAL_SIZE:  # only a checkpoint cuts the file
            self._empty_journal()

    def summarise(self, now: int) -> bool:
        """For a moment. Returns whether there is more to do."""
        due = monotonic() + SUMMARY_TURN
        while not self.cramped and summaries.make_some(self._db, now, self._next_step()):
            if monotonic() > due:
                return True
        return False

    def _return_pages(self, count: int) -> None:
        """Give unused pages back to the disk."""
        while count > 0:
            step = min(count, self._next_step() // 4 + 1)  # moving one page changes others
            self._db.executescript(f"PRAGMA incremental_vacuum({step})")
            count -= step

    def _next_step(self) -> int:
        """Makes room for a step, and returns its size: each row may put a page in the journal."""
        free, reserve = self._room()
        if free < reserve * 0.75:
            self._empty_journal()
            free, _ = self._room()
        return max(1, min(LARGEST_STEP, free // self._pragma("page_size") // 2))

    def _empty_journal(self) -> None:
        self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()

    def _room(self, needed: int = 0) -> tuple[int, int]:
        """What is free beyond `needed` and the journal's debt to the file; and the reserve."""
        disk = shutil.disk_usage(self._path.parent)
        owed = self._pragma("page_count") * self._pragma("page_size") - self._path.stat().st_size
        return disk.free - max(owed, 0) - needed, min(RESERVE, disk.total // 20)

    def _insert(self, rows: Iterable[tuple[Any, ...]]) -> None:
        """Each is a series' number, a time, a value and a quality."""
        for gaps, run in itertools.groupby(rows, lambda row: row[3] is Quality.WAITING):
            self._db.executemany(INSERT_GAP if gaps else INSERT, run)

    def _number_new(self, series: Iterable[Series]) -> None:
        if new := [name for name in series if name not in self._numbers]:
            with self._db:
                self._db.executemany("INSERT OR IGNORE INTO series VALUES (NULL, ?, ?)", new)
            query = "SELECT id FROM series WHERE device = ? AND point = ?"
            self._numbers |= {name: self._db.execute(query, name).fetchone()[0] for name in new}

    def _pragma(self, name: str) -> int:
        return int(self._db.execute(f"PRAGMA {name}").fetchone()[0])
