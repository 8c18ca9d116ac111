"""Long loops in slices, so that serial lines and Modbus clients do not wait for them."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

SLICE = 0.001


async def paced(items: Iterable[T]) -> AsyncIterator[T]:
    pause_at = monotonic() + SLICE
    for item in items:
        yield item
        if monotonic() > pause_at:
            await asyncio.sleep(0)
            pause_at = monotonic() + SLICE
