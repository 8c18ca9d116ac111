"""The held words as today's mappings read them: each command's value, in its type, order or bit."""

import contextlib
import logging
import struct
from collections import defaultdict
from collections.abc import Mapping, Sequence

from gateway.modbus.commands.held_words import Attempt, HeldWord, HeldWords
from gateway.modbus.pdu import AnyWrite, words_in
from gateway.modbus.registers.register_map import ANY_UNIT
from gateway.modbus.registers.requested_values import CommandValue
from gateway.modbus.registers.unit import Field, Unit, mask_of
from southbound import InvalidValue, Value

log = logging.getLogger(__name__)


class HeldValues:
    def __init__(self, words: HeldWords) -> None:
        self.ids: dict[Unit, list[int]] = {}
        """The table numbers that reach each unit: its own first, then any for 0 and 255."""
        self._words = words
        words.on_loaded = self._show_all

    def follow(self, tables: Mapping[int, Unit]) -> None:
        self.ids = defaultdict(list)
        for table, unit in tables.items():
            self.ids[unit].append(table)
        self._show_all()

    def at(self, unit: Unit, address: int) -> HeldWord:
        return self._words.at(self.ids[unit], address)

    def split(
        self, unit: Unit, request: AnyWrite, commands: Sequence[CommandValue]
    ) -> list[list[int]]:
        """For each command, the words that the request would have its registers hold."""
        words = words_in(request.applied_to(self.at(unit, request.address).word.to_bytes(2)))
        parts = []
        for _, field, _ in commands:
            part = [words[address - request.address] for address in field.span]
            if field.row.bit is not None:  # a press is never held, even in a word that is
                buttons = mask_of(f for f in unit.fields_at(field.address) if f.is_button)
                part[0] &= ~buttons | self.at(unit, field.address).word
            parts.append(part)
        return parts

    def give(
        self, unit: Unit, table: int, field: Field, words: Sequence[int], must_save: bool
    ) -> dict[str, Attempt]:
        """Returns the attempts, which are kept with the field's first register."""
        for address, word in zip(field.span, words, strict=True):
            self._words.give(self.ids[unit], (table, address), word, must_save)
        return self._words.at([table], field.address).attempts

    def adopt(self, unit: Unit, table: int, field: Field, words: list[int]) -> None:
        """Hold a value that a PLC gave before this was a command, so that it has no attempt."""
        if field.row.bit is not None:
            words = [self.at(unit, field.address).word | mask_of([field])]
        self.give(unit, table, field, words, must_save=True).pop(field.row.point, None)
        unit.hold(field, value_in(field, words))

    def release(self, unit: Unit, table: int, field: Field, words: list[int]) -> None:
        """Forget what a button holds from its time as a register. Other bits are as in `words`."""
        if field.row.bit is None:
            words = [0] * len(words)
        self.give(unit, table, field, words, must_save=True).pop(field.row.point, None)
        unit.hold(field, 0)

    def _show_all(self) -> None:
        if self._words.first_release and self.ids:
            self._convert_first_release()
        for unit in self.ids:
            for field in unit.commands:
                unit.hold(field, self._value(unit, field))
                if field.is_button and field.source.value and field.device:
                    log.warning(
                        "%s: the button %s still holds a value as a command; write 0 to %s %d once",
                        *(field.device.name, field.row.point, unit.noun, field.address),
                    )

    def _value(self, unit: Unit, field: Field) -> Value:
        return value_in(field, [self.at(unit, address).word for address in field.span])

    def _convert_first_release(self) -> None:
        """The first release stored decoded values, by the unit's own id. Find their words.

        A value that no register claims may have come by 0 or 255, before its `unit` was changed.
        """
        old, self._words.first_release = self._words.first_release, {}
        commands = [(unit, field) for unit in self.ids for field in unit.commands]
        for unit, field in commands:
            if own := old.pop((self.ids[unit][0], field.address, field.row.bit), None):
                self._give_under_each_id(unit, field, own[0])
        unclaimed = {(*place[1:], name): value for place, (value, name, _) in old.items()}
        for unit, field in commands:
            value = unclaimed.get((field.address, field.row.bit, field.row.point))
            if value and ANY_UNIT[0] in self.ids[unit] and not self._value(unit, field):
                self._give_under_each_id(unit, field, value, mask_of([field]))

    def _give_under_each_id(self, unit: Unit, field: Field, value: Value, bits: int = 0) -> None:
        """The word of a field that is a bit has been loaded already, except for these `bits`."""
        word = self.at(unit, field.address).word | bits
        raw = field.codec.encode(value) if field.row.bit is None else word.to_bytes(2)
        if raw:
            for table in self.ids[unit]:
                self.give(unit, table, field, words_in(raw), must_save=False)


def value_in(field: Field, words: Sequence[int]) -> Value:
    """What these words give the command. Words that are all 0, or no value, give it 0."""
    if field.row.bit is not None:
        return bool(words[0] >> field.row.bit & 1)
    with contextlib.suppress(InvalidValue):
        if any(words):
            return field.codec.decode(struct.pack(f">{len(words)}H", *words))
    return 0
