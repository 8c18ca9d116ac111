"""Modbus TCP frames, cut from a byte stream by the length in their MBAP header. No I/O."""

import struct

from gateway.modbus.frame import Frame, ReceiveBuffer

HEADER = struct.Struct(">HHHB")
MODBUS_PROTOCOL = 0
MAX_PDU = 253


class FramingError(Exception):
    """Where the next frame starts can no longer be told."""


def reply_to(request: Frame, pdu: bytes) -> bytes:
    return HEADER.pack(request.transaction, MODBUS_PROTOCOL, len(pdu) + 1, request.unit) + pdu


def is_frame(data: bytes) -> bool:
    """Whether `data` is exactly one frame."""
    return len(data) > HEADER.size and HEADER.unpack_from(data)[1:3] == (0, len(data) - 6)


class TcpFramer(ReceiveBuffer):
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
        pdu, (_, arrived) = bytes(self._buffer[HEADER.size : end]), self._pieces[0]
        self._drop(end)
        return Frame(transaction, protocol, unit, pdu, arrived)
