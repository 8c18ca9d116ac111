"""Requests and replies of the Modbus Application Protocol 1.1b3. No I/O."""

import struct
from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import NamedTuple

from gateway.status import Outcome

READ_COILS, READ_DISCRETE, READ_HOLDING, READ_INPUT = 1, 2, 3, 4
WRITE_COIL, WRITE_COILS = 5, 15
WRITE_SINGLE, WRITE_MULTIPLE, MASK_WRITE, READ_WRITE = 6, 16, 22, 23
ENCAPSULATED, DEVICE_IDENTIFICATION = 43, 14
WRITE_FUNCTIONS = (WRITE_SINGLE, WRITE_MULTIPLE, MASK_WRITE, READ_WRITE, WRITE_COIL, WRITE_COILS)
COIL_FUNCTIONS = (READ_COILS, READ_DISCRETE, WRITE_COIL, WRITE_COILS)
"""Past this module, a coil is a register that holds 0 or 1."""

MAX_READ, MAX_WRITE, MAX_WRITE_WITH_READ = 125, 123, 121
MAX_READ_COILS, MAX_WRITE_COILS = 2000, 1968
COIL_WORDS = {0x0000: b"\0\0", 0xFF00: b"\0\1"}
_DIGITS = bytes.maketrans(b"\0\1", b"01")

BASIC_STREAM, ONE_OBJECT = 1, 4
LAST_BASIC_OBJECT = 2
REGULAR_CONFORMITY = 0x82
# Six objects of this size fit one reply, so that "more follows" is never needed.
MAX_OBJECT = 38


class Code(IntEnum):
    """The exception codes in use."""

    ILLEGAL_FUNCTION = 0x01
    ILLEGAL_ADDRESS = 0x02
    ILLEGAL_VALUE = 0x03
    DEVICE_FAILURE = 0x04
    BUSY = 0x06
    PATH_UNAVAILABLE = 0x0A
    NO_RESPONSE = 0x0B


CODE_OF = {
    Outcome.NOT_PERMITTED: Code.ILLEGAL_FUNCTION,
    Outcome.NOT_WRITABLE: Code.ILLEGAL_ADDRESS,
    Outcome.NOT_SUPPORTED: Code.ILLEGAL_ADDRESS,
    Outcome.INVALID_VALUE: Code.ILLEGAL_VALUE,
    Outcome.WRONG_TYPE: Code.ILLEGAL_VALUE,
    Outcome.REFUSED: Code.DEVICE_FAILURE,
    Outcome.READ_BACK_DIFFERENT: Code.DEVICE_FAILURE,
    Outcome.ABANDONED: Code.DEVICE_FAILURE,
    Outcome.DRIVER_FAULT: Code.DEVICE_FAILURE,
    Outcome.BUSY: Code.BUSY,
    Outcome.LINE_DOWN: Code.PATH_UNAVAILABLE,
    Outcome.NO_REPLY: Code.NO_RESPONSE,
    Outcome.OUTCOME_UNKNOWN: Code.NO_RESPONSE,
    Outcome.CORRUPT_REPLY: Code.NO_RESPONSE,
}


class ModbusError(Exception):
    """The request is to be answered with this exception code."""

    def __init__(self, code: Code) -> None:
        self.code = code


class Read(NamedTuple):
    address: int
    quantity: int


class Write(NamedTuple):
    address: int
    data: bytes
    then_read: Read | None = None

    def applied_to(self, register: bytes) -> bytes:
        return self.data


class MaskWrite(NamedTuple):
    address: int
    keep: int
    """The AND mask: the bits that stay as they are."""
    others: int
    """The OR mask: the values of the other bits."""

    def applied_to(self, register: bytes) -> bytes:
        word = int.from_bytes(register[:2])
        return (word & self.keep | self.others & ~self.keep).to_bytes(2)


class Identify(NamedTuple):
    access: int
    object_id: int


AnyWrite = Write | MaskWrite
Request = Read | AnyWrite | Identify


