"""Listens: on the control socket always, and on the network if the site has a `web` section."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable

from aiohttp import web
from aiohttp.typedefs import Middleware

from gateway.core.runtime import Runtime
from gateway.web import access, control, device_api, metrics, pages, site_api, tls, traffic
from gateway.web.backend import BACKEND, Backend
from gateway.web.replies import MAX_BODY, add_security_headers, errors_as_json

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 128
IDLE_TIMEOUT = 75.0
SHUTDOWN_TIMEOUT = 1.0


@contextlib.asynccontextmanager
async def serve(runtime: Runtime) -> AsyncIterator[None]:
    loop, site = asyncio.get_running_loop(), runtime.site
    async with contextlib.AsyncExitStack() as stack:
        backend = stack.enter_context(Backend(runtime))
        try:
            sock, token = stack.enter_context(control.bound(site.state))
        except OSError as error:  # some file systems hold no sockets; the plant must run anyway
            log.warning("commands cannot reach this gateway through %s: %s", site.state, error)
        else:
            accept = await stack.enter_async_context(_handlers(backend, access.owner_only(token)))
            stack.callback((await loop.create_server(accept, sock=sock)).close)
        if site.web:
            context = await asyncio.to_thread(tls.context, site, site.web) if site.web.tls else None
            accept = await stack.enter_async_context(_handlers(backend, access.from_network))
            stack.callback((await loop.create_server(accept, *site.web.listen, ssl=context)).close)
            log.info("the console is on %s://%s", "https" if context else "http", site.web.listen)
            if not (context or site.web.local_only):
                log.warning("passwords reach the console unencrypted, since web.tls is off")
        yield


@contextlib.asynccontextmanager
async def _handlers(
    backend: Backend, guard: Middleware
) -> AsyncIterator[Callable[[], asyncio.Protocol]]:
    """Yields the protocol factory of an application behind this guard."""
    app = web.Application(middlewares=[errors_as_json, guard], client_max_size=MAX_BODY)
    app[BACKEND] = backend
    app.on_response_prepare.append(add_security_headers)
    for module in (site_api, device_api, traffic, metrics, pages):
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

    def accept() -> asyncio.Protocol:
        assert runner.server
        # The oldest make room, so that idle ones take neither the console nor all descriptors.
        for connection in runner.server.connections[:-MAX_CONNECTIONS]:
            if connection.transport:
                connection.transport.abort()
        return runner.server()

    try:
        yield accept
    finally:
        await runner.cleanup()
