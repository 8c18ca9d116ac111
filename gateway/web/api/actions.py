"""The API for actions: check what was typed, run it, and save its table."""

import asyncio
import codecs
from typing import Annotated, Any

from aiohttp import web
from pydantic import Field

from gateway.commissioning import ToolError, values
from gateway.commissioning.device import pictures
from gateway.commissioning.device.write_and_call import cut_by_limit, file_argument, records_sheet
from gateway.core.callers import OK, Result
from gateway.core.live_device import LiveDevice
from gateway.formats.problems import ConfigError, quoted
from gateway.formats.sheets import Format, Sheet, render
from gateway.status import Outcome
from gateway.web.api.devices import DEVICE, MAX_POINTS, MAX_TYPED, decoded
from gateway.web.api.jobs import File, with_room
from gateway.web.api.pictures import picture_view
from gateway.web.backend import ARRIVAL, BACKEND, CALLER, device_of
from gateway.web.languages import texts_of
from gateway.web.memory.results import Kept
from gateway.web.replies import (
    HTTP_STATUS,
    MAX_BODY,
    ApiError,
    Body,
    answer,
    bad_request,
    body_of,
    download,
    with_list,
)
from gateway.web.wire import API, encode_all, encode_result
from southbound import Action, InvalidValue, Table

routes = web.RouteTableDef()

CONTENT_TYPES = {
    Format.CSV: "text/csv; charset=utf-8",
    Format.XLSX: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


class Call(Body):
    arguments: dict[str, Any] = Field(default_factory=dict, max_length=MAX_POINTS)
    keep: bool = False


class Form(Body):
    texts: dict[str, Annotated[str, Field(max_length=MAX_TYPED)]] = Field(default_factory=dict)
    files: dict[str, File] = Field(default_factory=dict)


@routes.post(DEVICE + "/actions/{action}")
async def call(request: web.Request) -> web.Response:
    caller, body = request[CALLER], await body_of(with_room(request), Call)
    arguments, device = decoded(body.arguments), device_of(request)
    # An upload may take long to arrive, and its deadline counts only from then.
    arrival = None if (request.content_length or 0) > MAX_BODY else request[ARRIVAL]
    name = request.match_info["action"]
    action = device.actions.get(name)
    result, records = await device.call(caller, name, arguments, arrival=arrival)
    heading = encode_result(result) | {"incomplete": result.ok and bool(result.message)}
    heading["message"] = texts_of(request)(result.message)
    if action and result.ok:
        heading["limited"] = limited = cut_by_limit(action, arguments, records)
        if body.keep and action.returns:
            doubt = result.message or limited * "the limit was reached; there may be older records"
            kept = Kept(caller.name, device.name, action, device.timezone, records, doubt)
            heading["result"] = request.app[BACKEND].results.keep(kept)
    return with_list(heading, "records", records, encode_all, HTTP_STATUS[result.outcome])


@routes.post(DEVICE + "/actions/{action}/check")
async def check(request: web.Request) -> web.Response:
    form, device = await body_of(with_room(request), Form), device_of(request)
    if not (action := device.actions.get(name := request.match_info["action"])):
        return answer(Result(Outcome.NOT_SUPPORTED, f"{device.name} has no action {quoted(name)}"))
    if not (allowed := device.may_call(request[CALLER], action)).ok:
        return answer(allowed)
    shown = next((each for each in device.driver.pictures if each.action == name), None)
    try:
        accepted = action.accept(await asyncio.to_thread(_understood, device, action, form))
        drawing = await asyncio.to_thread(pictures.draw, shown, accepted, {}) if shown else None
    except (InvalidValue, ToolError, ConfigError) as error:
        return answer(Result(Outcome.INVALID_VALUE, str(error)))
    return answer(
        OK,
        arguments=encode_all(accepted),
        picture=picture_view(request, device, shown, drawing) if shown and drawing else None,
    )


@routes.get(API + "/results/{result}")
async def table(request: web.Request) -> web.Response:
    if (form := request.query.get("format", Format.CSV)) not in CONTENT_TYPES:
        raise bad_request(f"format must be csv or xlsx, not {quoted(form)}")
    kept = request.app[BACKEND].results.find(request.match_info["result"], request[CALLER].name)
    if kept is None:
        raise ApiError(404, Outcome.NOT_SUPPORTED, "this result is kept no longer; run it again")
    name = f"{kept.device}-{kept.action.name}{'-incomplete' if kept.doubt else ''}"
    headers = download(name, form) | {"Content-Type": CONTENT_TYPES[Format(form)]}
    return web.Response(body=await asyncio.to_thread(_file, kept, Format(form)), headers=headers)


def _understood(device: LiveDevice, action: Action, form: Form) -> dict[str, object]:
    known = {argument.name: argument for argument in action.arguments}
    given: dict[str, object] = {}
    for name, entry in (form.texts | form.files).items():
        if not (argument := known.get(name)):
            raise InvalidValue(f"{action.name} has no argument {quoted(name)}")
        if isinstance(entry, File) != (argument.type in (bytes, Table)):
            raise InvalidValue(f"{name} belongs in {'texts' if name in form.files else 'files'}")
        if isinstance(entry, File):
            given[name] = file_argument(argument, entry.content, entry.name)
        else:
            given[name] = values.parse(argument, entry, device.timezone)
    return given


def _file(kept: Kept, form: Format) -> bytes:
    sheets = [records_sheet(kept.zone, kept.action, kept.records, labels=True)]
    if kept.doubt:
        sheets.append(Sheet("Incomplete", ["warning"], [[kept.doubt]]))
    content = render(sheets, form)
    return content if isinstance(content, bytes) else codecs.BOM_UTF8 + content.encode()
