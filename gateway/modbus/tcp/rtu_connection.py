"""A client that sends RTU frames over TCP, itself or through a serial device server."""

import asyncio
import logging
import math
from collections.abc import Container
from time import monotonic

from gateway.modbus.dispatcher import Dispatcher
from gateway.modbus.frame import Frame
from gateway.modbus.rtu.framing import BROADCAST, is_request
from gateway.modbus.rtu.session import RtuSession, Timing
from gateway.modbus.tcp.connection import Connection
from gateway.modbus.tcp.framing import is_frame

log = logging.getLogger(__name__)

MAX_ADDRESSES = 1000


class RtuConnection(Connection):
    timing = Timing(gap=0, limit=math.inf)

    def __init__(
        self,
        transport: asyncio.Transport,
        dispatcher: Dispatcher,
        latest: dict[str, "RtuConnection"],
    ) -> None:
        """`latest` is shared by the listener's connections: by address, the newest that spoke."""
        super().__init__(transport, dispatcher)
        self._latest = latest
        self._session = RtuSession(self, dispatcher, self.peer.host, self._number)
        self._session.on_settled = self._advance

    @property
    def units(self) -> Container[int]:
        return self._dispatcher.registers.units.keys() - {BROADCAST}

    def data_received(self, data: bytes) -> None:
        if self._fresh and is_frame(data) and not is_request(data):
            log.warning(
                "%s sends Modbus TCP frames to `modbus.rtu_listen`; point it at `modbus.listen`",
                self.caller.name,
            )
        if self._fresh:
            self._take_over_echoes()
        self._fresh = False
        self._session.feed(data)
        self._advance()

    def _take_over_echoes(self) -> None:
        # A modem that redials leaves its old connection open. A master that connects for each
        # write closes it, and must not have every second write ignored.
        earlier = self._latest.pop(self.peer.host, None)
        if earlier and (earlier._session.echo.echoes or not earlier.transport.is_closing()):
            self._session.echo.take_over(earlier._session.echo)
        self._latest[self.peer.host] = self
        if len(self._latest) > MAX_ADDRESSES:
            del self._latest[next(iter(self._latest))]

    def lost(self) -> None:
        self._session.close()
        if self._latest.get(self.peer.host) is self and not self._session.echo.echoes:
            del self._latest[self.peer.host]
        super().lost()

    def send(self, reply: bytes) -> bool:
        if self._congested or self.transport.is_closing():
            return False
        self.transport.write(reply)
        self.active_at = monotonic()
        if self._ended and self._session.awaited:  # the client may have stopped reading too
            self._dispatcher.commands.answer_lost(self._session.awaited.arrived)
        return True

    def missed(self, frame: Frame) -> None:
        log.warning("%s has not waited for a reply, so that is not sent", self.caller.name)

    def _advance(self) -> None:
        self.writing = self._session.awaited is not None
        if self._ended and not self.writing:
            self.transport.close()
