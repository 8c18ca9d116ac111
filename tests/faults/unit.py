"""A simulated device together with its own record: what it held, what it did, and when."""

import math
from collections import deque
from datetime import UTC, datetime
from time import monotonic
from typing import NamedTuple

from southbound import Simulator

# A unit that nobody asks still notes what it holds this often.
IDLE_NOTE = 1.0
KEPT = 500


class Effect(NamedTuple):
    """A command that the unit ran, or a setpoint that it changed."""

    point: str
    value: object
    sent_at: float
    """When the request left the gateway, however long the line then held it."""
    at: float


class Loss(NamedTuple):
    """A value that a restart took away."""

    at: float
    point: str
    value: object


def comparable(value):
    """As any client would see it: times as Unix seconds, floats without their binary dust."""
    if isinstance(value, datetime):
        return int(value.replace(tzinfo=value.tzinfo or UTC).timestamp())
    return float(f"{value:.6g}") if isinstance(value, float) and value % 1 else value


class Unit(Simulator):
    def __init__(self, name, driver, simulator, points):
        super().__init__()
        self.name = name
        self.driver = driver
        self.effects = []
        self.losses = deque(maxlen=KEPT)
        self.unseen_damage = deque(maxlen=KEPT)
        """When a damaged frame to or from it passed its 8-bit checksum."""
        self.delays = deque(maxlen=KEPT)
        """When bytes that the line had held back reached the gateway, and how old they were."""
        self.request_sent_at = None
        """Set by a line that may have held the request."""
        self.last_words = b""
        self._simulator = simulator
        self._points = tuple(points)
        self._values = (None,) * len(self._points)
        self._index = {point: index for index, point in enumerate(self._points)}
        self._left_at = {point: {} for point in self._points}
        self._noted_at = self._deaf_until = -math.inf
        self._note()

    def last_held(self, point, value):
        """When it last held the value: infinity if it does now, None if it never has."""
        if comparable(self._values[self._index[point]]) == value:
            return math.inf
        return self._left_at[point].get(value)

    def receive(self, data, now):
        if now < self._deaf_until:
            return b""
        return self._having_said(self._simulator.receive(data, now), now)

    def tick(self, now):
        if now < self._deaf_until:
            return b""
        return self._having_said(self._simulator.tick(now), now)

    def held(self):
        return self._simulator.held()

    def set(self, name, value):
        self._simulator.set(name, value)
        self._note()

    def restart(self, now, boot_time=0.0):
        before = self._note()
        self._simulator.restart(now)
        self._deaf_until = now + boot_time
        for point, old, new in zip(self._points, before, self._note(), strict=True):
            if old != new:
                self.losses.append(Loss(now, point, comparable(old)))

    def _having_said(self, words, now):
        applied = self._simulator.applied
        if words or applied or now - self._noted_at > IDLE_NOTE:
            self._note()
        while applied:
            point, value = applied.popleft()
            self.effects.append(Effect(point, comparable(value), self.request_sent_at or now, now))
        self.last_words = words or self.last_words
        return words

    def _note(self):
        values = tuple(map(self._simulator.held().get, self._points))
        self._noted_at = now = monotonic()
        if values != self._values:
            for point, old, new in zip(self._points, self._values, values, strict=True):
                if old != new:
                    self._left_at[point][comparable(old)] = now
            self._values = values
        return values
