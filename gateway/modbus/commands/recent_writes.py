"""The write frames of the last minute, so that a reload can tell which words PLCs are holding."""

import contextlib
from collections.abc import Callable
from time import monotonic

from gateway.modbus import pdu
from gateway.modbus.frame import Frame, WireAddress

PERIOD = 60.0
MAX_FRAMES = 4096
# By function, the bytes of a request that say which registers it writes.
TARGET_SIZE = {
    pdu.WRITE_COIL: 3,
    pdu.WRITE_SINGLE: 3,
    pdu.WRITE_COILS: 5,
    pdu.WRITE_MULTIPLE: 5,
    pdu.MASK_WRITE: 5,
    pdu.READ_WRITE: 9,
}

RecentWords = dict[WireAddress, tuple[int, int]]
"""By register: the number of the last write's arrival, and its word."""


class RecentWrites:
    """Refused frames are kept too, since the next reload may let them through."""

    def __init__(self) -> None:
        self._frames: dict[tuple[str, int, bytes], Frame] = {}

    def note(self, frame: Frame) -> None:
        key = frame.arrived.client, frame.unit, frame.pdu[: TARGET_SIZE[frame.pdu[0]]]
        last = self._frames.pop(key, frame)
        self._frames[key] = max(frame, last, key=lambda each: each.arrived.number)
        if len(self._frames) > MAX_FRAMES:
            del self._frames[next(iter(self._frames))]

    def words(self, may_write: Callable[[str], bool]) -> RecentWords:
        words: RecentWords = {}
        since = monotonic() - PERIOD
        for frame in sorted(self._frames.values(), key=lambda each: each.arrived.number):
            if frame.arrived.latest >= since and may_write(frame.arrived.client):
                with contextlib.suppress(pdu.ModbusError):
                    request = pdu.parse(frame.pdu)
                    assert isinstance(request, pdu.AnyWrite)
                    _, before = words.get((frame.table, request.address), (0, 0))
                    data = request.applied_to(before.to_bytes(2))
                    for address, word in enumerate(pdu.words_in(data), request.address):
                        words[frame.table, address] = frame.arrived.number, word
        return words
