"""All that depends on the inside of pymodbus, whose version is pinned for this module's sake.

pymodbus listens and keeps the connections. Their bytes go past its framer and its data store:

- its framer loses some split requests, and stalls on a length that cannot be;
- it answers functions that it does not serve with success, and a short request with 01, not 03;
- it runs one connection's requests concurrently, so that writes can change places;
- it does not tell a request's peer, and has no limit on connections, idleness or unsent replies;
- it hides why it cannot listen.
"""

import asyncio
from collections.abc import Callable
from typing import cast

from pymodbus.server import ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import SimData, SimDevice

from gateway.config.sections.values import HostPort
from gateway.modbus.tcp.connection import Connection

Accept = Callable[[asyncio.Transport], Connection]


class Server(ModbusTcpServer):
    def __init__(self, listen: HostPort, accept: Accept) -> None:
        unused_store = SimDevice(0, SimData(0))
        super().__init__(unused_store, address=listen)
        self.accept = accept

    async def listen(self) -> bool:
        """Raises OSError."""
        self.is_listener = True
        self.transport = await self.call_create()
        return True

    def callback_new_connection(self) -> "Handler":
        return Handler(self, None, None, None)  # type: ignore[no-untyped-call]


class Handler(ServerRequestHandler):
    _connection: Connection

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._connection = self.server.accept(cast(asyncio.Transport, transport))

    def data_received(self, data: bytes) -> None:
        self._connection.data_received(data)

    def eof_received(self) -> bool:  # type: ignore[override]
        self._connection.eof_received()
        return True

    def pause_writing(self) -> None:
        self._connection.set_congested(True)

    def resume_writing(self) -> None:
        self._connection.set_congested(False)

    def connection_lost(self, exc: Exception | None) -> None:
        self._connection.lost()
        super().connection_lost(exc)
