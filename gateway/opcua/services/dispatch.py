"""A service's description, and the way from a request's bytes to its answer."""

import logging
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from gateway.opcua import limits
from gateway.opcua.services.sessions import CloseSessionParameters, UaSession, UaSessions
from gateway.opcua.stack.channel import Request
from gateway.opcua.stack.codec import Reader, Refusal, count_operations, decode_request

log = logging.getLogger(__name__)
Status = ua.StatusCodes

ALWAYS_REFUSED = ("AddNodes", "DeleteNodes", "AddReferences", "DeleteReferences", "HistoryUpdate")
ARRAY_LENGTHS = 16
# A write or a call may already be on the line, and then the client must learn how it ended.
CANCELLABLE = ("HistoryRead",)

Answer = Callable[..., Awaitable[bytes | None]]


@dataclass(frozen=True)
class Service:
    name: str
    answer: Answer
    """Takes the request, its session if one is needed, and its parameters. None answers later."""
    most: int = limits.MAX_NODES_PER_READ
    """Operations in one request."""
    result_size: int = 0
    """The bytes of each operation's result, for a service that changes something. A request whose
    results would not fit is refused before any of it is done."""
    slow: bool = False
    needs_session: bool = True


class Dispatcher:
    def __init__(self, services: Iterable[Service], sessions: UaSessions) -> None:
        self._services = {_encoding(f"{each.name}Request"): each for each in services}
        self._refused = {_encoding(f"{name}Request") for name in ALWAYS_REFUSED}
        self._sessions = sessions

    async def handle(self, request: Request, kind: ua.NodeId, body: Reader) -> None:
        service = self._services.get(kind.Identifier) if kind.NamespaceIndex == 0 else None
        try:
            if service is None:
                denied = kind.Identifier in self._refused
                raise Refusal(
                    Status.BadUserAccessDenied if denied else Status.BadServiceUnsupported
                )
            if service.needs_session:
                self._sessions.of(request)  # before any work is spent on it
            if service.slow and _is_one_too_many(request):
                raise Refusal(Status.BadResourceUnavailable)
            parameters = getattr(ua, f"{service.name}Parameters", CloseSessionParameters)
            wish = await decode_request(parameters, body, service.most)
            if service.result_size * count_operations(wish) + ARRAY_LENGTHS > request.room:
                raise Refusal(Status.BadResponseTooLarge)
        except Refusal as refusal:
            request.refuse(refusal.status)
            return
        if service.slow:
            request.cancellable = service.name in CANCELLABLE
            request.channel.spawn(request, self._answer(service, request, wish))
        else:
            await self._answer(service, request, wish)

    async def _answer(self, service: Service, request: Request, wish: Any) -> None:
        try:
            session: list[UaSession] = [self._sessions.of(request)] if service.needs_session else []
            body = await service.answer(request, *session, wish)
        except Refusal as refusal:
            request.refuse(refusal.status)
        except Exception:
            log.exception("opcua: %s failed", service.name)
            request.refuse(Status.BadInternalError)
        else:
            if body is not None:
                request.reply(_encoding(f"{service.name}Response"), body)


def _is_one_too_many(request: Request) -> bool:
    under_way = [request, *request.channel.tasks.values()]
    size = sum(each.size for each in under_way)
    return len(under_way) > limits.MAX_SLOW_REQUESTS or size > limits.MAX_SLOW_REQUEST_BYTES


def _encoding(name: str) -> int:
    number: int = getattr(ua.ObjectIds, f"{name}_Encoding_DefaultBinary")
    return number
