"""The words that clients have given to command registers. They outlive mappings and the process."""

import asyncio
import contextlib
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from gateway.core.alarms.alarms import Alarms
from gateway.core.alarms.system import SystemAlarm
from gateway.formats.problems import ConfigError
from gateway.modbus.commands.command_file import CommandFile, DecodedValues, Words
from gateway.modbus.frame import WireAddress
from gateway.status import Outcome

SEVERITY = 800
RETRY_PERIOD = 5.0
ADVICE = "restore it, or set the PLCs' command registers to 0 and delete it"

_serials = itertools.count()


@dataclass(eq=False)
class Attempt:
    """What came of a value that was given to a command. One that never began is refused."""

    outcome: Outcome = Outcome.REFUSED
    first_ended_at: float = -math.inf
    given_at: float = -math.inf
    """When the value was last given or answered."""
    ended: asyncio.Event | None = None
    """There only while the attempt is under way."""

    def begin(self) -> None:
        self.outcome, self.ended = Outcome.OUTCOME_UNKNOWN, asyncio.Event()

    def end(self, outcome: Outcome, now: float) -> None:
        assert self.ended
        self.ended.set()
        self.outcome, self.given_at, self.ended = outcome, now, None
        if self.first_ended_at == -math.inf:
            self.first_ended_at = now


@dataclass(eq=False)
class HeldWord:
    word: int = 0
    attempts: dict[str, Attempt] = field(default_factory=dict)
    """By command."""
    serial: int = field(default_factory=_serials.__next__)
    """Higher for a word that was given later."""

    @property
    def undone(self) -> bool:
        outcomes = {each.outcome for each in self.attempts.values()}
        return bool(self.word) and outcomes != {Outcome.OK}


class HeldWords:
    def __init__(self, state: Path, alarms: Alarms) -> None:
        self.first_release: DecodedValues = {}
        """Values from the first release's file, until the mappings have made words of them."""
        self.on_loaded: Callable[[], None] = lambda: None
        self.unsaved: set[WireAddress] = set()
        self._file = CommandFile(state)
        self._alarm = SystemAlarm(alarms, "commands", "Modbus commands are refused", SEVERITY)
        self._held: dict[WireAddress, HeldWord] = {}
        self._in_file: Words = {}
        self.loaded = False
        self._saving = asyncio.Lock()
        self._being_saved: set[WireAddress] = set()

    def at(self, ids: Iterable[int], address: int) -> HeldWord:
        """The word that was given last, under any of the ids of one unit."""
        found = (self._held[unit, address] for unit in ids if (unit, address) in self._held)
        return max(found, key=lambda held: held.serial, default=None) or HeldWord()

    def give(self, ids: Iterable[int], wire: WireAddress, word: int, must_save: bool) -> HeldWord:
        """`must_save` is false if no command's part of the word changes."""
        _, address = wire
        held, new_id = self.at(ids, address), wire not in self._held
        if held.word != word:
            held = HeldWord(word, dict(held.attempts))
            for other in {(unit, address) for unit in ids} & self._held.keys():
                self._held[other] = HeldWord() if other != wire and must_save else held
                self.unsaved |= {other} if must_save else set()
            held.serial = next(_serials)
        self._held[wire] = held
        if must_save or (new_id and word):
            self.unsaved.add(wire)
        return held

    def is_saved(self, wire: WireAddress) -> bool:
        return wire not in self.unsaved and wire not in self._being_saved

    def mark_changed_unsaved(self) -> None:
        """A reload may have made a command of a bit whose change did not have to be saved."""
        for wire, held in self._held.items():
            if held.word and held.word != self._in_file.get(wire, (0, {}))[0]:
                self.unsaved.add(wire)

    async def save(self) -> str:
        """Loads the file first, if need be. Returns why the words are not in it, if so."""
        async with self._saving:
            trouble = "" if self.loaded else await self._load()
            unsaved, self.unsaved = self.unsaved, set()
            self._being_saved = unsaved
            held = {wire: self._held.get(wire, HeldWord()) for wire in unsaved}
            words = {wire: each.word for wire, each in held.items()}
            undone = {wire for wire, each in held.items() if each.undone}
            try:
                if unsaved and not trouble:
                    content = self._words()
                    await asyncio.to_thread(self._file.save, content)
                    self._in_file = content
            except OSError as error:
                trouble = f"{self._file.path}: {error.strerror or error}"
            if trouble and unsaved:
                self.unsaved |= unsaved
                with contextlib.suppress(OSError):
                    await asyncio.to_thread(self._file.note, words, undone)
            self._being_saved = set()
            self._alarm.show(trouble)
            return trouble

    async def keep_trying(self) -> None:
        while True:
            await asyncio.sleep(RETRY_PERIOD)
            if self.unsaved or not self.loaded:
                await asyncio.shield(self.save())

    async def _load(self) -> str:
        """A damaged file is not replaced: that would fire every command that a PLC holds."""
        try:
            words, self.first_release, noted = await asyncio.to_thread(self._file.load)
        except ConfigError as error:
            return f"{self._file.path} {error.problems[0].cause}; {ADVICE}"
        given_since = sorted(self._held.items(), key=lambda item: item[1].serial)
        for wire, (word, outcomes) in words.items():
            attempts = {name: Attempt(outcome) for name, outcome in outcomes.items()}
            self._held[wire] = HeldWord(word, attempts)
        for wire, held in given_since:
            self._held[wire], held.serial = held, next(_serials)
            self.first_release.pop((*wire, None), None)
        self.unsaved |= noted  # or their notes would go when the next one is written
        self._in_file = {} if self.first_release else words  # its file has values, not words
        self.loaded = True
        self.on_loaded()
        return ""

    def _words(self) -> Words:
        return {
            wire: (held.word, {name: each.outcome for name, each in held.attempts.items()})
            for wire, held in sorted(self._held.items(), key=lambda item: item[1].serial)
            if held.word or held.attempts
        }
