"""Records the points that a mapping marks `history`, off the event loop."""

import asyncio
import contextlib
import math
import sqlite3
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from time import monotonic
from typing import NamedTuple, Protocol, Self, TypeVar

from gateway.config.sections.history import HistorySection
from gateway.config.site import Site
from gateway.core.alarms.alarms import Alarms
from gateway.core.alarms.system import SystemAlarm
from gateway.core.events import Event
from gateway.core.history import file as history_file
from gateway.core.history.file import HistoryFile
from gateway.core.history.reader import Reader
from gateway.core.history.recording import HistoryUnavailable, Recording
from gateway.core.history.rows import Series, microseconds
from gateway.core.live_device import LiveDevice
from gateway.core.stalls import Stalls
from gateway.core.tasks import SupervisedTasks
from gateway.core.values.store import Cell, PointChange, Quality
from southbound import Value

T = TypeVar("T")

SAVE_PERIOD = 1.0
# How often the file notes that the recording still runs, which is what makes values older.
TIDY_PERIOD = 60.0
# A steady value is recorded this often, so that it outlives its last change.
REPEAT_PERIOD = 3600.0
MAX_UNSAVED = 200_000
SEVERITY = 600


class RunningSite(Protocol):
    site: Site
    alarms: Alarms
    tasks: SupervisedTasks
    stalls: Stalls
    changed: Event[PointChange]
    reloaded: Event[None]

    @property
    def devices(self) -> Mapping[str, LiveDevice]: ...


class _Row(NamedTuple):
    series: Series
    time: int
    value: Value | None
    quality: Quality
    since: float = 0.0
    """The same moment as `time`, by the monotonic clock."""


