"""Takes the echo of the gateway's own replies out of what is received, on a bus or on TCP.

The reply to function 5, 6 or 22 is its request again, so its echo looks like a repeat. The first
copy of each such reply is ignored: one reply has at most one echo, so the master's retry is served.
Any other reply is unmistakable, and shows whether the link echoes. Where it does not, nothing is
ignored. Echoes are taken to come in the order of their replies.

The copy that was ignored may have been the master's, with the echo still to come. Served then, the
echo would undo any write that the master has made since. So after each other write, one more copy
is ignored, for as long as the echo may be on its way.
"""

import logging
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.modbus.rtu.framing import MAX_BUFFERED, MAX_FRAME, STRAY, is_request, request_size

log = logging.getLogger(__name__)

REPLY_EQUALS_REQUEST = (5, 6, 22)
WRITES = (*REPLY_EQUALS_REQUEST, 15, 16, 23)
# Seconds for which an echo is awaited: on a link that may echo, and on one that is known to.
MAYBE_WITHIN, KNOWN_WITHIN = 15.0, 60.0
# Unmistakable replies that must stay away before repeats are served, and before tests end.
TRUSTED_AFTER, SURE_AFTER = 2, 4
REPEATS_BETWEEN_TESTS = 8
MAX_REMEMBERED = 512


class _Sent(NamedTuple):
    at: float
    doubted: bool
    """The link was not trusted then. A later trust does not help: the echo may be on its way."""


@dataclass
class _Reply:
    last_sent: float
    unreturned: deque[_Sent] = field(default_factory=lambda: deque(maxlen=MAX_REMEMBERED))
    last_ignored: _Sent | None = None
    """Of which a copy has been ignored, which need not have been its echo."""


