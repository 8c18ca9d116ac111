"""Set-up of a device's mapping: as rows, or as a file."""

from typing import Any

from aiohttp import web
from pydantic import Field

from gateway.commissioning.setup.sheet import SheetRow
from gateway.commissioning.setup.sheet_check import check_rows
from gateway.commissioning.setup.site_editor import SiteChange, SiteEditor
from gateway.config.mapping.columns import COLUMNS
from gateway.core.callers import OK
from gateway.formats.tables import is_workbook
from gateway.web.api import views
from gateway.web.api.jobs import with_room
from gateway.web.api.setup.setup_api import SETUP_API, Proposal, SetupRoutes
from gateway.web.backend import CALLER, device_of
from gateway.web.languages import texts_of
from gateway.web.replies import Body, answer, bad_request, body_of, download
from gateway.web.wire import API, decode

routes = SetupRoutes()

MAPPING = API + "/devices/{device}/mapping"
MAX_ROWS = 10_000


class Mapping(Proposal):
    file: Any = None
    rows: list[SheetRow] | None = Field(None, max_length=MAX_ROWS)


class Check(Body):
    revision: str | None = None
    rows: list[SheetRow] = Field(max_length=MAX_ROWS)
    offer: set[int] = Field(default_factory=set)


@routes.get(MAPPING)
async def describe(request: web.Request) -> web.Response:
    api, name = request.app[SETUP_API], device_of(request).name
    texts = texts_of(request)

    def look(editor: SiteEditor) -> dict[str, Any]:
        sheet = editor.sheet(device := editor.device(name))
        points = [source.point for source in device.catalogue.sources.values()]
        return {
            "revision": api.revision(editor),
            "writable": editor.folder.is_writable,
            "running": editor.is_running,
            "file": editor.mapping_name(device),
            "saved_as": editor.mapping_target(device, workbook=False, in_place=not sheet.converted),
            "shared_with": editor.sharing(device),
            "driver": device.driver.name,
            "unit": device.section.unit,
            "base": device.section.base,
            "columns": [
                {"name": c.name, "meaning": texts(c.plain_meaning), "choices": c.choices}
                for c in COLUMNS.values()
            ],
            "rows": [row.model_dump() for row in sheet.rows],
            "points": [
                views.point(point, texts) | {"writable": point.writable} for point in points
            ],
        }

    return web.json_response(await api.look(look))


@routes.get(f"{MAPPING}/file")
async def fetch(request: web.Request) -> web.Response:
    name = device_of(request).name

    def look(editor: SiteEditor) -> bytes:
        return editor.mapping_data(editor.device(name)) or editor.sheet(editor.device(name)).data

    data = await request.app[SETUP_API].look(look)
    headers = download(name, "xlsx" if is_workbook(data) else "csv")
    return web.Response(body=data, content_type="application/octet-stream", headers=headers)


@routes.post(f"{MAPPING}/check")
async def check(request: web.Request) -> web.Response:
    asked = await body_of(with_room(request), Check)
    name = device_of(request).name

    def look(editor: SiteEditor) -> list[dict[str, Any]]:
        device = editor.device(name)
        return check_rows(editor.site, device, editor.sheet(device), asked.rows, asked.offer)

    return answer(OK, rows=await request.app[SETUP_API].look(look, asked.revision))


@routes.post(MAPPING)
async def replace(request: web.Request) -> web.Response:
    asked = await body_of(with_room(request), Mapping)
    name = device_of(request).name
    if (asked.file is None) == (asked.rows is None):
        raise bad_request("give either `file` or `rows`")
    data = b"" if asked.file is None else _bytes(asked.file)

    def make(editor: SiteEditor) -> SiteChange:
        device = editor.device(name)
        if asked.rows is None:
            return editor.mapped(device, data)
        sheet = editor.sheet(device)
        return editor.mapped(device, sheet.edited(asked.rows)[0], in_place=not sheet.converted)

    return await request.app[SETUP_API].propose(request[CALLER], "setup mapping", asked, make)


def _bytes(given: Any) -> bytes:
    try:
        if isinstance(data := decode(given), bytes):
            return data
    except ValueError:
        pass
    raise bad_request('file: give it as {"bytes": "…"}, in Base64')
