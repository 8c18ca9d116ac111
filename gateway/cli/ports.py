"""The commands that work on a bare port: `scan` and `simulate`."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from gateway.cli import terminal
from gateway.cli.terminal import DriverOptions, Json, Terminal
from gateway.commissioning import ToolError, names
from gateway.formats.sheets import as_json

if TYPE_CHECKING:
    from gateway.commissioning.scan.planning import Search

NOT_FOUND = "no device was found; check the wiring, --baud, --parity and --option"
MIN_BAUD, MAX_BAUD = 50, 4_000_000

Addresses = Annotated[
    list[str] | None,
    typer.Option("--address", metavar="LIST", help="Addresses, such as 5, 1-10 or 1,3,7-9."),
]

Parity = Literal["none", "even", "odd"]
Port = Annotated[
    str,
    typer.Argument(
        metavar="PORT",
        help="A serial port, or host:port after tcp://, telnet://, rfc2217:// or listen://.",
    ),
]
Drivers = Annotated[
    list[str] | None,
    typer.Option("--driver", metavar="NAME", help="Try this one; repeat for more. Default: all."),
]
Bauds = Annotated[
    list[int] | None,
    typer.Option(
        "--baud", min=MIN_BAUD, max=MAX_BAUD, help="Repeat for more. Default: each driver's."
    ),
]
ParityOption = Annotated[Parity | None, typer.Option("--parity", help="Default: each driver's.")]
Echo = Annotated[bool, typer.Option("--echo", help="The adapter returns what is sent.")]
Timeout = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="Until a reply starts, such as 250ms. Default: each driver's."
    ),
]
Hello = Annotated[
    str | None,
    typer.Option(metavar="PACKET", help="What the modem sends first: text, or like hex:FE01."),
]
LineKeys = Annotated[
    list[str] | None,
    typer.Option(
        "--line",
        metavar="KEY=VALUE",
        help="latency, heartbeat, allow, tcp_timeout, dtr or rts, as in a site file; repeatable.",
    ),
]


def search_for(
    port: str,
    driver: list[str] | None,
    address: list[str] | None,
    option: list[str] | None,
    baud: list[int] | None,
    parity: Parity | None,
    echo: bool,
    timeout: str | None,
    hello: str | None,
    line: list[str] | None,
) -> "Search":
    from gateway.commissioning import drivers
    from gateway.commissioning.line_keys import wiring
    from gateway.commissioning.scan.planning import Search

    keys = ({} if hello is None else {"hello": hello}) | names.assignments(line or ())
    return Search(
        port,
        driver or (),
        drivers.addresses(address or ()),
        names.assignments(option or ()),
        baud or (),
        parity,
        echo,
        seconds(timeout) if timeout else None,
        wiring=wiring(port, keys),
        line_keys=keys,
    )


def scan(
    port: Port,
    driver: Drivers = None,
    address: Addresses = None,
    option: DriverOptions = None,
    baud: Bauds = None,
    parity: ParityOption = None,
    echo: Echo = False,
    timeout: Timeout = None,
    hello: Hello = None,
    line: LineKeys = None,
    listen: Annotated[
        str, typer.Option(metavar="TIME", help="For devices that announce themselves or dial in.")
    ] = "10s",
    json: Json = False,
) -> None:
    """Find the devices on a port, with reads only."""
    from gateway.commissioning.scan.scanner import Scan

    search = search_for(port, driver, address, option, baud, parity, echo, timeout, hello, line)
    scanner = Scan(replace(search, listen=seconds(listen)))
    try:
        terminal.work(scanner.run)
    finally:
        if scanner.found:
            terminal.show(as_json(scanner.records()) if json else scanner.site_lines())
    if not scanner.found:
        if json:
            terminal.show(as_json([]))
        raise ToolError(NOT_FOUND)


def simulate(
    driver: Annotated[str, typer.Argument(metavar="DRIVER", help="See `gateway points`.")],
    address: Addresses = None,
    link: Annotated[
        Path | None, typer.Option(help="Make this path a link to the pseudo-terminal.")
    ] = None,
    tcp: Annotated[
        str | None,
        typer.Option(metavar="[HOST:]PORT", help="Be a device server; 0 takes a free port."),
    ] = None,
    dial: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Dial in to a listen:// port.")
    ] = None,
    telnet: Annotated[
        bool, typer.Option("--telnet", help="With --tcp: speak telnet, with RFC 2217.")
    ] = False,
    hello: Hello = None,
    heartbeat: Annotated[
        str | None, typer.Option(metavar="PACKET", help="With --dial: send this every 5 s.")
    ] = None,
    option: DriverOptions = None,
    variant: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="What kind of unit it is; repeat for more."),
    ] = None,
    baud: Annotated[
        int | None, typer.Option(min=MIN_BAUD, max=MAX_BAUD, help="Default: the driver's.")
    ] = None,
    pace: Annotated[bool, typer.Option(help="Let bytes take their time at the baud rate.")] = True,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Answer as in this `gateway capture`.")
    ] = None,
) -> None:
    """Serve simulated devices on a pseudo-terminal or over TCP."""
    from gateway.commissioning import drivers
    from gateway.commissioning import simulate as tool

    kind = drivers.load(driver)

    async def serve(reporter: Terminal) -> None:
        def on_ready(site_lines: str) -> None:
            terminal.show(site_lines)
            reporter.note(f"Simulating {kind.title}; Ctrl-C stops it")

        await tool.simulate(
            kind,
            drivers.addresses(address or ()),
            names.assignments(option or ()),
            names.assignments(variant or ()),
            tool.Place(link, tcp, dial, telnet, hello, heartbeat),
            baud=baud,
            paced=pace,
            on_ready=on_ready,
            reporter=reporter,
            replay=replay,
        )

    with contextlib.suppress(KeyboardInterrupt):
        terminal.work(serve)


def seconds(text: str) -> float:
    from gateway.config.sections.values import parse_duration

    try:
        return float(parse_duration(text))
    except ValueError as error:
        raise ToolError(str(error)) from None
