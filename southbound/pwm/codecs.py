"""Numbers and times as the controller writes them, in decimal digits."""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

DARK = 10_000
"""The level of a channel that is off. Level 0 is full brightness."""
CALIBRATION_LIMITS = {3: 31, 4: 511}
"""By the width of the field, which is 3 in edition 1.23 and 4 in 1.27."""


def to_level(percent: float) -> int:
    return DARK - round(percent * 100)


def to_percent(level: int) -> float:
    if level > DARK:
        raise ValueError(f"level {level} is above {DARK}")
    return (DARK - level) / 100


class Number(NamedTuple):
    size: int
    divisor: int = 1

    def decode(self, raw: bytes) -> float:
        return int(raw) if self.divisor == 1 else int(raw) / self.divisor

    def encode(self, value: float, raw: bytes) -> bytes:
        return b"%0*d" % (self.size, round(value * self.divisor))


class Digit(NamedTuple):
    """One digit, by what each stands for. The CRC has passed, so another spoils only its point."""

    meanings: Mapping[bytes, int]
    size: int = 1

    def decode(self, raw: bytes) -> int | None:
        return self.meanings.get(raw)

    def encode(self, value: int, raw: bytes) -> bytes:
        return next(digit for digit, meaning in self.meanings.items() if meaning == value)


class Brightness:
    size = 5

    def decode(self, raw: bytes) -> float | None:
        return to_percent(int(raw)) if int(raw) <= DARK else None

    def encode(self, value: float, raw: bytes) -> bytes:
        return b"%05d" % to_level(value)


def decode_calibration(raw: bytes) -> int:
    """The first digit is the sign, and 1 is plus."""
    size = int(raw[1:])
    if size > CALIBRATION_LIMITS[len(raw)]:
        raise ValueError(f"calibration {raw.decode()} is out of range")
    return size if raw.startswith(b"1") else -size


def encode_calibration(value: int, width: int) -> bytes:
    return b"%d%0*d" % (value > 0, width - 1, abs(value))


def decode_clock(raw: bytes) -> datetime | None:
    """Hour, minute, second (only from a 1.27 unit), day, weekday, month, year."""
    hour, minute, *second, day, _weekday, month, year = (
        int(raw[start : start + 2]) for start in range(0, len(raw), 2)
    )
    try:
        return datetime(2000 + year, month, day, hour, minute, sum(second))
    except ValueError:
        return None


def decode_weekday(raw: bytes) -> int:
    return int(raw[-6:-4])


def lacks_only_a_date(raw: bytes) -> bool:
    """A time of day with a zero date, which is all that the daily schedule needs."""
    return raw[-8:-6] + raw[-4:] == b"000000" and decode_clock(raw[:-8] + b"01000100") is not None


def encode_clock(moment: datetime, *, seconds: bool = False, sunday: int = 0) -> bytes:
    weekday = moment.isoweekday() % 7 or sunday
    return moment.strftime(f"%H%M{'%S' if seconds else ''}%d{weekday:02}%m%y").encode()
