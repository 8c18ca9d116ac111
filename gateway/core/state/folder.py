"""The state folder as a whole: one gateway holds it, and an alarm tells when it cannot be used."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Self

from gateway.core.alarms.system import SystemAlarm
from gateway.core.runtime import Runtime
from gateway.core.state.lock import LOCK, lock
from gateway.formats.problems import ConfigError, Problem

WATCH_PERIOD = 5.0
TAKEN = "another gateway is running on it"


class FolderTaken(ConfigError):
    pass


class StateFolder:
    """Use as a context manager."""

    def __init__(self, path: Path, site_file: Path) -> None:
        self._path = path
        self._site_file = site_file
        self._locks = contextlib.ExitStack()
        self._locked: os.stat_result | None = None

    def __enter__(self) -> Self:
        """Raises FolderTaken. Any other defect of the folder stops only what needs it."""
        if self.defect() == TAKEN:
            cause = f"the state folder {self._path} cannot be used: {TAKEN}"
            raise FolderTaken([Problem(self._site_file, None, cause)])
        return self

    def __exit__(self, *_: object) -> None:
        self._locks.close()

    def defect(self) -> str:
        """Blocks. Takes the folder, if that has not been possible before."""
        try:
            if self._locked is None:
                self._path.mkdir(mode=0o700, parents=True, exist_ok=True)
                with contextlib.suppress(OSError):
                    (self._path / LOCK).touch()
                self._locks.enter_context(lock(self._path, exclusive=True))
                self._locked = self._path.stat()
            if not os.path.samestat(self._locked, self._path.stat()):
                return "it has been replaced; restart the gateway"
        except BlockingIOError:
            return TAKEN
        except FileExistsError:
            return "it is not a folder"
        except OSError as error:
            return str(error.strerror)
        return "" if os.access(self._path, os.W_OK) else "it is read-only"

    @contextlib.asynccontextmanager
    async def watched(self, runtime: Runtime) -> AsyncIterator[None]:
        folder = SystemAlarm(runtime.alarms, "state", f"Nothing can be saved in {self._path}")
        users = SystemAlarm(runtime.alarms, "users", "Nobody can log in")

        async def look() -> None:
            folder.show(await asyncio.to_thread(self.defect))
            users.show(await asyncio.to_thread(runtime.users.defect))

        async def keep_looking() -> None:
            while True:
                await asyncio.sleep(WATCH_PERIOD)
                await look()

        await look()
        watching = runtime.tasks.start("state folder", keep_looking())
        try:
            yield
        finally:
            watching.cancel()
