"""Reads a unit under trial options for `gateway verify`, without publishing what it reads."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from time import monotonic
from typing import Any, NamedTuple, Self, TypeVar

from southbound.actions import Record
from southbound.blocks import Block, Pace, Reading
from southbound.driver import Driver
from southbound.errors import (
    UNREACHABLE,
    Busy,
    DeviceError,
    DriverFault,
    LineDown,
    NoReply,
    NotSupported,
)
from southbound.link import Link
from southbound.settings import LineSettings
from southbound.transport.backlog import Backlog
from southbound.transport.connection import Connection, Parser
from southbound.transport.heartbeat import Heartbeat
from southbound.transport.scheduler import BACKGROUND, LEFT, ScheduledDevice, Scheduler
from southbound.transport.traffic import Totals

T = TypeVar("T")

# A reply gets this much longer than the line allows, so that a slow unit is found to be slow.
EXTRA_PATIENCE = 2.0
# Behind a network, the first request gets this instead, in order to learn the round trip.
FIRST_PATIENCE = 12.0
# A port that is reopened, or a station that dials again, is back within this.
REOPEN_PATIENCE = 3.0
CHECK_PERIOD = 0.05
MAX_OVERHEARD = 10_000


class ReplyTime(NamedTuple):
    whole: float
    """Seconds from the request to the end of its reply."""
    wait: float
    """The same without the time on the wire, which is what a line's timeout limits."""
    late: bool
    """A poll would have given up on it."""


@dataclass
class _ReadingLink(Link):
    """Sends no change, whatever a driver asks of it, and times the replies."""

    times: list[ReplyTime] = field(default_factory=list)
    device: ScheduledDevice | None = None
    first_patience: list[float] = field(default_factory=list)
    """Shared by a survey's links, and used up by the first requests."""
    _timed: bool = True

    async def send(self, request: bytes, *, changes: bool = False, harmless: bool = False) -> None:
        if changes:
            raise DriverFault(f"driver {self._driver.name} tried to change something in a read")
        await self.give_way()
        if self.device not in self._scheduler.devices:  # its requests might harm a successor
            raise LineDown(LEFT)
        await super().send(request)
        self._timed = False

    async def receive(
        self, parse: Parser[T], *, reply_size: int = 0, timeout: float | None = None
    ) -> T:
        own = timeout or self._own_time
        usual = self._timing.reply_timeout(own)
        extra = self.first_patience.pop() if self.first_patience else EXTRA_PATIENCE
        extra = max([extra, *(2 * each.wait for each in self.times[:1])])
        try:
            reply = await super().receive(parse, reply_size=reply_size, timeout=own + extra)
        except DeviceError as error:
            if not isinstance(error, UNREACHABLE):  # a refusal is a reply too
                self._time_reply(usual)
            raise
        self._time_reply(usual)
        return reply

    def _time_reply(self, timeout: float) -> None:
        if not self._timed:
            self._timed, now = True, monotonic()
            on_wire = self._scheduler.settings.wire_time(len(self._connection.received))
            wait = max(now - self._sent_until - on_wire, 0)
            self.times.append(ReplyTime(now - self._sent_at, wait, wait > timeout))


@dataclass
class _OptionTrial:
    """A driver of its own for one set of options, and what it has found."""

    driver: Driver
    connected: bool = False
    readings: dict[str, Reading | DeviceError] = field(default_factory=dict)
    pushed: list[tuple[float, Block, Reading]] = field(default_factory=list)
    garbled: DeviceError | None = None

    def overhear(self, time: float, data: bytes, heartbeat: Heartbeat | None) -> None:
        self.driver._heartbeat = heartbeat
        try:
            self.pushed += ((time, *each) for each in self.driver.overhear(data))
        except Exception as error:
            self.garbled = _as_device_error(self.driver, error)


