"""A connection's unread bytes, and when each of them came."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from time import monotonic

from gateway.core.writes.arrival import Arrival

# What comes first, this soon after reading resumes, may have lain in the socket since it paused.
CATCH_UP = 1.0
MAX_MARKS = 256


class Inbox(asyncio.StreamReader):
    def __init__(self, unread_since: Callable[[], float]) -> None:
        super().__init__()
        self._unread_since = unread_since
        self._marks: deque[tuple[int, Arrival]] = deque()
        """For each segment, the count of bytes up to its end."""
        self._received = self._taken = 0
        self._paused_at = self._resumed_at = -math.inf

    def set_transport(self, transport: asyncio.BaseTransport) -> None:
        super().set_transport(transport)
        self._is_reading: Callable[[], bool] = transport.is_reading  # type: ignore[attr-defined]

    def feed_data(self, data: bytes) -> None:  # type: ignore[override]
        since = self._unread_since()
        if monotonic() - self._resumed_at < CATCH_UP:
            since = min(since, self._paused_at)
        arrival = Arrival.now(since)
        if len(self._marks) == MAX_MARKS:  # two segments become one, as old as the first
            arrival = self._marks.pop()[1]._replace(latest=arrival.latest)
        self._received += len(data)
        self._marks.append((self._received, arrival))
        self._paused_at, self._resumed_at = since, -math.inf
        super().feed_data(data)

    async def take(self, size: int) -> tuple[bytes, Arrival]:
        """With the arrival of the first byte."""
        paused = not self._is_reading()
        data = await self.readexactly(size)
        if paused and self._is_reading():
            self._resumed_at = monotonic()
        arrival = self._marks[0][1]
        self._taken += size
        while self._marks and self._marks[0][0] <= self._taken:
            self._marks.popleft()
        return data, arrival
