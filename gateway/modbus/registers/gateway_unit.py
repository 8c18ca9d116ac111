"""The gateway's own unit. No address in it depends on the order of the site's devices."""

import logging
from collections import defaultdict
from collections.abc import Mapping

from gateway.config.mapping.row import MappingRow, RegisterType
from gateway.config.sections.modbus import EXTRA_SLOTS
from gateway.core.live_device import LiveDevice
from gateway.modbus.registers.codec import codec_for
from gateway.modbus.registers.places import Place, Places
from gateway.modbus.registers.unit import Field, Part, ServerValue, Unit

log = logging.getLogger(__name__)

HEARTBEAT = 0
UPTIME = 2
ONLINE_BITS = 100
STATUS_BLOCKS = 1000
STATUS_BLOCK_SIZE = 20


def _row(point: str, type: RegisterType, address: int = 0, bit: int | None = None) -> MappingRow:
    return MappingRow(point=point, type=type, address=address, bit=bit)


def _places(*rows: MappingRow) -> Places:
    return Places([Place(row.address or 0, row, codec_for(row)) for row in rows])


# As at the start of every shipped mapping.
STATUS_BLOCK = (
    _row("status.online", "uint16", 0),
    _row("status.age", "uint16", 1),
    _row("status.heartbeat", "uint16", 2),
    _row("status.last_error", "uint16", 3),
    _row("status.write_result", "uint16", 4),
    _row("status.write_sequence", "uint16", 5),
    _row("status.exchanges", "uint32", 6),
    _row("status.errors", "uint32", 8),
    _row("status.writes", "uint32", 10),
    _row("status.writes_throttled", "uint32", 12),
)
_STATUS = _places(*STATUS_BLOCK)
_ONLINE = [_places(_row("status.online", "bool", bit=bit)) for bit in range(16)]


def assign_slots(
    devices: Mapping[str, LiveDevice], stated: Mapping[str, int]
) -> dict[int, LiveDevice]:
    """A device's slot is the one stated for it, or else its unit id if it alone has base 0."""
    claims = defaultdict(list)
    for name, device in devices.items():
        section = device.plan.section
        if slot := stated.get(name, section.unit if section.base == 0 else None):
            claims[slot].append(device)
    slots = {slot: first for slot, (first, *rivals) in claims.items() if not rivals}
    placed = set(slots.values())
    if left := [name for name, d in devices.items() if d.plan.section.unit and d not in placed]:
        log.warning(
            "%s%s: no online bit or status block in the gateway unit; add to `modbus.slots`",
            *(", ".join(left[:5]), f" and {len(left) - 5} more" if left[5:] else ""),
        )
    return slots


def gateway_unit(values: Mapping[int, ServerValue], slots: Mapping[int, LiveDevice]) -> Unit:
    """`values` are by register."""
    # A vacant slot reads as offline, so that removing a device breaks no PLC's read.
    last = STATUS_BLOCKS + STATUS_BLOCK_SIZE * EXTRA_SLOTS.stop - 1
    fields = []
    for address, value in {**values, last: ServerValue()}.items():
        row = _row("", "uint32" if address == UPTIME else "uint16")
        fields.append(Field(address, row, codec_for(row), value))
    parts = []
    for slot, device in slots.items():
        parts.append(Part(device, ONLINE_BITS + slot // 16, _ONLINE[slot % 16]))
        parts.append(Part(device, STATUS_BLOCKS + STATUS_BLOCK_SIZE * slot, _STATUS))
    return Unit(parts, stale="hold", own=fields)