class UnitSurvey:
    """A `Survey`, from `Device.survey`. Use it as a context manager.

    Polls and writes pass between any two of its exchanges.
    """

    def __init__(
        self,
        device: ScheduledDevice,
        driver: Driver,
        options: Mapping[str, object],
        serial: bool,
        scheduler: Scheduler,
        zone: tzinfo | None,
        backlog: Backlog,
    ) -> None:
        self.serial_settings: LineSettings | None = scheduler.settings if serial else None
        self.reply_times: list[ReplyTime] = []
        self._kind, self._address, self._options = type(driver), driver.address, dict(options)
        self._device = device
        self._scheduler = scheduler
        self._zone = zone
        self._backlog = backlog  # shared, so the device never takes a late reply to the survey
        self._trials: list[_OptionTrial] = []
        self._overheard: list[tuple[float, bytes, Heartbeat | None]] = []
        self._connections: set[Connection] = set()
        self._first_patience = [FIRST_PATIENCE] * (not (serial or scheduler.settings.latency))
        self._began = monotonic()
        self._line_is_gone = False

    def __enter__(self) -> Self:
        if self.driver.pushes:
            self._scheduler.pushers.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        if self in self._scheduler.pushers:
            self._scheduler.pushers.remove(self)

    @property
    def driver(self) -> Driver:
        return self._trial({}).driver

    @property
    def options(self) -> Any:
        return self.driver.options

    @property
    def hang_ups(self) -> int:
        return sum(bool(connection.lost) for connection in self._connections)

    @property
    def answered(self) -> bool:
        """Whether any valid frame has come from the unit."""
        return bool(self.reply_times) or any(trial.pushed for trial in self._trials)

    def adopt(self, options: Mapping[str, object]) -> None:
        """Make these the present options, of the survey only."""
        self._options |= options

    def forget(self, block: str) -> None:
        """Have the next `read` of it ask again."""
        self._trial({}).readings.pop(block, None)

    def now(self) -> datetime:
        return datetime.now(self._zone).replace(tzinfo=None)

    async def read(self, block: str, **options: object) -> Reading:
        trial = self._trial(options)
        if block not in trial.readings:
            wanted = {each.name: each for each in trial.driver.blocks}[block]
            try:
                trial.readings[block] = await self._read(trial, wanted)
            except NotSupported:
                trial.readings[block] = Reading({})
            except DeviceError as error:
                trial.readings[block] = error
        if isinstance(found := trial.readings[block], DeviceError):
            raise found
        return found

    async def answers(self, block: str, **options: object) -> bool:
        try:
            return bool((await self.read(block, **options)).values)
        except (LineDown, Busy, DriverFault):
            raise  # these tell nothing about the unit
        except DeviceError:
            return False

    async def call(
        self, action: str, arguments: Mapping[str, object], **options: object
    ) -> list[Record]:
        trial = self._trial(options)
        chosen = {each.name: each for each in trial.driver.actions}[action]
        if not chosen.read_only:
            raise DriverFault(f"{action} is not read-only")
        accepted = chosen.accept(arguments)
        return list(await self._run(trial, lambda link: chosen.run(link, **accepted)))

    async def pushed(
        self, count: int, seconds: float, **options: object
    ) -> list[tuple[float, Reading]]:
        trial = self._trial(options)
        await self._listen(lambda: len(trial.pushed) >= count, seconds)
        return [(time, reading) for time, _, reading in trial.pushed]

    def overhear(self, connection: Connection, data: bytes) -> None:
        self._connections.add(connection)
        if len(self._overheard) < MAX_OVERHEARD:
            self._overheard.append((monotonic(), data, connection.heartbeat))
            for trial in self._trials:
                trial.overhear(*self._overheard[-1])

    def line_changed(self) -> None:
        """Nothing to do: the survey's next exchange notices if the line is down."""

    def _trial(self, options: Mapping[str, object]) -> _OptionTrial:
        wanted = self._kind.options_model.model_validate(self._options | dict(options))
        for trial in self._trials:
            if trial.driver.options == wanted:
                return trial
        trial = _OptionTrial(self._kind(self._address, {**self._options, **options}))
        self._trials.append(trial)
        for heard in self._overheard:
            trial.overhear(*heard)
        return trial

    async def _read(self, trial: _OptionTrial, block: Block) -> Reading:
        if block.pace is not Pace.PUSHED:
            return await self._run(trial, lambda link: trial.driver.read(link, block))

        def latest() -> Reading | None:
            return next((found for _, each, found in trial.pushed[::-1] if each is block), None)

        # The driver's own read would hold the line while it waits.
        await self._listen(lambda: latest() is not None, block.max_age or 0)
        if (reading := latest()) is None:
            raise trial.garbled or NoReply("it was not sent")
        return reading

    async def _listen(self, enough: Callable[[], bool], seconds: float) -> None:
        while not enough() and monotonic() < self._began + seconds:
            await asyncio.sleep(CHECK_PERIOD)

    async def _run(self, trial: _OptionTrial, work: Callable[[Link], Awaitable[T]]) -> T:
        scheduler = self._scheduler

        async def transaction() -> T:
            connection = scheduler.live_connection()
            self._connections.add(connection)
            retries = min(scheduler.settings.retries, 1)
            link = _ReadingLink(
                scheduler, connection, trial.driver, Totals(), self._zone, self._backlog, retries
            )
            link.device, link.times = self._device, self.reply_times
            link.first_patience = self._first_patience
            try:
                if not trial.connected:
                    await trial.driver.connect(link)
                    trial.connected = True
                return await work(link)
            except Exception as error:
                raise _as_device_error(trial.driver, error) from None

        give_up = None
        while True:
            try:
                result = await scheduler.run(transaction, BACKGROUND)
            except LineDown:
                if self._line_is_gone:
                    raise
                give_up = give_up or monotonic() + REOPEN_PATIENCE
                self._line_is_gone = monotonic() > give_up
                await asyncio.sleep(CHECK_PERIOD)
            else:
                self._line_is_gone = False
                return result


def _as_device_error(driver: Driver, error: Exception) -> DeviceError:
    if isinstance(error, DeviceError):
        return error
    return DriverFault(f"driver {driver.name} failed: {error!r}")
