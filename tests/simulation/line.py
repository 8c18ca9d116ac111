"""The way from the gateway to its devices: a network, a device server or modem, and a bus."""

import asyncio
import contextlib
from collections import deque
from time import monotonic

from tests.simulation.layout import BAUD, HELLO, KEEP_ALIVE, LINES, MODEM, PUSHES

TICK = 0.5
BYTE_TIME = 10 / BAUD
BETWEEN_PIECES = 0.005


class Path:
    """One direction of the network. Like TCP, it delays bytes but keeps their order."""

    def __init__(self, longest, rng):
        self.held = False
        self._longest, self._rng = longest, rng
        self._under_way = deque()
        self._loop = asyncio.get_running_loop()

    def carry(self, deliver, *what):
        delay = self._longest and self._longest * self._rng.uniform(0.6, 1)
        self._under_way.append((monotonic() + delay, deliver, what))
        if delay:
            self._loop.call_at(monotonic() + delay, self.deliver_due)
        else:
            self.deliver_due()

    def deliver_due(self):
        while self._under_way and not self.held and self._under_way[0][0] <= monotonic():
            _, deliver, what = self._under_way.popleft()
            deliver(*what)


class Line:
    """Its newest connection replaces the last, and what was under way on that one is lost."""

    def __init__(self, name, units, link, record, rng):
        self.name, self.units, self.record = name, units, record
        self.transport = None
        self.plugged = True
        self.splits = False
        """The modem sends each frame in two pieces, with its heartbeat between them."""
        self.requests, self.replies = (Path(link["latency"] / 2, rng) for _ in range(2))
        self._echo, self._rng = link["echo"], rng
        self._loop = asyncio.get_running_loop()
        self._free_at = 0.0

    async def run(self):
        dials, port = LINES[self.name].startswith("listen"), int(LINES[self.name][-4:])
        if not dials:
            await self._loop.create_server(lambda: _Peer(self), port=port)
        while dials or self.name == PUSHES:
            if dials and self.plugged and not (self.transport and not self.transport.is_closing()):
                with contextlib.suppress(ConnectionRefusedError):
                    self._loop.connect(_Peer(self), port)
            if self.name == MODEM and self._rng.random() < 0.05:
                self._say(KEEP_ALIVE, 0)
            for unit in self.units:
                self._say(unit.tick(), 0)
            await asyncio.sleep(TICK)

    def connected(self, transport):
        self.hang_up()
        self.transport = transport
        if not self.plugged:
            self.hang_up()
        elif self.name == MODEM:
            self._send(HELLO.encode())

    def hang_up(self):
        if self.transport:
            self.transport.close()
            self.transport = None

    def hear(self, transport, data, sent, life):
        if transport is not self.transport:
            return
        if self._echo is not None:
            self._say(data, self._echo)
        for unit in self.units:
            self._say(unit.receive(data, sent, life), len(data) * BYTE_TIME + unit.reply_time)

    def _say(self, words, delay):
        if self.splits and len(words) > 1:
            cut = self._rng.randrange(1, len(words))
            for piece in (words[:cut], KEEP_ALIVE, words[cut:]):
                self._queue(piece, delay)
                self._free_at += BETWEEN_PIECES
        elif words:
            self._queue(words, delay)

    def _queue(self, words, delay):
        self._free_at = max(self._free_at, monotonic() + delay) + len(words) * BYTE_TIME
        self._loop.call_at(self._free_at, self._send, words)

    def _send(self, words):
        if self.transport:
            self.replies.carry(self._arrive, self.transport, words)

    def _arrive(self, transport, words):
        if transport is self.transport:
            transport.write(words)


class _Peer(asyncio.Protocol):
    def __init__(self, line):
        self._line, self._record = line, line.record

    def connection_made(self, transport):
        self._transport = transport
        self._line.connected(transport)

    def data_received(self, data):
        line, now = self._line, monotonic()
        self._record.sent[line.name].append(now)
        line.requests.carry(line.hear, self._transport, data, now, len(self._record.lives))

    def connection_lost(self, error):
        self._record.hang_ups[self._line.name].append(monotonic())
