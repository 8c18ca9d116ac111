"""The one task that owns a port: it keeps the port open and runs transactions one at a time."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum, auto
from time import monotonic
from typing import Any, Protocol, TypeVar

from southbound.errors import Busy, LineDown, OutcomeUnknown
from southbound.settings import LineSettings
from southbound.transport.connection import Connection
from southbound.transport.ports import LinePort, NoCaller
from southbound.transport.timing import LineTiming, reopen_after
from southbound.transport.traffic import Speaker, Traffic

log = logging.getLogger(__name__)
T = TypeVar("T")

MAX_WAITING = 64
REOPEN_DELAYS = (0.1, 0.25, 0.5, 1.0, 2.0)
FAILURES_BEFORE_REOPEN = 3
LEFT = "the device has left the line"


class Priority(IntEnum):
    CHANGE = auto()
    POLL = auto()
    BACKGROUND = auto()
    """Long and read-only: it gives way to the others before each exchange."""


CHANGE, POLL, BACKGROUND = Priority

# Whose turn it is, by what ran last. Changes go first, but never twice running while a poll waits.
# The background gets its turn after a poll, or polls would starve it.
TURNS = {
    CHANGE: (POLL, CHANGE, BACKGROUND),
    POLL: (CHANGE, BACKGROUND, POLL),
    BACKGROUND: (CHANGE, POLL, BACKGROUND),
}
GIVES_WAY_TO = {CHANGE: (POLL,), POLL: (), BACKGROUND: (CHANGE, POLL)}


class ScheduledDevice(Protocol):
    """What a scheduler needs of the devices on it."""

    def overhear(self, connection: Connection, data: bytes) -> Speaker | None: ...

    def line_changed(self) -> None: ...


@dataclass(eq=False, slots=True)
class _Job:
    work: Callable[[], Awaitable[Any]]
    priority: Priority
    result: asyncio.Future[Any]


class Scheduler:
    """A line has one scheduler, but stations that dial in to one port each have their own."""

    def __init__(self, name: str, port: LinePort, settings: LineSettings, traffic: Traffic) -> None:
        self.name = name
        self.settings = settings
        self.devices: dict[ScheduledDevice, None] = {}
        self.pushers: list[ScheduledDevice] = []
        """The devices that send unasked, and so hear every byte."""
        self.connection: Connection | None = None
        self.down: str | None = None
        """Why the port is not open. Transactions wait out the first attempt, then fail at once."""
        self.awaits_caller = False
        """It is down only because its device has not dialled in."""
        self._port = port
        self._traffic = traffic
        self._waiting: dict[Priority, deque[_Job]] = {priority: deque() for priority in Priority}
        self._running: list[_Job] = []
        self._last = POLL
        self._idle: asyncio.Future[None] | None = None
        self._task: asyncio.Task[None] | None = None
        self._failures = 0
        self._failing_since = 0.0
        self._changing = asyncio.Lock()
        self._closed = False
        self._paused = False

    @property
    def timing(self) -> LineTiming:
        return LineTiming.of(self.settings, len(self.devices))

    def open(self) -> None:
        if not (self._task or self._paused):
            self._task = asyncio.create_task(self._keep_open(), name=f"line {self.name}")

    async def close(self, grace: float | None) -> None:
        """Let a change in flight finish. What has not begun never will."""
        self._closed = True
        self._fail_waiting("the line is closed")
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(grace):
                await self.between_changes()
        await self._close_port("the line is closed")

    def pause(self, reason: str) -> None:
        """Nothing more begins, and what waits fails."""
        self._paused = True
        self._fail_waiting(reason)
        self._tell_devices()

    async def release(self) -> None:
        """After `pause`: give up the port, once a change in flight has finished."""
        await self.between_changes()
        await self._close_port(str(self.down))
        self._task = None
        self._tell_devices()

    def resume(self) -> None:
        """After `release`; `open` must follow."""
        self._paused, self._failures, self.down = False, 0, "the port is being opened"
        self._tell_devices()

    async def between_changes(self) -> None:
        async with self._changing:
            pass

    def run(
        self, work: Callable[[], Awaitable[T]], priority: Priority, deadline: float | None = None
    ) -> asyncio.Future[T]:
        """Run `work` alone on the line. Once begun, it goes on even if the caller is cancelled."""
        if self.down:
            raise LineDown(self.down)
        waiting = self._waiting[priority]
        if priority is not POLL and len(waiting) >= MAX_WAITING:
            raise Busy("the line's queue is full")
        # Asking for the running loop is a system call.
        loop = self._task.get_loop() if self._task else asyncio.get_running_loop()
        job = _Job(work, priority, loop.create_future())
        waiting.append(job)
        self._wake()
        if deadline:
            timer = loop.call_later(deadline - monotonic(), self._expire, job)
            job.result.add_done_callback(lambda _: timer.cancel())
        return job.result

    def live_connection(self) -> Connection:
        """Raises LineDown if there is none."""
        if self.connection is None or self.connection.lost:
            raise LineDown(self.connection.lost if self.connection else self.down)
        return self.connection

    async def give_way(self) -> None:
        """Pause the running transaction for those that wait. A change only lets polls pass."""
        running = self._running[-1]
        if running.priority is BACKGROUND and running.result.done():
            raise Busy("nobody waits for the result any more")
        ahead = GIVES_WAY_TO[running.priority]
        for _ in range(sum(len(self._waiting[priority]) for priority in ahead)):
            if job := self._next_job(each for each in TURNS[self._last] if each in ahead):
                await self._execute(job)

    def note_exchange(self, answered: bool) -> None:
        """Reopen a port on which everything fails: adapters stall, and TCP peers vanish."""
        if answered:
            self._failures = 0
            return
        self._failures += 1
        if self._failures == 1:
            self._failing_since = monotonic()
        stalled = monotonic() - self._failing_since >= reopen_after(self.settings)
        if stalled and self._failures >= FAILURES_BEFORE_REOPEN and self.connection:
            self._failures = 0
            log.debug("line %s: no device answers; reopening", self.name)
            self.connection.close("reopening, since no device answers")

    async def _close_port(self, reason: str) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        if self.connection:
            self.connection.close(reason)
            await asyncio.sleep(0)  # the transport releases the port in a callback

    async def _keep_open(self) -> None:
        attempts = 0
        while True:
            connection = Connection(self._traffic, self._overhear, self._wake)
            try:
                connection.transport = await self._port.open(connection)
                opened = monotonic()
                await self._serve(connection)
            except OSError as error:
                self._set_down(str(error), awaits_caller=isinstance(error, NoCaller))
            except Exception as bug:  # the line is down, and says so, but it does not stay down
                if repr(bug) != self.down:
                    log.exception("line %s failed", self.name)
                connection.close(repr(bug))
                self._set_down(repr(bug))
            else:
                if monotonic() - opened > REOPEN_DELAYS[-1]:
                    attempts = 0
                    await asyncio.sleep(0)  # the transport releases the port in a callback
                    continue
                self._set_down(connection.lost)
            await self._port.pause(REOPEN_DELAYS[min(attempts, len(REOPEN_DELAYS) - 1)])
            attempts += 1

    async def _serve(self, connection: Connection) -> None:
        self.connection = connection
        self._set_down(None)
        loop = asyncio.get_running_loop()
        while not connection.lost:
            if job := self._next_job(TURNS[self._last]):
                await self._execute(job)
            else:
                self._idle = loop.create_future()
                await self._idle

    def _wake(self) -> None:
        if self._idle and not self._idle.done():
            self._idle.set_result(None)

    def _next_job(self, priorities: Iterable[Priority]) -> _Job | None:
        for priority in priorities:
            waiting = self._waiting[priority]
            while waiting:
                job = waiting.popleft()
                if not job.result.done():
                    return job
        return None

    async def _execute(self, job: _Job) -> None:
        self._running.append(job)
        try:
            if job.priority is CHANGE:
                async with self._changing:
                    value = await job.work()
            else:
                value = await job.work()
        except Exception as error:
            _fail(job, error)
        else:
            if not job.result.done():
                job.result.set_result(value)
        finally:
            self._running.pop()
            self._last = job.priority
            if not job.result.done():
                _fail(job, _cut_short(job, self.down or "the line is closed"))
            del job  # its error's traceback refers to this frame: avoid a reference cycle

    def _expire(self, job: _Job) -> None:
        if job in self._waiting[job.priority]:
            self._waiting[job.priority].remove(job)
            _fail(job, Busy("the deadline passed before the line was free; nothing was sent"))

    def _overhear(self, connection: Connection, data: bytes) -> Speaker | None:
        first = None
        for pusher in self.pushers:
            speaker = pusher.overhear(connection, data)
            first = first or speaker
        return first

    def _set_down(self, reason: str | None, awaits_caller: bool = False) -> None:
        if self._closed or self._paused:
            return
        changed = bool(reason) != bool(self.down)
        self.down, self.awaits_caller = reason, awaits_caller
        if reason:
            self._fail_waiting(reason)
        if changed:
            self._tell_devices()

    def _tell_devices(self) -> None:
        for device in list(self.devices):
            device.line_changed()

    def _fail_waiting(self, reason: str) -> None:
        self.down = reason
        for waiting in self._waiting.values():
            while waiting:
                _fail(waiting.popleft(), LineDown(reason))


def _cut_short(job: _Job, reason: str) -> Exception:
    """A change that had begun may have been sent, which "line down" would deny."""
    return OutcomeUnknown(f"cut short: {reason}") if job.priority is CHANGE else LineDown(reason)


def _fail(job: _Job, error: Exception) -> None:
    if not job.result.done():
        job.result.set_exception(error)
