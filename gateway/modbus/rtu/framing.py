"""Modbus RTU frames, found by their length and CRC. No I/O.

The standard parts frames by silence, but a USB adapter or a network both splits and joins them.
"""

from collections.abc import Container
from typing import NamedTuple

from pymodbus.framer import FramerRTU

from gateway.core.writes.arrival import Arrival
from gateway.modbus.tcp.framing import Frame

BROADCAST = 0
EXCEPTION = 0x80
MIN_FRAME, MAX_FRAME = 4, 256
KEPT = 4 * MAX_FRAME
# A driver that lets go of the bus can make one byte of noise.
STRAY = 1


class Shape(NamedTuple):
    fixed: int
    """Bytes, with the unit id and the CRC."""
    count_at: int = 0
    """Where it says how many more there are, if it does."""


# fmt: off
SHAPES = {
    # Function: request,     reply
    1:  (Shape(8),      Shape(5, 2)),
    2:  (Shape(8),      Shape(5, 2)),
    3:  (Shape(8),      Shape(5, 2)),
    4:  (Shape(8),      Shape(5, 2)),
    5:  (Shape(8),      Shape(8)),
    6:  (Shape(8),      Shape(8)),
    7:  (Shape(4),      Shape(5)),
    8:  (Shape(8),      Shape(8)),
    11: (Shape(4),      Shape(8)),
    12: (Shape(4),      Shape(5, 2)),
    15: (Shape(9, 6),   Shape(8)),
    16: (Shape(9, 6),   Shape(8)),
    17: (Shape(4),      Shape(5, 2)),
    20: (Shape(5, 2),   Shape(5, 2)),
    21: (Shape(5, 2),   Shape(5, 2)),
    22: (Shape(10),     Shape(10)),
    23: (Shape(13, 10), Shape(5, 2)),
    24: (Shape(6),      Shape(6, 3)),
    43: (Shape(7),),
}
# fmt: on
EXCEPTION_REPLY = Shape(5)


def framed(unit: int, pdu: bytes) -> bytes:
    body = bytes([unit]) + pdu
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


def is_request(data: bytes) -> bool:
    """Whether it is exactly one, of a function that the standard knows."""
    shapes = SHAPES.get(data[1], ()) if len(data) >= MIN_FRAME else ()
    return bool(shapes) and _size(shapes[0], data) == len(data) and _is_sound(data)


def _size(shape: Shape, data: bytes) -> int:
    """The least that it can be, while its count has not come."""
    return shape.fixed + (data[shape.count_at] if 0 < shape.count_at < len(data) else 0)


def _is_sound(data: bytes) -> bool:
    return MIN_FRAME <= len(data) <= MAX_FRAME and FramerRTU.compute_CRC(data) == 0


class RtuFramer:
    """Gives a request only if nothing follows it: a master that has gone on has given it up."""

    def __init__(self) -> None:
        self._buffer = b""
        self._pieces: list[tuple[int, Arrival]] = []
        """Where each starts, which the first may do before the buffer, and when it came."""

    def __len__(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes, arrival: Arrival, units: Container[int]) -> Frame | None:
        """Steps over others' frames whole, so that no request is seen in their data."""
        self._pieces.append((len(self._buffer), arrival))
        self._buffer += data
        self._drop(max(len(self._buffer) - KEPT, 0))
        while len(buffer := self._buffer) >= MIN_FRAME:
            ours = buffer[0] in units and buffer[1] < EXCEPTION
            shapes = SHAPES.get(buffer[1], ()) if buffer[1] < EXCEPTION else (EXCEPTION_REPLY,)
            sizes = (_size(shape, buffer) for shape in shapes[: 1 if ours else None])
            size = next((n for n in sizes if n <= len(buffer) and _is_sound(buffer[:n])), 0)
            if not size:
                break
            if ours and len(buffer) - size <= STRAY:
                return self._take(0, size)
            self._drop(size)
        return None

    def after_silence(self, units: Container[int]) -> Frame | None:
        """A frame that ends here, behind garbage or of an odd shape. Else the rest may yet come."""
        buffer, starts = self._buffer, {start for start, _ in self._pieces}
        for start in range(max(len(buffer) - MAX_FRAME, 0), len(buffer) - MIN_FRAME + 1):
            rest = buffer[start:]
            if _is_sound(rest) if start in starts else is_request(rest):
                frame = self._take(start, len(buffer))
                # A reply under one of our ids is an echo, or a rival's. Neither gets an answer.
                shapes = SHAPES.get(rest[1], ())
                replies = any(_size(s, rest) == len(rest) for s in shapes[1:])
                asks = rest[1] < EXCEPTION and (is_request(rest) or not replies)
                return frame if frame.unit in units and asks else None
        return None

    def _take(self, start: int, stop: int) -> Frame:
        self._drop(start)
        data, (_, arrived) = self._buffer[: stop - start], self._pieces[0]
        self._drop(len(self._buffer))
        return Frame(0, 0, data[0], data[1:-2], arrived)

    def _drop(self, count: int) -> None:
        if count:
            self._buffer = self._buffer[count:]
            pieces = [(start - count, at) for start, at in self._pieces] if self._buffer else []
            begun = sum(start <= 0 for start, _ in pieces)
            self._pieces = pieces[max(begun - 1, 0) :]
