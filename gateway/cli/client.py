"""The command line's way to a running gateway and its devices."""

import asyncio
import codecs
import contextlib
import errno
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import aiohttp

from gateway.commissioning import ToolError
from gateway.commissioning.device.session import SessionError
from gateway.config.site import Site
from gateway.core.callers import Result
from gateway.core.state.files import load_json
from gateway.core.state.lock import is_held
from gateway.core.state.search import state_folders
from gateway.core.state.site_identity import identity_of
from gateway.status import Outcome
from gateway.web import control
from gateway.web.wire import API, decode_all, decode_result, encode_all, encode_result
from southbound import Record, Value

PROGRESS_PERIOD = 0.2
GREETING_TIMEOUT = 30.0
# The gateway bounds each exchange with a device itself; an upload may take many minutes.
NO_TIMEOUT = aiohttp.ClientTimeout(total=None)


class NotListening(SessionError):
    """A gateway holds the state folder, but takes no requests."""


class Remote:
    """`write` and `call` do not raise: a gateway lost on the way is the outcome "unknown"."""

    def __init__(self, http: aiohttp.ClientSession, status: Mapping[str, Any]) -> None:
        self._http = http
        self._place: dict[str, str] = {}
        self._site_file: str = status.get("site_path") or status.get("site", "")
        self._site_identity: list[str] | None = status.get("site_identity")

    def runs(self, path: Path) -> bool:
        """Whether it runs this site file: two in one folder share a state folder by default."""
        theirs = self._site_identity
        if not theirs:  # a gateway of an earlier release, during an upgrade
            file = path.parent / self._site_file
            theirs = identity_of(file if file.exists() else path.parent / file.name)
        return not set(theirs).isdisjoint(identity_of(path))

    def advice_for(self, other: Path) -> str:
        """For someone who named a site file that it does not run."""
        return (
            f"the gateway on this state folder runs {self._site_file}, not {other}. "
            f"Name that file, or give {other.name} a `state:` folder of its own"
        )

    async def reload(self) -> tuple[Result, list[str]]:
        """The result, with the files' errors if it failed, or else their warnings."""
        answer = await self._post(f"{API}/reload", {})
        return decode_result(answer), answer.get("problems", [])

    async def read(self, device: str, names: Iterable[str]) -> dict[str, Value | None]:
        """Fresh values, mapped or not; None is absent. Raises SessionError."""
        answer = await self._post(_path(device, "read"), {"points": list(names)}, Outcome.NO_REPLY)
        if not (result := decode_result(answer)).ok:
            raise SessionError(result)
        return decode_all(answer["values"])

    async def write(self, device: str, values: Mapping[str, object]) -> dict[str, Result]:
        answer = await self._post(
            _path(device, "write"), {"values": encode_all(values), **self._place}
        )
        self._place = {"place": answer["place"]} if "place" in answer else self._place
        results = answer.get("results", {})
        return {name: decode_result(results.get(name, answer)) for name in values}

    async def call(
        self,
        device: str,
        action: str,
        arguments: Mapping[str, object],
        progress: Callable[[int, int], None] | None = None,
    ) -> tuple[Result, list[Record]]:
        """`progress(done, total)` is called now and then, if the action tells how far it is."""
        body = {"arguments": encode_all(arguments)}
        calling = asyncio.create_task(self._post(_path(device, "actions", action), body))
        try:
            while progress and (await asyncio.wait([calling], timeout=PROGRESS_PERIOD))[1]:
                await self._report_progress(device, action, progress)
            answer = await calling
        finally:
            calling.cancel()
        return decode_result(answer), [decode_all(record) for record in answer.get("records", ())]

    async def scan(self, step: str, **body: object) -> tuple[Result, dict[str, Any]]:
        """One step of a scan on a port that the gateway holds."""
        answer = await self._post(f"{API}/scan/{step}", body, Outcome.LINE_DOWN)
        return decode_result(answer), answer

    async def history(self, device: str, query: list[tuple[str, str]]) -> AsyncIterator[bytes]:
        """The answer as it arrives, without a BOM. Raises SessionError."""
        try:
            async with self._http.get(_path(device, "history"), params=query) as response:
                if not response.ok:
                    raise SessionError(decode_result(await response.json()))
                start = await response.content.readexactly(len(codecs.BOM_UTF8))
                yield start.removeprefix(codecs.BOM_UTF8)
                async for piece in response.content.iter_any():
                    yield piece
        except (aiohttp.ClientError, asyncio.IncompleteReadError):
            cause = "the gateway's answer broke off; see its log"
            raise SessionError(Result(Outcome.NO_REPLY, cause)) from None

    @contextlib.asynccontextmanager
    async def asking(self, *route: str, body: object) -> AsyncIterator[aiohttp.ClientResponse]:
        """The response to any POST, if it succeeds. Raises SessionError."""
        path = "/".join((API, *(quote(part, safe="") for part in route)))
        try:
            async with self._http.post(path, json=body) as response:
                if not response.ok:
                    raise SessionError(decode_result(await response.json()))
                yield response
        except aiohttp.ClientError as error:
            cause = f"the gateway did not answer: {error}"
            raise SessionError(Result(Outcome.NO_REPLY, cause)) from None

    async def _report_progress(
        self, device: str, action: str, progress: Callable[[int, int], None]
    ) -> None:
        with contextlib.suppress(aiohttp.ClientError):  # the call itself reports a lost gateway
            async with self._http.get(_path(device, "progress")) as response:
                state = await response.json()
            if state.get("action") == action:
                progress(state["done"], state["total"])

    async def _post(
        self, path: str, body: object, if_lost: Outcome = Outcome.OUTCOME_UNKNOWN
    ) -> Any:
        try:
            async with self._http.post(path, json=body) as response:
                return await response.json()
        except aiohttp.ClientConnectorError:
            return encode_result(Result(Outcome.LINE_DOWN, "the gateway has stopped"))
        except aiohttp.ClientError as error:
            return encode_result(Result(if_lost, f"the gateway did not answer: {error}"))


