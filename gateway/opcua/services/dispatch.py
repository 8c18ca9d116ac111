"""A service's description, and the way from a request's bytes to its answer."""

import logging
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from gateway.opcua import limits
from gateway.opcua.services.sessions import CloseSessionParameters, Session, Sessions
from gateway.opcua.stack.channel import Request
from gateway.opcua.stack.codec import Reader, Refusal, decode_request

log = logging.getLogger(__name__)
Status = ua.StatusCodes

ALWAYS_REFUSED = ("AddNodes", "DeleteNodes", "AddReferences", "DeleteReferences", "HistoryUpdate")


@dataclass(frozen=True)
class Service:
    name: str
    answer: Callable[..., Awaitable[bytes | None]]
    """Takes the request, its session if one is needed, and its parameters. None answers later."""
    most: int = limits.MAX_NODES_PER_READ
    """Operations in one request."""
    slow: bool = False
    needs_session: bool = True


class Dispatcher:
    def __init__(self, services: Iterable[Service], sessions: Sessions) -> None:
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
            if service.slow and len(request.channel.tasks) >= limits.MAX_SLOW_REQUESTS:
                raise Refusal(Status.BadResourceUnavailable)
            parameters = getattr(ua, f"{service.name}Parameters", CloseSessionParameters)
            wish = await decode_request(parameters, body, service.most)
        except Refusal as refusal:
            request.refuse(refusal.status)
            return
        if service.slow:
            request.channel.spawn(self._answer(service, request, wish))
        else:
            await self._answer(service, request, wish)

    async def _answer(self, service: Service, request: Request, wish: Any) -> None:
        try:
            session: list[Session] = [self._sessions.of(request)] if service.needs_session else []
            body = await service.answer(request, *session, wish)
        except Refusal as refusal:
            request.refuse(refusal.status)
        except Exception:
            log.exception("opcua: %s failed", service.name)
            request.refuse(Status.BadInternalError)
        else:
            if body is not None:
                request.reply(_encoding(f"{service.name}Response"), body)


def _encoding(name: str) -> int:
    number: int = getattr(ua.ObjectIds, f"{name}_Encoding_DefaultBinary")
    return number
