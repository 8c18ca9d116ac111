"""When it becomes too late for a write to begin."""

import asyncio
import contextlib
import math
from collections.abc import Iterator
from time import monotonic

TICK = 0.25


class Deadline:
    """`latest` is when the caller stops waiting: no pause carries the deadline beyond it."""

    def __init__(self, at: float, latest: float) -> None:
        self.at = min(at, latest)
        self._first = self.at
        self.latest = latest

    @contextlib.contextmanager
    def paused(self, longest: float = math.inf) -> Iterator[None]:
        """Time spent in here does not count, up to `longest` seconds over all pauses.

        It is given back a tick at a time, so a stall of the host, which skips ticks, does count.
        """
        loop, last_tick = asyncio.get_running_loop(), monotonic()
        limit = min(self._first + longest, self.latest)
        timer: asyncio.TimerHandle

        def give_back() -> None:
            nonlocal last_tick
            passed, last_tick = monotonic() - last_tick, monotonic()
            self.at = max(self.at, min(self.at + min(passed, 2 * TICK), limit))

        def tick() -> None:
            nonlocal timer
            give_back()
            timer = loop.call_later(TICK, tick)

        timer = loop.call_later(TICK, tick)
        try:
            yield
        finally:
            timer.cancel()
            give_back()
