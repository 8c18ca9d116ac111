"""Set-up of users, and of the OPC UA clients that are trusted."""

import asyncio
from collections.abc import Callable
from typing import Literal

from aiohttp import web
from pydantic import Field

from gateway.core.callers import OK, Result, Role
from gateway.core.state.users import Users
from gateway.status import Outcome
from gateway.web.api.setup.setup_api import SETUP_API, SetupRoutes, record
from gateway.web.backend import runtime_of
from gateway.web.replies import ApiError, Body, answer, body_of
from gateway.web.wire import API

routes = SetupRoutes()

USERS = f"{API}/setup/users"
CERTIFICATES = f"{API}/setup/certificates"
MAX_PASSWORD = 1000

RoleName = Literal["viewer", "operator", "service"]


class NewUser(Body):
    name: str
    role: RoleName
    password: str = Field(max_length=MAX_PASSWORD, repr=False)


class UserChange(Body):
    role: RoleName | None = None
    password: str | None = Field(None, max_length=MAX_PASSWORD, repr=False)


class TrustChange(Body):
    trusted: bool


@routes.get(USERS)
async def list_users(request: web.Request) -> web.Response:
    roles = await asyncio.to_thread(runtime_of(request).users.roles)
    users = [{"name": name, "role": role.name.lower()} for name, role in sorted(roles.items())]
    return web.json_response({"users": users})


@routes.post(USERS)
async def add_user(request: web.Request) -> web.Response:
    new = await body_of(request, NewUser)

    def add(users: Users, had: Role | None) -> None:
        if had:
            raise ValueError(f"there is already a user {new.name!r}")
        users.add(new.name, new.password, Role[new.role.upper()])

    return await _change(request, new.name, add, new.role, new.role)


@routes.post(USERS + "/{name}")
async def change_user(request: web.Request) -> web.Response:
    asked, name = await body_of(request, UserChange), request.match_info["name"]

    def change(users: Users, had: Role | None) -> None:
        if not had:
            raise ValueError(f"there is no user {name!r}")
        role = Role[asked.role.upper()] if asked.role else had
        if asked.password is None:
            users.set_role(name, role)
        else:
            users.add(name, asked.password, role)

    told = ", ".join(filter(None, (asked.role, asked.password and "a new password")))
    return await _change(request, name, change, asked.role or "service", told)


@routes.delete(USERS + "/{name}")
async def remove_user(request: web.Request) -> web.Response:
    name = request.match_info["name"]
    return await _change(request, name, lambda users, _: users.remove(name), None, None)


async def _change(
    request: web.Request,
    name: str,
    work: Callable[[Users, Role | None], None],
    role_left: RoleName | None,
    told: str | None,
) -> web.Response:
    """`role_left` is what a user who had the role `service` has afterwards."""
    users = runtime_of(request).users

    def attempt() -> tuple[Result, Role | None]:
        roles = users.roles()
        had, service = roles.get(name), [each for each in roles if roles[each] is Role.SERVICE]
        try:
            if service == [name] and role_left != "service":
                cause = f"{name} is the last user with the role service; give it to another first"
                return Result(Outcome.REFUSED, cause), had
            work(users, had)
        except ValueError as error:
            return Result(Outcome.INVALID_VALUE, str(error)), had
        except OSError as error:
            return Result(Outcome.REFUSED, f"the users cannot be saved: {error.strerror}"), had
        return OK, had

    async def audited() -> Result:
        async with request.app[SETUP_API].turn:
            result, had = await asyncio.to_thread(attempt)
        record(request, f"setup user {name}", result, had and had.name.lower(), told)
        return result

    return answer(await asyncio.shield(audited()))


@routes.get(CERTIFICATES)
async def list_certificates(request: web.Request) -> web.Response:
    trust = runtime_of(request).trust
    listed = await asyncio.to_thread(trust.describe) if trust else []
    return web.json_response({"opcua": bool(trust), "certificates": listed})


@routes.post(CERTIFICATES + "/{thumbprint}")
async def judge_certificate(request: web.Request) -> web.Response:
    asked, thumbprint = await body_of(request, TrustChange), request.match_info["thumbprint"]
    if not (trust := runtime_of(request).trust):
        raise ApiError(404, Outcome.NOT_SUPPORTED, "the site has no OPC UA server")

    async def audited() -> Result:
        result = await asyncio.to_thread(trust.judge, thumbprint, asked.trusted)
        record(request, f"setup {'trust' if asked.trusted else 'distrust'}", result, new=thumbprint)
        return result

    return answer(await asyncio.shield(audited()))
