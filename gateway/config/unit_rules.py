"""Whether the devices fit into their Modbus units."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from gateway.config.catalogue import PointCatalogue
from gateway.config.findings import Findings
from gateway.config.mapping.addresses import LAST_REGISTER
from gateway.config.mapping.row import MappingRow, shared
from gateway.config.mapping.rules import coils_of, spans_of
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


def fit_units(
    devices: Sequence[Placed], modbus: ModbusSection | None, findings: Findings
) -> dict[str, DevicePlan]:
    """Returns, by name, the devices that have lost rows to a neighbour."""
    units: dict[int, list[Placed]] = {}
    for placed in devices:
        device, path, spans, coils, _ = placed
        unit, base = device.section.unit, device.section.base
        if unit is None:
            continue
        if modbus and unit == modbus.gateway_unit:
            cause = f"unit {unit} of {device.name} is the gateway's own"
            findings.report((*path, "unit"), cause, "change it, or `modbus.gateway_unit`")
        if base:
            ends = {
                "register": spans[-1][-1] if spans else 0,
                "coil": coils[-1][-1] if coils else 0,
            }
            noun = max(ends, key=ends.__getitem__)
            if base + ends[noun] > LAST_REGISTER:
                cause = f"with base {base}, {device.name} ends beyond {noun} {LAST_REGISTER}"
                fix = f"use a base of at most {LAST_REGISTER - ends[noun]}"
                findings.report((*path, "base"), cause, fix)
        units.setdefault(unit, []).append(placed)
    narrowed: dict[str, DevicePlan] = {}
    for unit, sharing in units.items():
        if len(sharing) > 1:
            fitted = _giving_way(sharing, findings)
            pairs = zip(fitted, sharing, strict=True)
            narrowed |= {new.device.name: new.device for new, old in pairs if new is not old}
            if _check_overlaps("register", unit, fitted, findings):
                as_coils = [each._replace(spans=each.coils) for each in fitted]
                _check_overlaps("coil", unit, as_coils, findings)
    return narrowed


def _as_bits(spans: Iterable[range], device: DevicePlan) -> int:
    """Sets of addresses are the bits of an int, which keeps a thousand devices quick."""
    return sum((1 << span.stop) - (1 << span.start) for span in spans) << device.section.base


def _giving_way(sharing: Sequence[Placed], findings: Findings) -> list[Placed]:
    """A shipped mapping that has grown must not stop a site that ran before."""
    taken = contested = 0
    for each in sharing:
        own = _as_bits(each.spans, each.device)
        taken, contested = taken | own, contested | taken & own
    return [_without_contested(each, contested, findings) for each in sharing]


def _without_contested(placed: Placed, contested: int, findings: Findings) -> Placed:
    device = placed.device
    for gap in placed.filled_gaps:
        if contested & _as_bits([gap], device):
            lost = [row for row in device.rows if row.address is not None and row.address in gap]
            first, last = (device.section.base + end for end in (gap[0], gap[-1]))
            what = "buttons" if lost[0].trigger == "write" else "points"
            cause = f"{device.name} has no {what} at {first} to {last}: another device is there"
            findings.report(placed.path, cause, "to have them, move that device", warning=True)
            rows = list(_off_modbus(device.rows, lost))
            device = replace(device, catalogue=PointCatalogue(device.driver, rows))
    if device is placed.device:
        return placed
    return Placed(device, placed.path, spans_of(device.rows), coils_of(device.rows))


def _off_modbus(rows: Iterable[MappingRow], lost: Sequence[MappingRow]) -> Iterator[MappingRow]:
    """The points stay on OPC UA and in the console, and keep their alarms."""
    for row in rows:
        if row not in lost:
            yield row
        elif row.trigger != "write":  # a button's command has another row
            yield shared(row.model_copy(update={"address": None, "coil": None}))


def _check_overlaps(noun: str, unit: int, sharing: Sequence[Placed], findings: Findings) -> bool:
    """Returns whether there is none."""
    held: dict[str, int] = {}
    taken, apart = 0, True
    for device, path, spans, *_ in sharing:
        own = _as_bits(spans, device)
        if both := taken & own:
            lowest, apart = both & -both, False
            other = next(name for name, registers in held.items() if registers & lowest)
            where = f"{noun} {lowest.bit_length() - 1} of unit {unit}"
            fix = f"give it another `unit`, or a `base` of {taken.bit_length()} or more"
            findings.report((*path, "base"), f"{device.name} overlaps {other} at {where}", fix)
        held[device.name] = own
        taken |= own
    return apart
