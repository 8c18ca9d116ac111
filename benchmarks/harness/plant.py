"""A site's simulators in a process of their own, with a record of what passed over each line."""

import asyncio
import gc
import os
import selectors
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection
from time import monotonic

from benchmarks.harness.processes import Worker
from gateway.config.site import Site
from gateway.simulation import Plant, simulated_plant
from southbound import SimulatedLine, Simulator, Value

_forgotten: list[object] = []


@dataclass(slots=True)
class Exchange:
    """A request, and all that the devices sent before the next one."""

    asked_at: float
    request: bytes
    size: int
    """Bytes in both directions."""
    answered_at: float = 0.0
    late: float = 0.0
    """How much later than on a real wire the simulator sent its last byte."""


class RecordedLine(SimulatedLine):
    def __init__(self, simulators: Sequence[Simulator], baud: int | None) -> None:
        super().__init__(simulators, baud)
        self.exchanges: list[Exchange] = []

    def hear(self, data: bytes) -> None:
        self.exchanges.append(Exchange(monotonic(), data, len(data)))
        super().hear(data)

    def _emit(self, data: bytes) -> None:
        now = monotonic()
        super()._emit(data)
        if self.exchanges:
            exchange = self.exchanges[-1]
            exchange.size += len(data)
            exchange.answered_at, exchange.late = now, max(now - self._wire_free_at, 0)


def plant_of(site: Site, paced: bool = True, awake: bool = False) -> Worker:
    """Ask it for one of the functions below, with the arguments after the first.

    If `awake`, it never sleeps, since waking up would make it hear each request late.
    """
    return Worker(_run, site, paced, awake)


def take_exchanges(plant: Plant) -> dict[str, list[Exchange]]:
    """By line, since the last call."""
    taken = {}
    for name, (bus,) in plant.buses.items():
        taken[name], bus.exchanges = bus.exchanges, []
    return taken


def forget_exchanges(plant: Plant) -> None:
    """Sending a long record would stall the simulators, and so would freeing it."""
    _forgotten.append(take_exchanges(plant))


def held(plant: Plant, device: str) -> dict[str, Value | None]:
    return dict(plant.units[device].held())


def put(plant: Plant, device: str, point: str, value: Value) -> None:
    plant.units[device].set(point, value)


def _run(pipe: Connection, site: Site, paced: bool, awake: bool) -> None:
    async def serve() -> None:
        async with simulated_plant(site, paced=paced, make_bus=RecordedLine) as plant:

            def answer() -> None:
                function: Callable[..., object]
                function, *arguments = pipe.recv()
                pipe.send(function(plant, *arguments))

            asyncio.get_running_loop().add_reader(pipe, answer)
            pipe.send("ready")
            parent = os.getppid()
            while os.getppid() == parent:
                os.sched_yield()
                await asyncio.sleep(0 if awake else 1)

    gc.disable()  # its pauses would be taken for the gateway's
    # select() waits to the microsecond; epoll and uvloop would round to milliseconds.
    asyncio.SelectorEventLoop(selectors.SelectSelector()).run_until_complete(serve())
