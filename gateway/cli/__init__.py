"""The `gateway` command."""

import sys

import typer

from gateway.cli import run
from gateway.config.problems import ConfigError
from gateway.logs import printable

app = typer.Typer(
    help="Serves serial controllers as Modbus TCP and OPC UA.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(run.run)


@app.callback()
def _commands() -> None:
    pass


def main() -> None:
    try:
        app()
    except ConfigError as error:
        sys.exit("\n".join(printable(str(problem)) for problem in error.problems))
