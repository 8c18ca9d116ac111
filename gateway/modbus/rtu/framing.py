"""Modbus RTU frames, found by their length and CRC. No I/O.

The standard parts frames by silence, but a USB adapter or a network both splits and joins them.
"""

from collections.abc import Container
from typing import NamedTuple

from pymodbus.framer import FramerRTU

from gateway.core.writes.arrival import Arrival
from gateway.modbus.frame import Frame, ReceiveBuffer

BROADCAST = 0
EXCEPTION = 0x80
MIN_FRAME, MAX_FRAME = 4, 256
MAX_BUFFERED = 4 * MAX_FRAME
# An RS-485 transmitter that lets go of the bus can make one byte of noise.
STRAY = 1


class Shape(NamedTuple):
    fixed: int
    """Bytes, with the unit id and the CRC."""
    count_at: int = 0
    """The place of the byte that counts further bytes, or 0 if there is none."""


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
    """Whether `data` is exactly one request, of a function that the standard knows."""
    shapes = SHAPES.get(data[1], ()) if len(data) >= MIN_FRAME else ()
    return bool(shapes) and _size(shapes[0], data) == len(data) and _has_good_crc(data)


def request_size(data: bytes) -> int:
    """Of the whole request that `data` starts with, or 0."""
    shapes = SHAPES.get(data[1], ()) if len(data) >= MIN_FRAME else ()
    size = _size(shapes[0], data) if shapes else 0
    return size if is_request(data[:size]) else 0


def _size(shape: Shape, data: bytes) -> int:
    """The frame's size; or the least that it can be, if its byte count has not come yet."""
    return shape.fixed + (data[shape.count_at] if 0 < shape.count_at < len(data) else 0)


def _has_good_crc(data: bytes) -> bool:
    return MIN_FRAME <= len(data) <= MAX_FRAME and FramerRTU.compute_CRC(data) == 0


class RtuFramer(ReceiveBuffer):
    """Gives a request only if nothing follows it: a master that has gone on has given it up."""

    def feed(self, data: bytes, arrival: Arrival, units: Container[int]) -> Frame | None:
        """Steps over other slaves' frames whole, so that no request is seen in their data."""
        self.append(data, arrival)
        self._drop(max(len(self._buffer) - MAX_BUFFERED, 0))
        while len(buffer := bytes(self._buffer)) >= MIN_FRAME:
            ours = buffer[0] in units and buffer[1] < EXCEPTION
            shapes = SHAPES.get(buffer[1], ()) if buffer[1] < EXCEPTION else (EXCEPTION_REPLY,)
            sizes = (_size(shape, buffer) for shape in shapes[: 1 if ours else None])
            size = next((n for n in sizes if n <= len(buffer) and _has_good_crc(buffer[:n])), 0)
            if not size:
                break
            if ours and len(buffer) - size <= STRAY:
                return self._take(0, size)
            self._drop(size)
        return None

    def after_silence(self, units: Container[int]) -> Frame | None:
        """Look for a request that ends here, though it follows garbage or has an unknown shape."""
        buffer = bytes(self._buffer)
        starts = {self._piece_start, *(end for end, _ in self._pieces)}
        for start in range(max(len(buffer) - MAX_FRAME, 0), len(buffer) - MIN_FRAME + 1):
            rest = buffer[start:]
            if _has_good_crc(rest) if self._dropped + start in starts else is_request(rest):
                frame = self._take(start, len(buffer))
                # A reply under one of our ids is an echo, or another slave's. Neither is answered.
                shapes = SHAPES.get(rest[1], ())
                replies = any(_size(s, rest) == len(rest) for s in shapes[1:])
                asks = rest[1] < EXCEPTION and (is_request(rest) or not replies)
                return frame if frame.unit in units and asks else None
        return None

    def _take(self, start: int, stop: int) -> Frame:
        self._drop(start)
        data, (_, arrived) = bytes(self._buffer[: stop - start]), self._pieces[0]
        self._drop(len(self._buffer))
        return Frame(0, 0, data[0], data[1:-2], arrived)
