"""A line's latest frames, for the monitor and as a text file for bug reports."""

import asyncio
from collections.abc import AsyncIterator
from datetime import UTC, datetime

from aiohttp import web

from gateway.commissioning.capture.writer import name_of
from gateway.core.live_lines import LiveLine
from gateway.formats.text import printable
from gateway.web.api.site import VERSION
from gateway.web.backend import line_of, runtime_of
from gateway.web.replies import download, number_in
from gateway.web.wire import API
from southbound.line import Frame
from southbound.transport.traffic import FRAMES_KEPT

routes = web.RouteTableDef()

FILE_VERSION = 1
# Each device on the line masks each frame, which takes too long to do for all at once.
BATCH = 5


@routes.get(API + "/lines/{line}/traffic")
async def as_json(request: web.Request) -> web.Response:
    line = line_of(request)
    frames = [
        {
            "number": frame.number,
            "time": frame.time,
            "direction": "out" if frame.outgoing else "in",
            "device": device,
            "hex": frame.data.hex(" "),
            "meaning": frame.meaning,
        }
        async for frame, device in _frames(line, number_in(request, "after"))
    ]
    return web.json_response({"down": line.line.down, "frames": frames})


@routes.get(API + "/lines/{line}/traffic.txt")
async def as_text(request: web.Request) -> web.Response:
    line, simulated = line_of(request), runtime_of(request).simulated
    plan, settings = line.plan, line.plan.settings
    rows = [
        f"# Traffic, format {FILE_VERSION}, from gateway {VERSION}. Secrets are masked.",
        f"# Line {plan.name}: {plan.port}, {settings.baud} baud, parity {settings.parity}, "
        f"stop bits {settings.stop_bits}{', simulated' if simulated else ''}",
        *(f"# Device {d.name}: {d.driver.name}, address {d.driver.address}" for d in line.devices),
        "# >> is sent by the gateway, << is received",
    ]
    async for frame, device in _frames(line, 0):
        time = datetime.fromtimestamp(frame.time, UTC).isoformat(timespec="milliseconds")
        arrow, meaning = ">>" if frame.outgoing else "<<", frame.meaning and f"  # {frame.meaning}"
        rows.append(f"{time} {device or '-'} {arrow} {frame.data.hex(' ')}{meaning}")
    return web.Response(
        text="".join(f"{printable(row)}\n" for row in rows),
        headers=download(f"traffic-{plan.name}", "txt"),
    )


async def _frames(line: LiveLine, after: int) -> AsyncIterator[tuple[Frame, str | None]]:
    """Each frame with the name of its device."""
    for _ in range(2 * FRAMES_KEPT // BATCH):  # a fast line adds frames as they are read
        frames = line.line.frames(after, BATCH)
        for frame in frames:
            yield frame, name_of(line, frame.driver)
        if len(frames) < BATCH:
            return
        after = frames[-1].number
        await asyncio.sleep(0)
