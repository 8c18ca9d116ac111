"""Logins, kept in memory: a restart ends them all."""

import asyncio
import hmac
import logging
import secrets
from time import monotonic
from typing import NamedTuple

from gateway.core.callers import Role
from gateway.core.runtime import Runtime
from gateway.formats.problems import ConfigError
from gateway.status import Outcome
from gateway.web.replies import ApiError

log = logging.getLogger(__name__)

# For each user, so that nobody's logins push out anybody else's.
MAX_SESSIONS = 16


class WebSession(NamedTuple):
    user: str
    role: Role
    stamp: str
    started: float


class WebSessions:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._sessions: dict[str, WebSession] = {}
        self._secret = secrets.token_bytes()

    async def log_in(self, token: str, user: str, password: str, peer: str) -> WebSession | None:
        # Read before the password is checked, so that a change meanwhile ends the session at once.
        stamps = await self._stamps()
        if self._runtime.users.is_busy(peer):
            raise ApiError(503, Outcome.BUSY, "too many logins at once; try again")
        role = await self._runtime.users.authenticate(user, password, peer)
        if role is None or user not in stamps:
            return None
        self._sessions = {key: s for key, s in self._sessions.items() if self._valid(s, stamps)}
        own = [key for key, session in self._sessions.items() if session.user == user]
        if len(own) >= MAX_SESSIONS:
            self.end(own[0])
        self._sessions[token] = WebSession(user, role, stamps[user], monotonic())
        return self._sessions[token]

    async def find(self, token: str) -> WebSession | None:
        session = self._sessions.get(token)
        return session if session and self._valid(session, await self._stamps()) else None

    async def by_password(self, user: str, password: str, peer: str) -> WebSession | None:
        """For clients that send it with each request: only the first costs a password hash."""
        token = hmac.new(self._secret, ascii((user, password)).encode(), "sha256").hexdigest()
        return await self.find(token) or await self.log_in(token, user, password, peer)

    def end(self, token: str) -> None:
        self._sessions.pop(token, None)

    def _valid(self, session: WebSession, stamps: dict[str, str]) -> bool:
        section = self._runtime.site.web
        young = section is not None and monotonic() - session.started < section.session_lifetime
        return young and stamps.get(session.user) == session.stamp

    async def _stamps(self) -> dict[str, str]:
        try:
            return await asyncio.to_thread(self._runtime.users.stamps)
        except ConfigError as error:
            log.error("%s", error)
            return {}
