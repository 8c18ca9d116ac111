"""Tables that programs write, whose headings mean more than they do in a person's own."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from gateway.config.mapping import addresses, cells
from gateway.config.mapping.addresses import COIL_REFERENCE, Cells, Fields
from gateway.config.mapping.cells import BadCell
from gateway.config.mapping.columns import Reader, read_type, sets
from gateway.formats.lookalikes import skeleton


@dataclass(frozen=True, eq=False)
class Dialect:
    title: str = ""
    signs: tuple[str, ...] = ()
    """Sets of headings by which it is recognised. All headings here are in `skeleton` form."""
    columns: Mapping[str, tuple[str, Reader]] = field(default_factory=dict)
    """By heading, the column and how it is read. A column that we lack gets a new name."""
    unused: tuple[str, ...] = ()
    """Headings of columns that are skipped without a warning."""


def _no_fields(cell: str, row: Cells) -> Fields:
    """For a cell that sets nothing itself, such as Raw Low, which is read with Scaling."""
    return {}


def _milliseconds(cell: str, row: Cells) -> Fields:
    return {"poll": cells.period(cell, 0.001)}


def _name_endings(tag_name: str) -> list[str]:
    """What `gateway map` adds to a point's name, as in command.stop-button-2."""
    found = re.search(r"(-unix)?(-button)?(-coil)?(-[0-9]+)?$", tag_name.lower())
    return found[0].split("-")[1:] if found else []


def _kepware_name(cell: str, row: Cells) -> Fields:
    endings = _name_endings(cell)
    name = cells.point(cell.rsplit("-", len(endings))[0])
    return {"point": name, "trigger": "write"} if "button" in endings else {"point": name}


def _kepware_address(cell: str, row: Cells) -> Fields:
    """Only five or six digits with a leading 0 are a coil; fewer could be a padded register."""
    if COIL_REFERENCE.fullmatch(cell) and 1 <= int(cell) <= addresses.LAST_REGISTER + 1:
        return {"coil": int(cell) - 1}
    if "coil" in _name_endings(row["point"]):
        fix = "write it like 000001, in a column formatted as text"
        raise BadCell("is not that of a coil; a spreadsheet may have dropped its zeros", fix)
    return addresses.area_first(cell, row)


def _kepware_type(cell: str, row: Cells) -> Fields:
    if skeleton(cell) == "default":
        address = row.get("register", "")
        return {} if "." in address or COIL_REFERENCE.fullmatch(address) else {"type": "uint16"}
    if skeleton(cell) == "dword" and "unix" in _name_endings(row["point"]):
        return {"type": "time"}
    return read_type(cell, row)


def _kepware_access(cell: str) -> str:
    return "rw" if skeleton(cell) == "wo" else cells.access(cell)


_RANGES = ("raw low", "raw high", "scaled low", "scaled high")


def _kepware_scaling(cell: str, row: Cells) -> Fields:
    if skeleton(cell) == "none":
        return {}
    if skeleton(cell) != "linear":
        raise BadCell("cannot be done with a scale and an offset", "use Linear")
    raw_low, raw_high, low, high = (_part(row, name) for name in _RANGES)
    if raw_low == raw_high or low == high:
        raise BadCell("has a range whose ends are equal", "correct the raw and the scaled range")
    sign = -1 if _ticked(row, "negate value") else 1
    scale = (high - low) / (raw_high - raw_low)
    # In this form, rounding cannot turn an offset of 0 into 1e-16.
    offset = (low * raw_high - high * raw_low) / (raw_high - raw_low)
    if not (1e-300 < abs(scale) < 1e300 and abs(offset) < 1e300):
        raise BadCell("has ranges too far apart", "correct the raw and the scaled range")
    fields = {"scale": cells.rounded(sign * scale), "offset": cells.rounded(sign * offset)}
    for clamp, end, other in (("clamp low", low, high), ("clamp high", high, low)):
        if _ticked(row, clamp):
            fields["min" if sign * end < sign * other else "max"] = sign * end
    return fields


def _part(row: Cells, name: str) -> float:
    try:
        return cells.number(row.get(name, ""))
    except BadCell as bad:
        raise BadCell(f"needs {name.title()}, which {bad.cause}", bad.fix) from None


def _ticked(row: Cells, name: str) -> bool:
    try:
        return cells.flag(row.get(name, "no"))
    except BadCell:
        raise BadCell(f"needs a {name.title()} of 0 or 1", "write one of them") from None


def _neuron_access(cell: str) -> str:
    words = set(re.findall(r"\w+", cell.lower()))
    if not words <= {"read", "write", "subscribe"}:
        raise BadCell("is not served", "use Read, Write and Subscribe")
    return "rw" if "write" in words else "r"


PLAIN = Dialect()
KEPWARE = Dialect(
    "Kepware's tag export",
    ("address respectdatatype", "tagname address clientaccess", "scaling rawhigh"),
    {
        "tagname": ("point", _kepware_name),
        "address": ("register", _kepware_address),
        "datatype": ("type", _kepware_type),
        "clientaccess": ("access", sets("access", _kepware_access)),
        "scanrate": ("poll", _milliseconds),
        "scaling": ("scaling", _kepware_scaling),
        **{
            skeleton(name): (name, _no_fields)
            for name in (*_RANGES, "clamp low", "clamp high", "negate value")
        },
    },
    ("respectdatatype", "scaleddatatype", "engunits"),
)
NEURON = Dialect(
    "Neuron's tag sheet",
    ("group address attribute", "name address attribute"),
    {
        "address": ("register", addresses.area_first),
        "attribute": ("access", sets("access", _neuron_access)),
        "interval": ("poll", _milliseconds),
        "decimal": ("scale", sets("scale", lambda cell: cells.number(cell) or 1.0)),
    },
    ("group", "precision"),
)
EXPORT = Dialect(
    "an export of `gateway map`",
    ("devicebase",),
    {
        "device": ("device", _no_fields),
        "devicebase": ("device_base", sets("base", cells.whole)),
        "unit": ("unit", sets("unit", cells.whole)),
        "nodeid": ("node_id", _no_fields),
    },
    ("engunit",),
)
FIRST_EXPORT = Dialect(
    "an export of the first release",
    ("device engunit nodeid",),
    unused=("device", "unit", "engunit", "nodeid"),
)


def dialect_of(headings: set[str]) -> Dialect:
    for dialect in (EXPORT, FIRST_EXPORT, KEPWARE, NEURON):
        if any(headings.issuperset(signs.split()) for signs in dialect.signs):
            return dialect
    return PLAIN
