"""Decides who is asking, and turns away what another web site makes a browser send."""

import asyncio
import base64
import contextlib
import getpass
import hashlib
import hmac
import ipaddress
import re
import socket
import struct
import sys

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from gateway.config.sections.web import WebSection, is_loopback
from gateway.core.callers import Caller, Role
from gateway.status import Outcome
from gateway.web.backend import BACKEND, CALLER, USER
from gateway.web.memory.sessions import WebSession
from gateway.web.replies import ApiError
from gateway.web.wire import API

PROBES = ("/healthz", "/readyz")
HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+?)\.?)(?::\d{1,5})?", re.ASCII)
READING = ("GET", "HEAD")


def owner_only(token: str | None) -> Middleware:
    """For the control socket. Without a token, the file's permissions have done the checking."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        given = ascii(request.headers.get("Authorization"))
        if token and not hmac.compare_digest(given, ascii(f"Bearer {token}")):
            raise ApiError(401, Outcome.NOT_PERMITTED, "the token is wrong")
        request[USER] = await asyncio.to_thread(_account, request.get_extra_info("socket"))
        request[CALLER] = Caller(f"cli {request[USER]}", Role.SERVICE, local=True)
        _refuse_repeat(request)
        return await handler(request)

    return guard


def _account(peer: socket.socket | None) -> str:
    """Where the kernel does not name the peer, it is the socket's owner: the gateway's own user."""
    if sys.platform == "linux" and peer and peer.family == socket.AF_UNIX:
        import pwd

        credentials = peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        uid = struct.unpack("iII", credentials)[1]
        with contextlib.suppress(KeyError):  # a container's user may have no name
            return pwd.getpwuid(uid).pw_name
        return str(uid)
    return getpass.getuser()


@web.middleware
async def from_network(request: web.Request, handler: Handler) -> web.StreamResponse:
    if request.path in PROBES:
        return await handler(request)
    backend, peer = request.app[BACKEND], request.remote or ""
    section = backend.runtime.site.web
    assert section
    if not is_own_host(section, request.headers.get("Host", "")):
        cause = "the gateway does not answer to this host name; add it to web.hosts"
        raise ApiError(403, Outcome.NOT_PERMITTED, cause)
    if request.match_info.route.name == "page":  # the same for everyone, and shows the login form
        return await handler(request)
    _refuse_other_sites(request)
    session = await _session(request, peer)
    if session:
        request[USER] = session.user
        request[CALLER] = Caller(f"web {session.user}", session.role)
        _refuse_repeat(request)
    elif section.local_only and request.method in READING:
        request[CALLER] = Caller(f"web {peer}", Role.VIEWER)
    elif request.path != f"{API}/session":
        raise _unauthorized(request, "log in first")
    if CALLER in request:
        backend.note_visit(peer, request.get(USER, ""))
    return await handler(request)


def is_own_host(section: WebSection, header: str) -> bool:
    """Guards against DNS rebinding: a name must be a known one, while an IP address is safe."""
    match = HOST.fullmatch(header.lower())
    if not match:
        return False
    host = match["ipv6"] or match["name"]
    if is_loopback(host) or host in (*section.hosts, section.listen.host.lower()):
        return True
    if is_loopback(section.listen.host):
        return False
    with contextlib.suppress(ValueError):
        return bool(ipaddress.ip_address(host))
    return host == socket.gethostname().lower()


def cookie_name(request: web.Request) -> str:
    """Browsers share cookies between ports, and so between tunnels to several gateways."""
    port = request.host.rpartition(":")[2]
    return f"gateway_session_{port}" if port.isdecimal() else "gateway_session"


def _refuse_repeat(request: web.Request) -> None:
    if request.method not in READING and (key := request.headers.get("Idempotency-Key")):
        digest = hashlib.sha256(ascii(key).encode()).hexdigest()  # a key may be of any length
        request.app[BACKEND].refuse_repeat(request[CALLER].name, digest)


def _refuse_other_sites(request: web.Request) -> None:
    own = (None, f"http://{request.host}", f"https://{request.host}")
    site = request.headers.get("Sec-Fetch-Site", "none")
    if request.headers.get("Origin") not in own or site not in ("same-origin", "none"):
        raise ApiError(403, Outcome.NOT_PERMITTED, "requests from other web sites are refused")
    # No HTML form can send this type, and another site's script needs a CORS preflight for it.
    if request.method == "POST" and request.content_type != "application/json":
        raise ApiError(415, Outcome.INVALID_VALUE, "send Content-Type: application/json")


async def _session(request: web.Request, peer: str) -> WebSession | None:
    sessions = request.app[BACKEND].sessions
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return await sessions.find(request.cookies.get(cookie_name(request), ""))
    with contextlib.suppress(ValueError):
        user, _, password = base64.b64decode(credentials).decode().partition(":")
        if session := await sessions.by_password(user, password, peer):
            return session
    raise _unauthorized(request, "wrong user name or password")


def _unauthorized(request: web.Request, cause: str) -> ApiError:
    # On the API, a challenge would open the browser's own password box over the console.
    challenge = {"WWW-Authenticate": 'Basic realm="gateway"'} if request.path == "/metrics" else {}
    return ApiError(401, Outcome.NOT_PERMITTED, cause, **challenge)
