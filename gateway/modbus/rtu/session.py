"""A master's RTU requests, one at a time.

A reply does not say which request it answers, and a bus carries one frame at a time. So a reply is
sent only while the master can still be waiting for it.
"""

import asyncio
from collections.abc import Callable, Container
from time import monotonic
from typing import NamedTuple, Protocol

from gateway.core.callers import Caller
from gateway.core.writes.arrival import Arrival
from gateway.modbus.dispatcher import Dispatcher
from gateway.modbus.frame import Frame
from gateway.modbus.pdu import Code, exception_reply
from gateway.modbus.rtu.echo import EchoFilter
from gateway.modbus.rtu.framing import STRAY, RtuFramer, framed

# The longest that an adapter is taken to hold bytes back. An FTDI's default is 16 ms.
LATENCY = 0.05


class Timing(NamedTuple):
    gap: float
    """The silence before a reply."""
    limit: float
    """From a request's arrival to the start of its reply."""


class Medium(Protocol):
    """The serial bus or TCP connection that a session runs on. A reload may change any of it."""

    caller: Caller

    @property
    def units(self) -> Container[int]: ...

    @property
    def timing(self) -> Timing: ...

    def send(self, reply: bytes) -> bool:
        """Returns False if the reply cannot go out now."""

    def missed(self, frame: Frame) -> None:
        """The request gets no reply, since that would be too late."""


class RtuSession:
    def __init__(
        self, medium: Medium, dispatcher: Dispatcher, client: str, number: int = 0
    ) -> None:
        self.awaited: Frame | None = None
        """The request whose reply the master is waiting for."""
        self.on_settled: Callable[[], None] = lambda: None
        self.echo = EchoFilter(medium.caller.name)
        self._medium = medium
        self._dispatcher = dispatcher
        self._origin = client, number
        self._framer = RtuFramer()
        self._reply: bytes | None = None
        self._strays = 0
        self._heard_at = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def feed(self, data: bytes) -> None:
        since = max(self._dispatcher.stalls.unread_since(), self._heard_at)
        self._heard_at = monotonic()
        for piece in self.echo.without(data, since):
            if piece:
                self._take_in(piece, since)
            else:  # the master may have gone on to that write
                self._give_up()
                self._framer = RtuFramer()

    def _take_in(self, data: bytes, since: float) -> None:
        self._strays += len(data)
        if self._strays > STRAY:
            self._give_up()
        frame = self._framer.feed(data, Arrival.now(since, *self._origin), self._medium.units)
        if frame:
            self._begin(frame)
        elif self._reply:
            self._after(self._medium.timing.gap, self._send)
        elif self._framer and not self.awaited:
            self._after(self._medium.timing.gap + LATENCY, self._on_silence)

    def close(self) -> None:
        """A write that has begun goes on."""
        self._cancel_timer()
        self._drop_awaited()

    def _on_silence(self) -> None:
        if frame := self._framer.after_silence(self._medium.units):
            self._begin(frame)

    def _begin(self, frame: Frame) -> None:
        self._cancel_timer()
        if self._is_late(frame):
            self._medium.missed(frame)
            return
        self.awaited, self._strays = frame, 0
        if not self.echo.admits(framed(frame.unit, frame.pdu)):
            self._answered(frame, exception_reply(frame.pdu, Code.BUSY))
            return
        answer = self._dispatcher.answer(self._medium.caller, frame)
        if isinstance(answer, bytes):
            self._answered(frame, answer)
        else:
            answer.add_done_callback(lambda task: self._written(frame, task))

    def _written(self, frame: Frame, task: asyncio.Task[bytes]) -> None:
        if not task.cancelled():
            self._answered(frame, task.result())

    def _answered(self, frame: Frame, pdu: bytes) -> None:
        if frame is not self.awaited:
            self._dispatcher.commands.answer_lost(frame.arrived)
            return
        self._reply = framed(frame.unit, pdu)
        # Even with no delay, use a timer: the loop first reads whether the master has moved on.
        self._after(self._heard_at + self._medium.timing.gap - monotonic(), self._send)

    def _send(self) -> None:
        frame, reply = self.awaited, self._reply
        assert frame
        assert reply
        if self._is_late(frame) or not self._medium.send(reply):
            self._give_up()
        else:
            self.echo.expect(reply, monotonic())
        self.awaited, self._reply, self._framer = None, None, RtuFramer()
        self.on_settled()

    def _is_late(self, frame: Frame) -> bool:
        timing = self._medium.timing
        # The master's timeout starts when it has sent the last byte.
        on_the_wire = len(frame.pdu) * timing.gap / 3.5
        return monotonic() - frame.arrived.earliest - on_the_wire > timing.limit

    def _give_up(self) -> None:
        if self.awaited:
            self._medium.missed(self.awaited)
            self.close()

    def _drop_awaited(self) -> None:
        if self.awaited and self._reply:  # without a reply yet, `_answered` will tell
            self._dispatcher.commands.answer_lost(self.awaited.arrived)
        self.awaited = self._reply = None

    def _after(self, delay: float, call: Callable[[], None]) -> None:
        self._cancel_timer()
        self._timer = asyncio.get_running_loop().call_later(max(delay, 0), call)

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
