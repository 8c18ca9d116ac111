"""The API by which `gateway add` scans a port that the gateway holds."""

from aiohttp import web
from pydantic import Field

from gateway.commissioning import ToolError
from gateway.commissioning.scan.held_port import probe_beside
from gateway.config.line_rules import same_port
from gateway.config.sections.values import Packet
from gateway.core.callers import OK, Result
from gateway.core.live_lines import LiveLine
from gateway.status import Outcome
from gateway.web.backend import CALLER, runtime_of
from gateway.web.replies import ApiError, Body, answer, bad_request, body_of
from gateway.web.wire import API
from southbound import DeviceError

routes = web.RouteTableDef()


class PortBody(Body):
    port: str
    hello: Packet | None = None


class ProbeBody(PortBody):
    driver: str
    address: int | str | None = None
    options: dict[str, str] = Field(default_factory=dict, repr=False)


@routes.post(f"{API}/scan/listen")
async def listen(request: web.Request) -> web.Response:
    line = _line_on(request, await body_of(request, PortBody))
    return answer(OK, line=line.plan.name, strangers=sorted(map(str, line.line.strangers)))


@routes.post(f"{API}/scan/probe")
async def probe(request: web.Request) -> web.Response:
    asked = await body_of(request, ProbeBody)
    line = _line_on(request, asked)
    try:
        facts = await probe_beside(line, asked.driver, asked.address, asked.options)
    except ToolError as error:
        raise bad_request(str(error)) from None
    except DeviceError as error:
        return answer(Result.of(error))
    return answer(OK, facts={name: str(fact) for name, fact in facts.items()})


def _line_on(request: web.Request, body: PortBody) -> LiveLine:
    if not request[CALLER].local:
        raise ApiError(403, Outcome.NOT_PERMITTED, "a scan is for the command line only")
    try:
        lines = [x for x in runtime_of(request).lines.values() if same_port(x.plan.port, body.port)]
    except ValueError as error:
        raise bad_request(str(error)) from None
    for line in lines:
        if line.plan.settings.hello == (body.hello or b""):
            return line
    if lines:
        cause = "the running gateway holds this port for other modems"
        raise ApiError(409, Outcome.REFUSED, f"{cause}; stop it, or write the line by hand")
    raise ApiError(404, Outcome.NOT_SUPPORTED, "no line has this port")
