"""Values to register bytes and back: types, byte orders, scale and offset. No I/O."""

import math
import struct
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, Decimal
from functools import lru_cache

from gateway.config.mapping.row import MappingRow
from southbound import InvalidValue, Value
from southbound.points import shortest_float32

# By type: its `struct` format, and the number that stands for "no value".
NUMBERS = {
    "bool": ("H", 0xFFFF),
    "int16": ("h", -(2**15)),
    "uint16": ("H", 0xFFFF),
    "int32": ("i", -(2**31)),
    "uint32": ("I", 0xFFFFFFFF),
    "time": ("I", 0xFFFFFFFF),
    "int64": ("q", -(2**63)),
    "float32": ("f", math.nan),
    "float64": ("d", math.nan),
}
# By order: the byte order to pack in, and whether each register's two bytes then change places.
ORDERS = {"ABCD": (">", False), "BADC": (">", True), "DCBA": ("<", False), "CDAB": ("<", True)}


def codec_for(row: MappingRow, encoding: str = "utf-8") -> "Codec":
    if row.type == "text":
        return _text(row.length, row.order, encoding)
    return _number(row.type or "uint16", row.order, row.scale, row.offset)


class Number:
    """Scales in decimal, so that 288 × 0.1 is 28.8 and a half rounds away from zero."""

    def __init__(self, type_name: str, order: str, scale: float, offset: float) -> None:
        (self._format, marker), (endian, self._swapped) = NUMBERS[type_name], ORDERS[order]
        self._struct = struct.Struct(endian + self._format)
        self._is_float = self._format in "fd"
        self._is_time = type_name == "time"
        self._scaled = (scale, offset) != (1, 0)
        self._scale, self._offset = Decimal(str(scale)), Decimal(str(offset))
        self.size = self._struct.size // 2
        self.marker = self._pack(marker)

    def encode(self, value: Value) -> bytes | None:
        number = math.floor(value.timestamp()) if isinstance(value, datetime) else value
        if isinstance(number, str):
            return None
        try:
            if self._scaled or not (self._is_float or isinstance(number, int)):
                exact = (Decimal(str(+number)) - self._offset) / self._scale  # +True is 1
                whole = exact.to_integral_value(ROUND_HALF_UP)
                number = float(exact) if self._is_float else int(whole)
            return self._pack(number) if math.isfinite(number) else None
        except (ArithmeticError, ValueError, struct.error):
            return None

    def decode(self, raw: bytes) -> Value:
        number: float = self._struct.unpack(_swap(raw) if self._swapped else raw)[0]
        if not math.isfinite(number):
            raise InvalidValue(f"{number} is not a number that a device can hold")
        if self._format == "f":
            number = shortest_float32(number)
        if self._scaled:
            number = float(Decimal(str(number)) * self._scale + self._offset)
        try:
            return datetime.fromtimestamp(number, UTC) if self._is_time else number
        except (OverflowError, OSError, ValueError):
            raise InvalidValue(f"{number} is not a time") from None

    def _pack(self, number: float) -> bytes:
        raw = self._struct.pack(number)
        return _swap(raw) if self._swapped else raw


class Text:
    """Padded with zeros. It runs from the first register on, whatever the word order."""

    def __init__(self, length: int, order: str, encoding: str) -> None:
        self._length = length
        self._swapped = order in ("BADC", "DCBA")
        self._encoding = encoding
        self.size = (length + 1) // 2
        self.marker = b"\xff\xff" * self.size

    def encode(self, value: Value) -> bytes | None:
        raw = str(value).encode(self._encoding, "replace")
        if len(raw) > self._length:
            return None
        raw = raw.ljust(2 * self.size, b"\0")
        return _swap(raw) if self._swapped else raw

    def decode(self, raw: bytes) -> Value:
        text = (_swap(raw) if self._swapped else raw).partition(b"\0")[0]
        if len(text) > self._length or raw == self.marker:
            raise InvalidValue(f"not a text of at most {self._length} bytes")
        try:
            return text.decode(self._encoding)
        except UnicodeError:
            raise InvalidValue(f"not {self._encoding} text") from None


Codec = Number | Text
"""`size` is in registers, and `marker` stands for "no value". `encode` gives None for a value that
does not fit, and `decode` raises InvalidValue for bytes that are no value."""


def _swap(raw: bytes) -> bytes:
    swapped = bytearray(raw)
    swapped[::2], swapped[1::2] = raw[1::2], raw[::2]
    return bytes(swapped)


# A site has many rows, but few formats.
_number = lru_cache(maxsize=4096)(Number)
_text = lru_cache(maxsize=256)(Text)
