"""A driver's hold on the line for the length of one transaction."""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, tzinfo
from time import monotonic
from typing import TypeVar

from southbound.driver import Driver
from southbound.errors import (
    NOTHING_CHANGED,
    UNREACHABLE,
    Busy,
    CorruptReply,
    DeviceError,
    DriverFault,
    NoReply,
    OutcomeUnknown,
)
from southbound.sent_changes import SentChanges
from southbound.transport.backlog import Backlog
from southbound.transport.connection import Connection, Parser
from southbound.transport.heartbeat import Heartbeat, ask_until_sure
from southbound.transport.scheduler import Scheduler
from southbound.transport.timing import LineTiming
from southbound.transport.traffic import Totals

T = TypeVar("T")
Progress = Callable[[int, int], None]

# After a timeout the line stays quiet for as long again, up to this, to let a late reply pass.
MAX_SETTLE = 2.0
# A reply read this long after its timeout sat unread while the host stalled, so it may be stale.
MAX_OVERRUN = 1.0


@dataclass
class Link:
    """`reply_size` is the longest reply in bytes; `timeout` is the device's time for one reply.

    The line's `latency` is added to every wait for a reply, so a driver gives only the device's.

    A parser returns None until its reply is complete, skips whatever is not that reply, and may
    raise a DeviceError for a reply that refuses. If it returns refusals instead, `is_refusal` must
    tell them: they name no request, so they may answer an earlier one.

    Inside `write` and an action that is not read-only, every request counts as a change, unless it
    is marked `harmless`: it must be in time, and it is not retried.
    """

    _scheduler: Scheduler
    _connection: Connection
    _driver: Driver
    _totals: Totals
    _zone: tzinfo | None
    backlog: Backlog
    retries: int
    background: bool = False
    deadline: float | None = None
    """Until the first command is sent: when it becomes too late to send it."""
    turn_ends: float = math.inf
    """From then on, a read of many exchanges may raise Busy, and go on when it is asked again."""
    progress: Progress = lambda done, total: None
    """For a long action to tell how far it is."""
    commands: int = 0
    commanded_at: float = 0.0
    asked_since: float = math.inf
    """When the earliest request was sent that any reply so far may have answered."""
    _sent_at: float = 0.0
    _sent_until: float = 0.0
    _reply_is_due: bool = False
    before_change: Callable[[], Awaitable[None]] | None = None
    _waited: float = 0.0
    """Seconds that `stays_silent` has already waited for the next reply."""
    longest_pause: float = math.inf
    """Seconds after a command at which it becomes too late to send the next."""
    _changes: SentChanges | None = None

    @property
    def timeout(self) -> float:
        """Seconds until a reply starts, on this line."""
        return self._timing.reply_timeout(self._own_time)

    @property
    def _own_time(self) -> float:
        return self._scheduler.settings.timeout or self._driver.timeout

    @property
    def _heartbeat(self) -> Heartbeat | None:
        return self._connection.heartbeat

    @property
    def _timing(self) -> LineTiming:
        return self._scheduler.timing

    async def exchange(
        self,
        request: bytes,
        parse: Parser[T],
        *,
        reply_size: int,
        timeout: float | None = None,
        retries: int | None = None,
        is_refusal: Callable[[T], bool] = lambda reply: False,
        harmless: bool = False,
    ) -> T:
        """Send a request that changes nothing, again if need be, and return its reply."""
        retries_left = self.retries if retries is None else retries
        heartbeat = self._heartbeat
        if self._changes and not harmless:
            retries_left, heartbeat = 0, None

        async def ask() -> T:
            await self.send(request, harmless=harmless)
            return await self.reply_to(request, parse, reply_size, timeout, is_refusal)

        while True:
            try:
                return await (
                    ask_until_sure(heartbeat, ask, parse, is_refusal) if heartbeat else ask()
                )
            except (NoReply, CorruptReply):
                if not retries_left:
                    raise
                retries_left -= 1

    async def command(
        self,
        request: bytes,
        parse: Parser[T],
        *,
        reply_size: int,
        timeout: float | None = None,
        is_refusal: Callable[[T], bool] = lambda reply: False,
    ) -> T:
        """Send, once, a request that changes something. Without a reply: OutcomeUnknown."""
        await self.send(request, changes=True)
        in_doubt = len(self.backlog) > 1
        try:
            reply = await self.reply_to(request, parse, reply_size, timeout, is_refusal)
        except UNREACHABLE as error:
            raise OutcomeUnknown(f"sent, but not confirmed: {error}") from error
        except DeviceError:
            if not in_doubt:
                raise
        else:
            if not (in_doubt and is_refusal(reply)):
                return reply
        raise OutcomeUnknown("sent, and the refusal that came may be an earlier request's")

    async def send(self, request: bytes, *, changes: bool = False, harmless: bool = False) -> None:
        """Send without waiting for a reply, and forget all that was received before."""
        if self.background:
            await self._scheduler.give_way()
        may_change = changes or (self._changes is not None and not harmless)
        if may_change:
            await self.announce_change()
        now = monotonic()
        if self._connection.ready_at(self._driver) > now:
            # Counted as the device's own, or a dead one would rest too little to make up for it.
            waited = await self._connection.wait_for_silence(self._driver)
            self._totals.busy += waited
            now = monotonic()
        if may_change:
            self._check_change(request, now, marked=changes)
        settings = self._scheduler.settings
        self._connection.send(self._driver, request, settings.echo, may_change)
        self._sent_at, self._sent_until = now, now + settings.wire_time(len(request))
        self._reply_is_due = True
        self.backlog.add(request, now, may_change)
        self._totals.exchanges += 1
        if changes:
            self._count_command(now)
        if self._changes:
            self._changes.note_sent(request, may_change)
            if may_change and not changes:
                self._changes.unmarked_at = now

    async def announce_change(self) -> None:
        """Let the caller record that a change follows. `send` does, unless it has been done."""
        announce, self.before_change = self.before_change, None
        if announce:
            await announce()

    async def receive(
        self, parse: Parser[T], *, reply_size: int = 0, timeout: float | None = None
    ) -> T:
        """Wait for `parse` to find something in the bytes received since the last send."""
        scheduler, totals, now = self._scheduler, self._totals, monotonic()
        started, self._waited = now - self._waited, 0.0
        on_wire = max(self._sent_until - now, 0) + scheduler.settings.wire_time(reply_size)
        try:
            wait = (timeout or self._own_time) + on_wire + scheduler.settings.latency
            reply = await self._wait_for(parse, wait)
            if reply is None:
                raise self._timed_out()
        except DeviceError as error:
            totals.errors[type(error).__name__] += 1
            self._note_reply(answered=not isinstance(error, UNREACHABLE))
            raise
        finally:
            now = monotonic()
            totals.busy += now - started + self._driver.gap
        self._note_reply(answered=True)
        totals.count_reply(now - max(self._sent_at, started))
        if len(self._connection.received) > reply_size:
            self._connection.garbled = True
        return reply

    async def stays_silent(self, parse: Parser[T], seconds: float) -> bool:
        """Whether no reply begins within this time, which is no failure yet."""
        started = monotonic()
        on_wire = max(self._sent_until - started, 0)
        await self._wait_for(parse, self._timing.reply_timeout(seconds) + on_wire)
        self._waited = monotonic() - started
        if self._changes and not self._connection.received:
            self._changes.note_reply(answered=False)
        return not self._connection.received

    async def listen(self, seconds: float) -> bytes:
        """All that has come by the end of this time, for protocols where silence is an answer."""
        if seconds and self._reply_is_due:
            seconds = max(
                self._sent_at + self._timing.reply_timeout(seconds) - monotonic(), seconds
            )
        await self._wait_for(lambda received: None, seconds)
        self._totals.busy += seconds
        return self._connection.received

    def consume(self, count: int | None = None) -> None:
        """Forget the first `count` received bytes, or all of them."""
        self._connection.received = b"" if count is None else self._connection.received[count:]

    def keep_quiet(self, seconds: float) -> None:
        """Let nothing be sent on the line for this long."""
        self._connection.keep_quiet(seconds)

    async def give_way(self) -> None:
        """Let waiting polls run, at a point where other frames do no harm."""
        await self._scheduler.give_way()

    def now(self) -> datetime:
        """The time by the host's clock, as the device would show it."""
        return datetime.now(self._zone).replace(tzinfo=None)

    async def reply_to(
        self,
        request: bytes,
        parse: Parser[T],
        reply_size: int,
        timeout: float | None,
        is_refusal: Callable[[T], bool],
    ) -> T:
        """The second half of `exchange`, for a request that went out by `send`."""
        try:
            reply = await self.receive(parse, reply_size=reply_size, timeout=timeout)
        except DeviceError as error:
            if not isinstance(error, UNREACHABLE):
                self._settle(None)
            raise
        self._settle(None if is_refusal(reply) else request)
        return reply

    @contextlib.contextmanager
    def _recording(self, changes: SentChanges) -> Iterator[None]:
        """Around a `write` or a changing action. At its end, unmarked frames count as a command."""
        self._changes, before = changes, self.commands
        try:
            yield
        except NOTHING_CHANGED:
            changes.note_denial()
            if changes.is_single and not (changes.in_doubt or changes.repeat_refused):
                changes.unmarked_at = None  # they were reads, or the device refused them
            raise
        finally:
            self._changes = None
            if changes.unmarked_at is not None and self.commands == before:
                self._count_command(changes.unmarked_at)

    def _check_change(self, request: bytes, now: float, marked: bool) -> None:
        """Raises if it comes too late, or repeats a frame that got no reply."""
        sent = self._changes
        late = "too long has passed since the step before; the rest was not sent"
        if sent and sent.forbids(request):
            sent.repeat_refused = True
            self._totals.errors[DriverFault.__name__] += 1
            raise DriverFault("the driver was kept from repeating a change that got no reply")
        if sent and sent.unmarked_at is not None and not marked:
            # The change may have begun, so "nothing was sent" could be untrue.
            if now > sent.unmarked_at + self.longest_pause:
                raise OutcomeUnknown(late)
        elif self.deadline is not None and now > self.deadline:
            raise Busy("the deadline passed; nothing was sent")
        elif self.commands and now > self.commanded_at + self.longest_pause:
            raise Busy(late)

    def _count_command(self, sent_at: float) -> None:
        self.deadline = None
        self.commands += 1
        self.commanded_at = sent_at
        self._totals.commands += 1

    def _note_reply(self, answered: bool) -> None:
        self._reply_is_due = False
        self._scheduler.note_exchange(answered)
        if self._changes:
            self._changes.note_reply(answered)

    async def _wait_for(self, parse: Parser[T], seconds: float) -> T | None:
        due = monotonic() + seconds
        try:
            found = await self._connection.receive(parse, seconds)
        except asyncio.CancelledError:  # a driver's own timeout
            if self._changes:
                self._changes.note_reply(answered=False)
            raise
        if monotonic() > due + MAX_OVERRUN:
            self.asked_since = -math.inf
        return found

    def _settle(self, request: bytes | None) -> None:
        self.asked_since = min(self.asked_since, self.backlog.settle(request))

    def _timed_out(self) -> DeviceError:
        if self._connection.received or self._scheduler.settings.rest_after_silence:
            settle = max(min(self.timeout, MAX_SETTLE), self._driver.resync)
            self._connection.keep_quiet(settle)
            self._totals.busy += settle
        fault = self._driver.fault_in(self._connection.received)
        return CorruptReply(fault) if fault else NoReply("no reply")
