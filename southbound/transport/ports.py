"""Ports: the ways of opening a byte stream to a line."""

import asyncio
import contextlib
import math
import os
import socket
import struct
from abc import ABC, abstractmethod
from errno import errorcode
from time import monotonic
from typing import Any

from southbound.transport.connection import Connection
from southbound.transport.telnet import TelnetWatch

KEEP_ALIVE = {"TCP_KEEPIDLE": 20, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}
# After a server spoke telnet, the next connection waits as long as that took, plus this, to see
# whether it still does.
TELNET_RECHECK = 1.0


class NoCaller(OSError):
    """Nothing is wrong with the port: its device has yet to dial in."""


class LinePort(ABC):
    @abstractmethod
    async def open(self, connection: Connection) -> asyncio.Transport:
        """Raises OSError if the port cannot be had now."""

    async def pause(self, seconds: float) -> None:
        """Wait until it is worth trying to open again."""
        await asyncio.sleep(seconds)


class TcpPort(LinePort):
    """A serial device server in raw TCP mode."""

    def __init__(self, host: str, port: int, timeout: float) -> None:
        self._host = host
        self._port = port
        self._timeout = timeout
        self._recheck_time = 0.0

    async def open(self, connection: Connection) -> asyncio.Transport:
        met, began = asyncio.Event(), monotonic()

        def refuse() -> None:
            self._recheck_time = min(monotonic() - began, self._timeout) + TELNET_RECHECK
            cure = "write the port with telnet://, or set the server to raw TCP"
            connection.close(f"the device server speaks telnet, which alters data: {cure}")
            met.set()

        connection.telnet_watch = TelnetWatch(refuse)
        recheck_time = self._recheck_time
        transport = await connect(connection, self._host, self._port, self._timeout)
        if recheck_time:
            try:
                await is_set_within(met, recheck_time)
            except asyncio.CancelledError:
                transport.abort()
                raise
        if connection.lost:
            raise OSError(connection.lost)
        self._recheck_time = 0.0
        return transport


async def connect(
    protocol: asyncio.Protocol, host: str, port: int, timeout: float
) -> asyncio.Transport:
    loop = asyncio.get_running_loop()
    try:
        async with asyncio.timeout(timeout):
            transport, _ = await loop.create_connection(lambda: protocol, host, port)
    except (TimeoutError, UnicodeError):
        raise OSError(f"no answer from {host}:{port}") from None
    except OSError as error:
        raise OSError(f"cannot reach {host}:{port}: {cause_of(error)}") from error
    tune_socket(transport.get_extra_info("socket"), timeout)
    return transport


async def is_set_within(event: asyncio.Event, seconds: float) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()


def cause_of(error: OSError) -> str:
    """The system's own words, without the numbers and repeats that libraries wrap them in."""
    return (
        os.strerror(error.errno)
        if error.errno and error.errno in errorcode
        else error.strerror or str(error)
    )


def tune_socket(sock: Any, timeout: float) -> None:
    """Notice a dead peer, and make closing drop unsent bytes."""
    # Otherwise the kernel would deliver a request minutes late, when the network came back.
    options = KEEP_ALIVE | {"TCP_USER_TIMEOUT": math.ceil(timeout * 1000)}
    with contextlib.suppress(OSError, ValueError):  # the peer may have gone already
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in options.items():
            if hasattr(socket, name):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
