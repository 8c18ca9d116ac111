"""The gateway as a process: starts the core and the servers, and obeys signals."""

import asyncio
import contextlib
import gc
import importlib
import logging
import signal
import sys
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from pathlib import Path
from typing import Any, TypeVar

from gateway import systemd
from gateway.config.load import load_site
from gateway.config.site import Site
from gateway.core.callers import Caller, Role
from gateway.core.runtime import Runtime
from gateway.core.state.folder import FolderTaken, StateFolder
from gateway.core.state.last_site import LastSite
from gateway.formats.problems import ConfigError, Problem

log = logging.getLogger(__name__)
T = TypeVar("T")

# Each has `serve(runtime)`, an async context manager. Modbus is first, since PLCs are waiting.
SERVERS = {"modbus": "gateway.modbus", "web": "gateway.web.server", "opcua": "gateway.opcua"}
NO_FULL_COLLECTIONS = 2**30
# The waiting polls of 1,000 devices hold thousands of young objects, and with the usual first
# threshold the collector spends 3 % of a core on them. The other two are lower to make up for it.
COLLECTOR_THRESHOLDS = 5000, 3, 3
# While a thread computes, as to load a site, each callback of the loop may wait this long for it.
THREAD_TURN = 0.0002


def run_loop(main: Coroutine[Any, Any, T]) -> T:
    if sys.platform == "win32":
        return asyncio.run(main)
    import uvloop

    return uvloop.run(main)


@contextlib.asynccontextmanager
async def running(
    site: Site, load: Callable[[Path], Site] = load_site, *, simulated: bool = False
) -> AsyncIterator[Runtime]:
    """The whole gateway. Raises ConfigError if it cannot start."""
    for warning in site.warnings:
        log.warning("%s", warning)
    with StateFolder(site.state, site.path) as folder:
        async with Runtime(site, load) as runtime, contextlib.AsyncExitStack() as servers:
            runtime.simulated = simulated
            await servers.enter_async_context(runtime.history)
            for name, module in SERVERS.items():
                # Without a `web` section, that package still serves the command line's socket.
                if getattr(site, name) or name == "web":
                    # Importing a server takes long enough to make polls late.
                    package = await asyncio.to_thread(importlib.import_module, module)
                    try:
                        await servers.enter_async_context(package.serve(runtime))
                    except OSError as error:
                        cause = f"the {name} server cannot start: {error}"
                        raise ConfigError([Problem(site.path, None, cause)]) from None
            await servers.enter_async_context(folder.watched(runtime))
            runtime.ready = True
            try:
                yield runtime
            finally:
                # Before the servers, so that a write in flight still gets its answer.
                await runtime.stop_lines()


@contextlib.asynccontextmanager
async def running_file(path: Path, *, fallback: bool = False) -> AsyncIterator[Runtime]:
    """With `fallback`, a site that cannot be loaded or started gives way to the last that ran."""
    last = LastSite(path, wanted=fallback)
    async with contextlib.AsyncExitStack() as stack:
        try:
            runtime = await stack.enter_async_context(running(last.load(path), last.load))
        except FolderTaken:
            raise
        except ConfigError as error:
            site = last.instead(error)
            for problem in error.problems:
                log.error("%s", problem)
            runtime = await stack.enter_async_context(running(site, last.load))
        await stack.enter_async_context(last.following(runtime))
        yield runtime


async def run_until_stopped(
    gateway: contextlib.AbstractAsyncContextManager[Runtime],
    on_ready: Callable[[Runtime], None] = lambda runtime: None,
) -> None:
    """Ctrl-C and SIGTERM stop the gateway; SIGHUP reloads it."""
    signals: asyncio.Queue[int] = asyncio.Queue()
    with _catching_signals(signals), contextlib.ExitStack() as at_the_end:
        # Nearly all that a start makes stays, and full collections add a tenth to its time.
        at_the_end.callback(gc.set_threshold, *(usual := gc.get_threshold()))
        gc.set_threshold(*usual[:2], NO_FULL_COLLECTIONS)
        async with gateway as runtime:
            # What the start has made stays. Looking through it stalls 1,000 devices for 0.17 s.
            gc.freeze()
            gc.set_threshold(*COLLECTOR_THRESHOLDS)
            sys.setswitchinterval(THREAD_TURN)
            log.info("ready: %d devices on %d lines", len(runtime.devices), len(runtime.lines))
            systemd.notify("READY=1")
            on_ready(runtime)
            if period := systemd.watchdog_period():
                feeding = systemd.feed_watchdog(period, lambda: runtime.healthy)
                at_the_end.callback(runtime.tasks.start("systemd watchdog", feeding).cancel)
            while await signals.get() not in (signal.SIGINT, signal.SIGTERM):
                await _reload(runtime)
            log.info("stopping")
            systemd.notify("STOPPING=1")


async def _reload(runtime: Runtime) -> None:
    try:
        await runtime.reload(Caller("SIGHUP", Role.SERVICE, local=True))
    except ConfigError as error:
        log.error("not reloaded; the site runs on as it was")
        for problem in error.problems:
            log.error("%s", problem)
    except Exception:
        log.exception("the reload failed")


@contextlib.contextmanager
def _catching_signals(signals: asyncio.Queue[int]) -> Iterator[None]:
    loop = asyncio.get_running_loop()
    with contextlib.ExitStack() as stack:
        if sys.platform == "win32":
            signal.signal(
                signal.SIGINT, lambda n, _: loop.call_soon_threadsafe(signals.put_nowait, n)
            )
        else:
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                loop.add_signal_handler(number, signals.put_nowait, number)
                stack.callback(loop.remove_signal_handler, number)
        yield
