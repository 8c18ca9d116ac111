"""The three archives' records, and the points that show the newest error record."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, cached_property

from southbound import Block, Field, Measurement, Pace, Point
from southbound.rtm03 import flags, frames
from southbound.rtm03.codecs import Bit, Time, Unsigned
from southbound.rtm03.frames import ByteOrder

LAST_LOGGED = "last_logged"
MODES = {0: "manual", 1: "stop", 2: "normal", 3: "setback 1", 4: "setback 2", 5: "program"}
TIME = Measurement("time", datetime, "When it was logged, by the unit's clock")


@dataclass(frozen=True)
class Log:
    """A ring of numbered slots."""

    name: str
    description: str
    code: int
    size: int
    content: slice
    """The part of a record that is neither the pointer nor `crc8`."""
    pointer: slice | None
    """Where every record gives the slot of the newest."""
    fields: tuple[Field, ...]
    has_year: bool = True
    """Without it a record begins minute, hour, day, month, and `fields` lacks the time."""

    @cached_property
    def points(self) -> tuple[Point, ...]:
        """Of a record that is read out, with the time first."""
        return (TIME, *(field.point for field in self.fields if field.point is not TIME))

    def head(self, slot: int) -> bytes:
        return bytes([self.code, slot, 1])

    def is_blank(self, record: bytes) -> bool:
        return set(record[self.content]) in ({0x00}, {0xFF})


@cache
def logs(order: ByteOrder) -> Mapping[str, Log]:
    stamp = Field(TIME, 0, Time())
    began = Field(Measurement("began", bool, "A service visit began; else it ended"), 8, Bit())
    events, errors = tuple(_event_fields(order)), (stamp, *_error_fields(order))
    every = (
        Log("events", "Mode and power events", 0x32, 8, slice(6), slice(6, 8), events, False),
        Log("visits", "Marks of service visits", 0x33, 10, slice(9), None, (stamp, began)),
        Log("errors", "Errors and warnings", 0x34, 20, slice(18), slice(18, 19), errors),
    )
    return {log.name: log for log in every}


@cache
def last_logged_fields(order: ByteOrder) -> tuple[Field, ...]:
    """Those of an error record, under the names of their points."""

    def renamed(point: Point) -> Point:
        description = f"{point.description} (newest error record)"
        return replace(point, name=f"{LAST_LOGGED}.{point.name}", description=description)

    return tuple(Field(renamed(f.point), f.offset, f.codec) for f in logs(order)["errors"].fields)


@cache
def last_logged_block(order: ByteOrder) -> Block:
    log = logs(order)["errors"]
    points = tuple(field.point for field in last_logged_fields(order))
    request = frames.ENVELOPE + len(log.head(0))
    # It takes two exchanges: one to find the newest record, one to fetch it.
    return Block(LAST_LOGGED, Pace.SETTINGS, points, 2 * (request + log.size), 2 * request)


def _event_fields(order: ByteOrder) -> Iterator[Field]:
    for n in flags.CIRCUITS:
        mode = Measurement(f"circuit{n}.mode", int, f"Mode of circuit {n}", labels=MODES)
        yield Field(mode, 4, Unsigned(2, order, 0b111 << 3 * (n - 1)))
    programming = Measurement("programming", bool, "The programming menu was entered")
    yield Field(programming, 4, Bit(2, order, 0x200))
    yield Field(Measurement("power_off", bool, "The power went off"), 4, Bit(2, order, 0x400))


def _error_fields(order: ByteOrder) -> Iterator[Field]:
    words = (
        ("errors", "Unit", flags.ERRORS),
        *((f"circuit{n}.warnings", f"Circuit {n}", flags.CIRCUIT_WARNINGS) for n in flags.CIRCUITS),
        ("makeup.warnings", "Make-up", flags.MAKEUP_WARNINGS),
    )
    for index, (word, title, bits) in enumerate(words):
        offset, (folder, dot, _) = 8 + 2 * index, word.rpartition(".")
        whole = Measurement(word, int, f"{title}: all flags as one word", min=0, max=0xFFFF)
        yield Field(whole, offset, Unsigned(2, order))
        for mask, (name, description, severity) in bits.items():
            flag = Measurement(folder + dot + name, bool, f"{title}: {description}", fault=severity)
            yield Field(flag, offset, Bit(2, order, mask))
