"""The held words on disk: `modbus_commands.json`, and notes beside it. Everything here blocks.

The file has them under `words`. The first release stored decoded values under `registers` instead,
which count only in a file without `words`.
"""

import contextlib
import re
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import BaseModel, Field, ValidationError

from gateway.core.state.files import load_json, save_json, sync_folder
from gateway.formats.problems import refusal
from gateway.modbus.frame import WireAddress
from gateway.status import Outcome

VERSION = 1
# A full disk still takes an empty file, so a word that was not saved is noted in a file's name.
NOTE = re.compile(r"modbus_commands\.(\d+)-(\d+)-(\d+)(-undone)?\.unsaved")

Words = dict[WireAddress, tuple[int, dict[str, Outcome]]]
"""Each word, with the outcome of the commands that it fired; the one given last comes last."""
DecodedValues = dict[tuple[int, int, int | None], tuple[int | float, str, Outcome]]
"""By unit, address and bit: a value, its command, and the outcome."""

_Key = Annotated[str, Field(pattern=r"^\d{1,3}:\d{1,5}(\.(\d|1[0-5]))?$")]
_Word = Annotated[int, Field(ge=0, le=0xFFFF)]


class _File(BaseModel, allow_inf_nan=False):
    registers: dict[_Key, tuple[int | float, str, Outcome]] = {}
    words: dict[_Key, tuple[_Word, dict[str, Outcome]]] | None = None


class Stored(NamedTuple):
    words: Words
    first_release: DecodedValues
    """Their entries in `words` are a guess, which only a mapping can correct."""
    noted: set[WireAddress]
    """The words that come from notes, and are not in the file yet."""


class _Note(NamedTuple):
    wire: WireAddress
    word: int
    undone: bool
    """The word's command was not done, even if the file says so of an earlier, equal word."""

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
        registers = file.registers if file.words is None else {}
        decoded = {_place(key): held for key, held in registers.items()}
        for (unit, address, bit), (value, command, outcome) in decoded.items():
            word, outcomes = words.get((unit, address), (0, {}))
            word |= int(value) & 0xFFFF if bit is None else 1 << bit
            words[unit, address] = word, outcomes | {command: outcome}
        notes = {note.wire: note for note in self._notes().values()}
        for wire, word, undone in notes.values():
            before, outcomes = words.pop(wire, (0, {}))
            if undone:
                outcomes = {name: each for name, each in outcomes.items() if each is not Outcome.OK}
            if word:
                words[wire] = word, outcomes if word == before else {}
            decoded.pop((*wire, None), None)
        return Stored(words, decoded, set(notes))

    def save(self, words: Words) -> None:
        """Raises OSError."""
        by_key = {f"{table}:{address}": held for (table, address), held in words.items()}
        save_json(self.path, VERSION, {"words": by_key})
        self.note({})

    def note(self, words: Mapping[WireAddress, int], undone: Container[WireAddress] = ()) -> None:
        """Leave a note of each of these words, and no other note. Raises OSError."""
        notes = [_Note(wire, word, wire in undone) for wire, word in words.items()]
        wanted = {self.path.with_name(note.name): note for note in notes}
        there = self._notes()
        by_wire = {note.wire: path for path, note in there.items()}
        for path, note in wanted.items():
            if path not in there:
                if note.wire in by_wire:  # a rename needs no free inode
                    by_wire[note.wire].replace(path)
                else:
                    path.touch()
        for path in there.keys() - wanted.keys():
            path.unlink(missing_ok=True)
        if wanted.keys() != there.keys():
            sync_folder(self.path.parent)

    def _notes(self) -> dict[Path, _Note]:
        notes = {}
        with contextlib.suppress(OSError):
            for path in sorted(self.path.parent.iterdir()):
                if found := NOTE.fullmatch(path.name):
                    unit, address, word = map(int, found.groups()[:3])
                    notes[path] = _Note((unit, address), word & 0xFFFF, bool(found[4]))
        return notes


def _place(key: str) -> tuple[int, int, int | None]:
    unit, address, *bit = map(int, re.split("[:.]", key))
    return unit, address, bit[0] if bit else None
