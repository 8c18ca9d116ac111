"""A device's writes and actions go one at a time, in the order in which they were let in."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Coroutine, Iterator
from time import monotonic
from typing import Any, TypeVar

from gateway.core.tasks import TaskSet
from southbound import Busy
from southbound.deadline import Deadline

T = TypeVar("T")

MAX_WAITING = 64


def too_late() -> Busy:
    return Busy("the deadline passed before its turn; nothing was sent")


class WriteQueue:
    """It outlasts a reload, so the order holds also where the device moves to another port."""

    def __init__(self) -> None:
        self.under_way = TaskSet()
        self._lock = asyncio.Lock()
        self._waiting: dict[Deadline, bool] = {}
        """Whether each counts towards MAX_WAITING."""
        self._pauses: contextlib.ExitStack | None = None

    def start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """`work` must `take` its turn before it waits for anything else."""
        return self.under_way.start(work)

    @contextlib.asynccontextmanager
    async def take(self, deadline: Deadline, counted: bool = True) -> AsyncIterator[None]:
        """Raises Busy if the turn has not come by then, or too many wait."""
        if counted and sum(self._waiting.values()) >= MAX_WAITING:
            raise Busy("the device's queue is full")
        self._waiting[deadline] = counted
        if self._pauses:
            self._pauses.enter_context(deadline.paused())
        try:
            async with _until(deadline):
                await self._lock.acquire()
        except TimeoutError:
            raise too_late() from None
        finally:
            del self._waiting[deadline]
        try:
            yield
        finally:
            self._lock.release()

    @contextlib.contextmanager
    def deadlines_paused(self) -> Iterator[None]:
        """Stops the waiting writes' deadlines while the first waits for a pushed status."""
        try:
            with contextlib.ExitStack() as self._pauses:
                for deadline in self._waiting:
                    self._pauses.enter_context(deadline.paused())
                yield
        finally:
            self._pauses = None

    async def settled(self) -> None:
        """Wait until no change is under way, and each is on the record."""
        await self.under_way.finished()


@contextlib.asynccontextmanager
async def _until(deadline: Deadline) -> AsyncIterator[None]:
    """As `asyncio.timeout`, for a moment that may move on."""
    loop = asyncio.get_running_loop()
    timer: asyncio.TimerHandle

    def look(due: float) -> None:
        nonlocal timer
        if deadline.at > due:
            timer = loop.call_later(deadline.at - monotonic(), look, deadline.at)
        else:
            timeout.reschedule(loop.time())

    async with asyncio.timeout(None) as timeout:
        timer = loop.call_later(deadline.at - monotonic(), look, deadline.at)
        try:
            yield
        finally:
            timer.cancel()
