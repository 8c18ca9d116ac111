"""The `gateway` command.

A command reads its arguments, calls a tool and prints the result. It imports the tool inside its
function, so that no command waits for the imports of the others. Work on a device goes through the
running gateway if there is one, since that holds the port, and else through a core of our own.

This file lists the commands, and `terminal` has their shared options and output. The commands are
in `run`, `check`, `files`, `ports`, `add`, `device`, `history`, `first_contact`, `cert` and `user`.
`client` talks to a running gateway, and `remote_port` scans through it. `session` and
`first_contact_session` choose between that gateway and our own core.

It may import every other package, and only `gateway.__main__` imports it.
"""

import io
import sys
from typing import Annotated

import typer

from gateway import DISTRIBUTION
from gateway.cli import add, cert, check, device, files, first_contact, history, ports, run, user
from gateway.commissioning import ToolError
from gateway.formats.problems import ConfigError
from gateway.formats.text import printable

app = typer.Typer(
    help="Serves serial controllers as Modbus TCP and OPC UA.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run.demo)
app.command()(files.init)
app.command()(add.add)
app.command()(run.run)
app.command()(run.reload)
app.command()(check.check)
app.command()(check.schema)
app.command()(files.points)
app.command("map")(files.map_)
app.command()(ports.scan)
app.command()(ports.simulate)
for command in (device.read, device.write, device.call, device.backup, device.restore):
    app.command()(command)
app.command()(history.history)
for tool in (first_contact.verify, first_contact.capture, first_contact.support):
    app.command()(tool)
app.add_typer(cert.app, name="cert")
app.add_typer(user.app, name="user")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"gateway {version(DISTRIBUTION)}")
        raise typer.Exit


@app.callback()
def _commands(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Typer itself ends quietly on Ctrl-C and on a closed pipe."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal's encoding may lack a device's text
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="gateway")
    except (ToolError, OSError) as error:
        sys.exit(printable(str(error)))
    except ConfigError as error:
        sys.exit("\n".join(printable(str(problem)) for problem in error.problems))
