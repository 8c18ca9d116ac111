"""Reading the archives: rings whose length is not documented, one record at a time."""

from collections.abc import AsyncIterator
from datetime import datetime, timedelta
from typing import NamedTuple

from southbound import (
    Action,
    CorruptReply,
    Link,
    NotSupported,
    Record,
    Records,
    archive,
    decode_fields,
    latest_with,
    oldest_first,
)
from southbound.rtm03 import frames
from southbound.rtm03.channel import Channel
from southbound.rtm03.codecs import Time
from southbound.rtm03.frames import ErrorReply
from southbound.rtm03.records import Log

SLOTS = 256
# A clock that is set back by less than this does not put the earlier events into another year.
CLOCK_STEP = timedelta(days=1)


class Archive(NamedTuple):
    channel: Channel
    log: Log

    @property
    def action(self) -> Action:
        return archive(f"archive.{self.log.name}", self.log.description, self.read, self.log.points)

    async def read(self, link: Link, since: datetime, until: datetime, limit: int) -> list[Record]:
        found: list[Record] = []
        left_out = 0
        # A record before `since` does not end the search: the clock may have been reset.
        async for time, record in self._dated(link):
            if time is None:
                left_out += 1
            elif since <= time <= until:
                values = decode_fields(self.log.fields, record).values
                found.append({"time": time, **values})
                link.progress(min(len(found), limit), limit)
                if self.log.pointer and len(found) == limit:
                    break
        records = oldest_first(link, reversed(found))[-limit:]
        return Records(records, f"unreadable or undated records: {left_out}" if left_out else "")

    async def newest_record(self, link: Link) -> bytes:
        """All zeros if the archive is empty: no time, and no flag set."""
        _, record = await self._newest(link) or (0, bytes(self.log.size))
        return record

    async def _dated(self, link: Link) -> AsyncIterator[tuple[datetime | None, bytes]]:
        """Each record, with its time if it has a valid one."""
        later = None if self.log.has_year else await self._clock(link)
        async for record in self._newest_first(link) if self.log.pointer else self._all(link):
            if later is None:
                time = Time().decode(record[: Time.size])
            else:
                time = _with_year(record, later)
                later = time or later
            yield time, record

    async def _clock(self, link: Link) -> datetime:
        message = await self.channel.read_clock(link)
        return Time().decode(message[: Time.size]) or link.now()

    async def _all(self, link: Link) -> AsyncIterator[bytes]:
        for slot in range(await self._last_used(link, 0), -1, -1):
            if record := await self._legible(link, slot, bytes(self.log.size)):
                yield record

    async def _newest_first(self, link: Link) -> AsyncIterator[bytes]:
        if not (found := await self._newest(link)):
            return
        newest, record = found
        yield record
        undated = bytes(self.log.size)
        async for slot in self._slots_before(link, newest):
            if (older := await self._legible(link, slot, undated)) is undated:
                yield undated
            elif older:
                logged_since = (self._pointer(older) - newest) % SLOTS
                if (slot - newest) % SLOTS <= logged_since:
                    return  # overwritten while we were reading
                yield older

    async def _slots_before(self, link: Link, newest: int) -> AsyncIterator[int]:
        for slot in range(newest - 1, -1, -1):
            yield slot
        for slot in range(await self._last_used(link, newest), newest, -1):
            yield slot

    async def _last_used(self, link: Link, used: int) -> int:
        """By bisection: slots fill from the bottom up."""
        unused = SLOTS
        while unused - used > 1:
            middle = (used + unused) // 2
            if await self._legible(link, middle):
                used = middle
            else:
                unused = middle
        return used

    async def _newest(self, link: Link) -> tuple[int, bytes] | None:
        """The newest record with its slot, if there are any records."""
        unreadable = False
        for slot in (0, 1):  # the numbering may begin at either
            try:
                if record := await self._record(link, slot):
                    break
            except ErrorReply as error:
                if error.code != frames.READ_FAILED:
                    raise
                unreadable = True
        else:
            if unreadable:  # never written, or damaged: "no errors" would be a guess
                raise NotSupported(f"the {self.log.name} archive has no readable first record")
            return None
        newest = self._pointer(record)
        # A second slot must agree, or this may be a record's own number, or out of date by now.
        if newest == slot:
            witness = await self._legible(link, slot + 1) or record
        else:
            witness = record = await self._record(link, newest) or b""
        if not witness or self._pointer(witness) != newest:
            raise CorruptReply(f"the {self.log.name} archive does not agree on its newest record")
        return newest, record

    def _pointer(self, record: bytes) -> int:
        assert self.log.pointer
        slot = int.from_bytes(record[self.log.pointer], self.channel.byte_order)
        if slot >= SLOTS:
            raise CorruptReply(f"there can be no record {slot}; is the option byte_order right?")
        return slot

    async def _legible(self, link: Link, slot: int, stand_in: bytes | None = None) -> bytes | None:
        try:
            return await self._record(link, slot)
        except ErrorReply as error:
            if error.code != frames.READ_FAILED:
                raise
            return stand_in

    async def _record(self, link: Link, slot: int) -> bytes | None:
        """None if the slot is unused or beyond the ring."""
        try:
            record = await self.channel.read(link, self.log.head(slot), self.log.size)
        except ErrorReply as error:
            if error.code == frames.UNKNOWN_COMMAND:
                raise NotSupported(f"this unit has no {self.log.name} archive") from error
            if error.code != frames.BAD_PARAMETER:
                raise
            return None
        return None if self.log.is_blank(record) else record


def _with_year(record: bytes, later: datetime) -> datetime | None:
    """Each event is taken to lie within a year before the next."""
    minute, hour, day, month = record[:4]
    try:
        return latest_with(later + CLOCK_STEP, month, day, hour, minute)
    except ValueError:
        return None
