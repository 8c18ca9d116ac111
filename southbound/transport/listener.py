"""`listen://` ports: each connection goes to the line and the station that it names."""

import asyncio
import logging
from collections.abc import Callable, Hashable
from ipaddress import ip_address

from southbound.settings import MAX_PACKET, Endpoint, LineSettings, can_share
from southbound.transport.dial_in import DialInPort, IncomingConnection
from southbound.transport.ports import LinePort, tune_socket
from southbound.transport.timing import tcp_timeout

log = logging.getLogger(__name__)

MAX_UNIDENTIFIED = 64
MAX_STRANGERS_LOGGED = 256
SHOWN_BYTES = 48

_listeners: dict[tuple[asyncio.AbstractEventLoop, Endpoint], "_Listener"] = {}


class DialInLine:
    """One line's part of a listening port. Without `identify`, the line has one connection."""

    def __init__(
        self,
        endpoint: Endpoint,
        settings: LineSettings,
        identify: Callable[[bytes], Hashable] | None,
    ) -> None:
        self.name = ""
        self.settings = settings
        self.identify = identify
        self.stations: dict[Hashable, DialInPort] = {}
        self.strangers: set[Hashable] = set()
        self._endpoint = endpoint
        self._listener: _Listener | None = None

    @property
    def duplicate_error(self) -> str | None:
        return next(
            filter(None, (station.duplicate_error for station in self.stations.values())), None
        )

    def port_for(self, address: Hashable) -> DialInPort:
        def title() -> str:
            return f"line {self.name}" + (f", device {address}" if self.identify else "")

        if address not in self.stations:
            named = bool(self.identify or self.settings.hello)
            self.stations[address] = DialInPort(self._listen, title, self.settings, named)
        return self.stations[address]

    def dismiss(self, port: LinePort) -> None:
        for address in [address for address, own in self.stations.items() if own is port]:
            self.stations.pop(address).hang_up()

    def allows(self, host: str) -> bool:
        if self.settings.allow is None:
            return True
        return bool(host) and any(ip_address(host) in network for network in self.settings.allow)

    def close(self) -> None:
        if self._listener:
            self._listener.leave(self)
            self._listener = None
        # A station left on a connection that no line took over would never dial again.
        for station in self.stations.values():
            station.hang_up()

    async def _listen(self) -> None:
        if self._listener is None:
            loop = asyncio.get_running_loop()
            listener = _listeners.get((loop, self._endpoint)) or _Listener(loop, self._endpoint)
            listener.join(self)
            self._listener = listener
        await self._listener.bind()


class _Listener:
    """One listening socket, for as long as it has a line. It never sends a byte."""

    def __init__(self, loop: asyncio.AbstractEventLoop, endpoint: Endpoint) -> None:
        self._loop = loop
        self._endpoint = endpoint
        self._lines: list[DialInLine] = []
        self._unidentified: dict[IncomingConnection, None] = {}
        self._logged: set[Hashable] = set()
        self._server: asyncio.Server | None = None
        self._binding = asyncio.Lock()
        _listeners[loop, endpoint] = self

    def join(self, line: DialInLine) -> None:
        for other in self._lines:
            if not can_share(line.settings.hello, other.settings.hello):
                raise OSError(f"line {other.name} has this port, and no `hello` tells them apart")
        self._lines.append(line)

    def leave(self, line: DialInLine) -> None:
        self._lines.remove(line)
        if not self._lines:
            del _listeners[self._loop, self._endpoint]
            if self._server:
                self._server.close()
            for caller in list(self._unidentified):
                self._drop(caller)

    async def bind(self) -> None:
        async with self._binding:
            if self._server is None:
                self._server = await self._loop.create_server(
                    lambda: _UnidentifiedConnection(self), self._endpoint.host, self._endpoint.port
                )

    def greet(self, caller: IncomingConnection) -> None:
        lines = [line for line in self._lines if line.allows(caller.host)]
        if not lines:
            self._refuse(caller, "is not in `allow`")
            return
        timeout = max(tcp_timeout(line.settings) for line in lines)
        tune_socket(caller.transport.get_extra_info("socket"), timeout)
        # After a restart all stations dial at once, and none may be crowded out by the others.
        room = MAX_UNIDENTIFIED + sum(len(line.stations) for line in self._lines)
        if len(self._unidentified) >= room:
            self._drop(next(iter(self._unidentified)))
        self._unidentified[caller] = None
        self.route(caller)

    def route(self, caller: IncomingConnection) -> None:
        if caller not in self._unidentified:
            return
        said = caller.received
        line = next((line for line in self._lines if said.startswith(line.settings.hello)), None)
        if line is None:
            if not any(each.settings.hello.startswith(said) for each in self._lines):
                self._refuse(caller, f"sent {_shown(said)}, which is no line's `hello`")
        elif not line.allows(caller.host):
            self._refuse(caller, f"is not in the `allow` of line {line.name}")
        elif (address := line.identify(said) if line.identify else None) in line.stations:
            self.forget(caller)
            caller.received = said.removeprefix(line.settings.hello)
            tune_socket(caller.transport.get_extra_info("socket"), tcp_timeout(line.settings))
            line.stations[address].offer(caller)
        elif address is not None:
            caller.received = b""
            if address not in line.strangers and len(line.strangers) < MAX_STRANGERS_LOGGED:
                line.strangers.add(address)
                log.warning("unknown device %r dialled in from %s; ignored", address, caller.host)

    def forget(self, caller: IncomingConnection) -> None:
        self._unidentified.pop(caller, None)

    def _drop(self, caller: IncomingConnection) -> None:
        self.forget(caller)
        caller.transport.abort()

    def _refuse(self, caller: IncomingConnection, why: str) -> None:
        self._drop(caller)
        if self._lines and (caller.host, why) not in self._logged:
            if len(self._logged) >= MAX_STRANGERS_LOGGED:
                self._logged.clear()
            self._logged.add((caller.host, why))
            log.warning("port %s: a caller from %s %s", self._endpoint.port, caller.host, why)


class _UnidentifiedConnection(IncomingConnection):
    def __init__(self, listener: _Listener) -> None:
        super().__init__()
        self._listener = listener

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._listener.greet(self)

    def data_received(self, data: bytes) -> None:
        # A hello is at the front, where a long first packet would push it out.
        super().data_received(data[:MAX_PACKET])
        self._listener.route(self)
        if len(data) > MAX_PACKET:
            super().data_received(data[MAX_PACKET:])
            self._listener.route(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._listener.forget(self)


def _shown(data: bytes) -> str:
    """The bytes as one would write them for `hello` in a site file."""
    data = data[:SHOWN_BYTES]
    is_text = data.isascii() and data.decode().isprintable()
    return repr(data.decode()) if is_text else f"hex:{data.hex()}"
