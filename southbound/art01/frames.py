"""Packets. Each is 14 bytes: zero, address, code, two parameter bytes, eight data bytes, a sum."""

import re
from collections.abc import Callable
from enum import IntEnum
from functools import cache, partial
from typing import NamedTuple

SIZE = 14
DATA_SIZE = 8
EEPROM_SIZE = 0x10000
ADDRESSES = range(128)
BROADCAST = 0x80
REPLY = 0x80
# Stray bytes stay in a unit's receiver until the bus has been idle for half a second.
RESYNC = 0.6

GET, SET = b"GS"
ANY_DIGIT = b"\xff"
# Older units ignore the commands S and M.
FIRST_SERIAL_WITH_STATUS = 4624


class Code(IntEnum):
    EEPROM = ord("R")
    CLOCK = ord("T")
    SEARCH = ord("Q")
    ADDRESS = ord("N")
    STATUS = ord("S")
    VALVE = ord("M")


# For N the vendor prints 0xCF, where its own rule gives 0xCE.
ANSWERED = {code + REPLY: code for code in Code} | {0xCF: Code.ADDRESS}
# In replies to these the parameter means nothing.
IGNORE_PARAMETER = (Code.STATUS, Code.CLOCK)


class Packet(NamedTuple):
    address: int
    code: int
    parameter: bytes = bytes(2)
    data: bytes = bytes(DATA_SIZE)

    def __bytes__(self) -> bytes:
        body = bytes((0, self.address, self.code)) + self.parameter + self.data
        return body + bytes((checksum(body),))


def checksum(data: bytes) -> int:
    return sum(data) & 0xFF


def unpack(raw: bytes) -> Packet | None:
    if len(raw) != SIZE or raw[0] != 0 or checksum(raw[:-1]) != raw[-1]:
        return None
    return Packet(raw[1], raw[2], raw[3:5], raw[5:-1])


@cache
def status(address: int) -> Packet:
    return Packet(address, Code.STATUS)


def read_eeprom(address: int, start: int) -> Packet:
    return Packet(address, Code.EEPROM, start.to_bytes(2))


def set_clock(address: int, data: bytes) -> Packet:
    return Packet(address, Code.CLOCK, bytes((SET, 0)), data)


def set_valve(address: int, on: bool) -> Packet:
    return Packet(address, Code.VALVE, bytes((on, 0)))


def search(mask: str) -> Packet:
    """`mask` is eight characters, each a digit or `*`."""
    return Packet(BROADCAST, Code.SEARCH, data=mask.encode().replace(b"*", ANY_DIGIT))


def get_address(via: int, serial_number: str) -> Packet:
    return Packet(via, Code.ADDRESS, bytes((GET, 0)), serial_number.encode())


def set_address(via: int, serial_number: str, address: int) -> Packet:
    return Packet(via, Code.ADDRESS, bytes((SET, address)), serial_number.encode())


def reply_to(request: Packet) -> Callable[[bytes], Packet | None]:
    return partial(_last_packet, request)


def has_wrong_checksum(request: Packet, received: bytes) -> bool:
    """Of bytes in which no reply was found: whether they hold one, but for its checksum."""
    bodies = (received[start : start + SIZE - 1] for start in range(len(received) - SIZE + 1))
    return any(reply_to(request)(body + bytes((checksum(body),))) for body in bodies)


def _last_packet(request: Packet | None, received: bytes) -> Packet | None:
    """The last that answers `request`, or the last of all.

    Not the first: a stub and the start of the packet after it pass the sum once in 256 times.
    """
    start = len(received) - SIZE + 1
    while start > 0 and (start := received.rfind(0, 0, start)) >= 0:
        packet = unpack(received[start : start + SIZE])
        if packet and (request is None or _answers(packet, request)):
            return packet
    return None


def _answers(reply: Packet, request: Packet) -> bool:
    if ANSWERED.get(reply.code) != request.code:
        return False
    if request.code in IGNORE_PARAMETER:
        return reply.address == request.address
    if request.code == Code.ADDRESS:
        # The serial number names the unit, which may sign with its old address or its new one.
        operation, address = reply.parameter
        same_unit = reply.data == request.data
        return same_unit and operation == request.parameter[0] and address in ADDRESSES
    return reply.parameter == request.parameter and reply.address == request.address


def describe(data: bytes) -> str:
    packet = _last_packet(None, data)
    if packet is None:
        return "a unit matches the mask" if data == b"\0" else ""
    code = ANSWERED.get(packet.code, packet.code)
    operation, operand = packet.parameter
    serial = re.sub(r"[^0-9*]", "?", packet.data.replace(ANY_DIGIT, b"*").decode("latin-1"))
    place = f"EEPROM 0x{packet.parameter.hex().upper()}"
    valve = "valve on" if operation else "valve off"
    meanings: dict[int, tuple[str, str]] = {
        Code.EEPROM: (f"read {place}", f"contents of {place}"),
        Code.CLOCK: ("set the clock" if operation == SET else "read the clock", "clock"),
        Code.SEARCH: (f"search for {serial}", ""),
        Code.ADDRESS: (
            f"give {serial} address {operand}" if operation == SET else f"ask {serial} its address",
            f"{serial} has address {operand}",
        ),
        Code.STATUS: ("read temperatures and valve", "temperatures and valve"),
        Code.VALVE: (f"switch the {valve}", valve),
    }
    asked, answered = meanings.get(code, ("", ""))
    meaning = answered if packet.code & REPLY else asked
    unit = "all units" if packet.address == BROADCAST else f"unit {packet.address}"
    return meaning and f"{unit}: {meaning}"