class History(Recording):
    """Use as an async context manager. Trouble with the file raises an alarm, and nothing else."""

    def __init__(self, runtime: RunningSite) -> None:
        super().__init__(runtime.site.state)
        self._runtime = runtime
        self._keep = HistorySection()
        self._stopped, self._cramped, self._damaged = (
            SystemAlarm(runtime.alarms, name, title, SEVERITY)
            for name, title in (
                ("history", "History is not recorded"),
                ("history_room", "History is cut short"),
                ("history_damaged", "A damaged history file was set aside"),
            )
        )
        self._latest: dict[Cell, _Row | None] = {}
        """For each cell that is marked, what was last recorded."""
        self._unsaved: list[_Row] = []
        self._after_gap = True
        self._tidied = -math.inf
        self._summarising = False
        self._aged = monotonic()
        self._saving = asyncio.Lock()
        self._disk = ThreadPoolExecutor(1, "history")
        self._file: HistoryFile | None = None
        self._stack = contextlib.ExitStack()

    async def __aenter__(self) -> Self:
        self._follow_site()
        self._stack.callback(self._runtime.changed.listen(self._changed))
        self._stack.callback(self._runtime.reloaded.listen(lambda _: self._follow_site()))
        self._stack.callback(self._runtime.tasks.start("history", self._keep_saving()).cancel)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stack.close()
        self._tidied = -math.inf
        await self.save()
        await asyncio.wrap_future(self._disk.submit(self._close))
        self._disk.shutdown(wait=False)

    async def catch_up(self) -> None:
        if not self._stopped.active:
            await self.save()

    async def ask(self, question: Callable[[Reader], T]) -> T:
        with contextlib.suppress(HistoryUnavailable):
            return await super().ask(question)
        # On a full disk no new connection can be opened, so ask through the recorder's own.
        try:
            return await self._on_file(lambda file: question(file.reader))
        except (sqlite3.Error, OSError) as error:
            if history_file.is_damage(error):
                self._give_up(str(error))
            raise HistoryUnavailable(str(error)) from None

    async def save(self) -> None:
        await asyncio.shield(self._save())

    async def _keep_saving(self) -> None:
        while True:
            await asyncio.sleep(SAVE_PERIOD)
            await self.save()

    async def _save(self) -> None:
        self._runtime.stalls.look()  # the gaps of a stall, before the file says that it is complete
        async with self._saving:
            tidy = monotonic() - self._tidied >= TIDY_PERIOD
            if tidy:
                self._tidied = monotonic()
                self._repeat_steady_values()
            now, keep = microseconds(time.time()), self._keep
            if not (self._unsaved or self._summarising or (tidy and self._latest)):
                self._complete_until = None if self._after_gap else now
                return
            rows, self._unsaved = self._unsaved, []
            after_gap, self._after_gap = self._after_gap, False
            try:
                cramped = await self._on_file(
                    lambda file: self._write(file, rows, now, after_gap, tidy, keep)
                )
            except (sqlite3.Error, OSError) as error:
                self._give_up(str(error))
            else:
                if not self._after_gap:
                    self._stopped.show(None)
                    self._complete_until = now
                self._cramped.show(cramped and "the disk is almost full, so the oldest values go")
            if tidy or after_gap:
                await self._show_damaged_files()

    async def _show_damaged_files(self) -> None:
        with contextlib.suppress(OSError):
            work = self._disk.submit(history_file.files_set_aside, self.path)
            names = ", ".join(await asyncio.wrap_future(work))
            self._damaged.show(names and f"{names}; move or delete it to end this alarm")

    def _write(
        self,
        file: HistoryFile,
        rows: list[_Row],
        now: int,
        after_gap: bool,
        tidy: bool,
        keep: HistorySection,
    ) -> bool:
        # What makes room comes first, since the rest may fail for the lack of it.
        if tidy:
            moment = monotonic()
            file.grow_older(moment - self._aged)
            self._aged = moment
        file.expire(keep.age)
        file.shrink_to(keep.size)
        if after_gap:
            file.mark_gap()
        plain = (
            (series, at, microseconds(value) if isinstance(value, datetime) else value, quality)
            for series, at, value, quality, _ in rows
        )
        file.append(plain, now)
        if tidy or self._summarising:
            self._summarising = file.summarise(now)
        return file.cramped

    async def _on_file(self, work: Callable[[HistoryFile], T]) -> T:
        def in_thread() -> T:
            try:
                self._file = self._file or HistoryFile(self.path)
                return work(self._file)
            except (sqlite3.Error, OSError) as error:
                # Otherwise it stays open: on a full disk it can be read, but not opened again.
                if history_file.is_damage(error) or history_file.needs_reopening(error):
                    self._close()
                if history_file.is_damage(error):
                    history_file.set_aside(self.path)
                raise

        return await asyncio.wrap_future(self._disk.submit(in_thread))

    def _close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def _give_up(self, cause: str) -> None:
        """What is unsaved becomes a gap. The next attempt starts from the present values."""
        self._stopped.show(f"{self.path.name}: {cause}")
        self._unsaved, self._after_gap, self._complete_until = [], True, None
        self._latest = dict.fromkeys(self._latest)
        self._record(self._latest)

    def _follow_site(self) -> None:
        before, now = self._latest, microseconds(time.time())
        wanted = self._runtime.site.history
        self._keep = wanted or self._keep
        self._latest = {
            cell: before.get(cell)
            for device in self._runtime.devices.values()
            for cell in device.store.recorded
            if wanted
        }
        gone = (last for cell, last in before.items() if last and cell not in self._latest)
        self._unsaved += [_Row(last.series, now, None, Quality.WAITING) for last in gone]
        self._record([cell for cell in self._latest if cell not in before])

    def _changed(self, change: PointChange) -> None:
        if change.cells and self._latest:
            self._record(change.cells)

    def _record(self, cells: Iterable[Cell]) -> None:
        latest = self._latest
        for cell in cells:
            if cell in latest and not _within_deadband(cell, latest[cell]):
                self._add(cell)
        if len(self._unsaved) > max(MAX_UNSAVED, 2 * len(latest)):
            self._give_up("the disk does not keep up")

    def _repeat_steady_values(self) -> None:
        period = microseconds(min(REPEAT_PERIOD, self._keep.age / 2))
        for cell, last in self._latest.items():
            confirmed = last and cell.since > last.since
            if last and confirmed and abs(microseconds(cell.time) - last.time) >= period:
                self._add(cell)  # also after the host's clock has gone back

    def _add(self, cell: Cell) -> None:
        """A row begins when its value was asked for or became overdue, but after the row before."""
        if cell.quality is not Quality.WAITING:
            last, now = self._latest[cell], monotonic()
            since = max(cell.since, last.since + 0.001) if last else now
            if last and cell.quality is Quality.STALE:
                # By its last reading's clock: the host's may have been stepped since.
                moment = cell.time + cell.age - (now - since)
            else:
                moment = cell.time if since == cell.since else time.time() - (now - since)
            series = cell.device, cell.point.name
            row = _Row(series, microseconds(moment), cell.value, cell.quality, since)
            self._unsaved.append(row)
            self._latest[cell] = row


def _within_deadband(cell: Cell, last: _Row | None) -> bool:
    point, deadband = cell.point, cell.row.deadband
    if not deadband or last is None or point.labels or point.type not in (int, float):
        return False
    return (
        last.quality is cell.quality
        and isinstance(value := cell.value, int | float)
        and isinstance(last.value, int | float)
        and abs(value - last.value) < deadband * (1 - 1e-9)
    )
