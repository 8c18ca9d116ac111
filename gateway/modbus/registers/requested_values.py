"""What a write to registers asks of the devices. No I/O."""

import time
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from gateway.core.callers import Result
from gateway.core.values.store import Quality
from gateway.core.writes.write_path import Item
from gateway.modbus.pdu import MaskWrite, Write
from gateway.modbus.registers.unit import (
    READABLE,
    Coils,
    Field,
    ServerValue,
    Unit,
    bits_of,
    mask_of,
)
from gateway.status import Outcome
from southbound import InvalidValue, Value

ALL_BITS = 0xFFFF
# Seconds. A time this near the host's is taken for the right one.
RIGHT_TIME = 2.0


class SetpointValue(NamedTuple):
    item: Item
    old_reading: bool = False
    """A clock is given a time that it has shown, which must not set it back."""


class CommandValue(NamedTuple):
    item: Item
    field: Field
    number: Value
    """What the register is given. The item only says whether that is 0."""


Requested = SetpointValue | CommandValue


def values_of(unit: Unit, request: Write) -> list[Requested]:
    """In address order. What cannot be written is there too, as an item with a problem."""
    parts = list(_parts(unit, request))
    wanted = [part for part in parts if not _is_filler(unit, *part)]
    writable = any(f.row.access == "rw" for at, _ in wanted for f in unit.fields_at(at))
    values: list[Requested] = []
    for address, raw in wanted if writable else parts:
        fields = unit.fields_at(address)
        if not fields:
            values.append(_unmapped(unit, address, int.from_bytes(raw)))
        elif fields[0].row.bit is not None:
            values += _word_of_bits(unit, address, int.from_bytes(raw))
        elif len(parts) > 1 and (reading := _clock_reading(unit, fields[0], raw)):
            values.append(SetpointValue(_requested(fields[0], reading).item, old_reading=True))
        else:
            values.append(_value(fields[0], raw, alone=len(parts) == 1))
    return values


def bit_values_of(unit: Unit, request: MaskWrite) -> list[Requested]:
    """Only the bits that the mask asks for, so that the others need not be known."""
    fields, asked = unit.fields_at(request.address), ALL_BITS & ~request.keep
    values = [_bit(field, request.others) for field in fields if mask_of([field]) & asked]
    if not fields or request.others & asked & ~mask_of(fields):
        values.append(_unmapped(unit, request.address, request.others & asked))
    return values


def _parts(unit: Unit, request: Write) -> Iterator[tuple[int, bytes]]:
    """Each value's address and bytes."""
    address, start = request.address, 0
    while start < len(request.data):
        fields = unit.fields_at(address)
        size = fields[0].codec.size if fields else 1
        yield address, request.data[start : start + 2 * size]
        address, start = address + size, start + 2 * size


def _is_filler(unit: Unit, address: int, raw: bytes) -> bool:
    """Whether `raw` asks for nothing, and is only there because a block was written back."""
    if not (fields := unit.fields_at(address)):
        return not any(raw) and unit.is_gap(address)
    field = fields[0]
    if field.row.bit is not None or isinstance(field.source, ServerValue):
        return False
    if isinstance(unit, Coils) and field.row.access != "rw":  # as among the bits of a register
        return unit.faults[address] == READABLE and any(raw) == bool(field.value)
    return unit.has_no_value(field, raw)


def _clock_reading(unit: Unit, field: Field, raw: bytes) -> datetime | None:
    """The time in `raw`, if the clock has shown it lately: the client is writing it back."""
    readings = unit.clock_readings.get(field.address)
    if not readings or raw not in readings:
        return None
    given, latest = field.codec.decode(raw), field.codec.decode(readings[-1])
    assert isinstance(given, datetime)
    assert isinstance(latest, datetime)
    # A clock that is fast has shown the right time too, and may yet be set to it.
    now = time.time()
    corrects = abs(given.timestamp() - now) <= RIGHT_TIME < latest.timestamp() - now
    return None if corrects else given


def _word_of_bits(unit: Unit, address: int, word: int) -> list[Requested]:
    """Bits that cannot be written are let through if they are given as they read."""
    fields = unit.fields_at(address)
    fixed = [field for field in fields if field.row.access != "rw"]
    same = mask_of(fixed) & ~(word ^ bits_of(fixed)) if len(fixed) < len(fields) else 0
    return bit_values_of(unit, MaskWrite(address, keep=same, others=word))


def _value(field: Field, raw: bytes, alone: bool) -> Requested:
    held = field.source.value if field.source.quality is Quality.GOOD else None
    if len(raw) < 2 * field.codec.size:
        cause = f"only a part of {field.row.point} is written"
        return _requested(field, raw.hex(), Result(Outcome.NOT_WRITABLE, cause))
    # A block that is read and written back must not round 28.84 to the 28.8 that it shows.
    if not alone and held is not None and field.codec.encode(held) == raw:
        return _requested(field, held)
    try:
        return _requested(field, field.codec.decode(raw))
    except InvalidValue as error:
        return _requested(field, raw.hex(), Result.of(error))


def _bit(field: Field, word: int) -> Requested:
    return _requested(field, bool(word & mask_of([field])))


def _requested(field: Field, value: Value, problem: Result | None = None) -> Requested:
    assert field.device
    item = Item(field.device, field.row.point, value, field.row, problem)
    if isinstance(field.source, ServerValue):
        return CommandValue(item._replace(value=bool(value)), field, value)
    return SetpointValue(item)


def _unmapped(unit: Unit, address: int, word: int) -> Requested:
    """The audit log needs a device, so take the last one whose registers start before it."""
    before = [device for device in unit.devices if device.plan.section.base <= address]
    device = max(before, key=lambda d: d.plan.section.base, default=unit.devices[0])
    problem = Result(Outcome.NOT_WRITABLE, f"{unit.noun} {address} is not mapped")
    return SetpointValue(Item(device, f"{unit.noun} {address}", word, problem=problem))