def parse(pdu: bytes) -> Request:
    """Raises ModbusError: 01 for the function, 03 for a length or quantity."""
    parser = _PARSERS.get(pdu[0])
    if parser is None:
        raise ModbusError(Code.ILLEGAL_FUNCTION)
    try:
        return parser(pdu[1:])
    except struct.error:
        raise ModbusError(Code.ILLEGAL_VALUE) from None


def words_in(data: bytes) -> tuple[int, ...]:
    return struct.unpack(f">{len(data) // 2}H", data)


def exception_reply(request: bytes, code: Code) -> bytes:
    return bytes([request[0] | 0x80, code])


def read_reply(request: bytes, data: bytes) -> bytes:
    if request[0] in COIL_FUNCTIONS:
        last_first = data[::-2].translate(_DIGITS)
        data = int(last_first, 2).to_bytes((len(last_first) + 7) // 8, "little")
    return bytes([request[0], len(data)]) + data


def write_reply(request: bytes) -> bytes:
    return request[:5] if request[0] in (WRITE_MULTIPLE, WRITE_COILS) else request


def identify_reply(request: Identify, objects: Mapping[int, str]) -> bytes:
    """Raises ModbusError."""
    if request.access == ONE_OBJECT:
        if request.object_id not in objects:
            raise ModbusError(Code.ILLEGAL_ADDRESS)
        ids = [request.object_id]
    else:
        ids = sorted(n for n in objects if request.access != BASIC_STREAM or n <= LAST_BASIC_OBJECT)
        if request.object_id in ids:  # a stream that starts at an unknown object starts over
            ids = ids[ids.index(request.object_id) :]
    head = [ENCAPSULATED, DEVICE_IDENTIFICATION, request.access, REGULAR_CONFORMITY, 0, 0, len(ids)]
    texts = {n: objects[n].encode("ascii", "replace")[:MAX_OBJECT] for n in ids}
    return bytes(head) + b"".join(bytes([n, len(text)]) + text for n, text in texts.items())


def _require(condition: bool) -> None:
    if not condition:
        raise ModbusError(Code.ILLEGAL_VALUE)


def _read(body: bytes, most: int = MAX_READ) -> Read:
    request = Read(*struct.unpack(">HH", body))
    _require(1 <= request.quantity <= most)
    return request


def _write_multiple(body: bytes, most: int = MAX_WRITE) -> Write:
    address, quantity, size = struct.unpack_from(">HHB", body)
    data = body[5:]
    _require(1 <= quantity <= most and size == 2 * quantity == len(data))
    return Write(address, data)


def _write_coil(body: bytes) -> Write:
    address, value = struct.unpack(">HH", body)
    _require(value in COIL_WORDS)
    return Write(address, COIL_WORDS[value])


def _write_coils(body: bytes) -> Write:
    address, quantity, size = struct.unpack_from(">HHB", body)
    _require(1 <= quantity <= MAX_WRITE_COILS and size == (quantity + 7) // 8 == len(body) - 5)
    bits = int.from_bytes(body[5:], "little")
    return Write(address, b"".join((bits >> n & 1).to_bytes(2) for n in range(quantity)))


def _read_write(body: bytes) -> Write:
    return _write_multiple(body[4:], MAX_WRITE_WITH_READ)._replace(then_read=_read(body[:4]))


def _identify(body: bytes) -> Identify:
    if body and body[0] != DEVICE_IDENTIFICATION:
        raise ModbusError(Code.ILLEGAL_FUNCTION)
    request = Identify(*struct.unpack(">xBB", body))
    _require(BASIC_STREAM <= request.access <= ONE_OBJECT)
    return request


_PARSERS: dict[int, Callable[[bytes], Request]] = {
    READ_COILS: lambda body: _read(body, MAX_READ_COILS),
    READ_DISCRETE: lambda body: _read(body, MAX_READ_COILS),
    WRITE_COIL: _write_coil,
    WRITE_COILS: _write_coils,
    READ_HOLDING: _read,
    READ_INPUT: _read,
    WRITE_SINGLE: lambda body: Write(*struct.unpack(">H2s", body)),
    WRITE_MULTIPLE: _write_multiple,
    MASK_WRITE: lambda body: MaskWrite(*struct.unpack(">HHH", body)),
    READ_WRITE: _read_write,
    ENCAPSULATED: _identify,
}
