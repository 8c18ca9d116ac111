"""Tells a modem's keep-alive packet from the same bytes in a device's frame. No I/O."""

from collections.abc import Callable
from typing import TypeVar

from southbound.errors import DeviceError

T = TypeVar("T")

# Bytes stripped as heartbeats are kept up to this size, in case they were the start of a reply.
MAX_KEPT = 256


class Heartbeat:
    """Only a driver knows its frames, so its parser decides which bytes were the modem's."""

    def __init__(self, packet: bytes) -> None:
        self._packet = packet
        self._leading = b""
        """What was taken from the front of the received bytes."""
        self._due = b""
        """The rest of a heartbeat that began before the request."""
        self._idle = b""
        """The beginning of a heartbeat, heard while no reply was awaited."""

    def begin_exchange(self, received: bytes) -> None:
        """`received` is what the connection is about to forget."""
        sizes = range(len(self._packet) - 1, 0, -1)
        begun = next((size for size in sizes if received.endswith(self._packet[:size])), 0)
        self._due = self._packet[begun:] if begun else b""
        self._leading = self._idle = b""

    def without_leading(self, received: bytes) -> bytes:
        start = 0
        if self._due and not (len(received) < len(self._due) and self._due.startswith(received)):
            start = len(self._due) if received.startswith(self._due) else 0
            self._due = b""
        while received.startswith(self._packet, start):
            start += len(self._packet)
        self._leading = (self._leading + received[:start])[-MAX_KEPT:]
        return received[start:]

    def before_echo(self, data: bytes, echo: bytes) -> bytes:
        while data.startswith(self._packet) and not echo.startswith(data[: len(echo)]):
            data = data[len(self._packet) :]
        return data

    def explains(self, unasked: bytes) -> bool:
        """Whether these bytes are heartbeats, or the next part of one."""
        rest = (self._idle + unasked).replace(self._packet, b"")
        explained = self._packet.startswith(rest)
        self._idle = rest if explained else b""
        return explained

    def find_reply(
        self, parse: Callable[[bytes], T | None], received: bytes
    ) -> tuple[T | None, bytes]:
        """What `parse` finds, and the received bytes less what proved to be heartbeats.

        Cutting heartbeats out of the middle is tried last, so a valid frame is never cut.
        """
        if not received:
            return None, received
        readings = received, self._leading + received, received.replace(self._packet, b"")
        refusal = None
        for reading in filter(None, dict.fromkeys(readings)):
            try:
                found = parse(reading)
            except DeviceError as error:
                refusal = refusal or error
                continue
            if found is not None:
                self._leading = b""
                return found, self._without_trailing(parse, reading, found)
        if refusal:
            raise refusal
        return None, received

    def _without_trailing(
        self, parse: Callable[[bytes], T | None], reading: bytes, found: T
    ) -> bytes:
        try:
            while reading.endswith(self._packet):
                shorter = reading.removesuffix(self._packet)
                if parse(shorter) != found:
                    break
                reading = shorter
        except DeviceError:
            pass
        return reading
