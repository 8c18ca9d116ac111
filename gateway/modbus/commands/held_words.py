"""The words that clients have given to command registers. They outlive mappings and the process."""

import asyncio
import contextlib
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from gateway.core.alarms.alarms import Alarms
from gateway.core.alarms.system import SystemAlarm
from gateway.formats.problems import ConfigError
from gateway.modbus.commands.command_file import CommandFile, Registers, WireAddress, Words
from gateway.modbus.commands.command_life import Attempt
from gateway.status import Outcome

SEVERITY = 800
RETRY_PERIOD = 5.0
ADVICE = "restore it, or set the PLCs' command registers to 0 and delete it"

_serials = itertools.count()


@dataclass(eq=False)
class Held:
    word: int = 0
    attempts: dict[str, Attempt] = field(default_factory=dict)
    """By command."""
    serial: int = field(default_factory=_serials.__next__)

    @property
    def undone(self) -> bool:
        outcomes = {each.outcome for each in self.attempts.values()}
        return bool(self.word) and outcomes != {Outcome.OK}


class HeldWords:
    """Known as the PLC knows them, by unit id and address, so that no edit can fire a command."""

    def __init__(self, state: Path, alarms: Alarms) -> None:
        self.decoded: Registers = {}
        """From the first release's file, until a mapping has been asked for their words."""
        self.as_registers: Callable[[], Registers] = dict
        self.on_loaded: Callable[[], None] = lambda: None
        self.unsaved: set[WireAddress] = set()
        self._file = CommandFile(state)
        self._trouble = SystemAlarm(alarms, "commands", "Modbus commands are refused", SEVERITY)
        self._held: dict[WireAddress, Held] = {}
        self._in_file: Registers = {}
        self.loaded = False
        self._saving = asyncio.Lock()
        self._being_saved: set[WireAddress] = set()

    def at(self, ids: Iterable[int], address: int) -> Held:
        """What was given last, by any of the ids of one unit."""
        found = (self._held[unit, address] for unit in ids if (unit, address) in self._held)
        return max(found, key=lambda held: held.serial, default=None) or Held()

    def give(self, ids: Iterable[int], wire: WireAddress, word: int, matters: bool) -> Held:
        """`matters` is false where no command's part of the word changes."""
        _, address = wire
        held, new_way = self.at(ids, address), wire not in self._held
        if held.word != word:
            held = Held(word, dict(held.attempts))
            for other in {(unit, address) for unit in ids} & self._held.keys():
                self._held[other] = Held() if other != wire and matters else held
                self.unsaved |= {other} if matters else set()
            held.serial = next(_serials)
        self._held[wire] = held
        if matters or (new_way and word):
            self.unsaved.add(wire)
        return held

    def is_saved(self, wire: WireAddress) -> bool:
        return wire not in self.unsaved and wire not in self._being_saved

    def follow_mappings(self) -> None:
        """The first release finds a word only where today's mappings have it, after a roll-back."""
        moved = {
            place[1]
            for place, (value, *_) in self.as_registers().items()
            if place not in self._in_file or self._in_file[place][0] != value
        }
        self.unsaved |= {
            wire for wire, held in self._held.items() if held.word and wire[1] in moved
        }

    async def save(self) -> str:
        """Returns once all are on disk; else with the reason why not, having done what it can."""
        async with self._saving:
            trouble = "" if self.loaded else await self._load()
            unsaved, self.unsaved = self.unsaved, set()
            self._being_saved = unsaved
            held = {wire: self._held.get(wire, Held()) for wire in unsaved}
            words = {wire: each.word for wire, each in held.items()}
            undone = {wire for wire, each in held.items() if each.undone}
            try:
                if unsaved and not trouble:
                    registers = self.as_registers()
                    await asyncio.to_thread(self._file.save, self._words(), registers)
                    self._in_file = registers
            except OSError as error:
                trouble = f"{self._file.path}: {error.strerror or error}"
            if trouble and unsaved:
                self.unsaved |= unsaved
                with contextlib.suppress(OSError):
                    await asyncio.to_thread(self._file.note, words, undone)
            self._being_saved = set()
            self._trouble.show(trouble)
            return trouble

    async def keep_trying(self) -> None:
        while True:
            await asyncio.sleep(RETRY_PERIOD)
            if self.unsaved or not self.loaded:
                await asyncio.shield(self.save())

    async def _load(self) -> str:
        """Starting afresh instead would fire every command that a PLC holds."""
        try:
            words, self.decoded, noted, self._in_file = await asyncio.to_thread(self._file.load)
        except ConfigError as error:
            return f"{self._file.path} {error.problems[0].cause}; {ADVICE}"
        given_since = sorted(self._held.items(), key=lambda item: item[1].serial)
        for wire, (word, outcomes) in words.items():
            self._held[wire] = Held(word, {name: Attempt(each) for name, each in outcomes.items()})
        for wire, held in given_since:
            self._held[wire], held.serial = held, next(_serials)
            self.decoded.pop((*wire, None), None)
        self.unsaved |= noted  # or the next note would replace theirs
        self.loaded = True
        self.on_loaded()
        return ""

    def _words(self) -> Words:
        return {
            wire: (held.word, {name: each.outcome for name, each in held.attempts.items()})
            for wire, held in sorted(self._held.items(), key=lambda item: item[1].serial)
            if held.word or held.attempts
        }
