"""The RTM-03A driver."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Literal

import pydantic

from southbound import (
    Action,
    Address,
    BackupRules,
    Block,
    Driver,
    Link,
    NotSupported,
    Options,
    Reading,
    Simulator,
    Value,
    decode_fields,
    encode_fields,
)
from southbound.rtm03 import frames, limits
from southbound.rtm03.archives import Archive
from southbound.rtm03.assumptions import ASSUMPTIONS
from southbound.rtm03.backups import backup_rules
from southbound.rtm03.channel import Channel
from southbound.rtm03.coefficients import DERIVED
from southbound.rtm03.frames import ByteOrder, ErrorReply
from southbound.rtm03.pictures import PICTURES
from southbound.rtm03.points import HOT_WATER_TYPE, blocks, layouts
from southbound.rtm03.records import LAST_LOGGED, last_logged_fields, logs
from southbound.rtm03.service import Service

OTHER_CODES = {
    frames.WRITE_MODE: "enter write mode",
    frames.DONE: "done",
    frames.WRITE_EEPROM: "write EEPROM",
}


class Rtm03Options(Options):
    crc_order: Literal["auto", "little", "big"] = pydantic.Field(
        "auto", description="CRC low byte first (little), high first (big), or found on connecting"
    )
    byte_order: ByteOrder = pydantic.Field("little", description="Byte order of words and floats")
    first_circuit: int = pydantic.Field(
        1, ge=0, le=1, description="The number of circuit 1 on the wire"
    )


class Rtm03Driver(Driver):
    name = "rtm03"
    title = 'RTM-03A "Strumen" temperature regulator'
    maker = "Gran-System-S"
    options_model = Rtm03Options
    assumptions = ASSUMPTIONS
    pictures = PICTURES
    options: Rtm03Options
    addresses = range(1, 256)
    example_address = 1
    timeout = 0.5  # the unit's 0.2 s, and time for adapters
    gap = frames.FRAME_PAUSE  # counted from receipt, so the silence on the wire is longer

    def __init__(self, address: Address = None, options: Mapping[str, object] | None = None):
        super().__init__(address, options)
        assert isinstance(self.address, int)
        crc_order, byte_order = self.options.crc_order, self.options.byte_order
        self._channel = Channel(self.address, "big" if crc_order == "big" else "little", byte_order)
        self._layouts = layouts(byte_order, self.options.first_circuit)
        self._logs = logs(byte_order)
        self.shares_line = self.address != frames.ANY_UNIT

    @classmethod
    def parse_address(cls, address: Address) -> Address:
        """Address 0 is allowed, but kept out of `addresses`: a scan would find every unit twice."""
        return frames.ANY_UNIT if str(address).strip() == "0" else super().parse_address(address)

    @property
    def blocks(self) -> Sequence[Block]:
        return blocks(self.options.byte_order, self.options.first_circuit)

    @cached_property
    def actions(self) -> Sequence[Action]:
        archives = (Archive(self._channel, log).action for log in self._logs.values())
        return (*archives, *Service(self._channel, self._layouts).actions)

    @property
    def backup_rules(self) -> BackupRules:
        return backup_rules(self.options.byte_order, self.options.first_circuit)

    async def connect(self, link: Link) -> None:
        self._channel.longer.clear()
        if self.options.crc_order == "auto":
            await self._channel.find_crc_order(link)

    async def read(self, link: Link, block: Block) -> Reading:
        if block.name == LAST_LOGGED:
            record = await Archive(self._channel, self._logs["errors"]).newest_record(link)
            return decode_fields(last_logged_fields(self.options.byte_order), record)
        layout = self._layouts[block.name]
        if layout.head == frames.READ_CLOCK:
            return decode_fields(layout.fields, await self._channel.read_clock(link))
        try:
            message = await self._channel.read(link, layout.head, *layout.sizes)
        except ErrorReply as error:
            lacks_number = error.code == frames.BAD_PARAMETER and len(layout.head) > 1
            if lacks_number or error.code == frames.UNKNOWN_COMMAND:
                raise NotSupported(f"this unit has no {block.name}") from error
            raise
        if layout.is_erased(message):
            raise NotSupported(f"this unit has never stored {block.name}")
        fields = layout.fields
        if layout.hot_water and not await self._heats_water(link, layout.circuit):
            fields = [field for field in fields if field.point.name != layout.hot_water]
        return decode_fields(fields, message)

    def check(self, block: Block, current: Reading, changes: Mapping[str, Value]) -> None:
        self._channel.check_writable()
        layout = self._layouts[block.name]
        limits.check(layout.circuit, current.values, changes)
        encode_fields(layout.fields, current.raw, changes)

    def rewrites(self, block: Block, changes: Mapping[str, Value]) -> Iterable[str]:
        layout = self._layouts[block.name]
        for write in layout.writes_for(changes):
            fields = layout.fields_of(write)
            # The hot-water setpoint moves with the curve's first value, since they are one.
            twins = [f.point.name for f in fields if layout.hot_water and f.offset == 0]
            moving = twins if changes.keys() & twins else []
            for name in (field.point.name for field in fields if field.point.writable):
                if name not in moving and name.rpartition(".")[2] not in DERIVED:
                    yield name

    async def write(
        self, link: Link, block: Block, current: Reading, changes: Mapping[str, Value]
    ) -> None:
        layout = self._layouts[block.name]
        message = encode_fields(layout.fields, current.raw, changes)
        for write in layout.writes_for(changes):
            await self._channel.write(link, layout.body(write, message))

    def describe(self, data: bytes, outgoing: bool) -> str:
        if not any(frames.is_intact(data, order) for order in frames.BYTE_ORDERS):
            return "not one whole frame"
        return f"unit {data[0]}: {self._meaning(data[1 : -frames.CRC_SIZE], outgoing)}"

    def simulator(self, **variant: str) -> Simulator:
        from southbound.rtm03.simulator import Rtm03Simulator, Variant

        channel = self._channel
        chosen = Variant.model_validate({"crc_order": channel.crc_order, **variant})
        return Rtm03Simulator(channel.address or 1, channel.byte_order, self._layouts, chosen)

    async def _heats_water(self, link: Link, circuit: str) -> bool:
        types = self._layouts["types"]
        try:
            message = await self._channel.read(link, types.head, *types.sizes)
        except ErrorReply:
            return False  # the curve is still good
        return decode_fields(types.fields, message).values[f"{circuit}.type"] == HOT_WATER_TYPE

    def _meaning(self, body: bytes, outgoing: bool) -> str:
        code, verb = body[:1], "read" if outgoing else "reply with"
        if code == frames.ERROR:
            return str(ErrorReply(frames.error_code(body[1:])))
        if code == frames.READ_EEPROM:
            return f"{verb} EEPROM"
        for log in self._logs.values():
            if body[0] == log.code and len(body) > 1:
                return f"{verb} record {body[1]} of the {log.name} archive"
        for layout in self._layouts.values():
            if body.startswith(layout.head):
                return f"{verb} {layout.name}"
            if any(body.startswith(write.head) for write in layout.writes):
                return f"write {layout.name}"
        return OTHER_CODES.get(code, f"unknown request 0x{body[0]:02X}")
