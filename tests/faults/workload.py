"""What the clients do all through a campaign: read everything, write, come and go."""

import asyncio
import contextlib
import itertools
import math
import random
from collections import deque
from datetime import datetime
from time import monotonic

from southbound import Pace
from tests.faults.clients import PATIENCE, Modbus, OpcUa, Span
from tests.faults.oracle import HOST_SLACK, Told
from tests.faults.unit import comparable
from tests.support.waiting import until

SWEEP_PAUSE = 0.2
SHORTEST_SESSION = 5
# Abandoned sessions must not use up the server's limit before they expire.
CHURN_PAUSE = 0.3


class Watched:
    """A device as the clients see it."""

    def __init__(self, device, unit, write_pause):
        """`write_pause` is the mean time between two writes to it."""
        self.device, self.unit, self.write_pause = device, unit, write_pause
        blocks = itertools.groupby(device.rows, lambda row: device.driver.block_of[row["point"]])
        self.spans = [Span(rows) for block, rows in blocks if block.pace is not Pace.NEVER]
        self.points = [point for span in self.spans for point in span.points]
        self.good_at = self.bad_at = -math.inf
        """When a sweep last began that found every block good, or not."""
        self.written_at = -math.inf
        """When the last write began that was done."""


class Workload:
    def __init__(self, ports, watched, oracle, seed):
        self.churning = True
        self.visits = 0
        self._ports = ports
        self._watched = watched
        self._oracle = oracle
        self._seed = seed
        self._stopping = False
        self._may_write = asyncio.Event()
        self._may_write.set()
        self._writing = 0

    @contextlib.asynccontextmanager
    async def running(self):
        async with (
            OpcUa.connect(self._ports["opcua"]) as opcua,
            asyncio.TaskGroup() as tasks,
        ):
            try:
                for each in self._watched:
                    await opcua.subscribe(each.device, each.points)
                    for point in each.device.kind.writes:
                        tasks.create_task(self._write(each, point, opcua))
                for work in (self._sweep_modbus(), self._sweep_opcua(opcua), self._churn()):
                    tasks.create_task(work)
                yield self
            finally:
                self._stopping = True  # each write in flight still gets its answer

    @contextlib.asynccontextmanager
    async def without_writes(self):
        """Each write in flight is a task or two in the gateway, which would blur their count."""
        self._may_write.clear()
        try:
            await until(lambda: not self._writing, PATIENCE)
            yield
        finally:
            self._may_write.set()

    def _check(self, watched, values, asked_at, via):
        for point, value in values.items():
            self._oracle.served(watched.unit, point, value, asked_at, via)

    async def _read(self, modbus, watched):
        began, good = monotonic(), True
        for span in watched.spans:
            asked_at = monotonic()
            values = await modbus.read(watched.device, span)
            good &= values is not None
            self._check(watched, values or {}, asked_at, Modbus.name)
        setattr(watched, "good_at" if good else "bad_at", began)

    async def _sweep_modbus(self):
        async with Modbus.connect(self._ports["modbus"]) as modbus:
            while not self._stopping:
                for watched in self._watched:
                    await self._read(modbus, watched)
                await asyncio.sleep(SWEEP_PAUSE)

    async def _sweep_opcua(self, opcua):
        while not self._stopping:
            for each in self._watched:
                asked_at = monotonic()
                self._check(each, await opcua.read(each.device, each.points), asked_at, OpcUa.name)
                notified = opcua.subscribed(each.device, each.points)
                self._check(each, notified, asked_at - HOST_SLACK, "a subscription")
            await asyncio.sleep(4 * SWEEP_PAUSE)

    async def _write(self, watched, point, opcua):
        device, rng = watched.device, random.Random(f"{self._seed} {watched.device.name} {point}")
        wishes, told = _wishes(device.kind.writes[point], rng), None
        longest_pause = 2 * watched.write_pause * len(device.kind.writes)
        async with Modbus.connect(self._ports["modbus"]) as modbus:
            while not self._stopping:
                await self._may_write.wait()
                value, client = wishes.send(told), rng.choice((modbus, opcua))
                write = self._oracle.begin(watched.unit, point, comparable(value), client.name)
                self._writing += 1
                told, answer = await client.write(device, point, value)
                self._writing -= 1
                self._oracle.end(write, told, answer)
                if told is Told.DONE:
                    watched.written_at = write.began
                await asyncio.sleep(rng.uniform(0.02, longest_pause))

    async def _churn(self):
        rng = random.Random(f"{self._seed} churn")
        while not self._stopping:
            await asyncio.sleep(CHURN_PAUSE)
            if not self.churning:
                continue
            for watched in rng.choices(self._watched, k=3):
                async with Modbus.connect(self._ports["modbus"]) as modbus:
                    await self._read(modbus, watched)
                    if rng.random() < 0.5:
                        modbus.leave_mid_request()
            async with OpcUa.connect(self._ports["opcua"], SHORTEST_SESSION) as opcua:
                await opcua.subscribe(watched.device, watched.points[:10])
                if rng.random() < 0.5:
                    opcua.vanish()
            self.visits += 4


def _wishes(choices, rng):
    """The values for one point. It is sent what the last write was told."""
    if len(choices) <= 2:
        # A repeat of what was done is no new wish, so these take turns.
        for value in itertools.cycle(choices):
            while (yield value) is not Told.DONE:
                pass
    if isinstance(choices[0], datetime):
        for value in itertools.cycle(choices):  # `yield from` would pass on what is sent
            yield value
    recent = deque(choices[:2], maxlen=2)
    while True:
        # Going back to the value before the last is what a stale reading would call done.
        recent.append(recent[0] if rng.random() < 0.5 else rng.choice(choices))
        yield recent[1]
