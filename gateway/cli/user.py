"""`gateway user`: who may log in to OPC UA and the console."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from gateway.cli.terminal import Json, SiteFile, note
from gateway.commissioning import ToolError

if TYPE_CHECKING:
    from gateway.core.state.users import Users

app = typer.Typer(help="Manage the users of OPC UA and the console.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="NAME", help="The user's name.")]
RoleName = Literal["viewer", "operator", "service"]


@app.command()
def add(
    site: SiteFile,
    name: Name,
    role: Annotated[RoleName, typer.Option(help="What the user may do.")] = "viewer",
) -> None:
    """Add a user, or replace one. The password is asked for, or read from standard input."""
    from gateway.core.callers import Role

    users = _users(site)
    existed = name in users.roles()
    try:
        users.add(name, _password(), Role[role.upper()])
    except ValueError as error:
        raise ToolError(str(error)) from None
    note(f"{'Replaced' if existed else 'Added'} {name}, with the role {role}.")


@app.command("list")
def list_(site: SiteFile, as_json: Json = False) -> None:
    """List the users and their roles."""
    roles = {name: role.name.lower() for name, role in sorted(_users(site).roles().items())}
    if as_json:
        typer.echo(json.dumps([{"name": name, "role": role} for name, role in roles.items()]))
    elif roles:
        width = max(map(len, roles))
        typer.echo("\n".join(f"{name:<{width}}  {role}" for name, role in roles.items()))
    else:
        note("There are no users; `gateway user add` adds one.")


@app.command()
def remove(site: SiteFile, name: Name) -> None:
    """Remove a user. A running gateway ends their sessions."""
    try:
        _users(site).remove(name)
    except ValueError as error:
        raise ToolError(str(error)) from None
    note(f"Removed {name}.")


def _users(site: Path) -> "Users":
    from gateway.config.load import load_site
    from gateway.core.state.users import Users

    return Users(load_site(site).state)


def _password() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    return sys.stdin.readline().rstrip("\r\n")
