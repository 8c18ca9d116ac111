"""One client's connection: asyncua's secure channel, with the checks that it lacks."""

import asyncio
import contextlib
import itertools
import logging
import struct
import time
from collections.abc import Coroutine, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any, Protocol

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicy, SecurityPolicyFactory
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua import ua_binary

from gateway.config.sections.values import HostPort
from gateway.core.writes.arrival import Arrival
from gateway.opcua import limits
from gateway.opcua.samples import encode_time
from gateway.opcua.stack.codec import (
    EMPTY_ARRAY,
    Reader,
    Refusal,
    decode,
    diagnostics,
    encode_id,
    uint32,
)
from gateway.opcua.stack.hello import MAX_CHUNK, agree, own_sizes
from gateway.opcua.stack.inbox import Inbox
from gateway.opcua.stack.tokens import Tokens
from gateway.opcua.tasks import start_task

log = logging.getLogger(__name__)
Status = ua.StatusCodes

# Each 256 bytes of an OpenSecureChannel cost an RSA operation.
MAX_ENCRYPTED_OPENING = 4096
# Of an answer to it, all but the sender's certificates.
OPENING_OVERHEAD = 2048
RESPONSE_HEADER = 28
NO_DIAGNOSTICS = b"\x00" + uint32(0) + b"\x00\x00\x00"
FAULT = ua.ObjectIds.ServiceFault_Encoding_DefaultBinary

_numbers = itertools.count()


class Host(Protocol):
    """What a channel needs of its server."""

    def get_new_channel_id(self) -> int: ...

    def policies(self) -> list[SecurityPolicyFactory]: ...

    async def admit(self, certificate: bytes, peer: str) -> None:
        """Raises Refusal unless the certificate is trusted."""

    def refused(self, peer: str, why: str) -> None:
        """A client was refused a secure channel."""

    def rejected(self, what: str, status: int) -> None:
        """For the diagnostics."""

    def running_time(self) -> float: ...

    def has_session(self, channel: "Channel") -> bool: ...

    async def handle(self, request: "Request", service: ua.NodeId, body: Reader) -> None: ...


