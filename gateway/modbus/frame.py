"""What Modbus TCP and RTU have in common: a request with its arrival, and the bytes before it."""

from collections import deque
from typing import NamedTuple

from gateway.core.writes.arrival import Arrival
from gateway.modbus.pdu import COIL_FUNCTIONS

COILS = 256
"""A table number is a unit id for that unit's registers, and the id plus this for its coils."""
WireAddress = tuple[int, int]
"""A table number and an address, as a client sends them."""


class Frame(NamedTuple):
    transaction: int
    protocol: int
    unit: int
    pdu: bytes
    """At least a function code."""
    arrived: Arrival
    """When its first byte came."""

    @property
    def table(self) -> int:
        return self.unit + COILS * (self.pdu[0] in COIL_FUNCTIONS)


class ReceiveBuffer:
    """The bytes that have not made a frame yet, and when each of them came."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._dropped = 0
        self._piece_start = 0
        """Where in the stream the first of the pieces begins."""
        self._pieces: deque[tuple[int, Arrival]] = deque()
        """For each piece that was received: where in the stream it ends, and when it came."""

    def __len__(self) -> int:
        return len(self._buffer)

    def append(self, data: bytes, arrival: Arrival) -> None:
        if data:
            self._buffer += data
            self._pieces.append((self._dropped + len(self._buffer), arrival))

    def _drop(self, count: int) -> None:
        del self._buffer[:count]
        self._dropped += count
        while self._pieces and self._pieces[0][0] <= self._dropped:
            self._piece_start, _ = self._pieces.popleft()
