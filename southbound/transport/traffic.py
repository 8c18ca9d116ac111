"""What has passed over a line: the latest frames, and running totals."""

import contextlib
import itertools
import struct
import time
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, Protocol

FRAMES_KEPT = 500
LATENCY_BUCKETS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, float("inf"))

# Shared by all lines, so that a reader's position stays valid when a line is replaced.
_numbers = itertools.count(1)
# A frame is stored as this header plus its data, which takes under half the memory of a tuple.
_HEAD = struct.Struct("=Qd?")


class Speaker(Protocol):
    """All that the transport knows of a device. Those of one class speak one protocol."""

    @property
    def gap(self) -> float:
        """Seconds of silence that it needs before any request."""

    @property
    def resync(self) -> float:
        """Seconds of silence that it needs after garbage or another protocol's frames."""


class RawFrame(NamedTuple):
    """A frame as it passed, with no secret masked."""

    number: int
    time: float
    outgoing: bool
    speaker: Speaker | None
    data: bytes


class Passage(Enum):
    SENT = auto()
    INTERJECTED = auto()
    """Sent in passing, with no reply due."""
    RECEIVED = auto()
    ENDED = auto()
    """The connection has ended; no bytes come with this."""


Tap = Callable[[Hashable, Passage, Speaker | None, bytes], None]
"""Gets every byte as it passes, with its secrets, and the connection that it passed on."""


class Traffic:
    def __init__(self) -> None:
        self._frames: deque[bytes] = deque(maxlen=FRAMES_KEPT)
        self._speakers: deque[Speaker | None] = deque(maxlen=FRAMES_KEPT)
        self.taps: list[Tap] = []

    @contextlib.contextmanager
    def tapped(self, tap: Tap) -> Iterator[None]:
        self.taps.append(tap)
        try:
            yield
        finally:
            self.taps.remove(tap)

    def tell(self, wire: Hashable, passage: Passage, speaker: Speaker | None, data: bytes) -> None:
        for tap in self.taps:
            tap(wire, passage, speaker, data)

    def record(self, outgoing: bool, speaker: Speaker | None, data: bytes) -> None:
        self._frames.append(_HEAD.pack(next(_numbers), time.time(), outgoing) + data)
        self._speakers.append(speaker)

    def after(self, number: int) -> list[RawFrame]:
        found = []
        for frame, speaker in zip(reversed(self._frames), reversed(self._speakers), strict=True):
            its_number, moment, outgoing = _HEAD.unpack_from(frame)
            if its_number <= number:
                break
            found.append(RawFrame(its_number, moment, outgoing, speaker, frame[_HEAD.size :]))
        return found[::-1]


@dataclass(slots=True)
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
    """The part of `busy` that went to polls."""
    latency_sum: float = 0.0
    latency_counts: list[int] = field(default_factory=lambda: [0] * len(LATENCY_BUCKETS))
    """Replies by the first of LATENCY_BUCKETS that they came within."""

    def count_reply(self, latency: float) -> None:
        self.latency_sum += latency
        self.latency_counts[bisect_left(LATENCY_BUCKETS, latency)] += 1
