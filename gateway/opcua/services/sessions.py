"""Sessions: who is on which channel, and for how long."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from time import monotonic

from asyncua import ua
from cryptography.exceptions import InvalidSignature

from gateway.core.callers import Caller, Client, Role
from gateway.core.events import Event
from gateway.formats.problems import ConfigError
from gateway.opcua import limits
from gateway.opcua.authorities import Objection
from gateway.opcua.certificates import Identity, Pki
from gateway.opcua.model.live import Model
from gateway.opcua.services.discovery import Discovery
from gateway.opcua.services.login_log import LoginLog
from gateway.opcua.services.user_tokens import ANONYMOUS_ROLES, identify
from gateway.opcua.stack.channel import RESPONSE_HEADER, Channel, Request
from gateway.opcua.stack.codec import Refusal, encode
from gateway.opcua.x509_facts import application_uri, parse, parse_chain
from gateway.translation import SOURCE, choose

log = logging.getLogger(__name__)
Status = ua.StatusCodes

NONCE_SIZE = 32


@dataclass
class CloseSessionParameters:
    """asyncua has no class for these."""

    DeleteSubscriptions: ua.Boolean


@dataclass(eq=False)
class UaSession:
    channel: Channel
    """The only channel on which the session takes requests."""
    timeout: float
    max_response_size: int
    heard_at: float
    token: ua.NodeId = field(default_factory=lambda: ua.NodeId(secrets.token_bytes(32), 1))
    nonce: bytes = field(default_factory=lambda: secrets.token_bytes(NONCE_SIZE))
    user: str | None = None
    """None is anonymous."""
    role: Role | None = None
    """None until it is activated."""
    stamp: str | None = None
    """Stands for the user's password and role at the login, to notice a change of either."""
    language: str = SOURCE
    since: float = field(default_factory=time.time)

    @property
    def caller(self) -> Caller:
        assert self.role
        name = f"opcua {self.user or f'anonymous {self.channel.peer.host}'}"
        return Caller(name, self.role, language=self.language)

    @property
    def in_use(self) -> bool:
        return self.role is not None and self.channel.connected


