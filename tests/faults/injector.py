"""A line that spoils what passes between the gateway and its simulators, by a seed.

Like a real line it loses, damages and delays bytes, but never lets one overtake another.
"""

import asyncio
import contextlib
import math
import os
import termios
from collections import Counter, deque
from time import monotonic

from gateway.simulation import plug_in
from southbound import SimulatedLine
from southbound.settings import Endpoint
from tests.faults.checksums import WEAKLY_CHECKED, forgeries

BOOT_TIME = 0.3
# Enough of the stream to hold the start of any frame that new bytes may complete.
TAIL = 256
# A speed that no gateway sets, so a port that has lost it has been opened again.
MARK_SPEED = termios.B50


def drop(data, rng):
    start = rng.randrange(len(data))
    return data[:start] + data[start + rng.choice((1, 1, 2, 5)) :]


def flip(data, rng):
    spoiled = bytearray(data)
    for bit in rng.sample(range(8 * len(data)), rng.choice((1, 2, 3))):
        spoiled[bit // 8] ^= 1 << bit % 8
    return bytes(spoiled)


def double(data, rng):
    at = rng.randrange(len(data))
    return data[: at + 1] + data[at:]


def noise(data, rng):
    at = rng.choice((0, rng.randrange(len(data)), len(data)))
    return data[:at] + rng.randbytes(rng.randint(1, 20)) + data[at:]


DAMAGE = {"dropped bytes": drop, "flipped bits": flip, "doubled byte": double, "noise": noise}
EITHER_WAY = (*DAMAGE, "lost frame", "split frame")
TO_REQUESTS = (*EITHER_WAY, "late request", "echo")
TO_REPLIES = (*EITHER_WAY, "late reply", "doubled reply", "foreign reply")
# Each kind of port has its own way to go dead while it looks open.
GOING_DEAD = {"serial": "stalled adapter", "tcp": "half-open peer", "listen": "half-open peer"}
FAULTS = (
    *dict.fromkeys((*TO_REQUESTS, *TO_REPLIES, *GOING_DEAD.values())),
    *("restart mid-write", "slow spell", "vanished port"),
)


class Deck:
    """Deals every card once before any comes again, so that even a short run meets them all."""

    def __init__(self, cards, rng):
        self._cards, self._rng, self._left = cards, rng, []

    def deal(self):
        self._left = self._left or self._rng.sample(self._cards, len(self._cards))
        return self._left.pop()


class Pipe:
    """One direction of a line. What is held back also holds back all that follows."""

    def __init__(self, deliver):
        self.genuine = deque(maxlen=64)
        self.tail = b""
        self.suspect = 0
        """How many more deliveries may complete a frame that holds damage."""
        self.blocked = False
        self._deliver = deliver
        self._queue = deque()
        self._timer = None

    def __len__(self):
        return len(self._queue)

    def put(self, data, delay=0.0, damaged=False):
        now = monotonic()
        self._queue.append((now + delay, now, data, damaged))
        if not self._timer:
            self.flow()

    def flow(self):
        if self._timer:
            self._timer.cancel()
            self._timer = None
        while self._queue and not self.blocked and not self._timer:
            if (wait := self._queue[0][0] - monotonic()) > 0:
                self._timer = asyncio.get_running_loop().call_later(max(wait, 0.001), self.flow)
            else:
                _, sent_at, data, damaged = self._queue.popleft()
                self.suspect = 3 if damaged else max(self.suspect - 1, 0)
                self._deliver(data, sent_at)

    def empty(self):
        self._queue.clear()


class FaultyLine(SimulatedLine):
    """`rate` is the share of frames that meet a fault; at 0 the line is sound."""

    def __init__(self, units, port, rng, *, timeout, echoes=False):
        super().__init__(units)
        self.port = port
        self.rate = 0.0
        self.strangers = []
        """Units on other lines, whose replies stray on to this one."""
        self.injected = Counter()
        self._rng = rng
        self._timeout = timeout
        self._echoes = echoes
        self._scheme = Endpoint.parse(port).scheme
        self._weak = [unit for unit in units if unit.driver.name in WEAKLY_CHECKED]
        self._requests, self._replies = Pipe(self._to_units), Pipe(self._to_gateway)
        self._request_faults, self._reply_faults = Deck(TO_REQUESTS, rng), Deck(TO_REPLIES, rng)
        self._spells = Deck(("vanished port", "slow spell", GOING_DEAD[self._scheme]), rng)
        self._latency = 0.0

    @property
    def drained(self):
        return not (self._requests or self._replies)

    def hear(self, data):
        if self._echoes:
            self._replies.genuine.append(data)
            self._replies.put(data)
        self._pass(self._requests, data, self._request_faults)

    def say(self, data):
        self._pass(self._replies, data, self._reply_faults)

    async def spell(self, give_up):
        """One fault that lasts. Returns for how long the gateway kept a dead port open."""
        fault = self._spells.deal()
        self.injected[fault] += 1
        seconds = self._rng.uniform(0.5, 2.5)
        if fault == "vanished port":
            self.unplug()
            self._requests.empty()
            self._replies.empty()
            await asyncio.sleep(seconds)
            await plug_in(self, self.port)
        elif fault == "slow spell":
            # Each reply comes just as the gateway waits for that of a later request.
            self._latency = self._lateness()
            await asyncio.sleep(seconds + 4 * self._latency)
            self._latency = 0.0
        else:
            return await self._play_dead(seconds, give_up)
        return 0.0

    def _pass(self, pipe, data, faults):
        pipe.genuine.append(data)
        delay = self._latency if pipe is self._replies else 0.0
        if not self.rate or self._rng.random() >= self.rate:
            pipe.put(data, delay)
            return
        rng, fault = self._rng, faults.deal()
        self.injected[fault] += 1
        if fault in DAMAGE:
            pipe.put(DAMAGE[fault](data, rng), delay, damaged=True)
        elif fault == "split frame":
            cuts = sorted(rng.randrange(len(data)) for _ in range(rng.randint(1, 4)))
            for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True):
                pipe.put(data[start:end], delay, damaged=True)
                delay += rng.uniform(0, 0.025)
        elif fault in ("late request", "late reply"):
            pipe.put(data, delay + self._lateness())
        elif fault == "echo":
            self._replies.genuine.append(data)
            self._replies.put(data, damaged=True)
            pipe.put(data)
        elif fault == "doubled reply":
            pipe.put(data + data, delay, damaged=True)
        elif fault == "foreign reply":
            foreign = rng.choice(self.strangers).last_words
            pipe.put(foreign + rng.choice((data, b"")), delay, damaged=True)

    def _lateness(self):
        """From just too late, to well beyond the quiet that follows a timeout."""
        quiet = max(self._timeout, *(unit.driver.resync for unit in self.simulators))
        return self._rng.uniform(self._timeout, 2.5 * (self._timeout + quiet))

    def _to_units(self, data, sent_at):
        if not data:
            return
        self._look_for_forgeries(self._requests, data)
        now = monotonic()
        for unit in self.simulators:
            unit.request_sent_at, effects = sent_at, len(unit.effects)
            reply = unit.receive(data, now)
            wrote = len(unit.effects) > effects
            # Most of all just after a change, but also between the reads around one.
            if self.rate and self._rng.random() < self.rate * (1 if wrote else 0.03):
                self.injected["restart mid-write"] += wrote
                unit.restart(now, BOOT_TIME)
                self._replies.genuine.append(reply)
                said = self._rng.choice((reply, reply[: len(reply) // 2], b""))
                self._replies.put(said, self._latency, damaged=True)
            elif reply:
                self.say(reply)

    def _to_gateway(self, data, sent_at):
        if not data:
            return
        self._look_for_forgeries(self._replies, data)
        if (age := monotonic() - sent_at) > self._timeout:
            for unit in self.simulators:
                unit.delays.append((monotonic(), age))
        super().say(data)

    def _look_for_forgeries(self, pipe, data):
        if not self._weak:
            return
        stream = pipe.tail + data
        for unit in self._weak if pipe.suspect else ():
            known = [pipe.tail, *pipe.genuine]
            if forgeries(unit.driver, stream, known):
                unit.unseen_damage.append(monotonic())
        pipe.tail = stream[-TAIL:]

    async def _play_dead(self, seconds, give_up):
        """Bytes pile up on both sides. On reopening they are lost, or all come at once."""
        pipes = (self._requests, self._replies)
        began = monotonic()
        for pipe in pipes:
            pipe.blocked = True
        reopening = self._reopened() if self._scheme == "serial" else self._reconnected(seconds)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(reopening, give_up)
        if self._rng.random() < 0.5:
            for pipe in pipes:
                pipe.empty()
        for pipe in reversed(pipes):
            pipe.blocked = False
            pipe.flow()
        return monotonic() - began

    async def _reopened(self):
        port = os.open(self.port, os.O_RDWR | os.O_NOCTTY)
        try:
            settings = termios.tcgetattr(port)
            settings[4] = settings[5] = MARK_SPEED
            termios.tcsetattr(port, termios.TCSANOW, settings)
            while termios.tcgetattr(port)[4] == MARK_SPEED:
                await asyncio.sleep(0.02)
        finally:
            os.close(port)

    async def _reconnected(self, seconds):
        """The peer sends no FIN or RST. A station may also dial again over its old connection."""
        old = self._connection
        redial_at = monotonic() + seconds if self._rng.random() < 0.5 else math.inf
        while self._connection is old or self._connection is None:
            if self._scheme == "listen" and self._connection and monotonic() > redial_at:
                self._connection = self._write = None
            await asyncio.sleep(0.02)
