"""`gateway run`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from gateway import logs
from gateway.config.load import load_site
from gateway.service import run_loop, run_until_stopped


def run(
    site: Annotated[Path, typer.Argument(help="The site file.")],
    log_json: Annotated[bool, typer.Option("--log-json", help="Log as JSON lines.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log details too.")] = False,
) -> None:
    """Run the gateway. Ctrl-C or SIGTERM stops it; SIGHUP reloads the site."""
    logs.configure(as_json=log_json, level=logging.DEBUG if verbose else logging.INFO)
    run_loop(run_until_stopped(load_site(site)))
