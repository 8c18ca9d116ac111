"""The text inside ON2 frames. Its CRC misses one fault in 256, so whatever is odd is noted."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from southbound import CorruptReply, Point, Value

MAX_LIST = 8

_LIST = re.compile(r"</[^<>]*>")
_PART = re.compile(r"([A-Za-z0-9]+)=([^=]*)")


class Number(NamedTuple):
    pattern: str
    spec: str
    """How it is sent: the station takes fixed widths, but reports without leading zeros."""

    def decode(self, text: str) -> int | float:
        if not re.fullmatch(self.pattern, text):
            raise ValueError
        return float(text) + 0.0 if "." in text else int(text)  # adding 0.0 turns -0.0 into 0.0

    def encode(self, value: Value) -> str:
        return format(value, self.spec)


class Letter(NamedTuple):
    """An enumeration: 0 is the first of `letters`."""

    letters: str

    def decode(self, text: str) -> int:
        return list(self.letters).index(text)

    def encode(self, value: Value) -> str:
        assert isinstance(value, int)
        return self.letters[value]


def digits(width: int) -> Number:
    return Number(r"-?\d{1,5}", f"0{width}d")


# An offset or a correction can take a value just past 99.9. Other hundreds are a doubled digit.
TENTHS = Number(r"-?1?\d{1,2}\.\d", ".1f")
SIGNED_TENTHS = Number(r"[+-]\d\.\d|0\.0", "+.1f")


class Item(NamedTuple):
    """One `/KEY=value`. With several points it is a list, which may be shorter than they are."""

    key: str
    format: Number | Letter
    points: tuple[Point, ...]
    optional: bool = False
    """Some firmware does not report it."""


class Parts:
    """`</A=1/B=2;3>` by key. An odd part gives no value, and is noted in `oddities`."""

    def __init__(self, data: str) -> None:
        if not _LIST.fullmatch(data):
            raise CorruptReply("not a list of /KEY=value")
        self.oddities: list[str] = []
        self._texts: dict[str, str] = {}
        for part in data[2:-1].split("/"):
            if found := _PART.fullmatch(part):
                key, text = found.groups()
                self._texts[key] = "(twice)" if key in self._texts else text
            else:
                self.oddities.append(part)

    def values(self, items: Sequence[Item]) -> dict[str, Value | None]:
        values: dict[str, Value | None] = {}
        for item in items:
            if item.key in self._texts:
                values |= self._decode(item)
            elif not item.optional:
                self._note(item.key)
        return values

    def match(self, key: str, pattern: str) -> re.Match[str] | None:
        if not (found := re.fullmatch(pattern, self._texts.get(key, ""))):
            self._note(key)
        return found

    def _decode(self, item: Item) -> dict[str, Value | None]:
        texts = self._texts[item.key].split(";")
        values: dict[str, Value | None] = {p.name: None for p in item.points[: len(texts)]}
        if len(texts) <= len(item.points):
            for name, text in zip(values, texts, strict=True):
                with contextlib.suppress(ValueError):
                    values[name] = item.format.decode(text)
        if None in values.values():
            self._note(item.key)
        return values

    def _note(self, key: str) -> None:
        self.oddities.append(f"{key}={self._texts.get(key, '(missing)')}")


def beyond_range(items: Sequence[Item], values: Mapping[str, Value | None]) -> list[str]:
    return [
        point.name
        for item in items
        for point in item.points
        if isinstance(number := values.get(point.name), int | float) and not point.in_range(number)
    ]
