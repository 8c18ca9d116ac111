"""The API for one line: how it is, and pausing it for service work."""

import time
from time import monotonic

from aiohttp import web
from pydantic import Field

from gateway.core.live_lines import LiveLine
from gateway.core.pauses import LONGEST
from gateway.core.state.audit import MAX_TEXT
from gateway.web.api import views
from gateway.web.backend import BACKEND, CALLER, line_of, runtime_of
from gateway.web.languages import texts_of
from gateway.web.replies import Body, answer, body_of
from gateway.web.wire import API

routes = web.RouteTableDef()

LINE = API + "/lines/{line}"


class PauseBody(Body):
    seconds: float = Field(gt=0, le=LONGEST)
    comment: str = Field("", max_length=MAX_TEXT)


def line_view(request: web.Request, live: LiveLine) -> views.Json:
    pauses, load = runtime_of(request).pauses, request.app[BACKEND].trends.load(live)
    view = views.line(live, load, texts_of(request))
    view |= {"longest_pause": int(pauses.longest(live)), "pause": None}
    if pause := pauses.of(live):
        view["pause"] = {
            "until": round(time.time() + pause.ends - monotonic(), 1),
            "who": pause.who,
            "comment": pause.comment,
            "released": pauses.is_released(live),
        }
    return view


@routes.get(LINE)
async def describe(request: web.Request) -> web.Response:
    return web.json_response(line_view(request, line_of(request)))


@routes.post(f"{LINE}/pause")
async def pause_line(request: web.Request) -> web.Response:
    body, pauses = await body_of(request, PauseBody), runtime_of(request).pauses
    return answer(await pauses.begin(request[CALLER], line_of(request), body.seconds, body.comment))


@routes.post(f"{LINE}/resume")
async def resume_line(request: web.Request) -> web.Response:
    await body_of(request, Body)
    return answer(runtime_of(request).pauses.end(request[CALLER], line_of(request)))
