"""A gateway with a console and one user of each role, and HTTP clients for it."""

import base64
import contextlib

import aiohttp
import pytest

from gateway.core.callers import Role
from gateway.core.state import users
from tests.support.rig import TOY, plant

PASSWORD = "correct horse"
USERS = {"vera": Role.VIEWER, "otto": Role.OPERATOR, "sara": Role.SERVICE}


class Console:
    """`rig`, `runtime` and `url` of a running gateway."""

    password = PASSWORD

    def __init__(self, rig, runtime, http, web):
        self.rig, self.runtime, self.http, self.web = rig, runtime, http, web
        self.url = f"http://127.0.0.1:{rig.ports['web']}"

    def save(self, lines=TOY, **files):
        self.rig.save(self.web + lines, **files)

    async def ask(self, path, body=None, *, user=None, password=PASSWORD, headers=(), **options):
        """POST if there is a body. A path without a leading slash is the API's."""
        headers = dict(headers)
        if user:
            secret = base64.b64encode(f"{user}:{password}".encode()).decode()
            headers["Authorization"] = f"Basic {secret}"
        url = self.url + (path if path.startswith("/") else f"/api/v1/{path}")
        method = options.pop("method", "GET" if body is None else "POST")
        async with self.http.request(method, url, json=body, headers=headers, **options) as reply:
            is_json = reply.content_type == "application/json"
            reply.data = await (reply.json() if is_json else reply.text())
        return reply

    async def get(self, path, **options):
        reply = await self.ask(path, **options)
        assert reply.status == 200, reply.data
        return reply.data

    async def log_in(self, user):
        """Returns the headers that carry the session."""
        reply = await self.ask("session", {"user": user, "password": PASSWORD})
        return {"Cookie": reply.headers["Set-Cookie"].partition(";")[0]}


@pytest.fixture
def console(tmp_path, monkeypatch):
    """`async with console(lines, web="more: keys", some_csv=...) as site`"""
    monkeypatch.setattr(users, "SCRYPT_COST", {"n": 16, "r": 1, "p": 1})

    @contextlib.asynccontextmanager
    async def start(lines=TOY, web="", **files):
        web = f"web: {{listen: '127.0.0.1:$web', {web}}}\n"
        async with (
            plant(tmp_path, web + lines, **files) as rig,
            rig.gateway() as runtime,
            aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as http,
        ):
            for name, role in USERS.items():
                runtime.users.add(name, PASSWORD, role)
            yield Console(rig, runtime, http, web)

    return start
