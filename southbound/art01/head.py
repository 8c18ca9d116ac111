"""Finding the newest record, and telling whether it is.

Dates alone cannot, since a clock may have been wrong for any stretch of the ring. So what a search
finds must also be recent by a clock.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from time import monotonic
from typing import NamedTuple

from southbound.art01.archive import (
    LONGEST_PERIOD,
    NEAR,
    SET_BACK,
    SLOTS,
    STRIDE,
    ArchiveRecord,
    Rhythm,
    Ring,
)

# Beyond this many new records, a search is quicker than following them.
MAX_FOLLOWED = 8
# Seconds between two surveys that find nothing recent.
SURVEY_AGAIN = 3600
# How late a record may be.
GRACE = timedelta(minutes=5)
CENTURY = timedelta(days=36525)


class Clocks(NamedTuple):
    """The unit's clock counts first. The host's serves just after that one was reset."""

    unit: datetime | None
    host: datetime

    def age(self, entry: ArchiveRecord) -> timedelta:
        """By the clock that it is nearest to. A record of the future counts as very old."""
        ages = (now - entry.time for now in self if now)
        return min((age for age in ages if age >= -SET_BACK), default=CENTURY)


class Newest(NamedTuple):
    entry: ArchiveRecord
    rhythm: Rhythm
    age: timedelta

    @property
    def is_recent(self) -> bool:
        """One record may be lost."""
        return self.age <= 2 * self.rhythm.period + GRACE

    @property
    def is_superseded(self) -> bool:
        """The unit should have made another by now."""
        return self.age >= self.rhythm.period


class Head:
    """Remembers the newest record between transactions, so that a poll seldom searches."""

    def __init__(self) -> None:
        self._known: Newest | None = None
        self._known_since = 0.0
        self._survey_due = 0.0

    async def newest(self, ring: Ring, clocks: Clocks) -> Newest | None:
        """The best guess, if it is not recent. None for an empty archive."""
        followed = self._known and await _follow(ring, self._known.entry, clocks)
        newest = followed and await self._judge(ring, followed, clocks)
        if not (newest and (newest.is_recent or monotonic() < self._survey_due)):
            newest = await self._search(ring, clocks)
        self._known, self._known_since = newest, monotonic()
        return newest

    async def _search(self, ring: Ring, clocks: Clocks) -> Newest | None:
        if not (end := await ring.end_of_lap()):
            return None
        if followed := await _follow(ring, end, clocks):
            newest = await self._judge(ring, followed, clocks)
            after = await ring.after(followed)
            if newest.is_recent and not (after and after.time > followed.time):
                return newest
        newest = await self._judge(ring, _likeliest(await _survey(ring), clocks) or end, clocks)
        self._survey_due = 0.0 if newest.is_recent else monotonic() + SURVEY_AGAIN
        return newest

    async def _judge(self, ring: Ring, entry: ArchiveRecord, clocks: Clocks) -> Newest:
        known = self._known
        if not known or known.entry != entry:
            return Newest(entry, await ring.rhythm_before(entry), clocks.age(entry))
        # A clock that is set, or stands still, makes a record neither older nor younger.
        return known._replace(age=known.age + timedelta(seconds=monotonic() - self._known_since))


async def _follow(ring: Ring, known: ArchiveRecord, clocks: Clocks) -> ArchiveRecord | None:
    """The newest record, from one that was. None if it takes a search."""
    if await ring.at(known.slot) != known:
        return None
    for _ in range(MAX_FOLLOWED):
        for slot in range(known.slot + 1, known.slot + 1 + NEAR):
            entry = await ring.at(slot)
            if entry and (entry.continues(known) or _is_first_since_reset(entry, clocks)):
                known = entry
                break
        else:
            return known
    return None


def _is_first_since_reset(entry: ArchiveRecord, clocks: Clocks) -> bool:
    return clocks.unit is not None and abs(clocks.unit - entry.time) <= SET_BACK + GRACE


async def _survey(ring: Ring) -> list[ArchiveRecord]:
    """Samples of the whole ring, and all that lies where time does not run steadily."""
    starts = range(0, SLOTS, STRIDE)
    samples = [await ring.at(start) or await ring.at(start + 2) for start in starts]
    rhythm = Rhythm.of([entry for entry in samples if entry])
    for start, (first, last) in zip(starts, pairwise([*samples, samples[0]]), strict=True):
        if (first or last) and not (first and last and rhythm.links(first, last)):
            for slot in range(start, start + STRIDE):
                await ring.at(slot)
    return [entry for _, entry in sorted(ring.seen.items()) if entry]


def _likeliest(entries: Sequence[ArchiveRecord], clocks: Clocks) -> ArchiveRecord | None:
    """The record that is youngest by the clocks. `entries` are in the order of their slots."""
    ranked = sorted(range(len(entries)), key=lambda index: clocks.age(entries[index]))
    for index in ranked:
        entry, after = entries[index], entries[(index + 1) % len(entries)]
        goes_on = 0 < after.slots_after(entry) <= NEAR and after.continues(entry)
        if not goes_on and not _is_old_reset(entries, index):
            return entry
    return None


def _is_old_reset(entries: Sequence[ArchiveRecord], index: int) -> bool:
    """Whether time goes on after this record from where it was before the clock fell back."""
    entry = entries[index]
    after, *others = (*entries[index + 1 :], *entries[: index + 1])
    later = entry.time + LONGEST_PERIOD
    before = next((other for other in reversed(others) if other.time > later), None)
    return after.slots_after(entry) <= NEAR and before is not None and before.time < after.time