class EchoFilter:
    """For one connection, or one opening of a port. Times are those of `monotonic`."""

    def __init__(self, name: str) -> None:
        self.echoes = False
        """An unmistakable reply has come back, or the site file says that they do."""
        self._name = name
        self._replies: dict[bytes, _Reply] = {}
        """The one that was sent longest ago comes first."""
        self._held = b""
        """What may be the start of an echo."""
        self._unframed = b""
        """What was passed on since the last whole request or echo."""
        self._last_was_unmistakable = False
        self._longest_delay = 0.0
        """Of the unmistakable echoes."""
        self._stayed_away = 0
        self._repeats = 0
        self._warned = False

    @property
    def _trusted(self) -> bool:
        return not self.echoes and self._stayed_away >= TRUSTED_AFTER

    def take_over(self, earlier: "EchoFilter") -> None:
        """A device server that redials may deliver the echoes that its last connection owed."""
        for data, reply in earlier._replies.items():
            for sent in reply.unreturned:
                if earlier.echoes or (sent.doubted and not earlier._trusted):
                    self._remember(data, _Sent(sent.at, doubted=True))
            if reply.last_ignored and not earlier._trusted:
                own = self._replies.setdefault(data, _Reply(reply.last_sent))
                own.last_ignored = _Sent(reply.last_ignored.at, doubted=True)

    def expect(self, reply: bytes, now: float) -> None:
        self._remember(reply, _Sent(now, doubted=not self._trusted))
        self._last_was_unmistakable = reply[1] not in REPLY_EQUALS_REQUEST
        if self._last_was_unmistakable:
            self._repeats = 0

    def admits(self, request: bytes) -> bool:
        """False if the request is to get "busy", as a test of the link.

        A master that only repeats writes never draws an unmistakable reply, and nor does a loop on
        a link that was trusted wrongly. An exception is such a reply.
        """
        self._stayed_away += self._last_was_unmistakable
        self._last_was_unmistakable = False
        if self.echoes or self._stayed_away >= SURE_AFTER:
            return True
        self._repeats += request in self._replies
        return self._repeats <= REPEATS_BETWEEN_TESTS

    def without(self, data: bytes, since: float) -> Iterator[bytes | None]:
        """The pieces between echoes, and None for a copy that may have been the master's.

        `since` is the earliest that `data` can have come, so that a stall ages no reply.
        """
        self._forget(since - KNOWN_WITHIN)
        rest, self._held = (self._held + data)[-MAX_BUFFERED:], b""
        requests = loose = b""
        awaited = self._awaited(since)
        while rest:
            size = request_size(rest)
            if echo := self._echo_at_start(rest, size, awaited):
                if requests:
                    yield requests
                self._returned(echo, since)
                if not self.echoes:
                    yield None
                rest, awaited = rest[len(echo) :], self._awaited(since)
                requests = loose = self._unframed = b""
            elif self._may_become_echo(rest, size, awaited, loose):
                self._held, rest = rest, b""
            elif size:
                if rest[1] in WRITES and self._await_again(rest[:size], since):
                    awaited = self._awaited(since)
                requests, rest = requests + loose + rest[:size], rest[size:]
                loose = self._unframed = b""
            else:
                loose, rest = loose + rest[:1], rest[1:]
        self._unframed = (self._unframed + loose)[-MAX_FRAME:]
        if requests or loose:
            yield requests + loose

    def _awaited(self, since: float) -> tuple[bytes, ...]:
        return tuple(
            data
            for data, reply in self._replies.items()
            if reply.unreturned and self._oldest_awaited(data, since)
        )

    def _oldest_awaited(self, data: bytes, since: float) -> _Sent | None:
        unreturned = self._replies[data].unreturned
        if self.echoes or data[1] not in REPLY_EQUALS_REQUEST:
            return next((sent for sent in unreturned if since - sent.at <= KNOWN_WITHIN), None)
        return next((s for s in unreturned if s.doubted and since - s.at <= MAYBE_WITHIN), None)

    def _echo_at_start(self, data: bytes, request: int, awaited: tuple[bytes, ...]) -> bytes:
        """`request` is the size of the request that starts there too, or 0."""
        if not data.startswith(awaited):
            return b""
        echo = max(filter(data.startswith, awaited), key=len)
        # Any frame with a zero byte of noise behind it has a good CRC as well.
        return echo if request <= len(echo) + (0 if self._trusted else STRAY) else b""

    def _may_become_echo(
        self, data: bytes, request: int, awaited: tuple[bytes, ...], loose: bytes
    ) -> bool:
        if len(data) >= MAX_FRAME or (request and self._trusted):
            return False
        if not any(reply.startswith(data) for reply in awaited):
            return False
        # The last byte of a request that comes in pieces may equal the first of a reply.
        before = (self._unframed + loose)[-MAX_FRAME:]
        return not any(is_request(before[start:] + data) for start in range(len(before)))

    def _await_again(self, write: bytes, since: float) -> bool:
        """Returns whether any echo is owed again, now that the master has sent this write."""
        # Twice the longest delay seen leaves room for a link that varies.
        window = 2 * self._longest_delay if self.echoes else 0 if self._trusted else MAYBE_WITHIN
        owed = False
        for data, reply in self._replies.items():
            if (sent := reply.last_ignored) and data != write and since - sent.at < window:
                reply.unreturned.appendleft(sent)
                reply.last_ignored, owed = None, True
        return owed

    def _returned(self, echo: bytes, since: float) -> None:
        sent = self._oldest_awaited(echo, since)
        assert sent
        self._replies[echo].unreturned.remove(sent)
        if echo[1] in REPLY_EQUALS_REQUEST:
            self._replies[echo].last_ignored = sent
        else:
            self._longest_delay = max(self._longest_delay, since - sent.at)
            for reply in self._replies.values():  # all that was sent before it has had its echo
                if reply.last_ignored and reply.last_ignored.at < sent.at:
                    reply.last_ignored = None
        if self.echoes:
            return
        if echo[1] not in REPLY_EQUALS_REQUEST:
            self.echoes = True
            log.info("%s echoes the gateway's replies; the echoes are ignored", self._name)
        elif not self._warned:
            self._warned = True
            log.warning(
                "%s: a write that equals a recent reply is ignored, since it may be an echo; "
                "a retry is served",
                self._name,
            )

    def _remember(self, data: bytes, sent: _Sent) -> None:
        reply = self._replies[data] = self._replies.pop(data, _Reply(sent.at))
        reply.last_sent = sent.at
        reply.unreturned.append(sent)

    def _forget(self, before: float) -> None:
        while self._replies:
            data, oldest = next(iter(self._replies.items()))
            if oldest.last_sent >= before and len(self._replies) <= MAX_REMEMBERED:
                return
            del self._replies[data]
