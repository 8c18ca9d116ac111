"""Tells a modem's keep-alive packet from the same bytes in a device's frame.

A reading is the received bytes with some of the heartbeats cut out. Only two are ever believed,
with none cut or with all, since each further one would weaken the checksum. But any reading that
is valid and says something else is a rival, and then the device has to be asked again.
"""

from bisect import bisect_left
from collections.abc import Awaitable, Callable, Iterator
from itertools import chain, combinations, islice
from typing import Any, TypeVar

from southbound.errors import CorruptReply, DeviceError

T = TypeVar("T")
Parse = Callable[[bytes], Any]

# Bytes stripped as heartbeats are kept up to this size, in case they were the start of a reply.
MAX_KEPT = 256
MAX_HEARD = 2048
MAX_RIVALS = 128
MAX_ASKS = 4


class AmbiguousReply(CorruptReply):
    def __init__(self) -> None:
        super().__init__("the reply cannot be told from one with the modem's heartbeat inside")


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
        self._heard = self._heard_before = b""
        """All that came since the last request, and between the last two."""
        self._echo_places = {(0, 0)}
        """How much of the echo, and of a heartbeat inside it, may have come so far."""
        self.unsure: bytearray | None = None
        """Set if the last reply holds a heartbeat's bytes, so that its true end may still be due.
        It gathers all that comes from that request up to the next valid frame."""

    def begin_exchange(self, received: bytes) -> None:
        """`received` is what the connection is about to forget."""
        sizes = range(len(self._packet) - 1, 0, -1)
        begun = next((size for size in sizes if received.endswith(self._packet[:size])), 0)
        self._due = self._packet[begun:] if begun else b""
        self._leading = self._idle = b""
        self._heard_before, self._heard = self._heard, b""
        self._echo_places = {(0, 0), (0, begun)}

    def hear(self, data: bytes) -> None:
        self._heard = (self._heard + data)[-MAX_HEARD:]
        if self.unsure is not None and len(self.unsure) < MAX_HEARD:
            self.unsure += data

    def without_leading(self, received: bytes) -> bytes:
        start = 0
        if self._due and not (len(received) < len(self._due) and self._due.startswith(received)):
            start = len(self._due) if received.startswith(self._due) else 0
            self._due = b""
        while received.startswith(self._packet, start):
            start += len(self._packet)
        self._leading = (self._leading + received[:start])[-MAX_KEPT:]
        return received[start:]

    def after_echo(self, data: bytes, echo: bytes) -> bytes | None:
        """What follows the echo, which may have heartbeats in it. None until it has ended."""
        packet = self._packet
        for index, byte in enumerate(data):
            places = self._echo_places
            self._echo_places = {
                (echoed + 1, 0) for echoed, beat in places if not beat and echo[echoed] == byte
            } | {
                (echoed, (beat + 1) % len(packet))
                for echoed, beat in places
                if packet[beat] == byte
            }
            self._due = b""
            if (whole := (len(echo), 0) in self._echo_places) or not self._echo_places:
                self._echo_places = {(0, 0)}
                return data[index + whole :]
        return None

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

        Raises AmbiguousReply if they can be read in two ways.
        """
        if not received:
            return None, received
        whole = self._leading + received
        readings = {received: received, whole: whole}
        readings.setdefault(received.replace(self._packet, b""), received)
        refusal = None
        for reading, uncut in readings.items():
            try:
                found = parse(reading) if reading else None
            except DeviceError as error:
                refusal = refusal or error
                continue
            if found is not None:
                self._judge(parse, reading, uncut, found)
                self._leading = b""
                return found, self._without_trailing(parse, reading, found)
        if refusal:
            raise refusal
        return None, received

    def mend_pushed(self, parse: Parse, received: bytes, before: bytes) -> bytes:
        """One frame that came unasked, less its heartbeats; nothing if it reads in two ways.

        `before` is the one before it: no heartbeat lands on the same place twice running.
        """
        for reading in (received, received.replace(self._packet, b"")):
            if found := parse(reading):
                # A frame takes too short a time for a second heartbeat to land in it.
                singles = received.count(self._packet)
                if reading == received == before or not self.has_rival(
                    parse, received, found, singles
                ):
                    return reading
                return b""
        return received

    def has_rival(
        self, parse: Parse, received: bytes, found: object, most: int = MAX_RIVALS
    ) -> bool:
        for reading in set(islice(self._readings(received), 1 + most)):
            try:
                if (other := parse(reading)) is not None and other != found:
                    return True
            except CorruptReply:
                pass
            except DeviceError:  # a valid refusal
                return True
        return False

    def _judge(self, parse: Parse, reading: bytes, uncut: bytes, found: object) -> None:
        packet, frame = self._packet, _frame_in(parse, reading, found)
        if self.unsure is not None and frame in self._heard:
            from_frame = self._heard[self._heard.index(frame) :]
            self.unsure[:] = self.unsure.removesuffix(from_frame)
        self.unsure = None
        if self.has_rival(parse, uncut, found):
            # A true frame can have a rival by chance. It comes again the same, and nothing follows.
            if not (self._heard.endswith(frame) and self._heard_before.endswith(frame)):
                raise AmbiguousReply
        elif packet in frame or any(frame.endswith(packet[:n]) for n in range(1, len(packet))):
            self.unsure = bytearray(self._heard)

    def _readings(self, received: bytes) -> Iterator[bytes]:
        """With all heartbeats cut, with one, with two, and so on."""
        first, *parts = received.split(self._packet)
        if not parts:
            return
        yield first + b"".join(parts)
        places = range(len(parts))
        cuts = chain.from_iterable(combinations(places, count) for count in places[1:])
        for cut in cuts:
            yield first + b"".join(
                part if place in cut else self._packet + part for place, part in enumerate(parts)
            )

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


async def ask_until_sure(
    heartbeat: Heartbeat,
    ask: Callable[[], Awaitable[T]],
    parse: Parse,
    is_refusal: Callable[[T], bool],
) -> T:
    """A reply that may hold a heartbeat counts once the next has come: bytes keep their order."""
    earlier: tuple[T, bytearray] | None = None
    for _ in range(MAX_ASKS):
        try:
            reply = await ask()
        except AmbiguousReply:
            earlier = None
            continue
        if heartbeat.unsure is None or is_refusal(reply):
            return reply
        if earlier and not heartbeat.has_rival(parse, bytes(earlier[1]), earlier[0]):
            return earlier[0]
        earlier = reply, heartbeat.unsure
    raise AmbiguousReply


def _frame_in(parse: Parse, reading: bytes, found: object) -> bytes:
    """The part of the reading that `parse` needs."""

    def suffices(part: bytes) -> bool:
        try:
            return bool(part and parse(part) == found)
        except DeviceError:
            return False

    sizes = range(len(reading))
    head = reading[: bisect_left(sizes, True, key=lambda size: suffices(reading[:size]))]
    sizes = range(len(head))
    size = bisect_left(sizes, True, key=lambda size: suffices(head[len(head) - size :]))
    return head[len(head) - size :]
