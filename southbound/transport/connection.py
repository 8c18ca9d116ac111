"""One open connection: bytes out, bytes in, and the silences between them."""

import asyncio
import contextlib
import math
import os.path
import sys
from collections.abc import Callable
from time import monotonic
from typing import Any, TypeVar

from southbound.errors import LineDown
from southbound.transport.heartbeat import Heartbeat
from southbound.transport.telnet import TelnetWatch
from southbound.transport.traffic import Passage, Speaker, Traffic

T = TypeVar("T")
Parser = Callable[[bytes], T | None]
"""Looks for the awaited reply in all bytes received since the request; None means not yet."""

BUFFER_SIZE = 2048
# A timer this late means that the host stalled, and a reply may be waiting unread.
STALL = 0.02
# The event loop would spin on a shorter sleep.
TIMER_RESOLUTION = 0.001
DELIVERY_CHECK = 0.02


class Connection(asyncio.Protocol):
    _timer: asyncio.TimerHandle

    def __init__(
        self,
        traffic: Traffic,
        overhear: Callable[["Connection", bytes], Speaker | None],
        on_lost: Callable[[], None],
    ) -> None:
        self.transport: asyncio.Transport | None = None
        self.lost: str | None = None
        self.received = b""
        self.garbled = False
        """Bytes came that answered no request, so devices may have lost their framing."""
        self.asked_at = self.answered_at = -math.inf
        """When a request last went out, and when a valid frame last came."""
        self.telnet_watch: TelnetWatch | None = None
        self.heartbeat: Heartbeat | None = None
        """The ports that need a telnet watch or a heartbeat filter set them."""
        self._loop = asyncio.get_running_loop()
        self._traffic = traffic
        self._overhear = overhear
        self._on_lost = on_lost
        self._speaker: Speaker | None = None
        self._untraced = b""
        self._echo = b""
        self._interjected = 0
        self._sent_since_change = 0
        self._last_byte = 0.0
        self._quiet_until = 0.0
        self._awaited: tuple[Parser[Any], asyncio.Future[Any]] | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        # A device that dials in is heard, and may need an answer, before its port is open.
        self.transport = transport  # type: ignore[assignment]

    def data_received(self, data: bytes) -> None:
        self._last_byte = monotonic()
        watch = self.telnet_watch
        if watch and watch.meets_telnet(data, not (self._awaited and self.received)):
            return
        if self._echo and self.heartbeat:
            rest = self.heartbeat.after_echo(data, self._echo)
            self._echo, data = (self._echo, b"") if rest is None else (b"", rest)
        elif self._echo:
            echoed = len(os.path.commonprefix([self._echo, data]))  # noqa: RUF071
            self._echo = self._echo[echoed:] if echoed == len(data) else b""
            data = data[echoed:]
        if data and self._traffic.taps:
            self._traffic.tell(self, Passage.RECEIVED, self._speaker, data)
        data = data[-BUFFER_SIZE:]
        self.received = (self.received + data)[-BUFFER_SIZE:]
        self._untraced += data
        if self.heartbeat:
            self.heartbeat.hear(data)
            self.received = self.heartbeat.without_leading(self.received)
        if pusher := self._overhear(self, data):
            self.answered_at = self._last_byte
        if pusher or len(self._untraced) >= BUFFER_SIZE:
            self._trace_received(pusher)
        if self._awaited:
            self._look_for_reply()
        elif data and not (self.heartbeat and self.heartbeat.explains(data)):
            self.garbled = True

    def connection_lost(self, exc: Exception | None) -> None:
        self.close(f"connection lost: {exc}" if exc else "connection closed")

    def close(self, reason: str) -> None:
        if self.lost:
            return
        self.lost = reason
        self._traffic.tell(self, Passage.ENDED, self._speaker, b"")
        if self.transport:
            self.transport.abort()
        if self._awaited and not self._awaited[1].done():
            self._awaited[1].set_exception(LineDown(reason))
        self._on_lost()

    def keep_quiet(self, seconds: float) -> None:
        self._quiet_until = max(self._quiet_until, monotonic() + seconds)

    def ready_at(self, speaker: Speaker) -> float:
        """When the device can take a request, unless more bytes come."""
        foreign = self._speaker is not None and type(self._speaker) is not type(speaker)
        silence = max(speaker.resync, speaker.gap) if self.garbled or foreign else speaker.gap
        return max(self._quiet_until, self._last_byte + silence)

    async def wait_for_silence(self, speaker: Speaker) -> float:
        """Wait until the device can take a request; on a line that is never silent, give up.

        Returns how much longer than its usual gap it kept a free line waiting.
        """
        free_at = max(monotonic(), self._quiet_until)
        give_up = free_at + 2 * max(speaker.resync, speaker.gap)
        while not self.lost and (rest := min(self.ready_at(speaker), give_up) - monotonic()) > 0:
            await asyncio.sleep(max(rest, TIMER_RESOLUTION))
        return max(monotonic() - free_at - speaker.gap, 0)

    def send(self, speaker: Speaker, data: bytes, echo: bool, changes: bool = False) -> None:
        """Send one frame in one piece. Nothing received before it can be its reply."""
        if self.transport and self.transport.get_write_buffer_size() > self._interjected:
            self.close("the port takes no more bytes")
        if self.lost or self.transport is None:
            raise LineDown(self.lost)
        self._trace_received(self._speaker)
        self._traffic.record(True, speaker, data)
        if self._traffic.taps:
            self._traffic.tell(self, Passage.SENT, speaker, data)
        self._speaker = speaker
        self._echo = data if echo else b""
        if self.heartbeat:
            self.heartbeat.begin_exchange(self.received)
        self.received = b""
        self.garbled = False
        self._interjected = 0
        self._sent_since_change = 0 if changes else self._sent_since_change + len(data)
        self.asked_at = monotonic()
        self.transport.write(data)

    async def deliver_or_drop(self, patience: float) -> None:
        """Close the connection if the last change stays undelivered: TCP could deliver it late."""
        give_up = monotonic() + patience
        while not self.lost and _unacknowledged(self.transport) > self._sent_since_change:
            if monotonic() >= give_up:
                self.close("the network did not deliver a write in time")
            else:
                await asyncio.sleep(DELIVERY_CHECK)

    def interject(self, speaker: Speaker, data: bytes, echo: bool) -> None:
        """Send a frame that gets no reply, and leave any exchange under way as it is."""
        if self.lost or not self.transport or self.transport.get_write_buffer_size() > BUFFER_SIZE:
            return
        self._trace_received(speaker)
        self._traffic.record(True, speaker, data)
        self._traffic.tell(self, Passage.INTERJECTED, speaker, data)
        self._echo += data if echo else b""
        self._sent_since_change += len(data)
        self.transport.write(data)
        # A serial port may take it a moment later, which `send` must not mistake for a stall.
        self._interjected = self.transport.get_write_buffer_size()

    async def receive(self, parse: Parser[T], timeout: float) -> T | None:
        """What `parse` finds, or None when the time is up."""
        if self.lost:
            raise LineDown(self.lost)
        reply: asyncio.Future[T | None] = self._loop.create_future()
        due = monotonic() + timeout
        self._timer = self._loop.call_later(timeout, self._expire, reply, due, timeout)
        self._awaited = parse, reply
        try:
            if self.received:
                self._look_for_reply()
            return await reply
        finally:
            self._timer.cancel()
            self._awaited = None
            self._trace_received(self._speaker)

    def _expire(self, reply: asyncio.Future[Any], due: float, timeout: float) -> None:
        """Time the reply out. If the host stalled, first allow time to read what has arrived."""
        late = monotonic() - due
        if late > STALL:
            self._timer = self._loop.call_later(
                min(late, timeout), self._expire, reply, math.inf, timeout
            )
        elif not reply.done():
            reply.set_result(None)

    def _look_for_reply(self) -> None:
        assert self._awaited
        parse, reply = self._awaited
        if reply.done():
            self.garbled = True
            return
        try:
            if self.heartbeat:
                found, self.received = self.heartbeat.find_reply(parse, self.received)
            else:
                found = parse(self.received)
        except Exception as error:
            reply.set_exception(error)
        else:
            if found is not None:
                self.answered_at = self._last_byte
                reply.set_result(found)

    def _trace_received(self, speaker: Speaker | None) -> None:
        if self._untraced:
            self._traffic.record(False, speaker, self._untraced)
            self._untraced = b""


def _unacknowledged(transport: asyncio.Transport | None) -> int:
    """How many of the latest bytes the TCP peer has not confirmed; 0 where that is not known."""
    if sys.platform == "linux" and transport and (sock := transport.get_extra_info("socket")):
        import fcntl
        import termios

        with contextlib.suppress(OSError, ValueError, TypeError):  # the socket may be gone
            count = fcntl.ioctl(sock, termios.TIOCOUTQ, bytes(4))
            return int.from_bytes(count, sys.byteorder) + transport.get_write_buffer_size()
    return 0
