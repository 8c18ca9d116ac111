"""The formats of fields. All are ASCII, except text."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from southbound import Codec, Field, Value

DIGITS = b"0123456789ABCDEF"
# A display's own glyphs and padding are control codes.
CONTROLS_TO_SPACES = dict.fromkeys([*range(0x20), 0x7F], " ")


def number(raw: bytes, base: int = 10) -> int:
    """Stricter than `int`, which takes signs, spaces and underscores."""
    if raw.upper().strip(DIGITS[:base]):
        raise ValueError(f"{raw!r} is not a base-{base} number")
    return int(raw, base)


class Number(NamedTuple):
    size: int
    base: int = 10

    def decode(self, raw: bytes) -> int:
        return number(raw, self.base)

    def encode(self, value: int, raw: bytes) -> bytes:
        return (b"%0*X" if self.base == 16 else b"%0*d") % (self.size, value)


class Scaled(NamedTuple):
    counts: Number
    scale: float

    @property
    def size(self) -> int:
        return self.counts.size

    def decode(self, raw: bytes) -> float:
        return round(self.counts.decode(raw) * self.scale, 6)

    def encode(self, value: float, raw: bytes) -> bytes:
        return self.counts.encode(round(value / self.scale), raw)


class Sixties(NamedTuple):
    """Hours and minutes as minutes, or minutes and seconds as seconds."""

    size: int = 4

    def decode(self, raw: bytes) -> int:
        large, small = divmod(number(raw), 100)
        if small >= 60:
            raise ValueError(f"{raw!r} is not a time")
        return large * 60 + small

    def encode(self, value: int, raw: bytes) -> bytes:
        return b"%0*d%02d" % (self.size - 2, *divmod(value, 60))


class Bit(NamedTuple):
    """One bit of a hex digit."""

    place: int
    size: int = 1

    def decode(self, raw: bytes) -> bool:
        return bool(number(raw, 16) >> self.place & 1)

    def encode(self, value: bool, raw: bytes) -> bytes:
        return b"%X" % (number(raw, 16) & ~(1 << self.place) | value << self.place)


class Choice(NamedTuple):
    """The position of a code among `codes`, as an int or a bool."""

    codes: Sequence[bytes]
    kind: type[int] = int

    @property
    def size(self) -> int:
        return len(self.codes[0])

    def decode(self, raw: bytes) -> int:
        if raw not in self.codes:
            raise ValueError(f"{raw!r} is not a known code")
        return self.kind(self.codes.index(raw))

    def encode(self, value: int, raw: bytes) -> bytes:
        return self.codes[value]


class Lenient(NamedTuple):
    """The CRC has passed, so a strange field is unused, not damaged: it spoils only its point."""

    codec: Codec

    @property
    def size(self) -> int:
        return self.codec.size

    def decode(self, raw: bytes) -> Value | None:
        try:
            return self.codec.decode(raw)
        except ValueError:
            return None

    def encode(self, value: Value, raw: bytes) -> bytes:
        return self.codec.encode(value, raw)


def lenient(*fields: Field) -> tuple[Field, ...]:
    return tuple(Field(field.point, field.offset, Lenient(field.codec)) for field in fields)


class Text(NamedTuple):
    size: int
    encoding: str

    def decode(self, raw: bytes) -> str:
        return raw.decode(self.encoding, "replace").translate(CONTROLS_TO_SPACES).rstrip()

    def encode(self, value: str, raw: bytes) -> bytes:
        return value.encode(self.encoding, "replace").ljust(self.size)[: self.size]


class Clock:
    size = 12

    def decode(self, raw: bytes) -> datetime:
        month, day, hour, minute = (number(raw[at : at + 2]) for at in range(4, 12, 2))
        return datetime(number(raw[:4]), month, day, hour, minute)

    def encode(self, value: datetime, raw: bytes) -> bytes:
        return f"{value:%Y%m%d%H%M}".encode()
