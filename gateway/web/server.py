"""Listens: on the control socket always, and on the network if the site has a `web` section."""

import asyncio
import contextlib
import importlib
import logging
import pkgutil
import socket
from collections.abc import AsyncIterator, Callable

from aiohttp import web
from aiohttp.typedefs import Middleware

from gateway.core.alarms.system import SystemAlarm, started_when_possible
from gateway.core.runtime import Runtime
from gateway.formats.problems import refusal
from gateway.web import access, api, control, pages
from gateway.web.api.setup import setup_api
from gateway.web.backend import BACKEND, Backend, note_arrival
from gateway.web.languages import translate_failures
from gateway.web.network import tls
from gateway.web.network.listener import Listener, bind
from gateway.web.replies import MAX_BODY, add_security_headers, errors_as_json

log = logging.getLogger(__name__)

_API_MODULES = [
    importlib.import_module(found.name)
    for found in pkgutil.walk_packages(api.__path__, f"{api.__name__}.")
]
ROUTED = [module for module in (*_API_MODULES, pages) if hasattr(module, "routes")]
IDLE_TIMEOUT = 75.0
SHUTDOWN_TIMEOUT = 1.0


@contextlib.asynccontextmanager
async def serve(runtime: Runtime) -> AsyncIterator[None]:
    site = runtime.site

    async def start_control(stack: contextlib.AsyncExitStack) -> None:
        try:
            sock, token = stack.enter_context(control.bound(site.state))
        except OSError as error:  # a read-only folder, or a file system that holds no sockets
            cause = f"cannot be made: {error.strerror or error}"
            raise refusal(site.state / control.SOCKET, None, cause, "") from None
        guard = access.owner_only(token)
        protocol = await stack.enter_async_context(_handlers(backend, setup, guard))
        accept(stack, "control socket", Listener(protocol), sock)

    async def start_console(stack: contextlib.AsyncExitStack) -> None:
        assert site.web
        context = await asyncio.to_thread(tls.context, site, site.web) if site.web.tls else None
        protocol = await stack.enter_async_context(_handlers(backend, setup, access.from_network))
        listener = Listener(protocol, context)
        for sock in await asyncio.to_thread(bind, *site.web.listen, stack):
            accept(stack, "console", listener, sock)
        log.info("the console is on %s://%s", "https" if context else "http", site.web.listen)
        if not (context or site.web.local_only):
            log.warning("passwords reach the console unencrypted, since web.tls is off")

    def accept(
        stack: contextlib.AsyncExitStack, name: str, listener: Listener, sock: socket.socket
    ) -> None:
        sock.setblocking(False)
        accepting = runtime.tasks.start(name, listener.accept_from(sock))
        stack.push_async_callback(asyncio.wait, [accepting])
        stack.callback(accepting.cancel)

    parts = [(start_control, "control", "Commands cannot reach the gateway")]
    if site.web:
        parts.append((start_console, "console", "The console is not served"))
    async with contextlib.AsyncExitStack() as stack:
        backend = stack.enter_context(Backend(runtime))
        setup = await stack.enter_async_context(setup_api.opened(backend))
        for start, name, title in parts:
            trouble = SystemAlarm(runtime.alarms, name, title)
            await stack.enter_async_context(started_when_possible(start, trouble, runtime.tasks))
        yield


@contextlib.asynccontextmanager
async def _handlers(
    backend: Backend, setup: setup_api.SetupApi, guard: Middleware
) -> AsyncIterator[Callable[[], asyncio.Protocol]]:
    """Yields the protocol factory of an application behind this guard."""
    app = web.Application(
        middlewares=[translate_failures, errors_as_json, note_arrival, guard],
        client_max_size=MAX_BODY,
    )
    app[BACKEND], app[setup_api.SETUP_API] = backend, setup
    app.on_response_prepare.append(add_security_headers)
    for module in ROUTED:
        app.add_routes(module.routes)
    runner = web.AppRunner(
        app,
        access_log=None,
        handler_cancellation=True,  # ends an archive read that nobody waits for; writes go on
        auto_decompress=False,
        keepalive_timeout=IDLE_TIMEOUT,
        shutdown_timeout=SHUTDOWN_TIMEOUT,
    )
    await runner.setup()
    assert runner.server
    try:
        yield runner.server
    finally:
        await runner.cleanup()
