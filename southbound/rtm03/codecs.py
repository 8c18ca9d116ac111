"""The formats of numbers, text and time within a message."""

import math
import struct
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from southbound import shortest_float32
from southbound.rtm03.frames import ByteOrder

FLOAT_FORMATS = {"little": struct.Struct("<f"), "big": struct.Struct(">f")}
# From the least normal float to well above any coefficient. Swapped bytes mostly fall outside.
LEAST_FLOAT, GREATEST_FLOAT = 2.0**-126, 1e6
CENTURY = 2000


def _is_plausible(number: float) -> bool:
    return number == 0 or LEAST_FLOAT <= abs(number) <= GREATEST_FLOAT


class Float(NamedTuple):
    order: ByteOrder
    whole: bool = False
    """The unit keeps some sensor numbers as floats."""
    derived: bool = False
    """The unit works it out, so a division by zero can leave anything there."""
    size: int = 4

    # Settings seldom change, and are much alike in a site's units, which then share the numbers.
    @lru_cache(maxsize=4096)  # noqa: B019
    def decode(self, raw: bytes) -> float | None:
        (number,) = FLOAT_FORMATS[self.order].unpack(raw)
        if not _is_plausible(number):
            # Swapping the bytes of a sensible number never gives infinity.
            if self.derived or math.isinf(number):
                return None
            raise ValueError(
                f"{number:g} is absurd; is the option byte_order ({self.order}) right?"
            )
        if self.whole:
            return int(number) if number.is_integer() else None
        return shortest_float32(number)

    def encode(self, value: float, raw: bytes) -> bytes:
        if not _is_plausible(value):
            raise ValueError(f"{value:g} would make the block unreadable")
        return FLOAT_FORMATS[self.order].pack(value)


class Unsigned:
    """A byte or a word, or the run of its bits that `mask` picks."""

    def __init__(self, size: int = 1, order: ByteOrder = "little", mask: int = 0xFFFF) -> None:
        self.size, self.order, self.mask = size, order, mask
        self._lowest_bit = mask & -mask

    def decode(self, raw: bytes) -> int:
        return (int.from_bytes(raw, self.order) & self.mask) // self._lowest_bit

    def encode(self, value: int, raw: bytes) -> bytes:
        others = int.from_bytes(raw, self.order) & ~self.mask
        return (others | value * self._lowest_bit).to_bytes(self.size, self.order)


class Bit(Unsigned):
    def decode(self, raw: bytes) -> bool:
        return int.from_bytes(raw, self.order) & self.mask != 0


class TypeMismatch:
    """Whether a circuit's type differs from its working type, which lies three bytes on."""

    size = 4
    _A_FAULT_TYPE = 6

    def decode(self, raw: bytes) -> bool:
        return raw[0] != raw[-1]

    def encode(self, value: bool, raw: bytes) -> bytes:
        return raw[:-1] + bytes([self._A_FAULT_TYPE if value else raw[0]])


class Text:
    """ASCII by the book, but units hold Cyrillic too."""

    size = 8

    def decode(self, raw: bytes) -> str:
        raw = raw.partition(b"\0")[0]
        # 0xFF is erased memory, and also the last letter of many Russian words.
        stem = raw.rstrip(b"\xff")
        if stem[-1:].isascii() or len(raw) - len(stem) > 2:
            raw = stem
        text = raw.rstrip(b" ").decode("cp1251", "surrogateescape")
        return "".join(letter if letter.isprintable() else "?" for letter in text)

    def encode(self, value: str, raw: bytes) -> bytes:
        encoded = value.encode("cp1251", "replace").ljust(self.size)
        if self.decode(encoded) != value:
            raise ValueError("only printable Windows-1251 is allowed, with no space at the end")
        return encoded


class Time:
    """Second, minute, hour, day, month, year: the clock, and the stamps of two archives."""

    size = 6

    def decode(self, raw: bytes) -> datetime | None:
        second, minute, hour, day, month, year = raw
        try:
            return (
                datetime(CENTURY + year, month, day, hour, minute, second) if year < 100 else None
            )
        except ValueError:
            return None

    def encode(self, time: datetime, raw: bytes) -> bytes:
        return bytes([time.second, time.minute, time.hour, time.day, time.month, time.year % 100])
