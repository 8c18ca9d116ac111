"""`gateway run`, `gateway reload` and `gateway demo`."""

import asyncio
import logging
from typing import Annotated

import typer

from gateway import logs
from gateway.cli import terminal
from gateway.cli.terminal import SiteFile
from gateway.commissioning import ToolError
from gateway.formats.problems import ConfigError

Port = Annotated[int, typer.Option(min=1, max=65535, metavar="PORT", help="On 127.0.0.1.")]


def run(
    site: SiteFile,
    log_json: Annotated[bool, typer.Option("--log-json", help="Log as JSON lines.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log details too.")] = False,
    fallback: Annotated[
        bool, typer.Option("--fallback", help="If the site is bad, run the last one that ran.")
    ] = False,
) -> None:
    """Run the gateway. Ctrl-C or SIGTERM stops it; `gateway reload` applies an edit."""
    from gateway.service import run_loop, run_until_stopped, running_file

    logs.configure(as_json=log_json, level=logging.DEBUG if verbose else logging.INFO)
    run_loop(run_until_stopped(running_file(site, fallback=fallback)))


def reload(site: SiteFile) -> None:
    """Have the running gateway apply the site's files, and wait. Exits 1 if it does not."""
    from gateway.cli import client
    from gateway.config.load import check_site

    answer = asyncio.run(client.reload(site))
    if answer is None:
        for problem in check_site(site).problems:
            terminal.note(str(problem))
        cause = f"not reloaded: no gateway was found that runs on {site}"
        advice = asyncio.run(client.advice_on_another_site(site))
        raise ToolError(f"{cause}; {advice}" if advice else cause)
    result, problems = answer
    for text in problems:
        terminal.note(text)
    if not result.ok:
        raise ToolError(result.message)
    terminal.note("Reloaded.")


def demo(modbus_port: Port = 5020, opcua_port: Port = 4840, web_port: Port = 8080) -> None:
    """Run the gateway on five simulated devices."""
    from gateway.demo import run_demo
    from gateway.service import run_loop

    logs.configure()
    ports = {"modbus": modbus_port, "opcua": opcua_port, "web": web_port}
    try:
        run_loop(run_demo(ports, terminal.show))
    except ConfigError as error:
        options = ", ".join(f"--{server}-port" for server in ports)
        raise ToolError(f"{error.problems[0].cause}; these move the servers: {options}") from None
