"""One client: it connects, asks, times out and retries, as its habit is."""

import asyncio
from time import monotonic
from typing import NamedTuple

from tests.simulation.layout import DEVICES, TRUSTED
from tests.simulation.record import Request


class Habit(NamedTuple):
    timeout: float
    retries: int = 0
    reconnects: bool = True
    """Before a retry. Otherwise only when it gives up."""
    any_unit: bool = False
    """It says 255, where a site with one unit allows it."""
    way: int = 0
    """Which Modbus function it writes with."""
    button: bool = False
    """It asks for commands by their buttons."""
    echo: float | None = None
    """So late, its device server returns each RTU reply to the gateway."""


HABITS = (
    Habit(1, retries=1, reconnects=False),  # pymodbus
    Habit(0.5, retries=3, reconnects=False),
    Habit(1, retries=2),
    Habit(3, retries=1),
    Habit(30),
)
PATIENT = Habit(600)


class Client:
    def __init__(self, world, protocol, habit, rng, source=f"{TRUSTED}1"):
        self.world, self.protocol, self.habit, self.rng = world, protocol, habit, rng
        self.source = source
        self._loop, self._record = asyncio.get_running_loop(), world.record
        self._connection = None

    def another(self, habit=None):
        return Client(self.world, self.protocol, habit or self.habit, self.rng, self.source)

    def pause(self, least, most):
        return asyncio.sleep(self.rng.uniform(least, most))

    async def ask(self, message, kind="reads", watch=None):
        """The answer, or None. `watch` sees each attempt, and returns who hears its answer."""
        for _ in range(1 + self.habit.retries):
            if not await self._connected():
                continue
            connection = self._connection
            self._record.operations[kind] += 1
            answer = await self._exchange(connection, message, watch and watch(connection))
            if answer is not None:
                return answer
            if self.habit.reconnects:
                connection.close()
        self.hang_up()
        return None

    async def change(self, device, name, value, wish=None):
        """Write a point or call an action, on the record. Returns the last Request, if any."""
        point, requests = DEVICES[device].points[name], []

        def watch(connection):
            life = len(self._record.lives)
            # OPC UA cannot say that a request is a repeat, and a key is not kept over a restart.
            same = {"Modbus": wish, "OPC UA": object()}.get(connection.name, (wish, life))
            if self.habit.button:  # nor is a press
                same = wish, life
            where = connection.name, self.source, connection.number, life
            request = Request(device, name, value, monotonic(), *where, wish and same)
            request.patience = connection.patience(self._record, device)
            requests.append(request)
            self._record.requests.append(request)

            def hear(answer):
                request.answered = monotonic()
                request.told, request.answer = connection.told(device, answer)

            return hear

        await self.ask(self.protocol.change(self, device, point, value, wish), "writes", watch)
        return requests[-1] if requests else None

    async def ask_all(self, messages, hearers):
        """Reads, sent without waiting for each answer."""
        if not await self._connected():
            return
        self._record.operations["reads"] += len(messages)
        for message, hear in zip(messages[:-1], hearers, strict=False):
            self._connection.send(message, hear)
        if await self._exchange(self._connection, messages[-1], hearers[-1]) is None:
            self.hang_up()

    def hang_up(self):
        if self._connection:
            self._connection.close()

    async def _connected(self):
        if (self._connection and self._connection.open) or await self._connect():
            return True
        await asyncio.sleep(0.2)
        return False

    async def _connect(self):
        connection = self.protocol()
        connection.oracle, connection.habit = self.world.reads, self.habit
        try:
            self._loop.connect(connection, connection.port, self.source)
        except ConnectionRefusedError:
            return False
        if not await connection.greet(lambda message: self._exchange(connection, message)):
            connection.close()
        self._connection = connection
        return connection.open

    def _exchange(self, connection, message, hear=None):
        answered = self._loop.create_future()

        def take(answer):
            if hear and answer is not None:  # even if the client has stopped waiting
                hear(answer)
            if not answered.done():
                timer.cancel()
                answered.set_result(answer)

        timer = self._loop.call_at(monotonic() + self.habit.timeout, take, None)
        connection.send(message, take)
        return answered
