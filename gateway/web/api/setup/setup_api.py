"""What the set-up routes share: who may use them, and the one way in which a change is made."""

import asyncio
import contextlib
import hmac
import secrets
from collections import Counter
from collections.abc import AsyncIterator, Callable
from functools import wraps
from typing import Any, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.commissioning import ToolError
from gateway.commissioning.editing.draft import EditedMeanwhile
from gateway.commissioning.setup import files
from gateway.commissioning.setup.port_scan import PortScan
from gateway.commissioning.setup.site_editor import SiteChange, SiteEditor
from gateway.core.callers import OK, Caller, Result, permission
from gateway.core.runtime import Runtime
from gateway.core.state.audit import AuditEntry
from gateway.formats.problems import ConfigError
from gateway.status import Outcome
from gateway.web.access import READING
from gateway.web.backend import CALLER, Backend, runtime_of
from gateway.web.replies import Body, answer, with_list
from gateway.web.wire import encode_result

T = TypeVar("T")

STALE = "the site has changed since this was opened; look at it again"


class Proposal(Body):
    preview: bool = False
    """Only tell what would change."""
    revision: str | None = None
    """The revision of the files that the user saw. If they have changed, the request fails."""


class SetupApi:
    def __init__(self, backend: Backend) -> None:
        self.scan: PortScan | None = None
        self.turn = asyncio.Lock()
        """Set-up requests run one at a time, so that each sees what the one before has done."""
        self._backend = backend
        self._runtime = backend.runtime
        self._editor: SiteEditor | None = None
        self._key = secrets.token_bytes()

    def revision(self, editor: SiteEditor) -> str:
        return hmac.new(
            self._key, self._backend.revision.encode() + editor.digest, "sha256"
        ).hexdigest()[:16]

    async def look(self, work: Callable[[SiteEditor], T], revision: str | None = None) -> T:
        async with self.turn:
            return await self._look(work, revision)

    async def propose(
        self, caller: Caller, what: str, asked: Proposal, make: Callable[[SiteEditor], SiteChange]
    ) -> web.Response:
        """Previews or applies a change. A client that disconnects does not stop it halfway."""
        return await asyncio.shield(self._propose(caller, what, asked, make))

    async def stop_scan(self) -> None:
        if self.scan:
            await self.scan.stop()

    async def _look(self, work: Callable[[SiteEditor], T], revision: str | None) -> T:
        def look() -> T:
            editor, running = self._editor, self._runtime.site
            if not (editor and editor.is_current(running)):
                editor = self._editor = SiteEditor(running)
            if revision not in (None, self.revision(editor)):
                raise EditedMeanwhile(STALE)
            return work(editor)

        return await asyncio.to_thread(look)

    async def _propose(
        self, caller: Caller, what: str, asked: Proposal, make: Callable[[SiteEditor], SiteChange]
    ) -> web.Response:
        def prepare(editor: SiteEditor) -> tuple[SiteChange, str]:
            editor.check_ready()
            return make(editor), self.revision(editor)

        async with self.turn:
            try:
                change, revision = await self._look(prepare, asked.revision)
                if not asked.preview:
                    await self._apply(caller, change)
                    self._runtime.audit.record(*_entries(caller, what, change))
            except (ToolError, ConfigError) as error:
                if not asked.preview:
                    self._runtime.audit.record(AuditEntry.now(caller, "", what, _result(error)))
                return _refusal(error)
        heading = encode_result(OK) | {
            "applied": not asked.preview,
            "revision": revision if asked.preview else None,
            "files": [swap.name for swap in change.swaps],
            "keys": [each._asdict() for each in change.keys],
            "problems": change.warnings,
        }
        return with_list(heading, "effects", change.effects, lambda effect: effect._asdict())

    async def _apply(self, caller: Caller, change: SiteChange) -> None:
        runtime = self._runtime
        if not runtime.ready:
            raise files.CannotSave("the gateway is starting or stopping")
        await self.stop_scan()  # it may hold a port that the site is about to open
        folder, last = runtime.site.path.parent, files.LastChange(runtime.site.state)
        earlier = await asyncio.to_thread(last.load)
        await asyncio.to_thread(last.keep, change.swaps)
        try:
            await asyncio.to_thread(files.save, folder, change.swaps)
            try:
                await runtime.reload(caller, expected=change.site)
            except ConfigError:
                await _take_back(runtime, change)
        except ToolError:
            with contextlib.suppress(ToolError):
                await asyncio.to_thread(last.keep, earlier)
            raise


