"""The archive: a ring of timed records in the EEPROM, with no pointer to the newest.

The ring is taken as 16-byte slots, any of which may be a hole: never written, erased, corrupt, or
the service half of a 32-byte record. So one search serves both layouts. Reading every slot takes
minutes, hence bisection and sampling.
"""

import math
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median_high
from time import monotonic
from typing import NamedTuple

from southbound import Busy, Value
from southbound.art01.formats import CHAR, RECORD_TIME
from southbound.art01.frames import DATA_SIZE, checksum
from southbound.art01.points import RECORD_CHANNELS

START = 0x1000
SLOT_SIZE = 16
SLOTS = 3840
MASK_OFFSET = 6

# From a hole, the next few slots are tried, then ever farther ones.
NEAR = 4
FAR = (4, 8, 16, 64, 256, 1024)
# Times may step back by this much, as they do when summer time ends.
SET_BACK = timedelta(hours=1)
# Records are no farther apart than this, and a lap of the ring takes longer.
LONGEST_PERIOD = timedelta(days=1)
# Slots between two samples. Even, since only even slots hold records in both layouts.
STRIDE = 32

ReadEeprom = Callable[[int], Awaitable[bytes]]


@dataclass(frozen=True)
class ArchiveRecord:
    slot: int
    time: datetime
    raw: bytes

    @property
    def when(self) -> str:
        return f"{self.time:%Y-%m-%d %H:%M}"

    def slots_after(self, other: "ArchiveRecord") -> int:
        return (self.slot - other.slot) % SLOTS

    def continues(self, other: "ArchiveRecord") -> bool:
        return -SET_BACK <= self.time - other.time <= LONGEST_PERIOD

    def values(self, prefix: str = "") -> dict[str, Value]:
        """Its time, and the temperatures that it has."""
        values: dict[str, Value] = {f"{prefix}time": self.time}
        for channel in RECORD_CHANNELS:
            if self.raw[MASK_OFFSET] >> (channel - 1) & 1:
                offset = MASK_OFFSET + channel
                degrees = CHAR.decode(self.raw[offset : offset + 1])
                assert degrees is not None
                values[f"{prefix}temperature{channel}"] = degrees
        return values


class Rhythm(NamedTuple):
    """How far apart records usually are. The vendor gives no period."""

    period: timedelta = timedelta(hours=1)
    slots: int = 1

    @classmethod
    def of(cls, entries: Sequence[ArchiveRecord]) -> "Rhythm":
        """From records in the order of their making."""
        steps = [cls(b.time - a.time, b.slots_after(a)) for a, b in pairwise(entries)]
        if not (steps := [step for step in steps if step.period > timedelta(0)]):
            return cls(slots=entries[1].slots_after(entries[0])) if entries[1:] else cls()
        slots = min(step.slots for step in steps)
        return cls(median_high(step.period * slots / step.slots for step in steps), slots)

    def links(self, older: ArchiveRecord, newer: ArchiveRecord) -> bool:
        """Whether they are as far apart in time as their slots say."""
        expected = self.period * newer.slots_after(older) / self.slots
        return abs(newer.time - older.time - expected) <= SET_BACK


class Ring:
    """The slots as one search sees them: each is read at most once."""

    def __init__(self, read: ReadEeprom, even_slots_only: bool = False) -> None:
        self.seen: dict[int, ArchiveRecord | None] = {}
        self.turn_ends = math.inf
        """From then on it raises Busy. Begun again with `seen`, the search goes on from there."""
        self._has_fetched = False
        self._read = read
        self._even_slots_only = even_slots_only

    async def at(self, slot: int) -> ArchiveRecord | None:
        """Slot numbers go round, in both directions."""
        slot %= SLOTS
        if slot not in self.seen:
            # Each turn reads at least one slot, or on a slow line the search would never end.
            if self._has_fetched and monotonic() > self.turn_ends:
                raise Busy("the search of the archive is not finished")
            self.seen[slot], self._has_fetched = await self._fetch(slot), True
        return self.seen[slot]

    async def end_of_lap(self) -> ArchiveRecord | None:
        """The latest lap begins at slot 0, and ends where times fall below its first.

        A misdated record can lead this astray.
        """
        slots = range(SLOTS)
        if found := await self.sample(slots):
            index, first = found
            last = await self._bisect(slots[index:], lambda entry: entry.time >= first.time)
            return await self.at(last)
        return None

    async def after(self, entry: ArchiveRecord) -> ArchiveRecord | None:
        found = await self.sample(range(entry.slot + 1, entry.slot + 1 + NEAR))
        return found[1] if found else None

    async def rhythm_before(self, entry: ArchiveRecord) -> Rhythm:
        entries = [entry]
        for slot in range(entry.slot - 1, entry.slot - 1 - 2 * NEAR, -1):
            if len(entries) < NEAR and (older := await self.at(slot)):
                entries.insert(0, older)
        rhythm = Rhythm.of(entries)
        # A longer one comes of misdated records, and would make an old record pass for recent.
        return rhythm if rhythm.period <= LONGEST_PERIOD else Rhythm(slots=rhythm.slots)

    async def _bisect(self, slots: range, holds: Callable[[ArchiveRecord], bool]) -> int:
        """The last slot whose record passes a test that the first slot's is known to pass."""
        low, high = 0, len(slots)
        while high - low > 1:
            middle = (low + high) // 2
            found = await self.sample(slots[middle:high])
            if found is None:
                high = middle
            elif holds(found[1]):
                low = middle + found[0]
            else:
                high = middle + found[0]
        return slots[low]

    async def sample(self, slots: Sequence[int]) -> tuple[int, ArchiveRecord] | None:
        """A record at or soon after the first of these slots, and its index among them."""
        # Only the even slots hold records in both layouts.
        far = (index + slots[index] % 2 for index in FAR if index < len(slots))
        for index in (*range(NEAR), *far):
            if index < len(slots) and (entry := await self.at(slots[index])):
                return index, entry
        return None

    async def _fetch(self, slot: int) -> ArchiveRecord | None:
        if self._even_slots_only and slot % 2:
            return None
        address = START + slot * SLOT_SIZE
        raw = await self._read(address)
        try:
            # This also rejects a slot of zeros, whose checksum is right.
            time = RECORD_TIME.decode(raw[: RECORD_TIME.size])
        except ValueError:
            return None
        assert isinstance(time, datetime)
        raw += await self._read(address + DATA_SIZE)
        return ArchiveRecord(slot, time, raw) if checksum(raw[:-1]) == raw[-1] else None
