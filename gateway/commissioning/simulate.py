"""Simulated devices of one kind, behind a port for a gateway or any other master."""

import asyncio
import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from gateway.commissioning import Reporter, ToolError, drivers
from gateway.commissioning.capture import file as capture_file
from gateway.commissioning.capture.replay import replays
from gateway.commissioning.line_keys import wiring
from gateway.commissioning.site_text import DeviceEntry, device_name, lines_section
from gateway.config.sections.values import HostPort, parse_host_port
from gateway.formats.sheets import text_of
from southbound import Address, Driver, SimulatedLine, Simulator, simulated_line

LOOPBACK = "127.0.0.1"
REPORT_PERIOD = 0.2


@dataclass(frozen=True)
class Place:
    """Where to serve. By default a pseudo-terminal, or a free TCP port on a system without any."""

    link: Path | None = None
    tcp: str | None = None
    dial: str | None = None
    telnet: bool = False
    hello: str | None = None
    heartbeat: str | None = None

    @property
    def line_keys(self) -> dict[str, str]:
        keys = {"hello": self.hello, "heartbeat": self.heartbeat}
        return {key: text for key, text in keys.items() if text is not None}


async def simulate(
    kind: type[Driver],
    addresses: Sequence[Address],
    options: Mapping[str, str],
    variant: Mapping[str, str],
    place: Place,
    *,
    baud: int | None,
    paced: bool,
    on_ready: Callable[[str], None],
    reporter: Reporter,
    replay: Path | None = None,
) -> None:
    """Runs until cancelled. `on_ready` gets the site-file lines that reach the devices."""
    units: dict[Driver, Simulator]
    if replay:
        if variant:
            raise ToolError("a recording has no variants: give either --replay or --variant")
        capture = capture_file.load(replay)
        baud = baud or capture.baud
        played = replays(capture, kind, addresses, options).values()
        units = {each.driver: each for each in played}
        entries = [DeviceEntry(kind.name, each.driver.address, each.options) for each in played]
    else:
        options = {**kind.example_options, **options}
        made = (drivers.make(kind, a, options) for a in addresses or [kind.example_address])
        units = {d: _simulator(d, variant) for d in {d.address: d for d in made}.values()}
        entries = [DeviceEntry(kind.name, driver.address, options) for driver in units]
    baud = baud or kind.baud
    apart = place.dial is not None and kind.announces_itself and not place.hello
    if len(units) > 1 and not apart and not all(driver.shares_line for driver in units):
        way = "; several can dial in, with --dial" if kind.announces_itself else ""
        raise ToolError(f"{kind.name} devices cannot share a line{way}")
    simulators = {device_name(kind.name, d.address): unit for d, unit in units.items()}
    everyone = list(simulators.values())
    async with contextlib.AsyncExitStack() as stack:
        for group in [[simulator] for simulator in everyone] if apart else [everyone]:
            bus = await stack.enter_async_context(SimulatedLine(group, baud if paced else None))
            port = await _plug_in(bus, place)
        keys = {} if baud == kind.baud else {"baud": baud}
        on_ready(lines_section(port, {**keys, **place.line_keys}, entries))
        await _report_changes(simulators, reporter)


def _simulator(driver: Driver, variant: Mapping[str, str]) -> Simulator:
    with drivers.explained("--variant"):
        try:
            return driver.simulator(**variant)
        except TypeError as error:  # a driver that names its variants as parameters
            raise ToolError(f"--variant: {error}") from None


async def _plug_in(bus: SimulatedLine, place: Place) -> str:
    """Returns the port as a site file names it."""
    if sum(way is not None for way in (place.link, place.tcp, place.dial)) > 1:
        raise ToolError("give only one of --link, --tcp and --dial")
    if (place.line_keys and place.dial is None) or (place.telnet and place.tcp is None):
        raise ToolError("--hello and --heartbeat need --dial, and --telnet needs --tcp")
    if place.dial is not None:
        gateway = _host_port(place.dial)
        settings = wiring(port := f"listen://{gateway}", place.line_keys)
        bus.dial(*gateway, settings.hello, settings.heartbeat)
        return port
    if place.tcp is not None:
        return await bus.on_tcp(*_host_port(place.tcp), "rfc2217" if place.telnet else "tcp")
    if not simulated_line.HAS_PTY:
        if place.link:
            raise ToolError("this system has no pseudo-terminals; use --tcp")
        return await bus.on_tcp(LOOPBACK)
    if place.link and place.link.exists():
        raise ToolError(f"{place.link} exists; remove it, or name another link")
    return bus.on_pty(place.link and place.link.absolute())


def _host_port(text: str) -> HostPort:
    if text == "0":
        return HostPort(LOOPBACK, 0)
    with drivers.explained(text):
        place: HostPort = parse_host_port(f"{LOOPBACK}:{text}" if text.isdecimal() else text)
    return place


async def _report_changes(simulators: Mapping[str, Simulator], reporter: Reporter) -> None:
    while True:
        for name, simulator in simulators.items():
            while simulator.applied:
                what, value = simulator.applied.popleft()
                reporter.note(f"{datetime.now():%H:%M:%S} {name} took {what} = {text_of(value)}")
        await asyncio.sleep(REPORT_PERIOD)
