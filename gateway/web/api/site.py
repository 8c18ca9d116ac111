"""The API for the site as a whole: login, status, lists, alarms and reload."""

import asyncio
import secrets
import time
from collections import Counter
from importlib.metadata import version
from time import monotonic

from aiohttp import web
from pydantic import Field

from gateway import DISTRIBUTION
from gateway.core.callers import OK, Client, Result, permission
from gateway.core.live_device import LiveDevice
from gateway.core.runtime import Runtime
from gateway.core.state.audit import MAX_TEXT, AuditEntry
from gateway.core.state.site_identity import identity_of
from gateway.formats.problems import ConfigError
from gateway.status import Outcome
from gateway.web.access import cookie_name
from gateway.web.api import views
from gateway.web.api.lines import line_view
from gateway.web.api.setup.setup_api import may_set_up
from gateway.web.backend import BACKEND, CALLER, USER, runtime_of
from gateway.web.languages import alarm_message, texts_of
from gateway.web.replies import ApiError, Body, answer, bad_request, body_of, page
from gateway.web.wire import API

routes = web.RouteTableDef()

VERSION = version(DISTRIBUTION)


class Login(Body):
    user: str
    password: str


class Acknowledgement(Body):
    device: str | None
    name: str
    comment: str = Field("", max_length=MAX_TEXT)


@routes.get(f"{API}/session")
async def before_login(request: web.Request) -> web.Response:
    try:
        users = bool(await asyncio.to_thread(runtime_of(request).users.roles))
    except ConfigError:
        users = True  # a damaged file is for its alarm to tell, and not for strangers
    return web.json_response({"users": users})


@routes.post(f"{API}/session")
async def log_in(request: web.Request) -> web.Response:
    login, sessions = await body_of(request, Login), request.app[BACKEND].sessions
    token, cookie = secrets.token_urlsafe(), cookie_name(request)
    session = await sessions.log_in(token, login.user, login.password, request.remote or "")
    if session is None:
        raise ApiError(401, Outcome.NOT_PERMITTED, "wrong user name or password")
    sessions.end(request.cookies.get(cookie, ""))
    response = answer(OK, user=session.user, role=session.role.name.lower())
    # Behind a proxy that ends TLS, only the browser's Origin tells of it.
    secure = request.secure or request.headers.get("Origin", "").startswith("https:")
    response.set_cookie(cookie, token, httponly=True, samesite="Strict", secure=secure)
    return response


@routes.delete(f"{API}/session")
async def log_out(request: web.Request) -> web.Response:
    request.app[BACKEND].sessions.end(request.cookies.get(cookie_name(request), ""))
    response = answer(OK)
    response.del_cookie(cookie_name(request))
    return response


@routes.get(f"{API}/status")
async def status(request: web.Request) -> web.Response:
    backend, runtime = request.app[BACKEND], runtime_of(request)
    local = request[CALLER].local
    identity = await asyncio.to_thread(identity_of, runtime.site.path) if local else None
    devices, lines = runtime.devices.values(), runtime.lines.values()
    return web.json_response(
        {
            "version": VERSION,
            "site": runtime.site.path.name,
            "site_path": str(runtime.site.path.absolute()) if local else None,
            "site_identity": identity,
            "revision": backend.revision,
            "simulated": runtime.simulated,
            "time": time.time(),
            "timezone": str(runtime.site.timezone),
            "uptime": round(monotonic() - runtime.started),
            "user": request.get(USER),
            "role": request[CALLER].role.name.lower(),
            "setup": may_set_up(request).ok,
            "devices": {"total": len(devices), "online": sum(d.health.online for d in devices)},
            "lines": {"total": len(lines), "open": sum(not line.line.down for line in lines)},
            "alarms": {
                "active": sum(alarm.active for alarm in runtime.alarms.retained),
                "unacknowledged": sum(not alarm.acknowledged for alarm in runtime.alarms.retained),
            },
            "clients": len(connected(runtime)),
        }
    )


@routes.get(f"{API}/lines")
async def lines(request: web.Request) -> web.Response:
    return await page(
        request,
        "lines",
        list(runtime_of(request).lines.values()),
        lambda line: f"{line.plan.name} {line.plan.port}",
        lambda line: line_view(request, line),
    )


