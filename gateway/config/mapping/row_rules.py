"""Whether one row of a mapping suits its point."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from gateway.config.mapping.addresses import LAST_REGISTER
from gateway.config.mapping.cells import MAX_TEXT
from gateway.config.mapping.row import FOR_NUMBERS, MappingRow
from southbound import Command, Point

# What each type holds, short of the marker that means "no value".
INTEGER_RANGES = {
    "int16": (-(2**15) + 1, 2**15 - 1),
    "uint16": (0, 2**16 - 2),
    "int32": (-(2**31) + 1, 2**31 - 1),
    "uint32": (0, 2**32 - 2),
    "int64": (-(2**63) + 1, 2**63 - 1),
}
RANGES = {**INTEGER_RANGES, "float32": (-3.4e38, 3.4e38), "float64": (-1.7e308, 1.7e308)}


class PointKind(NamedTuple):
    name: str
    types: tuple[str, ...]
    default: dict[str, Any]
    """PLC programs depend on these, so they never change."""


KINDS = {
    bool: PointKind("true or false", ("bool", *INTEGER_RANGES), {"type": "bool"}),
    int: PointKind("a whole number", tuple(RANGES), {"type": "int16"}),
    float: PointKind("a number", tuple(RANGES), {"type": "float32"}),
    datetime: PointKind("a time", ("time",), {"type": "time"}),
    str: PointKind("text", ("text",), {"type": "text", "length": 32}),
}
_TOO_NARROW = ("access", "scale", "offset", "type", "address", "min", "max")


class Finding(NamedTuple):
    cause: str
    fix: str
    warning: bool = False
    fields: tuple[str, ...] = ()
    """Of an error: the row's fields that bring it about, the likeliest mistake first."""
    other_line: int | None = None
    """Of a row that it overlaps, where the mistake may be instead."""


def with_default_type(row: MappingRow, point: Point) -> MappingRow:
    if row.type or row.address is None:
        return row
    return row.model_copy(update=KINDS[point.type if row.bit is None else bool].default)


def is_number(row: MappingRow, point: Point) -> bool:
    return point.type in (int, float) and row.type != "bool"


def findings(row: MappingRow, point: Point) -> Iterator[Finding]:
    if row.access == "rw" and not point.writable:
        cause = f"{point.name} is a measurement, and cannot be written"
        yield Finding(cause, "set access to r", fields=("access",))
    if row.bit is not None and (row.address is None or row.type != "bool"):
        fix = "give it both, or leave `bit` empty"
        yield Finding("`bit` is for a bool in a register", fix, fields=("bit", "type"))
    if row.address is not None and row.address + row.size - 1 > LAST_REGISTER:
        cause = f"{point.name} ends beyond register {LAST_REGISTER}"
        yield Finding(cause, "move it down", fields=row.placing_fields)
    kind = KINDS[point.type]
    two_state = point.type is int and _device_range(point) == (0, 1)
    yield from _switch_findings(row, point, two_state)
    if row.type and row.type not in kind.types and not (row.type == "bool" and two_state):
        types = ", ".join(kind.types).replace("text", "text20 or another length")
        cause = f"{point.name} is {kind.name}, which {row.type} cannot hold"
        yield Finding(cause, f"use {types}", fields=("type", "bit", "address"))
    elif is_number(row, point):
        yield from _number_findings(row, point)
    else:
        for column, unset in FOR_NUMBERS.items():
            if getattr(row, column) != unset:
                what = "a bool" if row.type == "bool" else kind.name
                cause = f"`{column}` is for numbers; {point.name} is {what}"
                yield Finding(cause, "leave it empty", fields=(column, "type", "bit"))
        needed = min(point.length or 0, MAX_TEXT)
        if row.type == "text" and row.length < needed:
            cause = f"{point.name} has up to {point.length} characters, more than text{row.length}"
            yield Finding(cause, f"use text{needed} or longer", row.access == "r", _TOO_NARROW)


def _switch_findings(row: MappingRow, point: Point, two_state: bool) -> Iterator[Finding]:
    kind = KINDS[point.type]
    if row.coil is not None and not (point.type is bool or two_state):
        cause = f"{point.name} is {kind.name}, which a coil cannot hold"
        yield Finding(cause, "leave it empty", fields=("coil",))
    if row.trigger == "write" and not isinstance(point, Command):
        cause = f"`trigger` is for commands; {point.name} is none"
        yield Finding(cause, "leave it empty", fields=("trigger",))
    elif row.trigger == "write" and row.address is None and row.coil is None:
        yield Finding("`trigger` counts only on Modbus", "add a register or a coil", warning=True)


def _device_range(point: Point) -> tuple[float, float]:
    if point.labels:
        return min(point.labels), max(point.labels)
    low = -math.inf if point.min is None else point.min
    high = math.inf if point.max is None else point.max
    return min((low, *point.also)), max((high, *point.also))


def _number_findings(row: MappingRow, point: Point) -> Iterator[Finding]:
    own_low, own_high = _device_range(point)
    low = own_low if row.min is None else max(row.min, own_low)
    high = own_high if row.max is None else min(row.max, own_high)
    if low > high:
        within = f"; the device takes {point.range_text}" if point.range_text else ""
        cause = f"min and max leave {point.name} no value"
        yield Finding(cause, f"put min below max{within}", fields=("min", "max"))
        return
    if row.min not in (None, low) or row.max not in (None, high):
        cause = f"min and max cannot widen the range of {point.name} ({point.range_text})"
        yield Finding(cause, "keep them within it", warning=True)
    if row.address is None or row.type is None:
        return
    lowest, highest = RANGES[row.type]
    for end in filter(math.isfinite, (low, high)):
        raw = (end - row.offset) / row.scale
        if not math.isfinite(raw) or not lowest <= round(raw) <= highest:
            cause = (
                f"{point.name} reaches {end:.10g}, which is {raw:.10g} in the register, "
                f"and overflows {row.type} ({lowest} to {highest})"
            )
            fix = "use a wider type or a larger scale, or narrow it with min and max"
            yield Finding(cause, fix, row.access == "r", _TOO_NARROW)
            return
