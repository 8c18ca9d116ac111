"""The way to one device: through the running gateway, or else through a core of our own."""

import asyncio
import contextlib
import getpass
from collections.abc import AsyncIterator
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Self

from gateway.cli.client import connect_to_site
from gateway.commissioning import Reporter, ToolError, names
from gateway.commissioning.device.live_session import PROGRESS_PERIOD, LiveSession
from gateway.commissioning.device.session import DeviceSession, Target
from gateway.config.line_rules import dial_in_apart
from gateway.config.load import load_site
from gateway.core.callers import Caller, Role
from gateway.core.live_device import LiveDevice
from gateway.core.runtime import Runtime
from gateway.core.state.lock import is_held

DIAL_IN_PATIENCE = 60.0


def find_target(path: Path, device: str) -> Target:
    site = load_site(path)
    places = {plan.name: (line, plan) for line in site.lines for plan in line.devices}
    return Target(site, *places[names.find("device", device, places)], session)


@contextlib.asynccontextmanager
async def session(target: Target, reporter: Reporter) -> AsyncIterator[DeviceSession]:
    async with connect_to_site(target.site) as remote:
        if remote:
            yield remote
            return
    async with own_core(target, reporter) as runtime:
        yield _direct(runtime)


@contextlib.asynccontextmanager
async def own_core(target: Target, reporter: Reporter) -> AsyncIterator[Runtime]:
    """The device's line, opened by this process and not polled."""
    prepare_state_folder(target.site.state)
    line = target.line
    # A station that dials in is opened alone. On a shared wire, the line must know every device.
    if dial_in_apart(line.port, line.devices, line.settings.hello):
        line = replace(line, devices=(target.plan,))
    async with _Unpolled(replace(target.site, lines=(line,))) as runtime:
        if line.port.startswith("listen://"):
            await _await_dial_in(runtime, target, reporter)
        yield runtime


class _Unpolled(Runtime):
    """Sends only what it is asked to, and a driver's keep-alive."""

    async def __aenter__(self) -> Self:
        for line in self.lines.values():
            line.line.open()
        return self


def _direct(runtime: Runtime) -> DeviceSession:
    def find(name: str) -> LiveDevice:
        device = runtime.devices[name]
        device.health.offline_because = None  # no poll would ever find it online again
        return device

    return LiveSession(find, Caller(f"cli {_user_name()}", Role.SERVICE, local=True))


def _user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "user"


def prepare_state_folder(state: Path) -> None:
    """Makes the folder. Fails if a gateway holds it without answering, since it has the ports."""
    with contextlib.suppress(OSError):  # reading a device needs no state
        state.mkdir(mode=0o700, parents=True, exist_ok=True)
    if is_held(state):
        raise ToolError("the gateway is starting or stopping, or has no control socket; try again")


async def _await_dial_in(runtime: Runtime, target: Target, reporter: Reporter) -> None:
    device = runtime.lines[target.line.name].line.devices[0]  # all are on one connection
    give_up = monotonic() + DIAL_IN_PATIENCE
    reporter.note(f"Waiting up to {DIAL_IN_PATIENCE:g} s for {target.name} to dial in")
    while True:
        await asyncio.sleep(PROGRESS_PERIOD)
        if not device.awaits_dial_in or monotonic() > give_up:
            return
