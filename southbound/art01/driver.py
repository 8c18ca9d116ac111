"""The ART-01 driver."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any

from southbound import (
    Action,
    Address,
    Argument,
    BackupRules,
    Block,
    Busy,
    Driver,
    Field,
    InvalidValue,
    Link,
    Measurement,
    NotSupported,
    Reading,
    Record,
    Records,
    Refused,
    Simulator,
    Value,
    archive,
    decode_fields,
)
from southbound.art01 import addressing, formats, frames, points
from southbound.art01.archive import ArchiveRecord, Ring
from southbound.art01.assumptions import ASSUMPTIONS
from southbound.art01.exchange import command, exchange
from southbound.art01.frames import DATA_SIZE, EEPROM_SIZE, Code, Packet
from southbound.art01.head import Clocks, Head
from southbound.art01.options import Art01Options
from southbound.art01.span import Span

RECORD_POINTS = points.record_points("", "the record")
EEPROM_ARGUMENTS = (
    Argument("address", int, "Of the first byte", min=0, max=EEPROM_SIZE - 1),
    Argument("count", int, "How many bytes", min=1, max=EEPROM_SIZE, default=DATA_SIZE),
)
EEPROM_ROW = (
    Measurement("address", int, "Of the row's first byte", min=0, max=EEPROM_SIZE - 1),
    Measurement("data", str, "Up to eight bytes, in hexadecimal"),
)


class Art01Driver(Driver):
    name = "art01"
    title = "ART-01 heat regulator"
    options_model = Art01Options
    assumptions = ASSUMPTIONS
    addresses = frames.ADDRESSES
    example_address = 5
    timeout = 0.5
    resync = frames.RESYNC

    address: int
    options: Art01Options

    def __init__(self, address: Address = None, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(address, options)
        signed = self.options.temperatures == "signed"
        self._live, self._live_fields = points.live(signed, self.options.valve_opening_bit)
        self._declared = dict(map(points.declared, self.options.eeprom_points))
        self._has_live = True
        self._valve_answered = False
        self._head = Head()
        self._searched: dict[int, ArchiveRecord | None] = {}
        """The slots that an unfinished search has read."""
        if self._declared and (problems := self.naming_problems()):
            raise ValueError(f"eeprom_points: {'; '.join(problems)}")

    @cached_property
    def blocks(self) -> Sequence[Block]:
        documented = (self._live, points.NEWEST, points.SCHEMES, points.CLOCK, points.VALVE)
        return (points.IDENTITY, *documented, *self._declared)

    @cached_property
    def actions(self) -> Sequence[Action]:
        return (
            archive("archive.read", "Read the temperature archive", self._archive, RECORD_POINTS),
            Action(
                "eeprom.read",
                "Read raw bytes of the EEPROM",
                self._dump,
                arguments=EEPROM_ARGUMENTS,
                returns=EEPROM_ROW,
                many=True,
                read_only=True,
            ),
            *addressing.actions(self.options.search_wait),
        )

    @cached_property
    def backup_rules(self) -> BackupRules:
        stored = (points.SCHEMES, *self._declared)
        return BackupRules(
            cannot_hold=("the regulator's settings: only its panel can change them",),
            reference=tuple(point.name for block in stored for point in block.points),
        )

    async def connect(self, link: Link) -> None:
        self._searched, self._valve_answered = {}, False
        self._identity_at_connect = await self._read_identity(link)

    def _forget_unit(self) -> None:
        self._head, self._searched = Head(), {}

    async def read(self, link: Link, block: Block) -> Reading:
        if block is self._live:
            return await self._read_live(link)
        if block in self._declared:
            return await self._read_stored(link, self._declared[block])
        readers = {
            points.IDENTITY: self._read_identity,
            points.NEWEST: self._read_newest,
            points.SCHEMES: self._read_schemes,
            points.CLOCK: self._read_clock,
        }
        if block not in readers:
            raise NotSupported(f"{block.name} cannot be read")
        return await readers[block](link)

    def check(self, block: Block, current: Reading, changes: Mapping[str, Value]) -> None:
        if block is points.VALVE and not self._has_live:
            first = frames.FIRST_SERIAL_WITH_STATUS
            raise NotSupported(f"this unit has no valve.manual, which came with serial {first}")

    async def write(
        self, link: Link, block: Block, current: Reading, changes: Mapping[str, Value]
    ) -> None:
        if block is points.CLOCK:
            request = frames.set_clock(self.address, formats.CLOCK.encode(changes["clock"]))
        else:
            request = frames.set_valve(self.address, bool(changes["valve.manual"]))
        await command(link, request)
        self._valve_answered |= block is points.VALVE

    def describe(self, data: bytes, outgoing: bool) -> str:
        return frames.describe(data)

    def simulator(self, **variant: str) -> Simulator:
        from southbound.art01.simulator import Art01Simulator, Variant

        return Art01Simulator(self.address, self.options, Variant.model_validate(variant))

    async def _read_identity(self, link: Link) -> Reading:
        reading = await self._read_stored(link, points.SERIAL_NUMBER)
        serial = str(reading.values["serial_number"])
        older = serial.isdecimal() and int(serial) < frames.FIRST_SERIAL_WITH_STATUS
        choices = {"auto": not older, "present": True, "absent": False}
        self._has_live = choices[self.options.live_values]
        return reading

    async def _read_live(self, link: Link) -> Reading:
        if not self._has_live:
            # A poll that sent nothing would succeed on a dead unit too, and miss a replaced one.
            await self._read_identity(link)
        if not self._has_live:
            raise NotSupported("this unit has no live values")
        reply = await exchange(link, frames.status(self.address))
        return decode_fields(self._live_fields, reply.data)

    async def _read_clock(self, link: Link) -> Reading:
        reply = await exchange(link, Packet(self.address, Code.CLOCK))
        try:
            return Reading({"clock": formats.CLOCK.decode(reply.data)})
        except ValueError:
            return Reading({"clock": None})  # never set, but it can be

    async def _read_schemes(self, link: Link) -> Reading:
        values = {}
        for field in points.SCHEME_FIELDS[: self.options.circuits]:
            (code,) = await self._read_eeprom(link, field.offset, 1)
            if code in field.point.labels:
                values[field.point.name] = code
        return Reading(values)

    async def _read_newest(self, link: Link) -> Reading:
        ring = self._ring(link)
        ring.turn_ends = link.turn_ends
        ring.seen, self._searched = self._searched, {}
        try:
            newest = await self._head.newest(ring, await self._clocks(link))
        except Busy:
            self._searched = ring.seen
            raise
        if newest and not newest.is_recent:
            raise Refused(
                f"the archive has no recent record (the newest found is of {newest.entry.when}): "
                "it has stopped, or the clock was set since"
            )
        return Reading(newest.entry.values("archive.newest.") if newest else {})

    async def _clocks(self, link: Link) -> Clocks:
        clock = (await self._read_clock(link)).values["clock"]
        return Clocks(clock if isinstance(clock, datetime) else None, link.now())

    async def _read_stored(self, link: Link, field: Field) -> Reading:
        raw = await self._read_eeprom(link, field.offset, field.codec.size)
        return decode_fields([Field(field.point, 0, field.codec)], raw)

    async def _read_eeprom(
        self, link: Link, address: int, size: int = DATA_SIZE, retries: int | None = None
    ) -> bytes:
        """Up to eight bytes, without asking for any beyond the EEPROM's end."""
        start = min(address, EEPROM_SIZE - DATA_SIZE)
        reply = await exchange(link, frames.read_eeprom(self.address, start), retries)
        return reply.data[address - start :][:size]

    def _ring(self, link: Link) -> Ring:
        retries = link.retries

        async def read(address: int) -> bytes:
            nonlocal retries
            data = await self._read_eeprom(link, address, retries=retries)
            # The unit is there, so one lost reply need not undo a search of dozens of reads.
            retries = max(retries, 1)
            return data

        return Ring(read, even_slots_only=self.options.archive_layout == "extended")

    async def _archive(
        self, link: Link, since: datetime, until: datetime, limit: int
    ) -> list[Record]:
        ring = self._ring(link)
        if not (newest := await self._head.newest(ring, await self._clocks(link))):
            return []
        span = Span(ring, newest, since, until, link.now())
        entries, doubt = await span.read(limit, link.progress)
        blank = dict.fromkeys(point.name for point in RECORD_POINTS)
        return Records((blank | entry.values() for entry in entries), doubt)

    async def _dump(self, link: Link, address: int, count: int) -> list[Record]:
        end = address + count
        if end > EEPROM_SIZE:
            raise InvalidValue(f"{count} bytes from 0x{address:04X} reach past the end, 0xFFFF")
        rows: list[Record] = []
        for start in range(address, end, DATA_SIZE):
            data = await self._read_eeprom(link, start, end - start)
            rows.append({"address": start, "data": data.hex(" ").upper()})
            link.progress(start + len(data) - address, count)
        return rows