def _path(*parts: str) -> str:
    return f"{API}/devices/" + "/".join(quote(part, safe="") for part in parts)


@contextlib.asynccontextmanager
async def connect(state: Path) -> AsyncIterator[Remote | None]:
    """The gateway that runs on this state folder, or None if none does.

    Raises SessionError if that cannot be told: the folder is another user's, or the gateway hangs.
    """
    async with contextlib.AsyncExitStack() as stack:
        try:
            http = await stack.enter_async_context(_session(state, stack))
            async with asyncio.timeout(GREETING_TIMEOUT), http.get(f"{API}/status") as response:
                status = await response.json() if response.ok else None
        except TimeoutError:
            cause = f"the gateway on {state} does not answer"
            raise SessionError(Result(Outcome.NO_REPLY, cause)) from None
        except (OSError, aiohttp.ClientError) as error:
            if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EPERM):
                cause = f"no access to {state}; run the command as the user who owns it"
                raise SessionError(Result(Outcome.NOT_PERMITTED, cause)) from None
            status = None
        yield Remote(http, status) if status else None


@contextlib.asynccontextmanager
async def connect_to_site(site: Site) -> AsyncIterator[Remote | None]:
    """As `connect`, but refuses a gateway on another file: its names may mean other devices."""
    async with connect(site.state) as remote:
        if remote and not remote.runs(site.path):
            raise ToolError(f"nothing was done: {remote.advice_for(site.path)}")
        yield remote


@contextlib.asynccontextmanager
async def gateway_on(site: Path) -> AsyncIterator[Remote | None]:
    """The gateway that runs on this file, even if the file is broken now. Raises SessionError."""
    silent = None
    for state in state_folders(site):
        async with connect(state) as remote:
            if remote and remote.runs(site):
                yield remote
                return
        if not remote and is_held(state):
            silent = state
    if silent:
        cause = f"the gateway on {silent} is starting or stopping, or has no control socket"
        raise NotListening(Result(Outcome.BUSY, cause))
    yield None


async def reload(site: Path) -> tuple[Result, list[str]] | None:
    """As `Remote.reload`; None if no gateway runs on this file. Raises SessionError."""
    try:
        async with gateway_on(site) as remote:
            return await remote.reload() if remote else None
    except NotListening as error:
        return Result(Outcome.BUSY, f"not reloaded: {error}; SIGHUP reloads it without one"), []


async def advice_on_another_site(site: Path) -> str:
    """What to do if a gateway runs another file on this file's state folder; else empty."""
    for state in state_folders(site):
        async with connect(state) as remote:
            if remote and not remote.runs(site):
                return remote.advice_for(site)
    return ""


def _session(state: Path, stack: contextlib.AsyncExitStack) -> aiohttp.ClientSession:
    # A connection per request, so that a lost one always concerns the request that it carried.
    connector: aiohttp.BaseConnector
    if control.HAS_UNIX_SOCKETS:
        path = stack.enter_context(control.socket_path(state))
        url, headers = "http://gateway", {}
        connector = aiohttp.UnixConnector(path, force_close=True)
    else:
        found = load_json(state / control.PORT_FILE, control.PORT_FILE_VERSION)
        if not found:
            raise FileNotFoundError(state / control.PORT_FILE)
        url = f"http://127.0.0.1:{found['port']}"
        headers = {"Authorization": f"Bearer {found['token']}"}
        connector = aiohttp.TCPConnector(force_close=True)
    return aiohttp.ClientSession(url, connector=connector, headers=headers, timeout=NO_TIMEOUT)
