"""The API for a device's recorded values."""

import codecs
import contextlib
import logging

from aiohttp import web

from gateway.commissioning import ToolError
from gateway.core.history.recording import HistoryUnavailable
from gateway.formats.sheets import Format
from gateway.status import Outcome
from gateway.web.backend import device_of, runtime_of
from gateway.web.history_export import HistoryExport, NotRecorded
from gateway.web.replies import ApiError, bad_request, number_in
from gateway.web.wire import API

log = logging.getLogger(__name__)
routes = web.RouteTableDef()

KEYS = ("point", "from", "to", "buckets", "format")
CONTENT_TYPES = {Format.JSON: "application/json", Format.CSV: "text/csv; charset=utf-8"}


@routes.get(API + "/devices/{device}/history", allow_head=False)
async def history(request: web.Request) -> web.StreamResponse:
    export, form = _wish(request)
    pieces = export.text(runtime_of(request).history, form)
    try:
        first = await anext(pieces)
    except HistoryUnavailable as error:
        raise ApiError(503, Outcome.BUSY, f"history cannot be read: {error}") from None
    response = web.StreamResponse(headers={"Content-Type": CONTENT_TYPES[form]})
    if form is Format.CSV:
        response.headers["Content-Disposition"] = f'attachment; filename="{export.device}.csv"'
        first = codecs.BOM_UTF8 + first
    await response.prepare(request)
    try:
        with contextlib.suppress(ConnectionError):  # the client has left
            await response.write(first)
            async for piece in pieces:
                await response.write(piece)
    except Exception as error:  # a part must not pass for the whole
        expected = isinstance(error, HistoryUnavailable)
        log.warning("the history of %s broke off: %s", export.device, error, exc_info=not expected)
        if request.transport:
            request.transport.abort()
    return response


def _wish(request: web.Request) -> tuple[HistoryExport, Format]:
    query, plan = request.query, device_of(request).plan
    if unknown := [key for key in query if key not in KEYS]:
        raise bad_request(f"{unknown[0][:40]!r} is none of {', '.join(KEYS)}")
    if (form := query.get("format", Format.JSON)) not in CONTENT_TYPES:
        raise bad_request(f"format must be json or csv, not {form[:40]!r}")
    buckets = number_in(request, "buckets") if "buckets" in query else None
    wish = query.getall("point", []), query.get("from"), query.get("to"), buckets
    try:
        return HistoryExport.of(runtime_of(request).site, plan, *wish), Format(form)
    except NotRecorded as error:
        raise ApiError(404, Outcome.NOT_SUPPORTED, str(error)) from None
    except ToolError as error:
        raise bad_request(str(error)) from None
