"""Background tasks: those that end by themselves, and those that never should."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

log = logging.getLogger(__name__)
T = TypeVar("T")


class TaskSet(set[asyncio.Task[Any]]):
    """The tasks that are still running. The event loop alone would not keep them alive."""

    def start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self.add(task)
        task.add_done_callback(self.discard)
        return task

    async def finished(self) -> None:
        while self:
            await asyncio.wait(self)


class SupervisedTasks:
    """Tasks that are meant to run until they are cancelled. None ends unseen."""

    def __init__(self, on_ended: Callable[[str], None]) -> None:
        """`on_ended` gets the name of a task that has ended by itself."""
        self._on_ended = on_ended

    def start(self, name: str, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """The caller keeps the task, and cancels it."""
        task = asyncio.create_task(work, name=name)
        task.add_done_callback(self._ended)
        return task

    def _ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            log.error("the task %r has ended", task.get_name(), exc_info=task.exception())
            self._on_ended(task.get_name())