async def _take_back(runtime: Runtime, change: SiteChange) -> None:
    """Someone edited a file between the check and the reload. Raises EditedMeanwhile."""
    try:
        await asyncio.to_thread(files.save, runtime.site.path.parent, files.reverse(change.swaps))
    except ToolError:
        cause = "the change was saved and then edited on disk, and does not run; check the files"
        raise EditedMeanwhile(cause) from None
    raise EditedMeanwhile("a file was edited meanwhile, so nothing was changed")


SETUP_API = web.AppKey("setup_api", SetupApi)


@contextlib.asynccontextmanager
async def opened(backend: Backend) -> AsyncIterator[SetupApi]:
    api = SetupApi(backend)
    try:
        yield api
    finally:
        async with api.turn:
            await api.stop_scan()


def may_set_up(request: web.Request) -> Result:
    section = runtime_of(request).site.web
    result = permission(request[CALLER], "set-up", service=True, service_allowed=True)
    if result.ok and not (section and section.setup):
        return Result(Outcome.NOT_PERMITTED, "set-up needs `web.setup: true` in the site file")
    return result


class SetupRoutes(web.RouteTableDef):
    """A table whose every route is guarded, so that none can be left open by mistake."""

    def route(self, method: str, path: str, **kwargs: Any) -> Callable[[Any], Any]:
        add = super().route(method, path, **kwargs)
        return lambda handler: add(_guarded(handler))


def _guarded(handler: Handler) -> Handler:
    """Turns away those who may not, and makes a tool's complaint the answer."""

    @wraps(handler)
    async def guarded(request: web.Request) -> web.StreamResponse:
        if not (allowed := may_set_up(request)).ok:
            if request.method not in READING:
                record(request, "setup", allowed, new=request.path)
            return answer(allowed)
        try:
            return await handler(request)
        except (ToolError, ConfigError) as error:
            return _refusal(error)

    return guarded


def record(
    request: web.Request, what: str, result: Result, old: object = None, new: object = None
) -> None:
    runtime_of(request).audit.record(AuditEntry.now(request[CALLER], "", what, result, old, new))


def _result(error: ToolError | ConfigError) -> Result:
    if isinstance(error, EditedMeanwhile | files.CannotSave):
        return Result(Outcome.REFUSED, str(error))
    return Result(Outcome.INVALID_VALUE, _problems(error)[0])


def _problems(error: ToolError | ConfigError) -> list[str]:
    return [str(each) for each in (error.problems if isinstance(error, ConfigError) else [error])]


def _refusal(error: ToolError | ConfigError) -> web.Response:
    return answer(_result(error), problems=_problems(error))


def _entries(caller: Caller, what: str, change: SiteChange) -> list[AuditEntry]:
    """One for each line or device whose keys differ, and one for each device's registers."""
    saved = Result(Outcome.OK, f"saved {', '.join(swap.name for swap in change.swaps)}")
    entries = [
        AuditEntry.now(
            caller, device or "", what if device else f"{what} line {line}", saved, *keys
        )
        for line, device, *keys in change.keys
    ]
    counts: dict[str, Counter[str]] = {}
    for effect in change.effects:
        counts.setdefault(effect.device, Counter())[effect.kind] += 1
    entries += [
        AuditEntry.now(caller, device, f"{what} points", saved, new=kinds)
        for device, kinds in counts.items()
    ]
    return entries or [AuditEntry.now(caller, "", what, saved)]
