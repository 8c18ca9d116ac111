"""One client's requests, answered in order, in bounded memory and in turns of bounded length."""

import asyncio
import itertools
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from time import monotonic

from gateway.config.sections.values import HostPort
from gateway.core.callers import Caller, Role
from gateway.core.writes.arrival import Arrival
from gateway.modbus.dispatcher import Dispatcher
from gateway.modbus.frame import Frame
from gateway.modbus.rtu import framing as rtu_framing
from gateway.modbus.tcp.framing import MODBUS_PROTOCOL, FramingError, TcpFramer, is_frame, reply_to
from gateway.modbus.tcp.quick_read import READ_SIZE, UNIT_AT, quick_read

log = logging.getLogger(__name__)

REQUESTS_PER_TURN = 32
# With more bytes than these waiting to be framed or sent, the client is not served further.
MAX_BACKLOG = 8192
MAX_UNSENT = 16384
# Bytes that come within so many seconds after reading resumes may be as old as the pause.
CATCH_UP = 1.0

_numbers = itertools.count()


class Connection(ABC):
    """A client on TCP, whatever its framing."""

    def __init__(self, transport: asyncio.Transport, dispatcher: Dispatcher) -> None:
        self.transport = transport
        self.peer = HostPort(*(transport.get_extra_info("peername") or ("", 0))[:2])
        self.caller = Caller(f"modbus {self.peer.host}", Role.VIEWER)
        self.since = time.time()
        self.active_at = monotonic()
        """When it last had an answer. Bytes that make no request do not count."""
        self.writing = False
        """A write is waiting for a device."""
        self.on_lost: Callable[[Connection], None] = lambda _: None
        self._number = next(_numbers)
        self._dispatcher = dispatcher
        self._fresh = True
        """Nothing has been received yet."""
        self._congested = False
        self._ended = False
        transport.set_write_buffer_limits(MAX_UNSENT)

    @abstractmethod
    def data_received(self, data: bytes) -> None: ...

    @abstractmethod
    def _advance(self) -> None:
        """Go on with what waits; close once the client has ended and nothing does."""

    def eof_received(self) -> None:
        """A client that has closed only its own half still gets its answers."""
        self._ended = True
        self._advance()

    def set_congested(self, congested: bool) -> None:
        self._congested = congested

    def lost(self) -> None:
        self.on_lost(self)

    def drop(self) -> None:
        """Close the connection. Its requests that have not begun never will."""
        self.lost()
        if self.transport.get_write_buffer_size():
            self.transport.abort()  # closing would wait for a client that may never read
        else:
            self.transport.close()


class TcpConnection(Connection):
    def __init__(self, transport: asyncio.Transport, dispatcher: Dispatcher) -> None:
        super().__init__(transport, dispatcher)
        self._stalls = dispatcher.stalls
        self._registers = dispatcher.registers
        self._framer = TcpFramer()
        self._at_rest = True
        """Nothing waits to be framed, answered or sent, so a read may take the short way."""
        self._next_turn: asyncio.Handle | None = None
        self._paused = False
        self._paused_at = 0.0
        self._resumed_at = -math.inf

    def data_received(self, data: bytes) -> None:
        now = monotonic()
        if now > self._stalls.overdue_at:
            self._stalls.look()
        if self._at_rest and len(data) == READ_SIZE:
            unit, request = self._registers.units.get(data[UNIT_AT]), data[2:]
            if unit and (reply := unit.replies.get(request) or quick_read(unit, request)):
                self.transport.write(data[:2] + reply)
                self.active_at = now
                return
        self._take_in(data, now)

    def _take_in(self, data: bytes, now: float) -> None:
        if self._fresh:
            self._fresh = False
            self._look_for_rtu(data)
        since = self._stalls.unread_since()
        if now - self._resumed_at < CATCH_UP:
            since = min(since, self._paused_at)
        self._framer.append(data, Arrival.now(since, self.peer.host, self._number))
        self._resumed_at = -math.inf
        if len(self._framer) > MAX_BACKLOG:
            self._paused, self._paused_at = True, since
            self.transport.pause_reading()
        self._advance()

    def set_congested(self, congested: bool) -> None:
        self._congested, self._at_rest = congested, False
        if not congested:
            self._take_turn_later()

    def _look_for_rtu(self, data: bytes) -> None:
        if rtu_framing.is_request(data) and not is_frame(data):
            log.warning(
                "%s sends Modbus RTU frames to the Modbus TCP port; set it to Modbus TCP, "
                "or give it a port with `modbus.rtu_listen`",
                self.caller.name,
            )

    def _advance(self) -> None:
        self._at_rest = False
        for _ in range(REQUESTS_PER_TURN):
            if self.writing or self._congested or self._next_turn or self.transport.is_closing():
                return
            try:
                frame = self._framer.next()
            except FramingError as error:
                log.warning("%s is disconnected: %s", self.caller.name, error)
                self.transport.close()
                return
            if frame is None:
                self._await_more()
                return
            if frame.protocol == MODBUS_PROTOCOL:
                self._answer(frame)
        self._take_turn_later()

    def _await_more(self) -> None:
        self._at_rest = not self._framer
        if self._ended:
            self.transport.close()
        elif self._paused:
            self._paused, self._resumed_at = False, monotonic()
            self.transport.resume_reading()

    def _answer(self, frame: Frame) -> None:
        answer = self._dispatcher.answer(self.caller, frame)
        if isinstance(answer, bytes):
            self._reply(frame, answer)
        else:
            self.writing = True
            answer.add_done_callback(lambda task: self._written(frame, task))

    def _written(self, frame: Frame, task: asyncio.Task[bytes]) -> None:
        self.writing = False
        if self._ended or self.transport.is_closing():
            self._dispatcher.commands.answer_lost(frame.arrived)
        if not (task.cancelled() or self.transport.is_closing()):
            self._reply(frame, task.result())
            self._advance()

    def _reply(self, frame: Frame, pdu: bytes) -> None:
        self.transport.write(reply_to(frame, pdu))
        self.active_at = monotonic()

    def _take_turn_later(self) -> None:
        if not self._next_turn:
            self._next_turn = asyncio.get_running_loop().call_soon(self._take_turn)

    def _take_turn(self) -> None:
        self._next_turn = None
        self._advance()
