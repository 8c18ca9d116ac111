"""Command registers: the words that are held, as today's mappings read them."""

import contextlib
import logging
import struct
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from time import monotonic

from gateway.core.writes.arrival import Arrival
from gateway.core.writes.order import Order
from gateway.modbus.commands.buttons import Button, Buttons, Press
from gateway.modbus.commands.command_file import COILS, Place, Registers
from gateway.modbus.commands.command_life import Attempt, Step, step_for
from gateway.modbus.commands.held_words import HeldWords
from gateway.modbus.commands.recent_writes import Recent
from gateway.modbus.pdu import MaskWrite, Write
from gateway.modbus.registers.register_map import ANY_UNIT
from gateway.modbus.registers.requested_values import Change
from gateway.modbus.registers.unit import Field, Unit, mask_of
from gateway.status import Outcome
from southbound import DeviceError, InvalidValue, Value

log = logging.getLogger(__name__)


class CommandRegisters:
    def __init__(self, words: HeldWords) -> None:
        self.buttons = Buttons()
        self._words = words
        self._ids: dict[Unit, list[int]] = {}
        """Each unit's own id first."""
        self._order: dict[int, Order] = defaultdict(Order)
        words.as_registers = self._as_registers
        words.on_loaded = self._show_all

    def follow(self, units: Mapping[int, Unit], recent: Recent, permitted: Recent) -> None:
        """A register that has just become a command holds what a PLC was giving it anyway.

        `recent` is from those who may write now, and `permitted` from those who could before.
        """
        before = {
            _meaning(unit_id, field)
            for unit, ids in self._ids.items()
            for field in unit.commands
            for unit_id in ids
        }
        self._ids = defaultdict(list)
        for number, unit in units.items():
            self._ids[unit].append(number)
        self._show_all()
        for unit, ids in self._ids.items() if recent else ():
            for field in unit.commands:
                unit_id = max(ids, key=lambda each: recent.get((each, field.address), (0, 0)))
                words = [recent.get((unit_id, address), (0, 0))[1] for address in _span(field)]
                if field.source.value or not (value := _value(field, words)):
                    continue
                wire = unit_id, field.address
                new_writer = recent.get(wire) != permitted.get(wire)
                if not field.is_button:
                    self._adopt(ids, unit_id, field, words)
                elif new_writer or _meaning(unit_id, field) not in before:
                    self.buttons.suspect(_place(ids, field), value)
        self._show_all()
        self._words.follow_mappings()
        for unit in self._ids:
            for field in unit.commands:
                if field.is_button and field.source.value and field.device:
                    log.warning(
                        "%s: the button %s still holds a value as a command; write 0 to %s %d once",
                        *(field.device.name, field.row.point, unit.noun, field.address),
                    )

    def objection(self, unit: Unit, changes: Sequence[Change], at: Arrival) -> DeviceError | None:
        return self._order[self._ids[unit][0]].objection(at, _by_place(changes))

    def take(
        self,
        unit_id: int,
        unit: Unit,
        request: Write | MaskWrite,
        changes: Sequence[Change],
        arrival: Arrival,
    ) -> list[Press]:
        """In one step, so that no other request can find the values unused."""
        ids, presses = self._ids[unit], []
        self._order[ids[0]].let_through(arrival, _by_place(changes))
        data = request.applied_to(self._words.at(ids, request.address).word.to_bytes(2))
        for change in changes:
            field = change.register
            assert field
            start = 2 * (field.address - request.address)
            raw = data[start : start + 2 * field.codec.size]
            if field.row.bit is not None:  # a press is never held, even in a word that is
                pressed = mask_of(f for f in unit.fields_at(field.address) if f.is_button)
                pressed &= ~self._words.at(ids, field.address).word
                raw = (int.from_bytes(raw) & ~pressed).to_bytes(2)
            if field.is_button:
                presses.append(self._press(unit_id, unit, change, raw, arrival))
            else:
                presses.append(self._hold(unit_id, unit, change, raw))
        self.buttons.note(presses, arrival)
        unit.show(press.change.register.source for press in presses if press.change.register)
        return presses

    def is_saved(self, unit_id: int, presses: Sequence[Press]) -> bool:
        """Until the file has been read, it is not known whether a PLC is holding a button."""
        fields = (press.change.register for press in presses)
        known = self._words.loaded or not any(press.fires for press in presses)
        return known and all(self._words.is_saved((unit_id, f.address)) for f in fields if f)

    async def save(self, unit_id: int, presses: Sequence[Press]) -> str:
        """Returns why not, if it fails."""
        fields = (press.change.register for press in presses if press.step is Step.FIRE)
        self._words.unsaved.update((unit_id, field.address) for field in fields if field)
        blind = not self._words.loaded and any(press.step is Step.PRESS for press in presses)
        return await self._words.save() or ("the held words were not yet known" if blind else "")

    def _hold(self, unit_id: int, unit: Unit, change: Change, raw: bytes) -> Press:
        ids, field, name = self._ids[unit], change.register, change.item.name
        assert field
        same = change.number == field.source.value
        attempt = self._words.at(ids, field.address).attempts.get(name)
        step = step_for(field.source.value, attempt, change.number, monotonic())
        attempts = self._give(ids, unit_id, field, raw, step in (Step.FIRE, Step.CLEAR))
        if not same:
            mapped = {other.row.point for other in unit.fields_at(field.address)}
            for spent in attempts.keys() - (mapped - {name}):
                del attempts[spent]
        if change.number:
            attempt = attempts.setdefault(name, Attempt(Outcome.REFUSED))
            if step is Step.FIRE:
                attempt.begin()
        field.hold(change.number)
        return Press(change, step, attempt)

    def _press(self, unit_id: int, unit: Unit, change: Change, raw: bytes, at: Arrival) -> Press:
        ids, field = self._ids[unit], change.register
        assert field
        press = self.buttons.press(_place(ids, field), change, field.source.value or 0, at)
        if field.source.value and press.step is not Step.REFUSE:  # the PLC has let go
            raw = bytes(len(raw)) if field.row.bit is None else raw
            self._give(ids, unit_id, field, raw, matters=True).pop(change.item.name, None)
            field.hold(0)
        return press

    def _give(
        self, ids: list[int], unit_id: int, field: Field, raw: bytes, matters: bool
    ) -> dict[str, Attempt]:
        """Returns the attempts of the field's first register."""
        held = [
            self._words.give(ids, (unit_id, address), word, matters)
            for address, (word,) in enumerate(struct.iter_unpack(">H", raw), field.address)
        ]
        return held[0].attempts

    def _adopt(self, ids: list[int], unit_id: int, field: Field, words: list[int]) -> None:
        if field.row.bit is not None:
            words[0] = self._words.at(ids, field.address).word | 1 << field.row.bit
        raw = struct.pack(f">{len(words)}H", *words)
        self._give(ids, unit_id, field, raw, matters=True).pop(field.row.point, None)

    def _show_all(self) -> None:
        if self._words.decoded and self._ids:
            self._take_over(self._words.decoded)
        for unit, ids in self._ids.items():
            for field in unit.commands:
                field.hold(self._held(ids, field))
            unit.show(field.source for field in unit.commands)

    def _held(self, ids: list[int], field: Field) -> Value:
        return _value(field, [self._words.at(ids, address).word for address in _span(field)])

    def _take_over(self, old: Registers) -> None:
        """Find the words of the first release's values, which it stored by the unit's own id.

        A value that no register claims may have come by 0 or 255, before its `unit` was changed.
        """
        commands = [(ids, field) for unit, ids in self._ids.items() for field in unit.commands]
        for ids, field in commands:
            if own := old.pop((ids[0], field.address, field.row.bit), None):
                self._encode_old(ids, field, own[0])
        unclaimed = {(*place[1:], name): value for place, (value, name, _) in old.items()}
        old.clear()
        for ids, field in commands:
            value = unclaimed.get((field.address, field.row.bit, field.row.point))
            if value and ANY_UNIT[0] in ids and not self._held(ids, field):
                self._encode_old(ids, field, value, mask_of([field]))

    def _encode_old(self, ids: list[int], field: Field, value: Value, bits: int = 0) -> None:
        """Under each id of the unit. A bit's word is known already, but for these `bits`."""
        word = self._words.at(ids, field.address).word | bits
        raw = field.codec.encode(value) if field.row.bit is None else word.to_bytes(2)
        if raw:
            for unit_id in ids:
                self._give(ids, unit_id, field, raw, matters=False)

    def _as_registers(self) -> Registers:
        registers: Registers = {}
        for unit, ids in self._ids.items():
            for field in unit.commands if ids[0] < COILS else ():
                if isinstance(value := field.source.value, int | float) and value:
                    attempt = self._words.at(ids, field.address).attempts.get(field.row.point)
                    place: Place = ids[0], field.address, field.row.bit
                    outcome = attempt.outcome if attempt else Outcome.REFUSED
                    registers[place] = +value, field.row.point, outcome
        return registers


def _place(ids: Sequence[int], field: Field) -> Button:
    """Without the unit id or the name, which a reload may change between a press and its retry."""
    assert field.device
    return field.device, (ids[0] >= COILS, field.address, field.row.bit, field.row.point)


def _meaning(unit_id: int, field: Field) -> Hashable:
    """What decides whether a frame presses a button, and which."""
    row = field.row
    place = unit_id, field.address, row.bit, field.codec.size
    return place, field.device, row.point, row.access, row.trigger


def _span(field: Field) -> range:
    return range(field.address, field.address + field.codec.size)


def _value(field: Field, words: Sequence[int]) -> Value:
    if field.row.bit is not None:
        return bool(words[0] >> field.row.bit & 1)
    with contextlib.suppress(InvalidValue):
        if any(words):
            return field.codec.decode(struct.pack(f">{len(words)}H", *words))
    return 0


def _by_place(changes: Sequence[Change]) -> dict[str, Value]:
    return {
        f"{change.item.name} at {field.address}.{field.row.bit or 0}": change.number
        for change in changes
        if (field := change.register) and not field.is_button
    }
