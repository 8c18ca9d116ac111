"""Set-up of lines and devices: by a scan, by hand, and taking it back."""

import asyncio
from typing import Any, Literal

from aiohttp import web
from pydantic import Field

from gateway.commissioning import drivers
from gateway.commissioning.add import DeviceAdder
from gateway.commissioning.editing.draft import EditedMeanwhile
from gateway.commissioning.setup import folder, forms, port_scan
from gateway.commissioning.setup.edits import DraftEditor, Edit
from gateway.commissioning.setup.effects import effects
from gateway.commissioning.setup.site_editor import SiteEditor
from gateway.core.callers import OK, Result
from gateway.status import Outcome
from gateway.translation import texts_for
from gateway.web.api.setup.setup_api import SETUP_API, Proposal, SetupRoutes, record
from gateway.web.backend import CALLER, runtime_of
from gateway.web.languages import language_of
from gateway.web.replies import Body, answer, body_of
from gateway.web.wire import API
from southbound import Driver

routes = SetupRoutes()

SETUP = f"{API}/setup"
MAX_EDITS = 64


class AddFound(Body):
    op: Literal["add_found"]
    scan: str
    index: int
    device: str | None = None


class Edits(Proposal):
    edits: list[Edit | AddFound] = Field(min_length=1, max_length=MAX_EDITS)


@routes.get(SETUP)
async def describe(request: web.Request) -> web.Response:
    api, running = request.app[SETUP_API], runtime_of(request).site

    def look(editor: SiteEditor) -> dict[str, Any]:
        return {
            "revision": api.revision(editor),
            "writable": editor.folder.is_writable,
            "running": editor.is_running,
            "pending": [effect._asdict() for effect in effects(running, editor.site)],
            "undo": bool(editor.undoing()),
            "lines": [{"name": name, **_listed(line)} for name, line in editor.lines.items()],
            "free_line": editor.draft().free_line_name(),
            "free_unit": next(iter(editor.draft().free_units(editor.site)), None),
            "ports": folder.adapters(),
            "mappings": editor.folder.tables(),
        }

    return web.json_response(await api.look(look))


def _listed(line: dict[str, Any]) -> dict[str, Any]:
    """JavaScript would sort names that are numbers, if they were keys."""
    return line | {"devices": [{"name": name, **own} for name, own in line["devices"].items()]}


@routes.get(f"{SETUP}/forms")
async def describe_forms(request: web.Request) -> web.Response:
    language = language_of(request)

    def listed(
        keys: dict[str, forms.Key], kind: type[Driver] | None = None
    ) -> list[dict[str, Any]]:
        texts = texts_for(language, kind)
        return [key._asdict() | {"description": texts(key.description)} for key in keys.values()]

    kinds = [
        {
            "name": kind.name,
            "title": texts_for(language, kind)(kind.title),
            "example_address": kind.example_address,
            "options": listed(forms.option_keys(kind), kind),
        }
        for kind in await asyncio.to_thread(drivers.chosen, ())
    ]
    keys = {"line": listed(forms.line_keys()), "device": listed(forms.device_keys())}
    return web.json_response(keys | {"scan": port_scan.KEYS, "drivers": kinds})


@routes.post(f"{SETUP}/edit")
async def edit(request: web.Request) -> web.Response:
    asked, api = await body_of(request, Edits), request.app[SETUP_API]

    def work(draft_editor: DraftEditor) -> None:
        for each in asked.edits:
            if isinstance(each, Edit):
                draft_editor.apply(each)
            elif api.scan and api.scan.id == each.scan:
                api.scan.add(draft_editor, each.index, each.device)
            else:
                raise EditedMeanwhile("another scan has taken the place of this one")

    return await api.propose(request[CALLER], "setup", asked, lambda editor: editor.edited(work))


@routes.post(f"{SETUP}/undo")
async def undo(request: web.Request) -> web.Response:
    asked, api = await body_of(request, Proposal), request.app[SETUP_API]
    return await api.propose(request[CALLER], "setup undo", asked, SiteEditor.undone)


@routes.post(f"{SETUP}/scan")
async def start_scan(request: web.Request) -> web.Response:
    asked = await body_of(request, port_scan.ScanRequest)
    api, runtime = request.app[SETUP_API], runtime_of(request)

    def prepare(editor: SiteEditor) -> DeviceAdder:
        editor.check_ready()
        return port_scan.adder_for(editor.site, asked)

    adder = await api.look(prepare)
    if api.scan and api.scan.is_running:
        return answer(Result(Outcome.BUSY, "a scan is under way already"))
    api.scan = port_scan.PortScan(adder, lambda: runtime.lines.values())
    scan = api.scan.describe(runtime.site)
    record(request, "setup scan", OK, new=scan["port"])
    return answer(OK, scan=scan)


@routes.get(f"{SETUP}/scan")
async def watch_scan(request: web.Request) -> web.Response:
    if not (latest := request.app[SETUP_API].scan):
        return answer(OK, scan=None)
    scan, texts = latest.describe(runtime_of(request).site), texts_for(language_of(request))
    return answer(OK, scan=scan | {"notes": list(map(texts, scan["notes"]))})


@routes.delete(f"{SETUP}/scan")
async def stop_scan(request: web.Request) -> web.StreamResponse:
    await request.app[SETUP_API].stop_scan()
    return await watch_scan(request)
