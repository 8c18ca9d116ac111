"""The console, the JSON API and the metrics."""

import contextlib
from collections.abc import AsyncIterator

from gateway.core.runtime import Runtime


@contextlib.asynccontextmanager
async def serve(runtime: Runtime) -> AsyncIterator[None]:
    yield
