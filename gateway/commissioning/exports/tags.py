"""What every export starts from: a device's places on Modbus, each with a name of its own."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gateway.commissioning import ToolError
from gateway.commissioning.exports.register_map import chosen_devices
from gateway.config.mapping import exported
from gateway.config.mapping.row import MappingRow
from gateway.config.sections.modbus import ModbusSection
from gateway.config.site import DevicePlan, Site
from southbound import Point

MOST_NAMED = 5


class Export(NamedTuple):
    text: str
    notes: Sequence[str]
    """For the user: what to set in the other program, and what it cannot express."""


@dataclass(frozen=True)
class Tag:
    device: str
    name: str
    """The point's, then any of -unix, -button, -coil and -2. No point's own name has a hyphen."""
    row: MappingRow
    point: Point
    address: int
    """On the wire, with the device's base."""
    is_coil: bool
    is_status: bool

    @property
    def type(self) -> str:
        """`coil`, `bit`, or the row's."""
        return "coil" if self.is_coil else "bit" if self.row.bit is not None else str(self.row.type)

    @property
    def size(self) -> int:
        return 1 if self.is_coil else self.row.size

    @property
    def is_scaled(self) -> bool:
        return not self.is_coil and (self.row.scale, self.row.offset) != (1, 0)

    @property
    def swaps_bytes(self) -> bool:
        return self.type not in ("coil", "bit") and self.row.order in ("BADC", "DCBA")

    @property
    def is_wide(self) -> bool:
        """Whether it has a word order."""
        return self.size > 1 and self.type != "text"

    @property
    def low_word_first(self) -> bool:
        return self.is_wide and self.row.order in ("CDAB", "DCBA")

    @property
    def description(self) -> str:
        return exported.description(self.row, self.point)


def modbus_of(site: Site) -> ModbusSection:
    return site.modbus or ModbusSection()


def on_modbus(site: Site, only: Sequence[str]) -> list[tuple[DevicePlan, list[Tag]]]:
    """The chosen devices that have tags. Raises ToolError if one that was named has none."""
    plans = {plan.name: plan for plan in chosen_devices(site, only)}.values()
    devices = [(plan, list(_tags(plan))) for plan in plans]
    missing = [plan.name for plan, tags in devices if not tags]
    if len(missing) == len(devices) or (only and missing):
        what = f"{missing[0]} is not" if only else "no device is"
        raise ToolError(f"{what} on Modbus; that takes a `unit`, and a row with a register or coil")
    return [(plan, tags) for plan, tags in devices if tags]


def _tags(plan: DevicePlan) -> Iterator[Tag]:
    taken: Counter[str] = Counter()
    for row in plan.rows:
        for address, is_coil in ((row.address, False), (row.coil, True)):
            if (place := plan.on_wire(address)) is not None:
                marks = {"unix": row.type == "time", "button": row.trigger == "write"}
                marks["coil"] = is_coil
                name = "-".join((row.point, *(mark for mark in marks if marks[mark])))
                taken[name] += 1
                name += f"-{taken[name]}" if taken[name] > 1 else ""
                source = plan.catalogue.sources[row.point]
                yield Tag(plan.name, name, row, source.point, place, is_coil, source.diagnostic)


def mostly(flags: Iterable[bool]) -> bool:
    votes = Counter(flags)
    return votes[True] > votes[False]


def listed(tags: Sequence[Tag], most: int | None = MOST_NAMED) -> str:
    names = [f"{tag.device}.{tag.name}" for tag in tags[:most]]
    more = len(tags) - len(names)
    return ", ".join(names) + (f" and {more} more" if more else "")


def without(tags: Sequence[Tag], reasons: Sequence[str | None]) -> tuple[list[Tag], list[str]]:
    """The tags with no reason against them, and notes that name every other."""
    by_reason: dict[str | None, list[Tag]] = {}
    for tag, reason in zip(tags, reasons, strict=True):
        by_reason.setdefault(reason, []).append(tag)
    kept = by_reason.pop(None, [])
    return kept, [f"Left out, since {why}: {listed(out, None)}" for why, out in by_reason.items()]


def quality_notes(program: str, site: Site) -> list[str]:
    """What a tag server cannot tell from the registers."""
    stale = {
        "exception": "A request that touches a stale value fails whole, with any status tags in "
        "it. The gateway unit has a copy of the status that never fails.",
        "marker": "With `stale: marker` so does every stale value, and a stale bit reads as true. "
        "Use `stale: exception` to have bad quality instead.",
        "hold": "With `stale: hold` a stale value looks good too, and a bit that was never read "
        "is true. Check status.online, or use `stale: exception`.",
    }
    return [
        f'{program} knows no marker for "no value": a point that has none shows as a good number, '
        "such as -32768 or 65535 times its scale. OPC UA has no such limit.",
        stale[modbus_of(site).stale],
    ]
