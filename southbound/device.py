"""A driver on a line: read a block, write points, call an action."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Awaitable, Callable, Mapping
from datetime import tzinfo
from functools import partial
from time import monotonic
from typing import TypeVar

from southbound.actions import Record, Records
from southbound.blocks import Block, Pace, Reading, aware_values, check_measurements
from southbound.driver import Driver
from southbound.errors import (
    UNREACHABLE,
    Abandoned,
    CorruptReply,
    DeviceError,
    DriverFault,
    LineDown,
    NoReply,
    NotSupported,
    OutcomeUnknown,
    Refused,
)
from southbound.identity import IdentityCheck
from southbound.late_replies import catch_up, read_present
from southbound.link import Link, Progress
from southbound.local_time import from_device, to_device
from southbound.points import Command, Value
from southbound.repeated_hour import read_archive
from southbound.sent_changes import SentChanges
from southbound.survey import UnitSurvey
from southbound.transport.backlog import Backlog
from southbound.transport.connection import Connection
from southbound.transport.scheduler import BACKGROUND, CHANGE, LEFT, POLL, Priority, Scheduler
from southbound.transport.traffic import Totals
from southbound.write_transaction import WriteTransaction
from southbound.writing import Written

log = logging.getLogger(__name__)
T = TypeVar("T")


class Device:
    """Made by a Line. Its methods raise only DeviceError. Times come out aware, in UTC."""

    def __init__(
        self, driver: Driver, scheduler: Scheduler, zone: tzinfo | None, backlog: Backlog
    ) -> None:
        self.driver = driver
        self.totals = Totals()
        self.on_reading: Callable[[Block, Record], None] = lambda block, values: None
        """Gets every block the moment it is read or pushed, for whatever reason."""
        self._reading_date = -math.inf
        """For `on_reading`: the earliest that the device can have held those values."""
        self.on_line_change: Callable[[], None] = lambda: None
        self._scheduler = scheduler
        self.zone = zone
        self._identity = IdentityCheck(driver)
        self._last_bug = ""
        self._backlog = backlog
        scheduler.devices[self] = None
        if driver.pushes:
            scheduler.pushers.append(self)

    @property
    def line_down(self) -> str | None:
        """Why the port is not open, if it is not."""
        return self._scheduler.down if self in self._scheduler.devices else LEFT

    @property
    def awaits_dial_in(self) -> bool:
        """The line is down only because the device has not dialled in."""
        return self._scheduler.awaits_caller

    @property
    def has_neighbours(self) -> bool:
        return len(self._scheduler.devices) > 1

    def reconnect(self) -> None:
        """Have the driver meet the unit anew: it may have been restarted or replaced."""
        self._identity.passed_on = None

    async def read(
        self, block: Block, *, retries: int | None = None, turn: float = math.inf
    ) -> Record:
        """The block's values. Points that this unit does not have are left out.

        A read that holds the line for more than `turn` seconds may end in Busy: ask again.
        """
        pushed = block.pace is Pace.PUSHED

        async def attempt(link: Link) -> Record:
            link.turn_ends = monotonic() + turn
            reading = await read_present(self.driver, link, block)
            if pushed:
                return aware_values(block, reading, self.zone)
            return self._publish(block, reading, link.asked_since)

        retries_left = self._scheduler.settings.retries if retries is None else retries
        # Each attempt queues anew, so that a silent device does not hold up a write.
        while True:
            try:
                # The wait for a pushed block can be long, and must hold up nothing.
                return await self._transact(attempt, BACKGROUND if pushed else POLL)
            except (NoReply, CorruptReply):
                if not retries_left:
                    raise
                retries_left -= 1

    async def write(
        self,
        values: Mapping[str, object],
        *,
        deadline: float | None = None,
        patience: float = math.inf,
        before_change: Callable[[], Awaitable[None]] | None = None,
    ) -> dict[str, Written]:
        """Write setpoints and commands, and tell what became of each.

        Raises, with nothing sent, for a value that its point does not take and when the write
        cannot begin within `deadline` seconds: by default 5, and more on a slow line. Waiting for a
        pushed block extends those, but never beyond `patience` seconds. `before_change` is awaited
        before the first changing frame. OutcomeUnknown is raised if the line closes under it.
        """
        wanted: dict[str, Value] = {}
        idle = {}
        for name, value in to_device(values, self.zone).items():
            point = self.driver.points.get(name)
            if point is None or not point.writable:
                raise NotSupported(f"{self.driver.name} has no writable point {name!r}")
            wanted[name] = point.accept(value)
            if isinstance(point, Command) and not wanted[name]:
                idle[name] = Written()
                del wanted[name]
        if not wanted:
            return idle
        self._identity.note_write(wanted)
        latest = monotonic() + patience

        async def transaction(link: Link) -> dict[str, Written]:
            link.before_change = before_change
            read = partial(self._read_for_write, link)
            write = WriteTransaction(self.driver, link, read, wanted, latest)
            try:
                await write.run()
            except Exception as bug:
                fault = self._report(bug)
                for result in write.results.values():
                    if isinstance(result.error, Abandoned):
                        result.error = OutcomeUnknown(str(fault)) if result.sent else fault
            return write.results

        results = await self._transact(transaction, CHANGE, min(self._due(deadline), latest))
        for name, old in from_device({n: r.old for n, r in results.items()}, self.zone).items():
            results[name].old = old
        return results | idle

    async def call(
        self,
        name: str,
        arguments: Mapping[str, object] | None = None,
        *,
        deadline: float | None = None,
        progress: Progress | None = None,
        before_change: Callable[[], Awaitable[None]] | None = None,
    ) -> Records:
        """Run an action. One that is read-only has no deadline, and stops if it is cancelled."""
        action = next((action for action in self.driver.actions if action.name == name), None)
        if action is None:
            raise NotSupported(f"{self.driver.name} has no action {name!r}")
        accepted = action.accept(to_device(arguments or {}, self.zone))

        async def transaction(link: Link) -> Records:
            if action.broadcast and (units := self._units_of_its_kind()) > 1:
                raise Refused(
                    f"{name} would reach all {units} {self.driver.name} units of the line"
                )
            link.before_change = before_change
            if progress:
                link.progress = progress
            recording = link._recording(SentChanges(may_repeat=True))
            try:
                with contextlib.nullcontext() if action.read_only else recording:
                    if action.is_archive and action.read_only:
                        run = partial(action.run, link)
                        return await read_archive(run, arguments or {}, accepted, self.zone)
                    records = await action.run(link, **accepted)
            except Exception as error:
                failure = error if isinstance(error, DeviceError) else self._report(error)
                if link.commands and isinstance(failure, (*UNREACHABLE, DriverFault)):
                    raise OutcomeUnknown(f"{name} was cut short: {failure}") from error
                raise failure from None
            if action.read_only and action.needs_connect:  # polls have passed, and may know more
                self._identity.raise_if_refused()
            doubt = records.doubt if isinstance(records, Records) else ""
            return Records((from_device(record, self.zone) for record in records), doubt)

        priority = BACKGROUND if action.read_only else CHANGE
        due = None if action.read_only else self._due(deadline)
        connect = action.needs_connect or bool(self._identity.expected and not action.read_only)
        return await self._transact(transaction, priority, due, connect)

    async def keep_alive(self, period: float) -> None:
        while True:
            started = monotonic()
            with contextlib.suppress(DeviceError):  # sending it is all that matters
                await self._transact(self.driver.keep_alive, POLL, connect=False)
            await asyncio.sleep(
                min(period, 1) if self.line_down else started + period - monotonic()
            )

    def overhear(
        self,
        connection: Connection | None = None,
        data: bytes | None = None,
        *,
        wire: Connection | None = None,
    ) -> Driver | None:
        """The driver, if these bytes completed a frame that the device sent unasked.

        Any acknowledgement goes to `connection`, which the first release called `wire`.
        """
        if connection is None:
            connection, wire = wire, None
        if connection is None or wire is not None or data is None:
            raise TypeError("overhear() takes `data`, and either `connection` or `wire`")
        if isinstance(connection, Connection):  # a caller may pass a stand-in
            self.driver._heartbeat = connection.heartbeat
        try:
            pushed = list(self.driver.overhear(data))
            for block, reading in pushed:
                if not self._holds_back(connection, block, reading):
                    self._publish(block, reading, monotonic() - self._scheduler.settings.latency)
                if answer := self.driver.acknowledge(block, reading):
                    connection.interject(self.driver, answer, self._scheduler.settings.echo)
        except DeviceError as error:
            self.totals.errors[type(error).__name__] += 1
            return None
        except Exception as bug:
            self._report(bug)
            return None
        return self.driver if pushed else None

    def survey(self, options: Mapping[str, object], serial: bool) -> UnitSurvey:
        """Not public: reads under these options or others, unseen by this device."""
        return UnitSurvey(
            self, self.driver, options, serial, self._scheduler, self.zone, self._backlog
        )

    def line_changed(self) -> None:
        self.on_line_change()

    @property
    def _is_unidentified(self) -> bool:
        """The connection is new, and the unit on it has not yet told its serial number."""
        connection = self._scheduler.connection
        return connection is not None and self._identity.is_due(connection)

    async def _identify(self, deadline: float) -> None:
        """Check the unit now, with a write's priority. Raises DeviceError."""
        await self._transact(lambda link: asyncio.sleep(0), CHANGE, deadline)

    def _due(self, deadline: float | None) -> float:
        return monotonic() + (
            self._scheduler.timing.write_deadline if deadline is None else deadline
        )

    def _units_of_its_kind(self) -> int:
        devices = (each for each in self._scheduler.devices if isinstance(each, Device))
        return sum(device.driver.name == self.driver.name for device in devices)

    def _transact(
        self,
        work: Callable[[Link], Awaitable[T]],
        priority: Priority,
        deadline: float | None = None,
        connect: bool = True,
    ) -> Awaitable[T]:
        """Queue `work` for its turn on the line."""
        transaction = partial(self._take_turn, work, priority, deadline, connect)
        return self._scheduler.run(transaction, priority, deadline)

    async def _take_turn(
        self,
        work: Callable[[Link], Awaitable[T]],
        priority: Priority,
        deadline: float | None,
        connect: bool,
    ) -> T:
        scheduler, totals = self._scheduler, self.totals
        connection = scheduler.live_connection()
        if self not in scheduler.devices:
            raise LineDown(LEFT)
        retries = 0 if priority is POLL else scheduler.settings.retries
        link = Link(scheduler, connection, self.driver, totals, self.zone, self._backlog, retries)
        link.deadline, busy_before = deadline, totals.busy
        try:
            if connect and self._identity.passed_on is not connection:
                await self._identity.run(link, connection, self._publish)
            elif connect and priority is CHANGE:
                await self._identity.confirm(link, self._publish)
            if connect and priority is CHANGE:
                await catch_up(self.driver, link)
            link.background = priority is BACKGROUND
            return await work(link)
        except DeviceError:
            raise
        except Exception as bug:
            raise self._report(bug) from bug
        finally:
            if link.commands:
                await connection.deliver_or_drop(link.timeout)
            if priority is POLL:
                totals.busy_polling += totals.busy - busy_before

    async def _read_for_write(self, link: Link, block: Block) -> Reading:
        reading = await read_present(self.driver, link, block)
        if block.pace is not Pace.PUSHED:  # those are published as they are overheard
            self._publish(block, reading, link.asked_since)
        return reading

    def _holds_back(self, connection: Connection, block: Block, reading: Reading) -> bool:
        if not self._identity.is_due(connection):
            return False
        check_measurements(block, reading)
        values, latency = aware_values(block, reading, self.zone), self._scheduler.settings.latency
        self._identity.hold_back(connection, block, values, latency)
        return True

    def _publish(self, block: Block, reading: Reading, date: float) -> Record:
        check_measurements(block, reading)
        self._identity.note_reading(block, reading)
        values = aware_values(block, reading, self.zone)
        self._reading_date = date
        self.on_reading(block, values)
        return values

    def _report(self, bug: Exception) -> DriverFault:
        if repr(bug) != self._last_bug:
            self._last_bug = repr(bug)
            log.error(
                "line %s: driver %s failed", self._scheduler.name, self.driver.name, exc_info=bug
            )
        return DriverFault(f"driver {self.driver.name} failed: {bug!r}")
