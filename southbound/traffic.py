"""What has passed over a line: the latest frames, and running totals."""

import itertools
import time
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from southbound.driver import Driver

FRAMES_KEPT = 500
LATENCY_BUCKETS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, float("inf"))

# Shared by all lines, so that a reader's position stays valid when a line is replaced.
_numbers = itertools.count(1)


class Frame(NamedTuple):
    number: int
    time: float
    outgoing: bool
    driver: Driver | None
    """Of the device that was being talked to, if any."""
    data: bytes
    meaning: str = ""


class Traffic:
    def __init__(self) -> None:
        self._frames: deque[Frame] = deque(maxlen=FRAMES_KEPT)

    def record(self, outgoing: bool, driver: Driver | None, data: bytes) -> None:
        self._frames.append(Frame(next(_numbers), time.time(), outgoing, driver, data))

    def after(self, number: int, drivers: Sequence[Driver], limit: int | None) -> list[Frame]:
        """The later frames, explained, with the secrets of all these drivers masked."""
        frames: list[Frame] = []
        for frame in self._frames:
            if frame.number > number and len(frames) != limit:
                data = frame.data
                for driver in drivers:
                    data = driver.mask(data)
                meaning = frame.driver.describe(frame.data, frame.outgoing) if frame.driver else ""
                frames.append(frame._replace(data=data, meaning=meaning))
        return frames


@dataclass
class Totals:
    """One device's use of its line."""

    exchanges: int = 0
    commands: int = 0
    """Frames sent that can change something."""
    errors: Counter[str] = field(default_factory=Counter)
    """Failed exchanges, by the name of the error's class."""
    busy: float = 0.0
    """Seconds for which it held the line."""
    busy_polling: float = 0.0
    """The part of that which went to polls."""
    latency_sum: float = 0.0
    latency_counts: list[int] = field(default_factory=lambda: [0] * len(LATENCY_BUCKETS))
    """Replies by the first of LATENCY_BUCKETS that they came within."""

    def count_reply(self, latency: float) -> None:
        self.latency_sum += latency
        self.latency_counts[bisect_left(LATENCY_BUCKETS, latency)] += 1