@dataclass(eq=False, slots=True)
class Request:
    channel: "Channel"
    id: int
    header: ua.RequestHeader
    arrival: Arrival
    size: int
    room: int
    """The bytes that the client takes after the response header."""
    cancellable: bool = False

    def explained(self, results: bytes, messages: Sequence[str]) -> bytes:
        """Results with their diagnostics, which give way where both would not fit."""
        words = diagnostics(messages)
        fits = len(words) <= min(self.room - len(results), limits.SMALL_RESPONSE_SIZE // 2)
        return results + (words if fits else EMPTY_ARRAY)

    def reply(self, encoding: int, body: bytes, status: int = Status.Good) -> None:
        """`body` is what follows the response header."""
        large = len(body) > limits.SMALL_RESPONSE_SIZE
        if len(body) > self.room:
            self.refuse(Status.BadResponseTooLarge)
        elif large and self.channel.unsent > limits.MAX_RESPONSE_SIZE:
            self.refuse(Status.BadResourceUnavailable)
        else:
            header = encode_time(time.time()) + struct.pack(
                "<II", self.header.RequestHandle, status
            )
            self.channel.send(self.id, encode_id(encoding) + header + NO_DIAGNOSTICS + body)

    def refuse(self, status: int) -> None:
        self.channel.host.rejected("Requests", status)
        self.reply(FAULT, b"", status)

    @property
    def patience(self) -> float:
        """Seconds until the client stops waiting for the answer."""
        hint: float = self.header.TimeoutHint / 1000 or float("inf")
        return self.arrival.earliest + hint - monotonic()


class Channel(UaProcessor):  # type: ignore[misc]
    def __init__(self, host: Host, inbox: Inbox, writer: asyncio.StreamWriter) -> None:
        super().__init__(host, writer.transport, own_sizes())
        self.peer = HostPort(*(self.name or ("?", 0))[:2])
        self.local = HostPort(*(self.sockname or ("?", 0))[:2])
        self.max_response_size = limits.MAX_RESPONSE_SIZE
        self.tasks: dict[asyncio.Task[None], Request] = {}
        """The slow requests under way."""
        self.chain = b""
        """The client's certificate, with any issuers that it sent along."""
        self.wanted_at = monotonic()
        """When it was made, or last seen with a session."""
        self.host = host
        self.tokens = Tokens(self._connection, host.running_time)
        self._inbox = inbox
        self._writer = writer
        self._number = next(_numbers)
        self._greeted = False
        self._arrival: Arrival | None = None
        """Of the first chunk of the message that is being read."""

    @property
    def policy(self) -> SecurityPolicy:
        return self._connection.security_policy

    @property
    def certificate(self) -> bytes | None:
        """The client's, if it has proved to hold the key."""
        secured = self.policy.Mode != ua.MessageSecurityMode.None_
        return self.policy.peer_certificate if secured else None

    @property
    def connected(self) -> bool:
        return not self._transport.is_closing()

    @property
    def unsent(self) -> int:
        size: int = self._transport.get_write_buffer_size()
        return size

    async def run(self) -> None:
        """Until either side closes. Any bad message closes; asyncua alone would read on."""
        try:
            while await self._take_chunk():
                await self._writer.drain()  # a client that does not read is not read either
                await asyncio.sleep(0)
        except (EOFError, OSError):
            pass
        except Refusal as refusal:
            self.say_goodbye(refusal.status, str(refusal))
        except Exception:
            log.debug("%s sent a bad message", self.peer, exc_info=True)
            self.say_goodbye(Status.BadSecurityChecksFailed, "")
        finally:
            for task in self.tasks:
                task.cancel()
            self.hang_up()

    def hang_up(self) -> None:
        if self.unsent:
            self._transport.abort()
        else:
            self._transport.close()

    def spawn(self, request: Request, work: Coroutine[Any, Any, None]) -> None:
        """Let the connection's other requests pass a slow one."""
        task = start_task("request", work, self.hang_up)
        self.tasks[task] = request
        task.add_done_callback(self.tasks.pop)

    def cancel(self, token: ua.NodeId, handle: int) -> int:
        """A session's slow requests with this handle, as far as they allow it. Returns how many."""
        count = 0
        for task, request in self.tasks.items():
            named = request.header.AuthenticationToken, request.header.RequestHandle
            if request.cancellable and named == (token, handle) and task.cancel():
                request.cancellable, count = False, count + 1
                request.refuse(Status.BadRequestCancelledByClient)
        return count

    def send(self, request_id: int, message: bytes) -> None:
        if self.connected:
            self.tokens.leave_expired()
            data = self._connection.message_to_binary(message, request_id=request_id)
            self._transport.write(data)

    async def process_message(self, seqhdr: ua.SequenceHeader, body: Any) -> bool:
        data = Reader(bytes(body))
        service, header = decode(ua.NodeId, data), decode(ua.RequestHeader, data)
        header.AuditEntryId = header.AdditionalHeader = None  # a request may be kept for long
        assert self._arrival
        arrival = self._arrival._replace(client=f"opcua {self.peer.host}", connection=self._number)
        request = Request(
            self, seqhdr.RequestId, header, arrival, len(data), self.max_response_size
        )
        await self.host.handle(request, service, data)
        return True

    def open_secure_channel(self, algohdr: Any, seqhdr: Any, body: Any) -> None:
        request = decode(ua.OpenSecureChannelRequest, Reader(bytes(body)))
        try:
            if not self._connection.is_open():
                self._select_policy(algohdr, request.Parameters.SecurityMode)
            response = ua.OpenSecureChannelResponse()
            response.Parameters = self.tokens.issue(request.Parameters, self.host)
        except Refusal as refusal:
            self.host.refused(self.peer.host, str(refusal))
            raise
        handle = request.RequestHeader.RequestHandle
        self.send_response(handle, seqhdr, response, ua.MessageType.SecureOpen)

    def _select_policy(self, header: Any, mode: ua.MessageSecurityMode) -> None:
        try:
            self._connection.select_policy(header.SecurityPolicyURI, header.SenderCertificate, mode)
        except ua.UaError:
            why = f"the mode {mode.name.rstrip('_')} is not offered with its policy"
            raise Refusal(Status.BadSecurityModeRejected, why) from None
        if self.certificate:
            self.chain = header.SenderCertificate
            # The answer is a single chunk, so the chain is cut to fit.
            room = (
                self._limits.max_send_buffer - OPENING_OVERHEAD - len(self.policy.host_certificate)
            )
            issuers = self.policy.host_certificate_chain
            while issuers and sum(map(len, issuers)) > room:
                issuers.pop()

    async def _take_chunk(self) -> bool:
        start, arrival = await self._inbox.take(8)
        kind, part, size = struct.unpack("<3scI", start)
        # asyncua would also take an Acknowledge, and adopt the limits in it.
        opened = (b"OPN", b"MSG", b"CLO") if self._connection.is_open() else (b"OPN",)
        if kind not in (opened if self._greeted else (b"HEL",)):
            raise Refusal(Status.BadTcpMessageTypeInvalid)
        if kind != b"MSG" and part != b"F":  # asyncua would let each part name a certificate
            raise Refusal(Status.BadTcpMessageTypeInvalid)
        if not 12 <= size <= MAX_CHUNK:  # asyncua would first wait for all of it
            raise Refusal(Status.BadTcpMessageTooLarge)
        rest, _ = await self._inbox.take(size - 8)
        chunk = Reader(start + rest)
        header = ua_binary.header_from_binary(chunk)
        if kind == b"HEL":
            self._greet(decode(ua.Hello, chunk))
            return True
        if kind == b"OPN":
            await self._check_opening(chunk.copy())
        if self.tokens.lapsed if kind == b"OPN" else self.tokens.has_expired(_token_in(rest)):
            raise Refusal(Status.BadSecureChannelTokenUnknown, "the token has expired")
        self._limits.max_message_size = (
            limits.MAX_REQUEST_SIZE
            if self.host.has_session(self)
            else limits.MAX_REQUEST_SIZE_WITHOUT_SESSION
        )
        self._arrival = self._arrival or arrival
        goes_on = await self.process(header, chunk)
        if part != b"C":
            self._arrival = None
        return bool(goes_on)

    def _greet(self, hello: ua.Hello) -> None:
        answer, largest = agree(hello, self._limits)
        self.max_response_size = largest - RESPONSE_HEADER
        self._transport.write(ua_binary.uatcp_to_binary(ua.MessageType.Acknowledge, answer))
        self._greeted = True

    async def _check_opening(self, chunk: Reader) -> None:
        """Policy None always opens, since discovery needs it; sessions are checked later."""
        header = decode(ua.AsymmetricAlgorithmHeader, chunk)
        if len(chunk) > MAX_ENCRYPTED_OPENING:
            raise Refusal(Status.BadTcpMessageTooLarge)
        if self._connection.is_open():
            return
        policies = self.host.policies()
        self._connection.set_policy_factories(policies)
        if header.SecurityPolicyURI != self.policy.URI:
            if not any(header.SecurityPolicyURI == policy.cls.URI for policy in policies):
                name = (header.SecurityPolicyURI or "").rpartition("#")[2][:64]
                why = f"the security policy {name!r} is not offered"
                self.host.refused(self.peer.host, why)
                raise Refusal(Status.BadSecurityPolicyRejected, why)
            await self.host.admit(header.SenderCertificate or b"", self.peer.host)

    def say_goodbye(self, status: int, reason: str) -> None:
        error = ua.ErrorMessage(ua.StatusCode(status), reason)
        with contextlib.suppress(RuntimeError):  # uvloop's word for a closed connection
            self._transport.write(ua_binary.uatcp_to_binary(ua.MessageType.Error, error))


def _token_in(chunk: bytes) -> int:
    """`chunk` starts at the channel's id."""
    return int.from_bytes(chunk[4:8], "little")
