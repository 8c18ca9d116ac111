"""Records the points that a mapping marks `history`, off the event loop."""

import asyncio
import contextlib
import math
import sqlite3
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from time import monotonic
from typing import NamedTuple, Self

from gateway.core.history_file import Entry, HistoryFile, Position, Series
from gateway.core.runtime import Runtime
from gateway.core.store import Cell, Quality
from southbound import Point, Value

FILE_NAME = "history.sqlite"
SAVE_PERIOD = 1.0
# How often old values go, and the file notes that the recording still runs.
TIDY_PERIOD = 60.0
# A steady value is recorded this often, so that it outlives its last change.
REPEAT_PERIOD = 3600.0
MAX_UNSAVED = 200_000
SEVERITY = 600
EPOCH = datetime.fromtimestamp(0, UTC)


class Retention(NamedTuple):
    seconds: float
    size: int


class HistoryUnavailable(Exception):
    """The file cannot be read."""


class _Row(NamedTuple):
    series: Series
    time: int
    value: Value | None
    quality: Quality


def microseconds(moment: datetime | float) -> int:
    """Since 1970: the time of a Position."""
    if isinstance(moment, datetime):
        return (moment - EPOCH) // timedelta(microseconds=1)
    return round(moment * 1e6)


def restored(entry: Entry, point: Point) -> Value | None:
    """The entry's value, in the point's type."""
    if point.type is datetime and isinstance(entry.value, int):
        return EPOCH + timedelta(microseconds=entry.value)
    return bool(entry.value) if point.type is bool and entry.value is not None else entry.value


class History:
    """Use as an async context manager. Trouble with the file raises an alarm, and nothing else."""

    def __init__(self, runtime: Runtime, retention: Callable[[], Retention]) -> None:
        self._runtime = runtime
        self._retention = retention
        self._path = runtime.site.state / FILE_NAME
        self._alarm = runtime.alarms.declare(None, "history", "History is not recorded", SEVERITY)
        self._latest: dict[Cell, _Row | None] = {}
        """For each cell that is marked, what was last recorded."""
        self._unsaved: list[_Row] = []
        self._after_gap = True
        self._tidied = -math.inf
        self._saving = asyncio.Lock()
        self._disk = ThreadPoolExecutor(1, "history")
        self._file: HistoryFile | None = None
        self._stack = contextlib.ExitStack()

    async def __aenter__(self) -> Self:
        self._follow_site()
        self._stack.callback(self._runtime.changed.listen(self._record))
        self._stack.callback(self._runtime.reloaded.listen(lambda _: self._follow_site()))
        self._stack.callback(asyncio.create_task(self._keep_saving()).cancel)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stack.close()
        self._tidied = -math.inf
        await self.save()
        if self._file:
            await asyncio.wrap_future(self._disk.submit(self._file.close))
        self._disk.shutdown(wait=False)

    async def read(
        self, series: Series, after: Position, until: int, *, forward: bool, limit: int
    ) -> list[Entry]:
        """As `HistoryFile.read`, with all that has happened up to now."""
        if not self._alarm.active:
            await self.save()
        work = self._disk.submit(lambda: self._open().read(series, after, until, forward, limit))
        try:
            return await asyncio.wrap_future(work)
        except (sqlite3.Error, OSError) as error:
            raise HistoryUnavailable(str(error)) from None

    async def save(self) -> None:
        await asyncio.shield(self._save())

    async def _keep_saving(self) -> None:
        while True:
            await asyncio.sleep(SAVE_PERIOD)
            await self.save()

    async def _save(self) -> None:
        async with self._saving:
            tidy = monotonic() - self._tidied >= TIDY_PERIOD
            if tidy:
                self._tidied = monotonic()
                self._repeat_steady_values()
            if not (self._unsaved or (tidy and self._latest)):
                return
            rows, self._unsaved = self._unsaved, []
            after_gap, self._after_gap = self._after_gap, False
            work = self._disk.submit(
                self._write, rows, microseconds(time.time()), after_gap, tidy, self._retention()
            )
            try:
                await asyncio.wrap_future(work)
            except (sqlite3.Error, OSError) as error:
                self._give_up(str(error))
            else:
                self._runtime.alarms.set(self._alarm, self._after_gap)

    def _write(
        self, rows: list[_Row], now: int, after_gap: bool, tidy: bool, keep: Retention
    ) -> None:
        file = self._open()
        if tidy:
            file.forget_before(now - microseconds(min(keep.seconds, 1e10)))
        if after_gap:
            file.mark_gap()
        plain = (
            row._replace(value=microseconds(row.value)) if isinstance(row.value, datetime) else row
            for row in rows
        )
        file.append(plain, now)
        file.shrink_to(keep.size)

    def _open(self) -> HistoryFile:
        self._file = self._file or HistoryFile(self._path)
        return self._file

    def _give_up(self, cause: str) -> None:
        """What is unsaved becomes a gap. The next attempt starts from the present values."""
        self._alarm.message = f"History is not recorded: {self._path.name}: {cause}"
        self._runtime.alarms.set(self._alarm, True)
        self._unsaved, self._after_gap = [], True
        self._latest = dict.fromkeys(self._latest)
        self._record(self._latest)

    def _follow_site(self) -> None:
        before, now = self._latest, microseconds(time.time())
        self._latest = {
            cell: before.get(cell)
            for device in self._runtime.devices.values()
            for cell in device.store.points.values()
            if cell.row.history
        }
        gone = (last for cell, last in before.items() if last and cell not in self._latest)
        self._unsaved += [_Row(last.series, now, None, Quality.WAITING) for last in gone]
        self._record([cell for cell in self._latest if cell not in before])

    def _record(self, cells: Iterable[Cell]) -> None:
        latest = self._latest
        if not latest:
            return
        for cell in cells:
            if cell in latest and not _within_deadband(cell, latest[cell]):
                # A cell's time is that of its last value, not of going stale.
                fresh = cell.quality is not Quality.STALE and latest[cell] is not None
                self._add(cell, cell.time if fresh else time.time())
        if len(self._unsaved) > max(MAX_UNSAVED, 2 * len(latest)):
            self._give_up("the disk does not keep up")

    def _repeat_steady_values(self) -> None:
        period = microseconds(min(REPEAT_PERIOD, self._retention().seconds / 2))
        for cell, last in self._latest.items():
            if last and microseconds(cell.time) - last.time >= period:
                self._add(cell, cell.time)

    def _add(self, cell: Cell, moment: float) -> None:
        if cell.quality is not Quality.WAITING:
            row = _Row(
                (cell.device, cell.point.name), microseconds(moment), cell.value, cell.quality
            )
            self._unsaved.append(row)
            self._latest[cell] = row


def _within_deadband(cell: Cell, last: _Row | None) -> bool:
    if last is None or last.quality is not cell.quality or cell.point.labels:
        return False
    return (
        cell.point.type in (int, float)
        and isinstance(cell.value, int | float)
        and isinstance(last.value, int | float)
        and abs(cell.value - last.value) < cell.row.deadband * (1 - 1e-9)
    )
