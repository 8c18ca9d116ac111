"""Reading a span of time from the archive, and telling what may be missing from it."""

from collections.abc import AsyncIterator, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from southbound import Progress
from southbound.art01.archive import LONGEST_PERIOD, SET_BACK, SLOTS, STRIDE, ArchiveRecord, Ring
from southbound.art01.head import Newest

# A longer pause is more likely the first setting of the clock than an outage.
LONGEST_PAUSE = timedelta(days=365)


@dataclass
class Span:
    ring: Ring
    newest: Newest
    since: datetime
    until: datetime
    now: datetime
    """By the host's clock."""

    async def read(self, limit: int, progress: Progress) -> tuple[list[ArchiveRecord], str]:
        """Its last `limit` records in the order of their making, and why some may be missing."""
        passed, found, since = [], [], self.since
        async for entry in self._backwards():
            passed.append(entry)
            if self.since <= entry.time <= self.until:
                found.append(entry)
                progress(len(found), limit)
                if len(found) == limit:
                    since = min(each.time for each in found)
                    break
            elif self._lies_before(entry):
                break
        return found[::-1], next(self._doubts(passed[::-1], since), "")

    async def _backwards(self) -> AsyncIterator[ArchiveRecord]:
        """From the newest on, striding over stretches that run steadily outside the span."""
        head = self.newest.entry
        wrapped = await self.ring.sample(range(SLOTS - 1, head.slot, -1))
        slots = range(head.slot, head.slot - SLOTS if wrapped else -1, -1)
        for start in range(0, len(slots), STRIDE):
            stretch = slots[start : start + STRIDE]
            if start + STRIDE < len(slots) and await self._can_skip(stretch[0]):
                stretch = stretch[:1]
            for slot in stretch:
                entry = await self.ring.at(slot)
                # While this runs, the unit goes on writing over its oldest records.
                if entry and head.slot - slot > SLOTS - STRIDE and self._is_new(entry):
                    return
                if entry:
                    yield entry

    async def _can_skip(self, slot: int) -> bool:
        newer = await self.ring.at(slot)
        if not newer or self.since - SET_BACK <= newer.time <= self.until + SET_BACK:
            return False
        older = await self.ring.at(slot - STRIDE)
        if not (older and self.newest.rhythm.links(older, newer)):
            return False
        return not self._touches(older.time - SET_BACK, newer.time + SET_BACK, self.since)

    def _is_new(self, entry: ArchiveRecord) -> bool:
        head = self.newest.entry
        return head.time < entry.time <= head.time + LONGEST_PERIOD

    def _lies_before(self, entry: ArchiveRecord) -> bool:
        """An early date ends the search only if an unbroken line leads from it to the present."""
        head = self.newest.entry
        return (
            entry.time + SET_BACK < self.since
            and abs(self.now - head.time) <= LONGEST_PERIOD
            and self.newest.rhythm.links(entry, head)
        )

    def _touches(self, start: datetime, end: datetime, since: datetime) -> bool:
        return start < self.until and end > since

    def _doubts(self, entries: Sequence[ArchiveRecord], since: datetime) -> Iterator[str]:
        head = self.newest.entry
        if not self.newest.is_recent or (self.newest.is_superseded and self.until > head.time):
            yield f"no record was found after that of {head.when}, though one is due"
        for index, (older, newer) in enumerate(pairwise(entries)):
            misdated = f"records are misdated: {older.when} is followed by {newer.when}"
            if newer.time < older.time - SET_BACK:
                rooms = _rooms(entries, index)
                strays_in = since <= newer.time <= self.until or since <= older.time <= self.until
                if strays_in or any(self._touches(*room, since) for room in rooms):
                    yield misdated
            elif newer.time - older.time > LONGEST_PAUSE:
                mends_a_fall = any(entry.time > older.time for entry in entries[:index])
                if not mends_a_fall and self._touches(older.time, newer.time, since):
                    yield misdated
            elif self._has_holes(older, newer) and self._touches(older.time, newer.time, since):
                yield f"records between {older.when} and {newer.when} are damaged"

    def _has_holes(self, older: ArchiveRecord, newer: ArchiveRecord) -> bool:
        step = self.newest.rhythm.slots
        return newer.slots_after(older) > step and (older.slot + step) % SLOTS in self.ring.seen


def _rooms(entries: Sequence[ArchiveRecord], index: int) -> tuple[tuple[datetime, datetime], ...]:
    """Where the misdated records may belong, if time falls back after this one.

    They are those from the fall to the leap that undoes it, or those from such a leap to the fall.
    """
    older, newer = entries[index].time, entries[index + 1].time
    least = older - newer - SET_BACK

    def leaps(part: Sequence[ArchiveRecord]) -> list[tuple[datetime, datetime]]:
        return [(a.time, b.time) for a, b in pairwise(part) if b.time - a.time >= least]

    resumes = next((end for _, end in leaps(entries[index + 1 :])), datetime.max)
    left_off = next((start for start, _ in reversed(leaps(entries[: index + 1]))), datetime.min)
    return (older, resumes), (left_off, newer)
