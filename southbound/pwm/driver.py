"""The PWM lighting controller's driver."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cached_property, partial
from typing import Any

import pydantic

from southbound import (
    Action,
    Address,
    Argument,
    BackupRules,
    Block,
    CorruptReply,
    Driver,
    InvalidValue,
    Link,
    NotSupported,
    Options,
    Picture,
    Reading,
    Record,
    Refused,
    Simulator,
    Table,
    Value,
)
from southbound.pwm import codecs, frames, upload
from southbound.pwm.assumptions import ASSUMPTIONS
from southbound.pwm.dialogue import Dialogue, command, when_free
from southbound.pwm.hazard import HAZARD
from southbound.pwm.levels import Levels, set_levels
from southbound.pwm.pictures import day
from southbound.pwm.points import (
    BLOCKS,
    CALIBRATION,
    CHANNELS,
    CLOCK,
    CLOCK_FAULT,
    DIVIDER,
    EDITION_CHANNELS,
    GC,
    GL,
    GM,
    GT,
    GV,
    MANUAL_MODE,
    MAX_CHANNELS,
    MODE,
    POWER_ON_PERCENT,
    QUERIES,
    RESTARTED,
    SCHEDULE_MODE,
    calibration_width,
)
from southbound.pwm.schedule import read_schedule

HANDSHAKE_REPLIES = 3

SCHEDULE = Argument("schedule", Table, "A row for each time: the time, then a percent per channel")
OVERRIDE_ARGUMENTS = (
    Argument("seconds", int, "How long it lasts", unit="s", min=1, max=99),
    Argument("brightness", float, "Brightness", unit="%", min=0, max=100, step=0.01),
    Argument("channel", int, "The channel, or 0 for all", min=0, max=MAX_CHANNELS, default=0),
)
CALIBRATION_VALUE, DIVIDER_VALUE = (
    Argument("value", int, point.description, min=point.min, max=point.max)
    for point in (CALIBRATION, DIVIDER)
)


class PwmOptions(Options):
    channels: int | None = pydantic.Field(
        None,
        ge=1,
        le=MAX_CHANNELS,
        description="The number of channels, until a reply to GC tells it",
    )
    inverted_reading: bool = pydantic.Field(
        False, description="GC reports 10000 for full brightness instead of 0"
    )
    sunday_is_7: bool = pydantic.Field(
        False, description="Send Sunday as weekday 07 instead of 00 when setting the clock"
    )


class PwmDriver(Driver):
    name = "pwm"
    title = "PWM lighting controller"
    options_model = PwmOptions
    assumptions = ASSUMPTIONS
    backup_rules = BackupRules(cannot_hold=("the schedule, which cannot be read back",))
    options: PwmOptions

    timeout = 6.0
    shares_line = False
    hazard = HAZARD
    # 40 s is the limit. A query that fails three times holds the line for 24 s of it.
    keep_alive_period = 10.0
    keep_alive_limit = 15 * 60.0

    def __init__(self, address: Address = None, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(address, options)
        self._dialogue = Dialogue(self.keep_alive_period)
        self._levels = Levels(self._dialogue, self.options.channels, self.options.inverted_reading)
        self._as_written = False
        """If the unit now looks restarted, that is only because of a write."""
        self._checksum_matches: Value | None = None
        """After the last upload; for `verify`."""

    @property
    def blocks(self) -> Sequence[Block]:
        return BLOCKS

    @cached_property
    def actions(self) -> Sequence[Action]:
        return (
            Action(
                "override",
                "In schedule mode, set a brightness for a while; other channels stay as they are",
                partial(when_free, self._override),
                arguments=OVERRIDE_ARGUMENTS,
            ),
            Action(
                "schedule.upload",
                "Replace the daily schedule and start it; the lights are off meanwhile",
                partial(when_free, self._upload),
                arguments=(SCHEDULE,),
                returns=upload.RETURNS,
                irreversible=True,
            ),
            Action(
                "set_clock_calibration",
                "Set the clock calibration without reading it back, as edition 1.27 needs",
                partial(when_free, self._set_calibration),
                arguments=(CALIBRATION_VALUE,),
            ),
            Action(
                "set_pwm_divider",
                "Set the PWM divider without reading it back, as edition 1.27 needs",
                partial(when_free, self._set_divider),
                arguments=(DIVIDER_VALUE,),
            ),
        )

    @cached_property
    def pictures(self) -> Sequence[Picture]:
        return (day(lambda: self._levels.known_count),)

    async def connect(self, link: Link) -> None:
        self._dialogue.forget_unit()
        self._levels.forget_unit()
        self._as_written, self._checksum_matches = False, None
        # GV may take long even if all is well, so a quick request finds out first who is there.
        await self._dialogue.payload(link, GM)
        versions = {await self._dialogue.payload(link, GV) for _ in range(HANDSHAKE_REPLIES)}
        if len(versions) > 1:
            raise CorruptReply(f"the {HANDSHAKE_REPLIES} replies to GV differ")

    async def keep_alive(self, link: Link) -> None:
        await self._dialogue.keep_alive(link)

    async def read(self, link: Link, block: Block) -> Reading:
        if block is GC.block:
            levels = await self._levels.read(link)
            restarted = await self._has_restarted(link, levels)
            return Reading({**levels.values, RESTARTED.name: restarted}, levels.raw)
        try:
            return await self._dialogue.ask(link, QUERIES[block])
        except NotSupported:
            if block is not GT.block:
                raise
            return Reading({CLOCK.name: None, CLOCK_FAULT.name: True})

    def check(self, block: Block, current: Reading, changes: Mapping[str, Value]) -> None:
        if block is GL.block:
            _calibration_field(changes[CALIBRATION.name], len(current.raw))
        elif block is GC.block:
            self._levels.check(current, changes)

    async def foresee(
        self, link: Link, block: Block, changes: Mapping[str, Value], earlier: Mapping[str, Value]
    ) -> None:
        if block is GC.block:
            _need_manual_mode(earlier.get(MODE.name) or await self._mode(link))

    async def write(
        self, link: Link, block: Block, current: Reading, changes: Mapping[str, Value]
    ) -> None:
        if block is GC.block:
            _need_manual_mode(await self._mode(link))
            self._as_written = set(changes.values()) == {POWER_ON_PERCENT}
            await self._levels.write(link, 0, current, changes)
            return
        [value] = changes.values()
        if isinstance(value, datetime):
            sunday = 7 if self.options.sunday_is_7 else 0
            await command(link, "ST", codecs.encode_clock(value, sunday=sunday))
        elif block is GM.block:
            await command(link, "SM", b"%d" % int(value), "; schedule mode needs a stored schedule")
            self._as_written = True
        elif block is GL.block:
            await command(link, "SL", _calibration_field(value, len(current.raw)))
        else:
            await command(link, "SP", b"%05d" % int(value))

    def describe(self, data: bytes, outgoing: bool) -> str:
        return frames.describe(data)

    def simulator(self, **variant: str) -> Simulator:
        from southbound.pwm.simulator import PwmSimulator, Variant

        edition = "1.27" if self.options.channels == EDITION_CHANNELS["1.27"] else "1.23"
        usual = {"edition": edition, "inverted": self.options.inverted_reading}
        return PwmSimulator(Variant.model_validate(usual | variant))

    async def _mode(self, link: Link) -> Value | None:
        return (await self._dialogue.ask(link, GM)).values[MODE.name]

    async def _has_restarted(self, link: Link, levels: Reading) -> bool | None:
        if set(levels.values.values()) == {None}:
            return None
        if set(levels.values.values()) != {POWER_ON_PERCENT}:
            self._as_written = False
            return False
        return not self._as_written and await self._mode(link) == MANUAL_MODE

    async def _override(
        self, link: Link, seconds: int, brightness: float, channel: int
    ) -> Sequence[Record]:
        if not channel:
            levels = [codecs.to_level(brightness)] * await self._levels.count(link)
            _need_schedule_mode(await self._mode(link))
            await set_levels(link, seconds, levels)
            return []
        current = await self._levels.read(link)
        if channel > len(current.values):
            raise InvalidValue(f"this unit has no channel {channel}")
        changes = {CHANNELS[channel - 1].name: brightness}
        self._levels.check(current, changes)
        _need_schedule_mode(await self._mode(link))
        await self._levels.write(link, seconds, current, changes)
        return []

    async def _upload(self, link: Link, schedule: Table) -> Sequence[Record]:
        entries = read_schedule(schedule, await self._levels.count(link))
        result = await upload.upload(link, self._dialogue, entries)
        self._checksum_matches = result[upload.MATCHES.name]
        return [result]

    async def _set_calibration(self, link: Link, value: int) -> Sequence[Record]:
        width = calibration_width(await self._levels.count(link))
        await command(link, "SL", _calibration_field(value, width))
        return []

    async def _set_divider(self, link: Link, value: int) -> Sequence[Record]:
        await self._dialogue.ask(link, GM)  # a command may only follow an answered query
        await command(link, "SP", b"%05d" % value)
        return []


def _need_manual_mode(mode: Value | None) -> None:
    if mode != MANUAL_MODE:
        raise Refused("the schedule sets the brightness: go to manual mode, or call override")


def _need_schedule_mode(mode: Value | None) -> None:
    if mode != SCHEDULE_MODE:
        raise Refused("in manual mode an override would never end: write the brightness")


def _calibration_field(value: Any, width: int) -> bytes:
    limit = codecs.CALIBRATION_LIMITS[width]
    if abs(value) > limit:
        raise InvalidValue(f"{CALIBRATION.name}: this unit takes -{limit} to {limit}, not {value}")
    return codecs.encode_calibration(value, width)
