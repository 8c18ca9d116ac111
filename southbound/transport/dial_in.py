"""Chooses among connections that claim to be the same modem. The "holder" has the line now."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable
from time import monotonic

from southbound.settings import LineSettings
from southbound.transport.connection import Connection
from southbound.transport.duplicate_modems import DuplicateModems
from southbound.transport.heartbeat import Heartbeat
from southbound.transport.ports import LinePort, NoCaller, is_set_within
from southbound.transport.telnet import TelnetWatch
from southbound.transport.timing import LineTiming

log = logging.getLogger(__name__)

GREETING_SIZE = 1024
MAX_WAITING = 8
# A caller that sends no name must stay connected this long, which a port scanner does not.
SETTLE = 0.5
# The holder has this long, or the line's timeout, to answer once another caller waits.
TRIAL = 2.0
# If the line sends no request for this long, the holder cannot be tested and the new caller wins.
LONGEST_TRIAL = 10.0
# A caller that sends its name gets the line at once, unless a holder was evicted this recently.
TRUST_AFTER = 60.0
TICK = 0.1


class IncomingConnection(asyncio.Protocol):
    """A caller's connection, which buffers what it sends until a line takes it over."""

    transport: asyncio.Transport
    host = ""
    since = 0.0

    def __init__(self) -> None:
        self.received = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport  # type: ignore[assignment]
        self.host = (transport.get_extra_info("peername") or ("",))[0]

    def data_received(self, data: bytes) -> None:
        self.received = (self.received + data)[-GREETING_SIZE:]

    @property
    def gone(self) -> bool:
        return self.transport.is_closing()


