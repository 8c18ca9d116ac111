"""The vendor's data formats. In all of them the most significant byte comes first."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from southbound import Value
from southbound.art01.frames import checksum


@dataclass(frozen=True)
class Format:
    """A codec, with the type and range of what it holds."""

    size: int
    type: type
    decode: Callable[[bytes], Value | None]
    pack: Callable[[Any], bytes]
    min: float | None = None
    max: float | None = None
    step: float | None = None

    def encode(self, value: Any, raw: bytes = b"", /) -> bytes:
        if self.min is not None and self.max is not None and not self.min <= value <= self.max:
            raise ValueError(f"{value} is outside {self.min} to {self.max}")
        return self.pack(value)


def _from_bcd(raw: bytes) -> int:
    if not raw.hex().isdigit():
        raise ValueError(f"{raw.hex(' ').upper()} is not BCD")
    return int(raw.hex())


def _to_bcd(number: int, size: int) -> bytes:
    return bytes.fromhex(f"{number:0{2 * size}}")


def _bcd(size: int) -> Format:
    return Format(size, int, _from_bcd, lambda number: _to_bcd(number, size), 0, 100**size - 1)


def _from_checked_bcd(raw: bytes) -> int:
    if raw[-1] != checksum(raw[:-1]) ^ 0xFF:
        raise ValueError(f"{raw.hex(' ').upper()} has a wrong checksum")
    return _from_bcd(raw[:-1])


def _to_checked_bcd(number: int) -> bytes:
    digits = _to_bcd(number, 7)
    return digits + bytes((checksum(digits) ^ 0xFF,))


def _from_float(raw: bytes) -> float:
    mantissa = int.from_bytes(raw[1:])
    if 0 < mantissa < 0x8000:
        raise ValueError(f"{raw.hex(' ').upper()} is not a normalised FL3 number")
    signed = -mantissa if raw[0] & 0x80 else mantissa
    return math.ldexp(signed / 0x10000, (raw[0] & 0x7F) - 0x40)


def _to_float(number: float) -> bytes:
    fraction, exponent = math.frexp(abs(number))
    if not -0x40 <= exponent < 0x40:
        raise ValueError(f"{number} does not fit FL3")
    return bytes(((number < 0) << 7 | exponent + 0x40,)) + int(fraction * 0x10000).to_bytes(2)


def _fixed_point(size: int, divisor: int) -> Format:
    return Format(
        size,
        float,
        lambda raw: int.from_bytes(raw) / divisor,
        lambda number: round(number * divisor).to_bytes(size),
        min=0,
        max=(256**size - 1) / divisor,
        step=1 / divisor,
    )


def _time(*parts: str) -> Format:
    """One BCD byte for each part. The weekday is written (Monday is 1) but never trusted."""

    def decode(raw: bytes) -> datetime:
        order = ("year", "month", "day", "hour", "minute", "second")
        held = dict(zip(parts, raw, strict=True))
        try:
            year, month, day, hour, minute, second = (
                _from_bcd(bytes((held.get(part, 0),))) for part in order
            )
            return datetime(2000 + year, month, day, hour, minute, second)
        except ValueError:
            raise ValueError(f"{raw.hex(' ').upper()} is not a time") from None

    def pack(moment: datetime) -> bytes:
        derived = {"year": moment.year % 100, "weekday": moment.isoweekday(), "unused": 0}
        numbers = (derived[part] if part in derived else getattr(moment, part) for part in parts)
        return b"".join(_to_bcd(number, 1) for number in numbers)

    return Format(len(parts), datetime, decode, pack, step=1 if "second" in parts else 60)


def _from_text(raw: bytes) -> str | None:
    text = raw.strip(b"\x00\xff ").decode("cp1251", "replace")
    return text if text and text.isprintable() else None


BYTE = Format(1, int, ord, lambda number: bytes((number,)), 0, 255)
CHAR = Format(
    1,
    int,
    lambda raw: (raw[0] ^ 0x80) - 0x80,
    lambda number: bytes((number & 0xFF,)),
    min=-128,
    max=127,
)
STR8 = Format(8, str, _from_text, lambda text: text.encode("cp1251").ljust(8, b"\0"))
CLOCK = _time("second", "minute", "hour", "weekday", "day", "month", "year", "unused")
RECORD_TIME = _time("minute", "hour", "weekday", "day", "month", "year")

FORMATS = {
    "FL3": Format(3, float, _from_float, _to_float),
    "BCD7nCS": Format(8, int, _from_checked_bcd, _to_checked_bcd, 0, 100**7 - 1),
    "BCD7": _bcd(7),
    "BCD4": _bcd(4),
    "BCD1": Format(
        1,
        int,
        lambda raw: 100 if raw == b"\xff" else _from_bcd(raw),
        lambda number: b"\xff" if number == 100 else _to_bcd(number, 1),
        min=0,
        max=100,
    ),
    "DT5": _time("year", "month", "day", "hour", "minute"),
    "IDIV256": _fixed_point(2, 256),
    "BDIV100": _fixed_point(1, 100),
    "BYTE": BYTE,
    "CHAR": CHAR,
    "STR8": STR8,
}


@dataclass(frozen=True)
class Flag:
    """One bit of a byte."""

    mask: int
    size = 1

    def decode(self, raw: bytes, /) -> bool:
        return bool(raw[0] & self.mask)

    def encode(self, value: Any, raw: bytes, /) -> bytes:
        return bytes((raw[0] | self.mask if value else raw[0] & ~self.mask,))
