"""What the handlers share: the runtime, and the little that only the web side keeps."""

import contextlib
import secrets
import time
from collections import OrderedDict
from time import monotonic
from typing import Self

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.core.callers import Caller, Client
from gateway.core.live_device import LiveDevice
from gateway.core.live_lines import LiveLine
from gateway.core.runtime import Runtime
from gateway.core.writes.arrival import Arrival
from gateway.status import Outcome
from gateway.web.memory.results import Results
from gateway.web.memory.sessions import WebSessions
from gateway.web.memory.trends import Trends
from gateway.web.replies import ApiError

# HTTP has no lasting connection, so a client counts for this long after its last request.
VISITOR_TIMEOUT = 20.0
MAX_VISITORS = 256
MAX_REQUEST_KEYS = 1024


class Backend:
    """Use as a context manager."""

    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.sessions = WebSessions(runtime)
        self.trends = Trends(runtime)
        self.revision = secrets.token_hex(4)
        """Changes with each start and reload, after which descriptions must be fetched anew."""
        self.under_way: set[str] = set()
        """Long jobs, of which none may run twice at once."""
        self.progress: dict[str, tuple[str, int, int]] = {}
        """By device, how far its backup or restore is: task, done, total."""
        self.results = Results()
        self._visitors: OrderedDict[tuple[str, str], tuple[float, float]] = OrderedDict()
        self._request_keys: OrderedDict[tuple[str, str], None] = OrderedDict()
        self._undo = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._undo.callback(self.runtime.reloaded.listen(self._reloaded))
        self._undo.callback(self.runtime.tasks.start("trends", self.trends.run()).cancel)
        self.runtime.client_lists.append(self._clients)
        self._undo.callback(self.runtime.client_lists.remove, self._clients)
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def note_visit(self, address: str, user: str) -> None:
        now = monotonic()
        if user:  # the one who has just logged in is not a second client
            self._visitors.pop((address, ""), None)
        since, seen = self._visitors.pop((address, user), (time.time(), now))
        self._visitors[address, user] = since if now - seen < VISITOR_TIMEOUT else time.time(), now
        if len(self._visitors) > MAX_VISITORS:
            self._visitors.popitem(last=False)

    def refuse_repeat(self, user: str, key: str) -> None:
        """Browsers resend a request by themselves when its connection breaks."""
        if (user, key) in self._request_keys:
            cause = "this request was received before and is not run again; see the audit log"
            raise ApiError(409, Outcome.OUTCOME_UNKNOWN, cause)
        self._request_keys[user, key] = None
        if len(self._request_keys) > MAX_REQUEST_KEYS:
            self._request_keys.popitem(last=False)

    def _clients(self) -> list[Client]:
        return [
            Client("web", address, user, since)
            for (address, user), (since, seen) in self._visitors.items()
            if monotonic() - seen < VISITOR_TIMEOUT
        ]

    def _reloaded(self, _: None) -> None:
        self.trends.follow_site()
        self.revision = secrets.token_hex(4)


BACKEND = web.AppKey("backend", Backend)
CALLER = web.RequestKey("caller", Caller)
ARRIVAL = web.RequestKey("arrival", Arrival)
USER = web.RequestKey("user", str)
"""Set only for a request that has a login."""


@web.middleware
async def note_arrival(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Before a login or a body is waited for."""
    since = runtime_of(request).stalls.unread_since()
    request[ARRIVAL] = Arrival.now(since, f"web {request.remote}")
    return await handler(request)


def runtime_of(request: web.Request) -> Runtime:
    return request.app[BACKEND].runtime


def device_of(request: web.Request) -> LiveDevice:
    name = request.match_info["device"]
    if device := runtime_of(request).devices.get(name):
        return device
    raise ApiError(404, Outcome.NOT_SUPPORTED, f"the running site has no device {name!r}")


def line_of(request: web.Request) -> LiveLine:
    name = request.match_info["line"]
    if line := runtime_of(request).lines.get(name):
        return line
    raise ApiError(404, Outcome.NOT_SUPPORTED, f"the running site has no line {name!r}")
