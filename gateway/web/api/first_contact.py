"""The API for first contact with a real device: verify it, record it, and ask for help."""

import contextlib

from aiohttp import web

from gateway.commissioning.capture.record import CaptureRequest, record
from gateway.commissioning.support.pack import pack
from gateway.commissioning.verify.checks import verify
from gateway.core.callers import OK
from gateway.web.api.jobs import alone, permit
from gateway.web.backend import device_of, line_of, runtime_of
from gateway.web.languages import texts_of
from gateway.web.replies import Body, answer, body_of, download
from gateway.web.wire import API

routes = web.RouteTableDef()


@routes.post(API + "/devices/{device}/verify")
async def verify_device(request: web.Request) -> web.Response:
    permit(request, "verifying")
    await body_of(request, Body)
    device = device_of(request)
    with alone(request, f"a verification of {device.name}"):
        report = await verify(runtime_of(request).lines[device.line], device.name)
    return answer(OK, report=report.translated(texts_of(request)).model_dump(mode="json"))


@routes.post(API + "/lines/{line}/capture")
async def capture_line(request: web.Request) -> web.StreamResponse:
    permit(request, "a capture")
    asked = await body_of(request, CaptureRequest)
    line = line_of(request)
    response = web.StreamResponse(headers=download(f"capture-{line.plan.name}", "txt"))
    response.content_type, response.charset = "text/plain", "utf-8"
    with alone(request, f"a capture of {line.plan.name}"):
        async with contextlib.aclosing(record(runtime_of(request), line, asked)) as texts:
            await response.prepare(request)
            async for text in texts:
                await response.write(text.encode())
    return response


@routes.post(API + "/support")
async def support(request: web.Request) -> web.Response:
    permit(request, "the support file", service=True)
    await body_of(request, Body)
    runtime = runtime_of(request)
    with alone(request, "packing a support file"):
        packed = await pack(runtime.site.path, runtime)
    headers = download("support", "zip")
    return web.Response(body=packed, content_type="application/zip", headers=headers)
