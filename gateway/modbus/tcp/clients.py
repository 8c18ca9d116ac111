"""Who may connect and write, how many at once, and for how long."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Callable
from ipaddress import ip_address

from gateway.config.sections.modbus import ModbusSection
from gateway.config.sections.values import Networks
from gateway.core.callers import Caller, Client, Role
from gateway.modbus.dispatcher import SERIAL_CLIENT, Dispatcher
from gateway.modbus.tcp.connection import Connection

log = logging.getLogger(__name__)

# Left alone, the kernel would buffer megabytes for a client that never reads.
SOCKET_BUFFER = 65536
KEEP_ALIVE_PROBES = 3


class Clients:
    def __init__(self, section: ModbusSection, dispatcher: Dispatcher) -> None:
        self._section = section
        self._dispatcher = dispatcher
        self._connections: set[Connection] = set()

    def accept(self, transport: asyncio.Transport, kind: Callable[..., Connection]) -> Connection:
        connection = kind(transport, self._dispatcher)
        if self._admit(connection):
            self._keep_at_most(self._section.max_connections - 1)
            self._connections.add(connection)
            connection.on_lost = self._connections.discard
        return connection

    def configure(self, section: ModbusSection) -> None:
        """The new rules also apply to clients that are connected already."""
        self._section = section
        for connection in list(self._connections):
            self._admit(connection)
        self._keep_at_most(section.max_connections)

    def drop_idle(self) -> None:
        timeout, now = self._section.idle_timeout, self._dispatcher.stalls.unread_since()
        for connection in list(self._connections):
            if timeout and not connection.writing and now - connection.active_at > timeout:
                log.info("%s is disconnected: idle for %g s", connection.caller.name, timeout)
                connection.drop()

    def drop_all(self) -> None:
        for connection in list(self._connections):
            connection.drop()

    def may_write(self, host: str) -> bool:
        if host == SERIAL_CLIENT:
            return bool(self._section.serial and self._section.serial.writes)
        return _listed(host, self._section.writers)

    def listing(self) -> list[Client]:
        return [Client("modbus", str(c.peer), "", c.since) for c in self._connections]

    def _admit(self, connection: Connection) -> bool:
        section, name, host = self._section, connection.caller.name, connection.peer.host
        writes = self.may_write(host)
        if not (writes or section.readers is None or _listed(host, section.readers)):
            log.warning("%s is turned away: it is not in `modbus.readers`", name)
            connection.drop()
            return False
        connection.caller = Caller(name, Role.SERVICE if writes else Role.VIEWER, cyclic=True)
        _tune(connection.transport, int(section.keep_alive))
        return True

    def _keep_at_most(self, count: int) -> None:
        """The newcomer always wins: a PLC that has rebooted never closed its old connections."""
        while len(self._connections) > count:
            idlest = min(self._connections, key=lambda c: (c.writing, c.active_at))
            log.warning("%s is disconnected: idle longest at `max_connections`", idlest.caller.name)
            idlest.drop()


def _listed(host: str, networks: Networks) -> bool:
    return bool(host) and any(ip_address(host) in network for network in networks)


def _tune(transport: asyncio.Transport, keep_alive: int) -> None:
    options = (
        (socket.SOL_SOCKET, "SO_SNDBUF", SOCKET_BUFFER),
        (socket.SOL_SOCKET, "SO_RCVBUF", SOCKET_BUFFER),
        (socket.SOL_SOCKET, "SO_KEEPALIVE", 1),
        (socket.IPPROTO_TCP, "TCP_KEEPIDLE", keep_alive),
        (socket.IPPROTO_TCP, "TCP_KEEPINTVL", max(keep_alive // KEEP_ALIVE_PROBES, 1)),
        (socket.IPPROTO_TCP, "TCP_KEEPCNT", KEEP_ALIVE_PROBES),
    )
    sock = transport.get_extra_info("socket")
    for level, name, value in options:
        # Not every system has every option, and the peer may be gone already.
        with contextlib.suppress(AttributeError, OSError):
            sock.setsockopt(level, getattr(socket, name), value)
