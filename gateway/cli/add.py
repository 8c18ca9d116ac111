"""`gateway add`."""

import asyncio
import shlex
import stat
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli import ports, terminal
from gateway.cli.terminal import DriverOptions, SiteFile, Terminal
from gateway.commissioning import ToolError
from gateway.formats.sheets import Format, Sheet

if TYPE_CHECKING:
    from gateway.commissioning.add import Added, DeviceAdder
    from gateway.commissioning.scan.scanner import Found

Listen = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="For devices that announce themselves or dial in. Default: 10s; for those alone, 20s.",
    ),
]


def add(
    site: SiteFile,
    port: ports.Port,
    driver: ports.Drivers = None,
    address: ports.Addresses = None,
    option: DriverOptions = None,
    baud: ports.Bauds = None,
    parity: ports.ParityOption = None,
    echo: ports.Echo = False,
    timeout: ports.Timeout = None,
    hello: ports.Hello = None,
    line: ports.LineKeys = None,
    listen: Listen = None,
    yes: Annotated[bool, typer.Option("--yes", help="Add without asking.")] = False,
) -> None:
    """Find the devices on a port and add them to the site, which is created if need be."""
    from gateway.commissioning.add import DeviceAdder

    wish = ports.search_for(port, driver, address, option, baud, parity, echo, timeout, hello, line)
    adder = DeviceAdder(site, wish, ports.seconds(listen) if listen else None)
    found = [] if adder.is_complete else terminal.work(_scan, adder)
    if not found and (not adder.line or (address and not adder.is_complete)):
        raise ToolError(ports.NOT_FOUND)
    if not (shown := adder.preview(found)):
        there = ", ".join(device.name for device in adder.line.devices) if adder.line else ""
        terminal.note(f"Nothing new: {site} already has {there or 'what was found'} on this port")
        return
    _show(shown)
    for key in adder.written_secrets(found):
        _warn_of_secret(key, site)
    if not (yes or terminal.agreed(f"Add to {site}?")):
        raise ToolError("nothing was added; --yes adds without asking")
    added, grown = adder.save(found)
    if added != shown:
        terminal.note(f"{site} was edited meanwhile. That edit is kept, and this is what is added:")
        _show(added)
    terminal.note(f"Wrote {site}")
    for warning in grown.warnings:
        if warning not in adder.site.warnings:
            terminal.note(warning)
    if any(each.unit is None for each in added):
        terminal.note("No Modbus unit id is free: give the rest a `unit` and a `base` by hand")
    _reload(site)


async def _scan(adder: "DeviceAdder", reporter: Terminal) -> list["Found"]:
    from gateway.cli import client
    from gateway.cli.remote_port import RemotePort, holds_port
    from gateway.commissioning.scan.scanner import Scan

    async with client.connect(adder.site.state) as remote:
        scan = Scan(adder.search)
        if remote and await holds_port(remote, adder.search):
            reporter.note("The running gateway holds this port, and asks between its polls")
            scan = Scan(adder.search, partial(RemotePort, remote))
        await scan.run(reporter)
    return scan.found


def _show(added: Sequence["Added"]) -> None:
    from gateway.commissioning.scan.scanner import words

    rows = [
        (name, line, found.driver.name, found.driver.address, unit, words(found.facts))
        for line, name, unit, found in added
    ]
    columns = ("device", "line", "driver", "address", "unit", "identity")
    terminal.emit([Sheet("Devices", columns, rows)], Format.TABLE, None)


def _warn_of_secret(key: str, site: Path) -> None:
    """Only warns: tighter permissions could shut out a gateway that runs as another user."""
    is_open = site.exists() and site.stat().st_mode & stat.S_IROTH
    exposed = ", which every user of this host can read" if is_open else ""
    terminal.note(
        f"{key} stands in the file as plain text{exposed}; "
        f"--option '{key}=${{NAME}}' takes it from the environment instead"
    )


def _reload(site: Path) -> None:
    from gateway.cli import client

    answer = asyncio.run(client.reload(site))
    if answer is None:
        terminal.note(f"Start it with: gateway run {shlex.quote(str(site))}")
        return
    result, problems = answer
    if not result.ok:
        for problem in problems:
            terminal.note(problem)
        raise ToolError(f"the file is written, but the gateway has not taken it: {result.message}")
    terminal.note("The running gateway has reloaded it")
