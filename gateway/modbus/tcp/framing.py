"""Modbus TCP frames, cut from a byte stream by the length in their MBAP header. No I/O."""

import struct
from collections import deque
from typing import NamedTuple

from gateway.core.writes.arrival import Arrival
from gateway.modbus.commands.command_file import COILS
from gateway.modbus.pdu import COIL_FUNCTIONS

HEADER = struct.Struct(">HHHB")
MODBUS_PROTOCOL = 0
MAX_PDU = 253


class FramingError(Exception):
    """Where the next frame starts can no longer be told."""


class Frame(NamedTuple):
    transaction: int
    protocol: int
    unit: int
    pdu: bytes
    """At least a function code."""
    arrived: Arrival
    """Of its first byte."""

    @property
    def table(self) -> int:
        """The unit's registers or its coils, as a `WireAddress` names them."""
        return self.unit + COILS * (self.pdu[0] in COIL_FUNCTIONS)

    def reply(self, pdu: bytes) -> bytes:
        return HEADER.pack(self.transaction, MODBUS_PROTOCOL, len(pdu) + 1, self.unit) + pdu


def is_frame(data: bytes) -> bool:
    """Whether it is exactly one."""
    return len(data) > HEADER.size and HEADER.unpack_from(data)[1:3] == (0, len(data) - 6)


class TcpFramer:
    """Its length is the number of bytes that wait."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._taken = 0
        self._arrivals: deque[tuple[int, Arrival]] = deque()
        """For each piece that was fed: where in the stream it ends, and when it came."""

    def __len__(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes, arrival: Arrival) -> None:
        if data:
            self._buffer += data
            self._arrivals.append((self._taken + len(self._buffer), arrival))

    def next(self) -> Frame | None:
        """The next frame, if it is whole. Raises FramingError."""
        if len(self._buffer) < HEADER.size:
            return None
        transaction, protocol, length, unit = HEADER.unpack_from(self._buffer)
        if not 1 <= length - 1 <= MAX_PDU:
            raise FramingError(f"a frame cannot have the length {length}")
        end = HEADER.size + length - 1
        if len(self._buffer) < end:
            return None
        pdu, (_, arrived) = bytes(self._buffer[HEADER.size : end]), self._arrivals[0]
        del self._buffer[:end]
        self._taken += end
        while self._arrivals and self._arrivals[0][0] <= self._taken:
            self._arrivals.popleft()
        return Frame(transaction, protocol, unit, pdu, arrived)