class DialInPort(LinePort):
    """A holder that still answers is not evicted. While two callers persist, neither is served."""

    def __init__(
        self,
        listen: Callable[[], Awaitable[None]],
        title: Callable[[], str],
        settings: LineSettings,
        named: bool,
    ) -> None:
        """`named` callers have sent a hello or a station's address."""
        self.duplicate_error: str | None = None
        self._listen = listen
        self._title = title
        self._settings = settings
        self._named = named
        self._holder: IncomingConnection | None = None
        self._connection: Connection | None = None
        """The holder's connection, once the line has opened it."""
        self._waiting: list[IncomingConnection] = []
        self._duplicates = DuplicateModems()
        self._trial_began = math.inf
        self._evicted_at = -math.inf
        self._complaint = ""
        self._dialled = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None

    def offer(self, caller: IncomingConnection) -> None:
        caller.since = monotonic()
        self._waiting = [each for each in self._waiting if not each.gone] + [caller]
        if len(self._waiting) > MAX_WAITING:
            self._waiting.pop(0).transport.abort()
        self._choose_holder()

    def hang_up(self) -> None:
        if self._timer:
            self._timer.cancel()
        for caller in filter(None, (self._holder, *self._waiting)):
            caller.transport.abort()
        self._waiting = []

    async def open(self, connection: Connection) -> asyncio.Transport:
        await self._listen()
        caller = self._holder
        self._dialled.clear()
        if caller is None or caller.gone or self._connection:
            if trouble := self.duplicate_error or self._complaint:
                raise OSError(trouble)
            raise NoCaller("waiting for the device to dial in")

        def refuse() -> None:
            self._complaint = "the modem speaks telnet, which alters data: set it to raw TCP"
            connection.close(self._complaint)

        self._connection, self._complaint = connection, ""
        connection.telnet_watch = TelnetWatch(refuse)
        if self._settings.heartbeat:
            connection.heartbeat = Heartbeat(self._settings.heartbeat)
        caller.transport.set_protocol(connection)
        connection.connection_made(caller.transport)
        if caller.received:
            connection.data_received(caller.received)
        if connection.lost:
            raise OSError(connection.lost)
        return caller.transport

    async def pause(self, seconds: float) -> None:
        await is_set_within(self._dialled, seconds)

    def _choose_holder(self) -> None:
        """Runs for each new caller, and every TICK while anything is undecided."""
        if self._timer:
            self._timer.cancel()
        now, settle = monotonic(), 0 if self._named else SETTLE
        self._waiting = [caller for caller in self._waiting if not caller.gone]
        settled = [caller for caller in self._waiting if now - caller.since >= settle]
        if self.duplicate_error:
            if self._duplicates.is_over([caller.host for caller in settled], now):
                self.duplicate_error = None
                log.info("%s: the callers have stopped taking turns", self._title())
        elif not settled:
            self._trial_began = math.inf
        elif self._holder is None or self._holder.gone:
            self._give_line_to(settled[-1], now)
        else:
            self._test_holder(self._holder, settled, now)
        if self._waiting or self.duplicate_error:
            self._timer = asyncio.get_running_loop().call_later(TICK, self._choose_holder)

    def _test_holder(
        self, holder: IncomingConnection, settled: list[IncomingConnection], now: float
    ) -> None:
        connection, first = self._connection, settled[0].since
        timing = LineTiming.of(self._settings)
        quiet_from = first + timing.reply_timeout(SETTLE)
        if connection is None or (self._named and now - self._evicted_at > TRUST_AFTER):
            self._give_line_to(settled[-1], now)
        # What the holder sent before it redialled may still have been on its way.
        elif connection.answered_at > quiet_from:
            self._trial_began = math.inf
            if now - first >= TRIAL:
                self._turn_away(holder, settled[0], now)
        else:
            if connection.asked_at > quiet_from:
                self._trial_began = min(self._trial_began, now)
            patience = timing.reply_timeout(max(TRIAL, self._settings.timeout or 0))
            if now >= min(self._trial_began, first + timing.latency + LONGEST_TRIAL) + patience:
                self._give_line_to(settled[-1], now)

    def _turn_away(
        self, holder: IncomingConnection, caller: IncomingConnection, now: float
    ) -> None:
        """Close the new connection. If it keeps dialling again, it is a second modem."""
        if self._duplicates.turned_away(holder.host, caller.host, now):
            self._stop_serving()
            return
        text = "%s: a caller from %s is turned away, since the one from %s still answers"
        log.warning(text, self._title(), caller.host, holder.host)
        self._waiting.remove(caller)
        caller.transport.abort()

    def _give_line_to(self, caller: IncomingConnection, now: float) -> None:
        old = self._holder
        answered = self._connection and self._connection.answered_at > -math.inf
        if (
            old
            and answered
            and not self._named
            and self._duplicates.moved(old.host, caller.host, now)
        ):
            self._stop_serving()
            return
        if old and (old.host != caller.host or not old.gone):
            level = logging.INFO if self._named else logging.WARNING
            text = "%s: a caller from %s takes over from the one from %s"
            log.log(level, text, self._title(), caller.host, old.host)
        if old and not old.gone:
            self._evicted_at = now
        self._disconnect_holder("connection closed")
        place = self._waiting.index(caller)
        for earlier in self._waiting[:place]:
            earlier.transport.abort()
        del self._waiting[: place + 1]
        if now - caller.since > TRIAL:
            caller.received = b""  # too old to pass for a current status
        self._holder = caller
        self._dialled.set()

    def _disconnect_holder(self, reason: str) -> None:
        if self._connection:
            self._connection.close(reason)
        elif self._holder:
            self._holder.transport.abort()
        self._holder = self._connection = None
        self._trial_began = math.inf

    def _stop_serving(self) -> None:
        cure = "give each a name of its own" if self._named else "give each a line with a `hello`"
        self.duplicate_error = (
            f"two callers claim to be this device ({self._duplicates.hosts}); {cure}"
        )
        log.warning("%s: %s", self._title(), self.duplicate_error)
        self._disconnect_holder(self.duplicate_error)
        self._dialled.set()  # so that a line which was down already learns the cause
