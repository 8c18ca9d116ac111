"""Quick answers while a mapping is typed: what is wrong with each row, and where there is room."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from gateway.commissioning.setup.sheet import MappingSheet, SheetRow
from gateway.config.mapping.addresses import LAST_REGISTER
from gateway.config.mapping.reader import read_mapping
from gateway.config.mapping.row_rules import with_default_type
from gateway.config.mapping.rules import resolve
from gateway.config.point_kinds import point_sources
from gateway.config.site import DevicePlan, Site

Holder = tuple[int | None, int | None, str]
"""Who holds a register: the table's line (None for another device), the bit and the point."""
MAX_SHARING = 32


def check_rows(
    site: Site,
    device: DevicePlan,
    sheet: MappingSheet,
    rows: Sequence[SheetRow],
    offer: Collection[int],
) -> list[dict[str, Any]]:
    """For each row. Those whose index is in `offer` get a `free` register."""
    data, lines = sheet.edited(rows)
    table = read_mapping(data, "the mapping")
    sources = point_sources(device.driver, [each.row for each in table.rows])
    parsed = {e.line: e.row for e in table.rows if e.sound and e.row.point in sources}
    found: dict[int | None, dict[str, Any]] = {
        line: {"problems": [], "overlaps": [], "type": None, "free": None} for line in lines
    }
    for problem in (*table.problems, *resolve(table, device.driver).problems):
        if problem.line in found:
            said = {"cause": problem.cause, "fix": problem.fix, "warning": problem.warning}
            found[problem.line]["problems"].append(said)
    holders = _neighbours(site, device)
    sizes = {}
    for line, row in parsed.items():
        sized = with_default_type(row.model_copy(update={"address": 0}), sources[row.point].point)
        found[line]["type"], sizes[line] = sized.type, sized.size
        for register in sized.model_copy(update={"address": row.address}).registers:
            holders.setdefault(register, []).append((line, row.bit, row.point))
    for sharing in holders.values():
        for own, other in _clashes(sharing):
            if own in found and other not in found[own]["overlaps"]:
                found[own]["overlaps"].append(other)
    asking = {line: sizes[line] for n, line in enumerate(lines) if n in offer and line in sizes}
    for line, register in _offers(device, holders, asking):
        found[line]["free"] = register
    return [found[line] for line in lines]


def _offers(
    device: DevicePlan, holders: dict[int, list[Holder]], sizes: dict[int, int]
) -> Iterator[tuple[int, int]]:
    """Free registers above all that this device has or had: a PLC may still read a freed one."""
    taken = {r for r, sharing in holders.items() if any(s[0] not in sizes for s in sharing)}
    own = [r for r in taken if any(line for line, _, _ in holders[r])]
    start = 1 + max([*own, *(r for row in device.rows for r in row.registers)], default=-1)
    for line, size in sizes.items():
        while not taken.isdisjoint(range(start, start + size)):
            start += 1
        if device.section.base + start + size - 1 <= LAST_REGISTER:
            yield line, start
        start += size


def _neighbours(site: Site, device: DevicePlan) -> dict[int, list[Holder]]:
    """The registers of the unit's other devices, counted from this one's `base`."""
    unit = device.section.unit
    return {
        register + other.section.base - device.section.base: [
            (None, None, f"{other.name}.{row.point}")
        ]
        for other in site.devices
        if unit and other.section.unit == unit and other.name != device.name
        for row in other.rows
        for register in row.registers
    }


def _clashes(sharing: Sequence[Holder]) -> Iterator[tuple[int | None, str]]:
    for line, bit, _ in sharing:
        for other_line, other_bit, point in sharing[:MAX_SHARING]:
            if other_line != line and (None in (bit, other_bit) or bit == other_bit):
                yield line, point
