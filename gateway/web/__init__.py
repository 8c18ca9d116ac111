"""The console, the JSON API and the metrics; and in `client`, the command line's end of the API."""

import asyncio
import contextlib
import importlib
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gateway.core.runtime import Runtime


@contextlib.asynccontextmanager
async def serve(runtime: "Runtime") -> AsyncIterator[None]:
    # Imported here so that `client` loads without it, and in a thread so that no poll is late.
    server = await asyncio.to_thread(importlib.import_module, "gateway.web.server")
    async with server.serve(runtime):
        yield