@routes.get(f"{API}/devices")
async def devices(request: web.Request) -> web.Response:
    alarms = Counter(alarm.device for alarm in runtime_of(request).alarms.retained if alarm.active)
    found = list(runtime_of(request).devices.values())
    if (only := request.query.get("only")) == "offline":
        found = [device for device in found if not device.health.online]
    elif only == "alarm":
        found = [device for device in found if device.name in alarms]
    elif only:
        raise bad_request("only must be offline or alarm")

    def words(device: LiveDevice) -> str:
        kind = f"{device.driver.name} {texts_of(request, device.name)(device.driver.title)}"
        return f"{device.name} {device.line} {device.plan.section.description} {kind}"

    def view(device: LiveDevice) -> views.Json:
        texts = texts_of(request, device.name)
        headlines = views.headlines(
            device, runtime_of(request).alarms.active_of(device.name), texts
        )
        return views.device(device, texts) | {"alarms": alarms[device.name], "headlines": headlines}

    return await page(request, "devices", found, words, view)


@routes.get(f"{API}/alarms")
async def alarms(request: web.Request) -> web.Response:
    return await page(
        request,
        "alarms",
        sorted(
            runtime_of(request).alarms.retained,
            key=lambda a: (a.acknowledged, -a.severity, -a.time),
        ),
        lambda alarm: f"{alarm.device or 'gateway'} {alarm.name} {alarm_message(request, alarm)}",
        lambda alarm: views.alarm(alarm, alarm_message(request, alarm)),
    )


@routes.post(f"{API}/alarms/acknowledge")
async def acknowledge(request: web.Request) -> web.Response:
    body, runtime = await body_of(request, Acknowledgement), runtime_of(request)
    alarm = runtime.alarms.find(body.device, body.name)
    if alarm is None:
        return answer(Result(Outcome.NOT_SUPPORTED, f"there is no alarm {body.name!r}"))
    if alarm.acknowledged:
        return answer(Result(Outcome.REFUSED, f"{body.name} awaits no acknowledgement"))
    return answer(runtime.acknowledge(request[CALLER], alarm, body.comment))


@routes.get(f"{API}/clients")
async def clients(request: web.Request) -> web.Response:
    found = connected(runtime_of(request))
    return await page(
        request, "clients", found, lambda client: " ".join(client[:3]), Client._asdict
    )


@routes.get(f"{API}/audit")
async def audit(request: web.Request) -> web.Response:
    return await page(
        request,
        "entries",
        list(reversed(runtime_of(request).audit.recent)),
        lambda entry: f"{entry.who} {entry.device} {entry.what} {entry.outcome} {entry.message}",
        lambda entry: _audit_view(request, entry),
    )


def _audit_view(request: web.Request, entry: AuditEntry) -> dict[str, object]:
    """With the point that was written, by which its values can be shown as people read them."""
    live = runtime_of(request).devices.get(entry.device)
    point = live.driver.points.get(entry.what) if live else None
    about = point and views.point(point, texts_of(request, entry.device))
    return entry._asdict() | {"point": about}


@routes.post(f"{API}/reload")
async def reload(request: web.Request) -> web.Response:
    runtime, caller = runtime_of(request), request[CALLER]
    allowed = permission(caller, "a reload", service=True, service_allowed=True)
    if not allowed.ok:
        runtime.audit.record(AuditEntry.now(caller, "", "reload", allowed))
        return answer(allowed)
    if not runtime.ready:
        return answer(Result(Outcome.BUSY, "the gateway is starting or stopping"))
    try:
        await runtime.reload(caller)
    except ConfigError as error:
        refusal = Result(Outcome.INVALID_VALUE, "not reloaded; the site runs on as it was")
        return answer(refusal, problems=[str(problem) for problem in error.problems])
    return answer(OK, problems=[str(warning) for warning in runtime.site.warnings])


def connected(runtime: Runtime) -> list[Client]:
    return sorted(client for listing in runtime.client_lists for client in listing())
