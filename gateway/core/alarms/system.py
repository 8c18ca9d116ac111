"""The gateway's own alarms, whose message tells the present cause."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable

from gateway.core.alarms.alarms import Alarms
from gateway.core.tasks import SupervisedTasks
from gateway.formats.problems import ConfigError

SEVERITY = 700
RETRY_PERIOD = 5.0


class SystemAlarm:
    def __init__(self, alarms: Alarms, name: str, title: str, severity: int = SEVERITY) -> None:
        self.name = name
        self._alarms = alarms
        self._title = title
        self._alarm = alarms.declare(name, title, severity)

    @property
    def active(self) -> bool:
        return self._alarm.active

    def show(self, cause: object) -> None:
        """None or an empty text ends the alarm."""
        if cause and self.active:
            self._alarms.reword(self._alarm, f"{self._title}: {cause}")
        elif cause:  # told with the alarm's coming
            self._alarm.message = f"{self._title}: {cause}"
        self._alarms.set(self._alarm, bool(cause))


@contextlib.asynccontextmanager
async def started_when_possible(
    start: Callable[[contextlib.AsyncExitStack], Awaitable[object]],
    alarm: SystemAlarm,
    tasks: SupervisedTasks,
) -> AsyncIterator[None]:
    """Runs a part of the gateway that needs a file. `start` puts its undoing on the stack.

    While it raises ConfigError, the alarm says so and it is tried again. Any other error of the
    first attempt, such as an address in use, is the caller's.
    """

    async def attempt(*expected: type[Exception]) -> bool:
        try:
            async with contextlib.AsyncExitStack() as parts:
                await start(parts)
                running.push_async_exit(parts.pop_all())
        except expected as error:
            alarm.show(error)
            return False
        alarm.show(None)
        return True

    async def keep_trying() -> None:
        while True:
            await asyncio.sleep(RETRY_PERIOD)
            if alarm.active:
                await attempt(ConfigError, OSError)

    async with contextlib.AsyncExitStack() as running:
        if await attempt(ConfigError):
            yield
            return
        retrying = tasks.start(f"start of {alarm.name}", keep_trying())
        try:
            yield
        finally:
            retrying.cancel()
            await asyncio.wait([retrying])
