"""Runs `verify`, `capture` and `support` in the running gateway, or else here."""

import contextlib
from collections.abc import AsyncGenerator
from dataclasses import replace
from pathlib import Path

import aiohttp

from gateway.cli.client import connect_to_site, gateway_on
from gateway.cli.session import own_core, prepare_state_folder
from gateway.commissioning import Reporter, ToolError
from gateway.commissioning.capture.record import CaptureRequest, record
from gateway.commissioning.device.session import Target
from gateway.commissioning.support.pack import pack
from gateway.commissioning.verify import checks
from gateway.commissioning.verify.report import Verification
from gateway.config.site import LinePlan, Site
from gateway.core.runtime import Runtime


async def verify(target: Target, reporter: Reporter) -> Verification:
    async with connect_to_site(target.site) as remote:
        if remote:
            async with remote.asking("devices", target.name, "verify", body={}) as response:
                return Verification.model_validate((await response.json())["report"])
    async with own_core(target, reporter) as runtime:
        return await checks.verify(runtime.lines[target.line.name], target.name)


async def capture(site: Site, line: LinePlan, asked: CaptureRequest) -> AsyncGenerator[str, None]:
    """The capture's text, in whole lines. If the gateway is lost, the `end` line is missing."""
    async with connect_to_site(site) as remote:
        if remote:
            async with remote.asking("lines", line.name, "capture", body=asked.model_dump()) as got:
                rest = b""
                with contextlib.suppress(aiohttp.ClientError):
                    async for data in got.content.iter_any():
                        whole, end, rest = (rest + data).rpartition(b"\n")
                        yield (whole + end).decode()
            return
    prepare_state_folder(site.state)
    # It polls as the gateway would, but sets no clock.
    devices = tuple(
        replace(plan, section=plan.section.model_copy(update={"clock_sync": False}))
        for plan in line.devices
    )
    async with (
        Runtime(replace(site, lines=(replace(line, devices=devices),))) as runtime,
        contextlib.aclosing(record(runtime, runtime.lines[line.name], asked)) as texts,
    ):
        async for text in texts:
            yield text


async def support(path: Path, reporter: Reporter) -> bytes:
    """Packs the file even if the site or its gateway is broken, which is when it is needed."""
    cause = "no gateway was found running"
    try:
        async with gateway_on(path) as remote:
            if remote:
                async with remote.asking("support", body={}) as response:
                    return await response.read()
    except ToolError as error:
        cause = str(error)
    reporter.note(f"The file has no health and no frames: {cause}")
    return await pack(path, None)
