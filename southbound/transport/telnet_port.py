"""`telnet://` and `rfc2217://` ports."""

import asyncio
from typing import Any

from southbound.settings import Endpoint, LineSettings
from southbound.transport.connection import BUFFER_SIZE, Connection
from southbound.transport.ports import LinePort, connect, is_set_within
from southbound.transport.telnet import TelnetError, escape
from southbound.transport.telnet_client import TelnetClient
from southbound.transport.timing import tcp_timeout

# Most servers speak first. After this long, the client does.
SERVER_FIRST = 1.0


class TelnetPort(LinePort):
    """Open only once bytes pass unaltered, and the server has confirmed any serial settings."""

    def __init__(self, endpoint: Endpoint, settings: LineSettings) -> None:
        self._endpoint = endpoint
        self._settings = settings

    async def open(self, connection: Connection) -> asyncio.Transport:
        endpoint, timeout = self._endpoint, tcp_timeout(self._settings)
        client = TelnetClient(self._settings if endpoint.sets_baud else None)
        stream = _TelnetStream(client, connection)
        wire = await connect(stream, endpoint.host, endpoint.port, timeout)
        try:
            if not await is_set_within(stream.settled, SERVER_FIRST + self._settings.latency):
                wire.write(client.begin())
                if not await is_set_within(stream.settled, timeout):
                    stream.fail(client.lacking)
        except asyncio.CancelledError:
            wire.abort()
            raise
        if connection.lost:
            raise OSError(connection.lost)
        return stream


class _TelnetStream(asyncio.Protocol, asyncio.Transport):
    """The socket's protocol, and the connection's transport."""

    _wire: asyncio.Transport

    def __init__(self, client: TelnetClient, connection: Connection) -> None:
        self._client = client
        self._connection = connection
        self.settled = asyncio.Event()

    def fail(self, cause: object) -> None:
        self._connection.close(f"the device server {cause}")
        self.settled.set()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._wire = transport  # type: ignore[assignment]
        self._connection.connection_made(self)

    def data_received(self, data: bytes) -> None:
        try:
            data, answer = self._client.feed(data)
        except TelnetError as error:
            self.fail(error)
            return
        if answer:
            if self._wire.get_write_buffer_size() > BUFFER_SIZE:
                self.fail("negotiates without reading the answers")
                return
            self._wire.write(answer)
        if self._client.ready:
            self.settled.set()
        if data:
            self._connection.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._connection.connection_lost(exc)
        self.settled.set()

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._wire.write(escape(bytes(data)))

    def abort(self) -> None:
        self._wire.abort()

    def get_write_buffer_size(self) -> int:
        return self._wire.get_write_buffer_size()

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._wire.get_extra_info(name, default)