class UaSessions:
    def __init__(
        self, model: Model, discovery: Discovery, pki: Pki, identity: Identity, logins: LoginLog
    ) -> None:
        self.closed: Event[tuple[UaSession, bool]] = Event()
        """Tells the session that has ended, and whether to delete its subscriptions."""
        self._model = model
        self._discovery = discovery
        self._pki = pki
        self._identity = identity
        self._by_token: dict[ua.NodeId, UaSession] = {}
        self._logins = logins
        self._totals = model.diagnostics.totals
        model.diagnostics.gauges["CurrentSessionCount"] = self._by_token.__len__

    def of(self, request: Request) -> UaSession:
        """The activated session that a request belongs to."""
        session = self._on_own_channel(request)
        if session.role is None:
            raise Refusal(Status.BadSessionNotActivated)
        session.heard_at = monotonic()
        request.room = min(request.room, session.max_response_size)
        return session

    def active_on(self, channel: Channel) -> bool:
        return any(s.channel is channel and s.role for s in self._by_token.values())

    def clients(self) -> list[Client]:
        return [
            Client("opcua", str(session.channel.peer), session.user or "anonymous", session.since)
            for session in self._by_token.values()
            if session.in_use
        ]

    async def create(self, request: Request, wish: ua.CreateSessionParameters) -> bytes:
        with self._noting_refusal(request):
            return self._create(request, wish)

    async def activate(self, request: Request, wish: ua.ActivateSessionParameters) -> bytes:
        with self._noting_refusal(request):
            return await self._activate(request, wish)

    @contextlib.contextmanager
    def _noting_refusal(self, request: Request) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            self._model.diagnostics.rejected("Session", refusal.status)
            if why := str(refusal):  # a session that has merely ended has no reason
                self._logins.refused(request.channel.peer.host, why)
            raise

    def _create(self, request: Request, wish: ua.CreateSessionParameters) -> bytes:
        channel, policy = request.channel, request.channel.policy
        if policy.Mode not in self._discovery.modes:
            raise Refusal(Status.BadSecurityPolicyRejected, "it asked for no security")
        signature = ua.SignatureData()
        if channel.certificate:
            if not (wish.ClientCertificate or b"").startswith(channel.certificate):
                raise Refusal(Status.BadCertificateInvalid, "it named another certificate")
            named = application_uri(parse(channel.certificate))
            if (given := wish.ClientDescription.ApplicationUri or "") != named:
                why = f"its application URI is {given[:200]!r}, but its certificate names {named!r}"
                raise Refusal(Status.BadCertificateUriInvalid, why)
            if len(wish.ClientNonce or b"") < NONCE_SIZE:
                raise Refusal(Status.BadNonceInvalid, "its nonce is too short")
            signed = policy.asymmetric_cryptography.signature(
                channel.certificate + wish.ClientNonce
            )
            signature = ua.SignatureData(policy.AsymmetricSignatureURI, signed)
        timeout = limits.clamp(wish.RequestedSessionTimeout / 1000 or 60, limits.SESSION_TIMEOUT)
        most = (wish.MaxResponseMessageSize or limits.MAX_RESPONSE_SIZE) - RESPONSE_HEADER
        session = UaSession(channel, timeout, most, monotonic())
        result = ua.CreateSessionResult(
            SessionId=ua.NodeId(secrets.randbits(32), 1),
            AuthenticationToken=session.token,
            RevisedSessionTimeout=timeout * 1000,
            ServerNonce=session.nonce,
            ServerCertificate=self._identity.chain,
            ServerEndpoints=self._discovery.endpoints(channel, wish.EndpointUrl),
            ServerSignature=signature,
            MaxRequestMessageSize=limits.MAX_REQUEST_SIZE,
        )
        room = min(request.room, most)
        if len(encode(result)) > room:  # the standard lets these be left out here
            result.ServerCertificate = self._identity.der
            for endpoint in result.ServerEndpoints:
                endpoint.ServerCertificate = None
        if len(answer := encode(result)) > room:
            raise Refusal(Status.BadResponseTooLarge, f"it takes no answer of {len(answer)} bytes")
        self._make_room()
        self._by_token[session.token] = session
        self._totals["CumulatedSessionCount"] += 1
        return answer

    async def _activate(self, request: Request, wish: ua.ActivateSessionParameters) -> bytes:
        session, channel = self._named_in(request), request.channel
        self._check_channel(session, channel, wish.ClientSignature.Signature)
        token = wish.UserIdentityToken
        user, role, stamp = await identify(
            self._model, self._identity, session.nonce, channel, token
        )
        # Others have had their turn while the password was checked.
        self._check_channel(self._named_in(request), channel, wish.ClientSignature.Signature)
        if channel is not session.channel and user != session.user:
            raise Refusal(Status.BadIdentityChangeNotSupported, "the session is another user's")
        is_news = (session.channel, session.user, session.role) != (channel, user, role)
        session.channel, session.user, session.role, session.stamp = channel, user, role, stamp
        session.nonce, session.heard_at = secrets.token_bytes(NONCE_SIZE), monotonic()
        if is_news:
            self._logins.accepted(session.caller, user, channel.peer.host)
        if wish.LocaleIds:  # without any, a session keeps its language
            session.language = choose(wish.LocaleIds)
        return encode(ua.ActivateSessionResult(session.nonce))

    async def close(self, request: Request, wish: CloseSessionParameters) -> bytes:
        self._end(self._on_own_channel(request), wish.DeleteSubscriptions)
        return b""

    def end_abandoned(self) -> None:
        for session in list(self._by_token.values()):
            patience = session.timeout if session.role else limits.SECONDS_TO_LOG_IN
            if session.channel.tasks:  # it waits for an answer
                session.heard_at = monotonic()
            elif self._model.runtime.stalls.unread_since() - session.heard_at > min(
                patience, session.timeout
            ):
                self._totals["SessionTimeoutCount"] += 1
                self._end(session, delete_subscriptions=False)

    def follow_site(self) -> None:
        for session in list(self._by_token.values()):
            if session.role and session.user is None:
                if role := ANONYMOUS_ROLES[self._model.section.anonymous]:
                    session.role = role
                else:
                    self._expel(session, "anonymous clients are no longer allowed")
            if session.channel.policy.Mode not in self._discovery.modes:
                self._expel(session, "its kind of channel is no longer allowed")

    async def follow_users_and_trust(self) -> None:
        """Ends each session whose user was removed or changed, or whose certificate now fails."""
        sessions = list(self._by_token.values())
        if logins := [(session, session.stamp) for session in sessions if session.user]:
            with contextlib.suppress(ConfigError):  # a file that cannot be read removes nobody
                stamps = await asyncio.to_thread(self._model.runtime.users.stamps)
                for session, stamp in logins:
                    if session.stamp == stamp != stamps.get(session.user or ""):
                        self._expel(session, "the user was removed or changed")
        if secured := [(each, each.channel.chain) for each in sessions if each.channel.chain]:
            objections = await asyncio.to_thread(self._objections, {chain for _, chain in secured})
            for session, chain in secured:
                if objection := objections[chain]:
                    self._expel(session, f"its certificate: {objection.why}")

    def _objections(self, chains: set[bytes]) -> dict[bytes, Objection | None]:
        trust_list = self._pki.trust_list()
        return {chain: trust_list.objection(parse_chain(chain)) for chain in chains}

    def _named_in(self, request: Request) -> UaSession:
        session = self._by_token.get(request.header.AuthenticationToken)
        if session is None:
            raise Refusal(Status.BadSessionIdInvalid)
        return session

    def _on_own_channel(self, request: Request) -> UaSession:
        session = self._named_in(request)
        if session.channel is not request.channel:
            raise Refusal(Status.BadSecureChannelIdInvalid)
        return session

    def _check_channel(self, session: UaSession, channel: Channel, signature: bytes | None) -> None:
        """A session moves to a new channel only for the client that it belongs to."""
        old = session.channel
        if channel is not old:
            # Without certificates, all that shows who asks is the address and the lost connection.
            proven = channel.certificate or (
                channel.peer.host == old.peer.host and not old.connected
            )
            alike = (channel.certificate, channel.policy.Mode) == (old.certificate, old.policy.Mode)
            if not (session.role and proven and alike):
                # On this status clients start afresh; on others, some give up for good.
                raise Refusal(Status.BadSessionIdInvalid, "the session is another connection's")
        if channel.certificate:
            # Older clients sign the whole chain.
            for own in (self._identity.der, self._identity.chain):
                with contextlib.suppress(InvalidSignature):
                    channel.policy.asymmetric_cryptography.verify(
                        own + session.nonce, signature or b""
                    )
                    return
            raise Refusal(Status.BadApplicationSignatureInvalid, "its signature is wrong")

    def _make_room(self) -> None:
        """Sessions that never logged in give way first, then those that lost their connection."""
        spare = sorted(
            (session for session in self._by_token.values() if not session.in_use),
            key=lambda session: (session.role is not None, session.heard_at),
        )
        while len(self._by_token) >= self._model.section.max_sessions:
            if not spare:
                raise Refusal(Status.BadTooManySessions, "max_sessions is reached")
            self._totals["SessionAbortCount"] += 1
            self._end(spare.pop(0), delete_subscriptions=False)

    def _expel(self, session: UaSession, why: str) -> None:
        if session.token in self._by_token:
            log.info("opcua: ended a session from %s: %s", session.channel.peer.host, why)
            self._totals["SessionAbortCount"] += 1
            self._end(session, delete_subscriptions=True)
            session.channel.hang_up()

    def _end(self, session: UaSession, delete_subscriptions: bool) -> None:
        del self._by_token[session.token]
        self.closed.emit((session, delete_subscriptions))
