"""The short way to answer one read of registers that succeeds. Nearly all traffic is that."""

import struct

from gateway.modbus.pdu import MAX_READ, READ_HOLDING, READ_INPUT
from gateway.modbus.registers.unit import READABLE, Unit

READ_SIZE, UNIT_AT = 12, 6
"""The size of a read request in bytes, and the place of its unit id."""
REPLIES_KEPT = 64

# Frames without their transaction id. Protocol id 0 and the length make one 32-bit number.
_REQUEST = struct.Struct(">IBBHH")
_REPLY = struct.Struct(">IBBB")
_REQUEST_LENGTH = 6


def quick_read(unit: Unit, request: bytes) -> bytes | None:
    """None if the request must go the long way. A PLC asks again, so the unit keeps the reply."""
    length, unit_id, function, start, quantity = _REQUEST.unpack(request)
    stop, size = start + quantity, 2 * quantity
    if not (
        length == _REQUEST_LENGTH
        and function in (READ_HOLDING, READ_INPUT)
        and 0 < quantity <= MAX_READ
        and unit.faults.count(READABLE, start, stop) == quantity
    ):
        return None
    reply = _REPLY.pack(3 + size, unit_id, function, size) + unit.image[2 * start : 2 * stop]
    if len(unit.replies) < REPLIES_KEPT:
        unit.replies[request] = reply
    return reply
