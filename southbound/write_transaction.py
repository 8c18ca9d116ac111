"""One write transaction: read afresh, check everything, change each block once, read back."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Mapping
from datetime import datetime, timedelta
from functools import partial
from time import monotonic
from typing import TypeVar

from southbound.actions import Record
from southbound.blocks import Block, Pace, Reading
from southbound.deadline import Deadline
from southbound.driver import Driver
from southbound.errors import (
    UNREACHABLE,
    Abandoned,
    Busy,
    DeviceError,
    DriverFault,
    NoReply,
    NotSupported,
    NotTaken,
    OutcomeUnknown,
)
from southbound.link import Link
from southbound.points import Command, Value
from southbound.sent_changes import SentChanges
from southbound.writing import Written

T = TypeVar("T")

BUSY_PAUSE = 0.25
READ_BACK_PATIENCE = 5.0


class WriteTransaction:
    """Stops at the first block that fails. `read` also publishes what it reads.

    Nothing begins after `latest`, when the caller stops waiting.
    """

    def __init__(
        self,
        driver: Driver,
        link: Link,
        read: Callable[[Block], Awaitable[Reading]],
        wanted: Mapping[str, Value],
        latest: float = math.inf,
    ) -> None:
        self._driver = driver
        self._link = link
        self._read = read
        self._deadline = Deadline(link.deadline or monotonic(), latest)
        self._begun = False
        # Each point stays abandoned until something better is known.
        self.results = {
            name: Written(Abandoned("not sent, since another part of the request failed"))
            for name in wanted
        }
        # Commands are never merged, so each is a step of its own.
        steps: dict[tuple[Block, str], dict[str, Value]] = {}
        for name, value in wanted.items():
            alone = name if isinstance(driver.points[name], Command) else ""
            steps.setdefault((driver.block_of[name], alone), {})[name] = value
        self._steps = [(block, values) for (block, _), values in steps.items()]
        status_wait = max(block.max_age or 0 for block, _ in self._steps)
        # Giving up at the deadline would leave the plant half-way, with its pumps stopped, say.
        link.longest_pause = link._timing.step_pause + status_wait

    async def run(self) -> None:
        readings = []
        earlier: dict[str, Value] = {}
        for block, wanted in self._steps:
            try:
                readings.append(await self._prepare(block, wanted))
                changes = self._changes(readings[-1], wanted)
                if changes and earlier:
                    await self._when_free(
                        partial(self._driver.foresee, self._link, block, changes, earlier),
                        self._deadline.at,
                    )
                earlier = earlier | changes
            except DeviceError as error:
                self._fail(wanted, error)
                return
        for (block, wanted), reading in zip(self._steps, readings, strict=True):
            try:
                if self._link.commands and self._changes(reading, wanted):
                    await self._link.give_way()
                    reading = await self._prepare(block, wanted)
                await self._apply(block, wanted, reading)
            except DeviceError as error:
                self._fail(wanted, error)
                return

    async def _prepare(self, block: Block, wanted: Mapping[str, Value]) -> Reading:
        current = Reading({})
        if block.pace is not Pace.NEVER:
            current = await self._read_afresh(block)
            if absent := [name for name in wanted if name not in current.values]:
                raise NotSupported(f"this unit has no {', '.join(absent)}")
            for name in wanted:
                if not self.results[name].sent:
                    self.results[name].old = current.values[name]
        if changes := self._changes(current, wanted):
            self._driver.check(block, current, changes)
        return current

    async def _read_afresh(self, block: Block) -> Reading:
        if block.pace is not Pace.PUSHED:
            return await self._when_free(partial(self._read, block), self._deadline.at)
        # Only the device decides when it speaks, so the wait is not the write's own lateness.
        with self._deadline.paused(block.max_age or 0):
            reading = await self._when_free(partial(self._read, block), self._deadline.at)
        if self._link.deadline is not None:
            self._link.deadline = self._deadline.at
        return reading

    async def _apply(self, block: Block, wanted: Mapping[str, Value], current: Reading) -> None:
        is_command = any(isinstance(self._driver.points[name], Command) for name in wanted)
        readable = block.pace is not Pace.NEVER
        # Only a read-back can show that a second try is needed, and that it is safe.
        resends = self._link.retries if block.resend and readable and not is_command else 0
        while changes := self._changes(current, wanted):
            for name in wanted.keys() - changes.keys():
                self.results[name].error = None
            before = self._link.commands
            error = await self._send(block, current, changes)
            sent = self._link.commands > before
            if readable and (sent or error is None):
                error = await self._read_back(block, current, changes, error)
            if sent and (error is None or any(self.results[n].error is None for n in changes)):
                self._begun = True
                self._deadline.at = self._link.commanded_at + self._link.longest_pause
            if error is None:
                break
            in_time = monotonic() < self._deadline.at
            if isinstance(error, Busy) and (self._begun or not (sent and is_command)):
                await self._wait_or_raise(error, self._deadline.at)
            elif sent and isinstance(error, NoReply) and resends and in_time:
                resends -= 1
            else:
                raise error
            self._link.deadline = self._deadline.at
            current = await self._prepare(block, wanted)
        for name in wanted:
            self.results[name].error = None

    async def _send(
        self, block: Block, current: Reading, changes: Mapping[str, Value]
    ) -> DeviceError | None:
        """The driver's verdict, unless what passed on the line contradicts it."""
        once = not block.resend or any(isinstance(self._driver.points[n], Command) for n in changes)
        before, record = self._link.commands, SentChanges(is_single=len(changes) == 1, once=once)
        error = None
        if not block.resend:  # nothing may delay a toggle once the driver has decided on it
            await self._link.announce_change()
        try:
            with self._link._recording(record):
                await self._driver.write(self._link, block, current, changes)
        except DeviceError as failure:
            error = failure
        finally:
            sent = self._link.commands > before
            for name in changes:
                self.results[name].sent |= sent
        unreadable = block.pace is Pace.NEVER
        if unreadable and not sent:
            return error or DriverFault("the driver sent no change")
        cut_short = unreadable and isinstance(error, UNREACHABLE)
        in_doubt = cut_short or record.in_doubt or record.repeat_refused
        if in_doubt and not isinstance(error, OutcomeUnknown | NotTaken):
            return OutcomeUnknown(f"sent, but not confirmed: {error or 'no reply'}")
        return error

    async def _read_back(
        self, block: Block, before: Reading, changes: Mapping[str, Value], error: DeviceError | None
    ) -> DeviceError | None:
        """The device's own word on what it holds outranks the reply, or the lack of one."""
        give_up = monotonic() + self._link._timing.reply_timeout(READ_BACK_PATIENCE)
        try:
            held = (await self._when_free(partial(self._read, block), give_up)).values
        except DeviceError as failure:
            if error and len(changes) == 1 and not isinstance(error, NoReply):
                return error
            return OutcomeUnknown(f"sent, but it cannot be read back: {failure}")
        may_have_acted = error is None or isinstance(error, OutcomeUnknown | NotTaken)
        if may_have_acted and (side_effects := self._side_effects(block, before, changes, held)):
            # No point of this write is done, not even one that needed no change.
            failure_of_all = error if isinstance(error, NotTaken) else NotTaken(side_effects)
            for name in self.results.keys() & before.values.keys():
                self.results[name].error = failure_of_all
            return failure_of_all
        missed = []
        for name, value in changes.items():
            if self._driver.points[name].same(
                held.get(name), self._expected(value, held.get(name))
            ):
                self.results[name].error = None
            else:
                missed.append(f"{name} reads {held.get(name)}, not {value}")
        if not missed:
            return None
        if isinstance(error, OutcomeUnknown) and block.resend:
            return NoReply(f"no reply to the write, and {missed[0]}")
        return error or NotTaken("; ".join(missed))

    def _expected(self, value: Value, held: Value | None) -> Value:
        """A clock has run since the write, less the time that write and reading travelled."""
        if not (isinstance(value, datetime) and isinstance(held, datetime)):
            return value
        longest = monotonic() - self._link.commanded_at
        shortest = max(longest - 2 * self._link.timeout, 0)
        return value + timedelta(
            seconds=min(max((held - value).total_seconds(), shortest), longest)
        )

    def _side_effects(
        self, block: Block, before: Reading, changes: Mapping[str, Value], held: Record
    ) -> str:
        """Names any setpoint that was sent along unchanged, yet reads back different."""
        moved = [
            f"{name} from {old} to {held.get(name)}"
            for name in self._driver.rewrites(block, changes)
            if name not in changes
            and (old := before.values.get(name)) is not None
            and not isinstance(old, datetime)  # a clock runs on
            and not self._driver.points[name].same(held.get(name), old)
        ]
        more = f", and {len(moved) - 1} more" if len(moved) > 1 else ""
        return f"the write also changed {moved[0]}{more}" if moved else ""

    async def _when_free(self, attempt: Callable[[], Awaitable[T]], deadline: float) -> T:
        while True:
            try:
                return await attempt()
            except Busy as busy:
                await self._wait_or_raise(busy, deadline)

    async def _wait_or_raise(self, busy: Busy, deadline: float) -> None:
        if monotonic() + BUSY_PAUSE > deadline:
            raise busy
        await asyncio.sleep(BUSY_PAUSE)
        await self._link.give_way()

    def _changes(self, current: Reading, wanted: Mapping[str, Value]) -> dict[str, Value]:
        return {
            name: value
            for name, value in wanted.items()
            if not self._driver.points[name].same(current.values.get(name), value)
        }

    def _fail(self, wanted: Mapping[str, Value], error: DeviceError) -> None:
        for name in wanted:
            if self.results[name].error is not None:
                self.results[name].error = error
