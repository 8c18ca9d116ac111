"""Blocks: the points that one native read returns, and where each lies in the reply."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, tzinfo
from enum import StrEnum
from functools import cached_property
from typing import Any, Protocol

from southbound.errors import CorruptReply, InvalidValue
from southbound.local_time import from_device
from southbound.points import Measurement, Point, Value

_NUMBER = (int, float)


class Pace(StrEnum):
    """When a block is read."""

    LIVE = "live"
    SETTINGS = "settings"
    IDENTITY = "identity"
    PUSHED = "pushed"
    """The device sends it unasked."""
    NEVER = "never"
    """Commands, and setpoints that cannot be read back."""


@dataclass(frozen=True, eq=False)
class Block:
    name: str
    pace: Pace
    points: tuple[Point, ...]
    reply_size: int = 0
    request_size: int = 0
    """The two sizes are the bytes of one read, for estimates of a line's load."""
    max_age: float | None = None
    """Seconds after which a pushed block is overdue."""
    resend: bool = True
    """False if sending a write twice could do harm, as with a toggle."""

    @cached_property
    def _has_times(self) -> bool:
        return any(point.type is datetime for point in self.points)

    @cached_property
    def _limits(self) -> tuple[tuple[str, float, float, Point], ...]:
        """Name, minimum, maximum and point of each measurement that has a range."""
        return tuple(
            (p.name, -math.inf if p.min is None else p.min, math.inf if p.max is None else p.max, p)
            for p in self.points
            if isinstance(p, Measurement) and (p.min, p.max) != (None, None)
        )


@dataclass(frozen=True)
class Reading:
    """A block as the device holds it.

    A point left out of `values` does not exist on this unit. One that is None exists, and may be
    written, but has no valid value now (a clock that was never set).
    """

    values: Mapping[str, Value | None]
    raw: bytes = b""
    """The payload as read, for drivers that write a block back with some fields changed."""


def check_measurements(block: Block, reading: Reading) -> None:
    """Raises CorruptReply for a measurement outside its range."""
    for name, low, high, point in block._limits:
        value = reading.values.get(name)
        if isinstance(value, _NUMBER) and not (low <= value <= high or point.in_range(value)):
            raise CorruptReply(f"{name} reads {value}, outside {point.range_text}")


def aware_values(block: Block, reading: Reading, zone: tzinfo | None) -> dict[str, Value | None]:
    """The reading's values, with times in UTC. `zone` is that of the device's clock."""
    return from_device(reading.values, zone) if block._has_times else dict(reading.values)


class Codec(Protocol):
    """One number or text format. Both directions raise ValueError for what does not fit."""

    @property
    def size(self) -> int: ...

    def decode(self, raw: bytes, /) -> Value | None: ...

    def encode(self, value: Any, raw: bytes, /) -> bytes:
        """The field's new bytes. `raw` is its old ones, for fields that share a byte."""


@dataclass(frozen=True)
class Field:
    """A point's place and format in a payload."""

    point: Point
    offset: int
    codec: Codec

    @cached_property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.codec.size)


def decode_fields(fields: Iterable[Field], payload: bytes) -> Reading:
    """Read each field that lies within the payload; those beyond its end are absent."""
    values, size = {}, len(payload)
    for field in fields:
        span = field.span
        if span.stop <= size:
            try:
                values[field.point.name] = field.codec.decode(payload[span])
            except ValueError as error:
                raise CorruptReply(f"{field.point.name}: {error}") from None
    return Reading(values, payload)


def encode_fields(fields: Iterable[Field], payload: bytes, changes: Mapping[str, Value]) -> bytes:
    """The payload with the changed fields replaced and every other byte as it was."""
    patched = bytearray(payload)
    for field in fields:
        name = field.point.name
        if name in changes:
            try:
                raw = field.codec.encode(changes[name], bytes(patched[field.span]))
            except ValueError as error:
                raise InvalidValue(f"{name}: {error}") from None
            if len(raw) != field.codec.size or field.span.stop > len(patched):
                raise InvalidValue(f"{name}: {changes[name]!r} does not fit its field")
            patched[field.span] = raw
    return bytes(patched)
