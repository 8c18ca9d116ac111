"""Takes an RS-485 adapter's echo of a reply out of what is received.

The reply to function 5, 6 or 22 is its request again, so an echo would be obeyed without end. Until
replies are known not to come back, what looks like an echo is taken for one.
"""

import asyncio

from gateway.modbus.rtu.framing import STRAY, is_request
from gateway.modbus.rtu.session import LATENCY


class EchoFilter:
    def __init__(self) -> None:
        self._echoes: bool | None = None
        self._reply = self._received = b""
        self._timer: asyncio.TimerHandle | None = None

    def expect(self, reply: bytes, wire_time: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._reply, self._received = reply, b""
        # A timer runs after the port has been read, so a stall cannot hide an echo from it.
        self._timer = asyncio.get_running_loop().call_later(wire_time + LATENCY, self._overdue)

    def without(self, data: bytes, stated: bool) -> bytes:
        """`data` without the echo. `stated` is true if the site file says the adapter echoes."""
        reply, data = self._reply, self._received + data
        self._reply = self._received = b""
        self._echoes = stated or self._echoes
        if not reply or (self._echoes is False and is_request(reply)):
            return data
        rest = data if data[0] == reply[0] else data[STRAY:]
        if rest.startswith(reply):
            self._echoes = self._echoes or not is_request(reply) or None
            return rest[len(reply) :]
        if reply.startswith(rest):
            self._reply, self._received = reply, data
            return b""
        if self._echoes is None and is_request(data):
            self._echoes = False
        return data

    def _overdue(self) -> None:
        if self._reply and not (self._echoes or self._received):
            self._reply, self._echoes = b"", False
