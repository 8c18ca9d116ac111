"""The API for one device: what it has, what it shows, and changing it."""

from collections.abc import Mapping
from typing import Any

from aiohttp import web
from pydantic import Field

from gateway.config import typed_values
from gateway.core.callers import OK, Result, overall
from gateway.core.writes.arrival import Arrival
from gateway.core.writes.write_path import Item, write
from gateway.formats.problems import quoted
from gateway.status import Outcome
from gateway.web.api import views
from gateway.web.backend import ARRIVAL, BACKEND, CALLER, device_of, runtime_of
from gateway.web.languages import texts_of
from gateway.web.memory import trends
from gateway.web.replies import ApiError, Body, answer, bad_request, body_of, with_list
from gateway.web.wire import API, decode_all, encode, encode_result
from southbound import DeviceError, InvalidValue

routes = web.RouteTableDef()

DEVICE = API + "/devices/{device}"
MAX_POINTS = 1000
MAX_TYPED = 1000


class ReadBody(Body):
    points: list[str] = Field(max_length=MAX_POINTS)


class WriteBody(Body):
    values: dict[str, Any] = Field(min_length=1, max_length=MAX_POINTS)
    place: str | None = Field(None, max_length=200)
    """From the answer to an earlier write, whose place in the order this one keeps."""


class ParseBody(Body):
    point: str
    text: str = Field(max_length=MAX_TYPED)


@routes.get(DEVICE)
async def describe(request: web.Request) -> web.Response:
    device, site, caller = device_of(request), runtime_of(request).site, request[CALLER]
    addresses, texts = views.addresses(site, device), texts_of(request)
    actions = [views.action(device, action, caller, texts) for action in device.actions.values()]
    pictures = [picture.name for picture in device.driver.pictures if not picture.action]
    return with_list(
        views.device(device, texts)
        | {"pictures": pictures, "actions": actions, "folders": views.folders(device, texts)},
        "points",
        list(device.store.points.values()),
        lambda cell: (
            views.mapped_point(site, device, cell, caller, texts) | addresses[cell.point.name]
        ),
    )


@routes.get(f"{DEVICE}/values")
async def values(request: web.Request) -> web.Response:
    device = device_of(request)
    marks = views.in_alarm(runtime_of(request).alarms.active_of(device.name))
    readings = {
        name: views.reading(device, cell) | marks.get(name, {})
        for name, cell in device.store.points.items()
    }
    health = views.health(device, texts_of(request))
    readings["status.message"]["value"] = health["message"]
    return web.json_response(health | {"values": readings})


@routes.get(f"{DEVICE}/trends")
async def recent(request: web.Request) -> web.Response:
    series = request.app[BACKEND].trends.of(device_of(request))
    samples = {name: list(map(encode, kept)) for name, kept in series.items()}
    return web.json_response({"period": trends.PERIOD, "trends": samples})


@routes.get(f"{DEVICE}/progress")
async def progress(request: web.Request) -> web.Response:
    device, jobs = device_of(request), request.app[BACKEND].progress
    action, done, total = device.progress or jobs.get(device.name) or (None, 0, 0)
    return web.json_response({"action": action, "done": done, "total": total})


@routes.post(f"{DEVICE}/read")
async def read(request: web.Request) -> web.Response:
    names = (await body_of(request, ReadBody)).points
    device = device_of(request)
    try:
        found = await device.read_now(names)
    except DeviceError as error:
        return answer(Result.of(error))
    return answer(OK, values={name: encode(found[name]) for name in names})


@routes.post(f"{DEVICE}/parse")
async def parse(request: web.Request) -> web.Response:
    typed, device = await body_of(request, ParseBody), device_of(request)
    if not (point := device.driver.points.get(typed.point)):
        raise bad_request(f"there is no point {quoted(typed.point)}")
    try:
        value = typed_values.parse(point, typed.text, device.timezone)
    except InvalidValue as error:
        raise bad_request(str(error)) from None
    try:
        accepted = point.accept(value)
    except InvalidValue:
        accepted = None
    return answer(OK, value=encode(value), accepted=encode(accepted))


@routes.post(f"{DEVICE}/write")
async def write_values(request: web.Request) -> web.Response:
    asked = await body_of(request, WriteBody)
    wanted = decoded(asked.values)
    place = _place_of(request, asked.place) if asked.place else request[ARRIVAL]
    device = device_of(request)  # after the wait for the body, in which a reload may replace it
    items = [Item(device, *pair) for pair in wanted.items()]
    results = await write(request[CALLER], items, arrival=request[ARRIVAL], place=place)
    each = dict(zip(wanted, map(encode_result, results), strict=True))
    return answer(overall(results), results=each, place=_token(request, place))


def _token(request: web.Request, place: Arrival) -> str:
    return " ".join(map(repr, (runtime_of(request).started, *place[:3])))


def _place_of(request: web.Request, token: str) -> Arrival:
    """A token can make a write count as older than its arrival, and never as newer."""
    own: Arrival = request[ARRIVAL]
    try:
        started, number, earliest, latest = map(float, token.split())
    except ValueError:
        raise bad_request("place: give it as an earlier answer had it") from None
    earlier = 0 < number <= own.number and earliest <= latest <= own.latest
    if started != runtime_of(request).started or not earlier:
        cause = "not sent, since the gateway has restarted and cannot tell which write is newer"
        raise ApiError(409, Outcome.ABANDONED, cause)
    return own._replace(number=int(number), earliest=earliest, latest=latest)


def decoded(values: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return decode_all(values)
    except ValueError as error:
        raise bad_request(str(error)) from None
