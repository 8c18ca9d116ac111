"""Samples the values whose changes nobody announces, each at its item's interval."""

import asyncio
import math
from collections.abc import Callable
from time import monotonic

from gateway.core.pacing import paced
from gateway.opcua.subscriptions.items import DataItem
from gateway.opcua.tasks import start_task

TICK = 0.05
MIN_TICKS = 2


class Sampler:
    def __init__(self, sample: Callable[[DataItem], None]) -> None:
        self._sample = sample
        self._tick_of: dict[DataItem, int] = {}
        self._due: dict[int, dict[DataItem, None]] = {}
        self._task: asyncio.Task[None] | None = None

    def add(self, item: DataItem) -> None:
        """Revises its interval to whole ticks."""
        item.sampling = round(max(math.ceil(round(item.sampling / TICK, 6)), MIN_TICKS) * TICK, 6)
        now = _tick()
        self._plan(item, now)
        if self._task is None or self._task.done():
            self._task = start_task("sampling", self._run(now))

    def remove(self, item: DataItem) -> None:
        if (tick := self._tick_of.pop(item, None)) is not None:
            del self._due[tick][item]
            if not self._due[tick]:
                del self._due[tick]

    def close(self) -> None:
        if self._task:
            self._task.cancel()

    def _plan(self, item: DataItem, after: int) -> None:
        self.remove(item)
        self._tick_of[item] = tick = after + round(item.sampling / TICK)
        self._due.setdefault(tick, {})[item] = None

    async def _run(self, tick: int) -> None:
        while self._due:
            tick += 1
            await asyncio.sleep(tick * TICK - monotonic())
            async for item in paced(list(self._due.get(tick, ()))):
                if self._tick_of.get(item) == tick:
                    self._plan(item, max(tick, _tick()))  # samples that were missed stay missed
                    self._sample(item)


def _tick() -> int:
    return int(monotonic() / TICK)
