"""Frames: address, code, parameters, message, CRC. Nothing in a frame gives its length."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from fastcrc import crc16

from southbound import Refused

ByteOrder = Literal["little", "big"]
BYTE_ORDERS: tuple[ByteOrder, ...] = ("little", "big")

ANY_UNIT = 0
CRC_SIZE = 2
ENVELOPE = 1 + CRC_SIZE
"""The address and the CRC."""
FRAME_PAUSE = 0.02

# A head is a frame's code and parameters. The reply to a read repeats it.
READ_CLOCK = b"\x07"
READ_IDENTITY = b"\x10"
READ_EEPROM = b"\x1a"
WRITE_EEPROM = b"\xb0"
WRITE_MODE = b"\x7f"
ERROR = b"\xe1"
DONE = b"\xe2"

CLOCK_SIZE = 8
IDENTITY_SIZE = 18
MAX_EEPROM_BYTES = 54
# Later firmware has more settings, so a message may be longer than printed by up to this.
MAX_EXTRA = 64
# A zero at the end of a frame can be taken away or added, and leave the CRC right.
# Every printed length is even, so the even ones are tried first.
_EXTRAS = (*range(2, MAX_EXTRA + 1, 2), *range(1, MAX_EXTRA, 2))

BAD_PARAMETER, UNKNOWN_COMMAND, READ_FAILED, WRITE_FAILED = 1, 2, 3, 4
REASONS = {
    BAD_PARAMETER: "bad parameter",
    UNKNOWN_COMMAND: "unknown command",
    READ_FAILED: "parameter cannot be read",
    WRITE_FAILED: "parameter cannot be written",
}


class ErrorReply(Refused):
    def __init__(self, code: int) -> None:
        super().__init__(f"the regulator answers error {code}: {REASONS.get(code, 'undocumented')}")
        self.code = code


def build(address: int, body: bytes, crc_order: ByteOrder) -> bytes:
    frame = bytes([address]) + body
    return frame + crc16.modbus(frame).to_bytes(CRC_SIZE, crc_order)


def is_intact(frame: bytes, crc_order: ByteOrder) -> bool:
    crc = int.from_bytes(frame[-CRC_SIZE:], crc_order)
    return len(frame) > ENVELOPE and crc16.modbus(frame[:-CRC_SIZE]) == crc


def error_code(message: bytes) -> int:
    """From one byte, or from two in either order."""
    return int.from_bytes(message.strip(b"\0"), "little")


@dataclass
class Reply:
    """A parser: finds the reply to `request` that begins with `head`, and returns its message."""

    request: bytes
    crc_order: ByteOrder
    head: bytes
    sizes: tuple[int, ...]
    """The lengths that the message may have, longest first."""
    may_be_longer: bool = False

    @property
    def size(self) -> int:
        """Of the longest frame that may come, be it an error."""
        return ENVELOPE + max(len(self.head) + self.sizes[0], len(ERROR) + 2)

    def __call__(self, received: bytes) -> bytes | None:
        if self.request.startswith(received):
            return None  # so far, only an echo
        echo = len(self.request) if received.startswith(self.request) else 0
        unfinished = len(received)
        for start in self._starts(received, self.head, echo):
            for size in self.sizes:
                if (message := self._message(received, start, self.head, size)) is not None:
                    return message
            if start >= echo and start + self.size > len(received):
                unfinished = min(unfinished, start)
        if self.may_be_longer and (message := self._longer(received, echo)):
            return message
        # Within a reply that is still arriving, what looks like an error is data.
        for start in self._starts(received[:unfinished], ERROR, echo):
            # Shortest first: with the CRC's low byte first, a stray zero leaves a frame valid.
            for size in (1, 2):
                if code := error_code(self._message(received, start, ERROR, size) or b""):
                    raise ErrorReply(code)
        return None

    def has_wrong_crc(self, received: bytes) -> bool:
        """Of bytes in which no reply was found: whether they hold one, but for its CRC."""
        received = received.removeprefix(self.request)
        shortest = {self.head: self.sizes[-1], ERROR: 1}
        return any(
            start + ENVELOPE + len(head) + size <= len(received)
            for head, size in shortest.items()
            for start in self._starts(received, head, 0)
        )

    def _longer(self, received: bytes, echo: int) -> bytes | None:
        if len(received) <= ENVELOPE + len(self.head) + self.sizes[0]:
            return None
        for start in self._starts(received, self.head, echo):
            for extra in _EXTRAS:
                if message := self._message(received, start, self.head, self.sizes[0] + extra):
                    return message
        return None

    def _starts(self, received: bytes, head: bytes, echo: int) -> Iterator[int]:
        address, found = self.request[0], 0
        while (found := received.find(head, found + 1)) > 0:
            start = found - 1
            # A reply may happen to begin like its request, but none begins inside an echo.
            if address in (received[start], ANY_UNIT) and not 0 < start < echo:
                yield start

    def _message(self, received: bytes, start: int, head: bytes, size: int) -> bytes | None:
        end = start + ENVELOPE + len(head) + size
        if end <= len(received) and is_intact(received[start:end], self.crc_order):
            return received[end - CRC_SIZE - size : end - CRC_SIZE]
        return None
