"""The command registers on disk. Everything here blocks.

`words` in the file is what counts. `registers` says the same for the first release, which knows a
register by the mapping that it had, and is all there is in a file that it wrote.
"""

import contextlib
import re
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import BaseModel, Field, ValidationError

from gateway.core.state.files import load_json, save_json, sync_folder
from gateway.formats.problems import refusal
from gateway.status import Outcome

VERSION = 1
# A full disk still takes an empty file, so such a file's name holds a word that was not saved.
NOTE = re.compile(r"modbus_commands\.(\d+)-(\d+)-(\d+)(-undone)?\.unsaved")

COILS = 256
"""Added to a unit id, it stands for that unit's coils, each as a register that holds 0 or 1."""

WireAddress = tuple[int, int]
"""A unit id and an address, as a client sends them."""
Place = tuple[int, int, int | None]
"""A unit, an address, and a bit."""
Words = dict[WireAddress, tuple[int, dict[str, Outcome]]]
"""Each word, with the outcome of the commands that it fired; the one given last comes last."""
Registers = dict[Place, tuple[int | float, str, Outcome]]

_Key = Annotated[str, Field(pattern=r"^\d{1,3}:\d{1,5}(\.(\d|1[0-5]))?$")]
_Word = Annotated[int, Field(ge=0, le=0xFFFF)]


class _File(BaseModel, allow_inf_nan=False):
    registers: dict[_Key, tuple[int | float, str, Outcome]] = {}
    words: dict[_Key, tuple[_Word, dict[str, Outcome]]] | None = None


class Stored(NamedTuple):
    words: Words
    decoded: Registers
    """Of a file without `words`: values whose words depend on a mapping, and are only guessed."""
    noted: set[WireAddress]
    """These are not in the file yet."""
    registers: Registers


class _Note(NamedTuple):
    wire: WireAddress
    word: int
    undone: bool
    """If the file says that this word's command was done, it speaks of an earlier one."""

    @property
    def name(self) -> str:
        mark = "-undone" if self.undone else ""
        return "modbus_commands.{}-{}-{}{}.unsaved".format(*self.wire, self.word, mark)


class CommandFile:
    def __init__(self, state: Path) -> None:
        self.path = state / "modbus_commands.json"

    def load(self) -> Stored:
        """Raises ConfigError."""
        try:
            file = _File.model_validate(load_json(self.path, VERSION))
        except ValidationError:
            raise refusal(self.path, None, "is damaged", "") from None
        words: Words = {_place(key)[:2]: held for key, held in (file.words or {}).items()}
        registers = {_place(key): held for key, held in file.registers.items()}
        decoded = dict(registers) if file.words is None else {}
        for (unit, address, bit), (value, command, outcome) in decoded.items():
            word, outcomes = words.get((unit, address), (0, {}))
            word |= int(value) & 0xFFFF if bit is None else 1 << bit
            words[unit, address] = word, outcomes | {command: outcome}
        if file.words is None:
            self._drop_older_notes()
        notes = {note.wire: note for note in self._notes().values()}
        for wire, word, undone in notes.values():
            before, outcomes = words.pop(wire, (0, {}))
            if undone:
                outcomes = {name: each for name, each in outcomes.items() if each is not Outcome.OK}
            if word:
                words[wire] = word, outcomes if word == before else {}
            decoded.pop((*wire, None), None)
        return Stored(words, decoded, set(notes), registers)

    def save(self, words: Words, registers: Registers) -> None:
        """Raises OSError."""
        content = {
            "registers": {_key(*place): held for place, held in registers.items()},
            "words": {_key(*wire): held for wire, held in words.items()},
        }
        save_json(self.path, VERSION, content)
        self.note({})

    def note(self, words: Mapping[WireAddress, int], undone: Container[WireAddress] = ()) -> None:
        """Make these the words that are not in the file. Raises OSError."""
        notes = [_Note(wire, word, wire in undone) for wire, word in words.items()]
        wanted = {self.path.with_name(note.name): note for note in notes}
        there = self._notes()
        by_wire = {note.wire: path for path, note in there.items()}
        for path, note in wanted.items():
            if path not in there:
                if note.wire in by_wire:
                    by_wire[note.wire].replace(path)
                else:
                    path.touch()
        for path in there.keys() - wanted.keys():
            path.unlink(missing_ok=True)
        if wanted.keys() != there.keys():
            sync_folder(self.path.parent)

    def _drop_older_notes(self) -> None:
        """After a roll-back: the first release knows no notes, so its file has passed them by."""
        with contextlib.suppress(OSError):
            written = self.path.stat().st_mtime_ns
            for path in self._notes():
                if path.stat().st_ctime_ns < written:  # which a rename moves on
                    path.unlink()

    def _notes(self) -> dict[Path, _Note]:
        notes = {}
        with contextlib.suppress(OSError):
            for path in sorted(self.path.parent.iterdir()):
                if found := NOTE.fullmatch(path.name):
                    unit, address, word = map(int, found.groups()[:3])
                    notes[path] = _Note((unit, address), word & 0xFFFF, bool(found[4]))
        return notes


def _key(unit: int, address: int, bit: int | None = None) -> str:
    return f"{unit}:{address}" if bit is None else f"{unit}:{address}.{bit}"


def _place(key: str) -> Place:
    unit, address, *bit = map(int, re.split("[:.]", key))
    return unit, address, bit[0] if bit else None
