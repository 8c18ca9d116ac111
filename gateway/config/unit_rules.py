"""Whether the devices fit into their Modbus units."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from gateway.config.catalogue import PointCatalogue
from gateway.config.findings import Findings
from gateway.config.mapping.addresses import LAST_REGISTER
from gateway.config.mapping.row import MappingRow, shared
from gateway.config.mapping.rules import coils_of, spans_of
from gateway.config.mapping.table import PLACING
from gateway.config.sections.modbus import ModbusSection
from gateway.config.site import DevicePlan
from gateway.formats.yaml_text import KeyPath


class Placed(NamedTuple):
    device: DevicePlan
    path: KeyPath
    spans: Sequence[range]
    """The registers of its mapping, before `base`."""
    coils: Sequence[range]
    filled_gaps: Sequence[range] = ()
    """Where its shipped mapping has grown since a release."""
    lenient: frozenset[str] = frozenset()
    """The lenient columns of its own mapping."""

    def places(self, noun: str) -> Sequence[range]:
        return self.coils if noun == "coil" else self.spans

    def with_rows(self, rows: Iterable[MappingRow]) -> "Placed":
        catalogue = PointCatalogue(self.device.driver, list(map(shared, rows)))
        new = replace(self.device, catalogue=catalogue)
        return self._replace(device=new, spans=spans_of(new.rows), coils=coils_of(new.rows))


def fit_units(
    devices: Sequence[Placed], modbus: ModbusSection | None, findings: Findings
) -> dict[str, DevicePlan]:
    """Returns, by name, the devices that have a unit, without the rows that found no room."""
    units: dict[int, list[Placed]] = {}
    for each in devices:
        if (unit := each.device.section.unit) is not None:
            units.setdefault(unit, []).append(each)
            if modbus and unit == modbus.gateway_unit:
                cause = f"unit {unit} of {each.device.name} is the gateway's own"
                findings.report((*each.path, "unit"), cause, "change it, or `modbus.gateway_unit`")
    fitted = (each for sharing in units.values() for each in _fit_unit(sharing, findings))
    return {each.device.name: each.device for each in fitted}


def _fit_unit(sharing: list[Placed], findings: Findings) -> list[Placed]:
    contested = _contested(sharing, "register")
    sharing = [_without_filled_gaps(each, contested, findings) for each in sharing]
    for noun in ("register", "coil"):
        if contested := _contested(sharing, noun):
            before = list(_clashes(sharing, noun))
            sharing = [_without_lenient_rows(each, noun, contested) for each in sharing]
            errors = list(_clashes(sharing, noun))
            result = "" if errors else f", so the rows that clash are left without a {noun}"
            for path, cause, fix in errors or before:
                findings.report((*path, "base"), cause + result, fix, warning=not errors)
            if errors:
                break
    return sharing


def _as_bits(spans: Iterable[range], device: DevicePlan) -> int:
    """Sets of addresses are the bits of an int, which keeps a thousand devices quick."""
    return sum((1 << span.stop) - (1 << span.start) for span in spans) << device.section.base


def _contested(sharing: Sequence[Placed], noun: str) -> int:
    """The addresses that two devices want, or that one wants beyond the last."""
    taken, contested = -1 << (LAST_REGISTER + 1), 0
    for each in sharing:
        own = _as_bits(each.places(noun), each.device)
        taken, contested = taken | own, contested | taken & own
    return contested


def _without_lenient_rows(placed: Placed, noun: str, contested: int) -> Placed:
    """A lenient column must not stop the site by putting a row at a contested address."""
    rows = []
    for row in placed.device.rows:
        if noun == "coil":
            if "coil" in placed.lenient and contested & _as_bits([row.coils], placed.device):
                row = row.model_copy(update={"coil": None})
        elif placed.lenient & PLACING or ("type" in placed.lenient and row.size > 1):
            row = row.off_modbus() if contested & _as_bits([row.registers], placed.device) else row
        rows.append(row)
    return placed.with_rows(rows) if placed.lenient else placed


def _without_filled_gaps(placed: Placed, contested: int, findings: Findings) -> Placed:
    """A shipped mapping that has grown must not stop a site that ran before."""
    device = placed.device
    for gap in placed.filled_gaps:
        if contested & _as_bits([gap], device):
            lost = [row for row in device.rows if row.address is not None and row.address in gap]
            first, last = (device.section.base + end for end in (gap[0], gap[-1]))
            what = "buttons" if lost[0].trigger == "write" else "points"
            cause = f"{device.name} has no {what} at {first} to {last}: another device is there"
            findings.report(placed.path, cause, "to have them, move that device", warning=True)
            # A button goes altogether, since its command has another row.
            kept = (row for row in placed.device.rows if row not in lost or row.trigger != "write")
            placed = placed.with_rows(row.off_modbus() if row in lost else row for row in kept)
    return placed


def _clashes(sharing: Sequence[Placed], noun: str) -> Iterator[tuple[KeyPath, str, str]]:
    """The device's path, the cause and the fix of each."""
    held: dict[str, int] = {}
    taken = 0
    for each in sharing:
        name, section = each.device.name, each.device.section
        own = _as_bits(each.places(noun), each.device)
        if (excess := own.bit_length() - 1 - LAST_REGISTER) > 0:
            cause = f"with base {section.base}, {name} ends beyond {noun} {LAST_REGISTER}"
            yield each.path, cause, f"use a base of at most {section.base - excess}"
        if both := taken & own:
            lowest = both & -both
            other = next(name for name, registers in held.items() if registers & lowest)
            where = f"{noun} {lowest.bit_length() - 1} of unit {section.unit}"
            fix = f"give it another `unit`, or a `base` of {taken.bit_length()} or more"
            yield each.path, f"{name} overlaps {other} at {where}", fix
        held[name] = own
        taken |= own
