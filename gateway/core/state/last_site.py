"""A copy of the last site that ran, for a start on files that have been broken since.

The copy holds the files as they were written, so a `${NAME}` stays a name.
"""

import asyncio
import base64
import contextlib
import hashlib
import os
import time
from collections.abc import AsyncIterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from gateway.config.load import load_site
from gateway.config.site import Site
from gateway.core.alarms.system import SystemAlarm
from gateway.core.runtime import Runtime
from gateway.core.state.files import load_json, save_json
from gateway.core.state.search import leave_signposts, state_folders
from gateway.formats.problems import ConfigError, refusal
from gateway.formats.text import read_file

VERSION = 1
FILE_NAME = "last_site.json"
RETRY_PERIOD = 60.0
FALLBACK_SEVERITY = 900


class LastSite:
    def __init__(self, path: Path, *, wanted: bool) -> None:
        """Unless it is `wanted`, no copy is made; one that exists is still kept up to date."""
        self._path = path
        self._wanted = wanted
        self._loaded: tuple[Site, dict[str, str]] | None = None
        self._unsaved: tuple[Site, dict[str, str]] | None = None
        self._fallen_back = ""

    def load(self, path: Path) -> Site:
        """As `load_site`. The bytes are kept, since the files may change again at any moment."""
        files = {}

        def read(file: Path) -> bytes:
            data = read_file(file)
            files[_key(file)] = base64.b64encode(data).decode()
            return data

        site = load_site(path, read)
        self._loaded = site, files
        return site

    def instead(self, error: ConfigError) -> Site:
        """The site to run in place of one that has this error. Failing that, raises it."""
        if not self._wanted:
            raise error
        problems = list(error.problems)
        for state in state_folders(self._path):
            try:
                if found := self._restore(state):
                    site, saved = found
                    more = len(error.problems) - 1
                    rest = f" (and {more} more)" if more else ""
                    self._fallen_back = f"{error.problems[0]}{rest}; the copy is from {saved}"
                    self._loaded = None
                    return site
            except ConfigError as unusable:
                problems += [
                    replace(each, cause=f"the last site that ran is no way out: {each.cause}")
                    for each in unusable.problems
                ]
                break  # a copy elsewhere would be an older one
        raise ConfigError(problems)

    @contextlib.asynccontextmanager
    async def following(self, runtime: Runtime) -> AsyncIterator[None]:
        """Copies the site that has just started, and each that a reload applies."""
        title = "The last good site runs in place of the site file"
        fallback = SystemAlarm(runtime.alarms, "fallback", title, FALLBACK_SEVERITY)
        unsaved = SystemAlarm(runtime.alarms, "last_site", "The site is not saved for a fallback")
        wake, saving = asyncio.Event(), asyncio.Lock()

        def applied(_: object = None) -> None:
            if self._loaded and self._loaded[0] is runtime.site:
                self._unsaved, self._fallen_back = self._loaded, ""
                wake.set()
            fallback.show(self._fallen_back)

        async def save() -> None:
            async with saving:
                if due := self._unsaved:
                    cause = await asyncio.to_thread(self._save, *due)
                    unsaved.show(cause)
                    if not cause and self._unsaved is due:
                        self._unsaved = None

        async def keep_saving() -> None:
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(RETRY_PERIOD):
                        await wake.wait()
                wake.clear()
                await asyncio.shield(save())

        applied()
        await save()
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(save)
            stack.callback(runtime.reloaded.listen(applied))
            stack.callback(runtime.tasks.start("last site", keep_saving()).cancel)
            yield

    def _save(self, site: Site, files: dict[str, str]) -> str:
        """Returns the cause of a failure."""
        file = site.state / FILE_NAME
        if not (self._wanted or os.path.exists(file)):  # noqa: PTH110 - it never raises
            return ""
        now = datetime.fromtimestamp(time.time(), UTC).isoformat(timespec="seconds")
        try:
            if _stored(file).get("files") != files:
                save_json(file, VERSION, {"saved": now, "files": files})
        except OSError as error:
            return f"{file}: {error.strerror}"
        leave_signposts(self._path, site.state)
        return ""

    def _restore(self, state: Path) -> tuple[Site, str] | None:
        stored = load_json(state / FILE_NAME, VERSION)

        def read(file: Path) -> bytes:
            if _key(file) not in stored["files"]:  # a shipped mapping moves with each release
                return read_file(file)
            return base64.b64decode(stored["files"][_key(file)], validate=True)

        try:
            if not stored or _key(self._path) not in stored["files"]:
                return None
            return load_site(self._path, read), str(stored["saved"])
        except (KeyError, TypeError, ValueError):
            raise refusal(state / FILE_NAME, None, "the copy is damaged", "") from None


def _stored(file: Path) -> dict[str, object]:
    try:
        return load_json(file, VERSION)
    except ConfigError:
        return {}


def _key(file: Path) -> str:
    """Not the path itself, which may hold the value of a variable."""
    return hashlib.sha256(os.fsencode(os.path.normpath(file.absolute()))).hexdigest()
