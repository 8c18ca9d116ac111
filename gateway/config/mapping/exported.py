"""An export of `gateway map`, read back as the mapping of one device."""

from dataclasses import replace

from gateway.config.mapping.row import MappingRow
from gateway.config.mapping.table import MappingFile
from southbound import Point
from southbound.points import with_warning


def description(row: MappingRow, point: Point) -> str:
    """As the export has it: with any warning, and the meaning of each code."""
    return with_warning(row.description or point.description, point.irreversible) + _codes(point)


def with_own_description(row: MappingRow, point: Point) -> MappingRow:
    """Without what the export has added."""
    text = f" {row.description or ''}".removesuffix(_codes(point)).strip()
    if text.split() == with_warning(point.description, point.irreversible).split():
        text = ""
    warning = with_warning("-", point.irreversible).removeprefix("-")
    return row.model_copy(update={"description": text.removesuffix(warning) or None})


def devices_in(mapping: MappingFile) -> list[str]:
    return list(dict.fromkeys(e.cells["device"] for e in mapping.rows if "device" in e.cells))


def rows_for(mapping: MappingFile, device: str) -> MappingFile | None:
    """The device's rows, or all if the export is of one device. None if it is of several others."""
    names = devices_in(mapping)
    own = next((name for name in names if name.lower() == device.lower()), None)
    if own:
        return replace(mapping, rows=[e for e in mapping.rows if e.cells.get("device", own) == own])
    if len(names) > 1:
        return None
    return replace(mapping, rows=[parsed.without(["unit"]) for parsed in mapping.rows])


def _codes(point: Point) -> str:
    return f" ({point.range_text})" if point.labels else ""
