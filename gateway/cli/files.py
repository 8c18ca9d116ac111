"""The commands that touch no device: `init`, `points` and `map`."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer

from gateway.cli import terminal
from gateway.cli.terminal import DriverOptions, Json, Output, SiteFile
from gateway.commissioning import ToolError, names
from gateway.formats.sheets import Format, as_json
from gateway.formats.text import printable

MapFormat = Literal[
    "table", "csv", "xlsx", "markdown", "json", "nodeset", "kepware", "ignition", "st"
]


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write.")] = Path(),
    driver: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A driver to start with; repeat for more. Default: all."),
    ] = None,
    port: Annotated[str | None, typer.Option(help="The port, for a single driver.")] = None,
    address: Annotated[str | None, typer.Option(help="The device's address on it.")] = None,
    empty: Annotated[
        bool, typer.Option("--empty", help="No lines: add them in the console.")
    ] = False,
) -> None:
    """Write a commented site file and editable mappings."""
    from gateway.commissioning.new_site import create_empty_site, create_site

    if empty and (driver or port or address):
        raise ToolError("--empty takes no --driver, --port or --address")
    paths = create_empty_site(folder) if empty else create_site(folder, driver or (), port, address)
    terminal.show("".join(f"{printable(str(path))}\n" for path in paths))
    site = shlex.quote(str(paths[0]))
    if empty:
        terminal.note(f"Make a user: gateway user add {site} NAME --role service")
        terminal.note(f"Then start it, and open the console: gateway run {site}")
    else:
        terminal.note(f"Edit the site file, then run: gateway check {site}")


def points(
    driver: Annotated[str | None, typer.Argument(help="Left out, the drivers are listed.")] = None,
    patterns: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Only these names, folders or wildcards."),
    ] = None,
    option: DriverOptions = None,
    form: Annotated[Format | None, typer.Option("--format")] = None,
    json: Json = False,
    output: Output = None,
) -> None:
    """List the points and actions of a driver."""
    from gateway.commissioning import driver_listing, drivers

    form = terminal.choose_format(form, json, output)
    if driver is None:
        terminal.emit([driver_listing.installed()], form, output)
        return
    example = drivers.example(drivers.load(driver), names.assignments(option or ()))
    if form is Format.JSON:
        terminal.emit(as_json(driver_listing.document(example, patterns or ())), form, output)
    else:
        terminal.emit(driver_listing.sheets(example, patterns or ()), form, output)


def map_(
    site: SiteFile,
    device: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this device; repeat for more.")
    ] = None,
    form: Annotated[MapFormat | None, typer.Option("--format")] = None,
    json: Json = False,
    output: Output = None,
) -> None:
    """Export each point's Modbus address and OPC UA node id."""
    from gateway.commissioning.exports.register_map import register_map
    from gateway.config.load import load_site

    if not (form or json) and output and output.suffix.lower() == ".st":
        form = "st"
    if form in ("kepware", "ignition", "st"):
        if json:
            raise ToolError("give either --json or --format")
        _export(site, device or [], form, output)
    elif form == "nodeset" or (not form and output and output.suffix.lower() == ".xml"):
        from gateway.opcua.nodeset import export

        if device or json:
            raise ToolError("a nodeset is XML and holds the whole site: drop --device and --json")
        text = terminal.choose_format(Format.TABLE, False, output, site)
        terminal.emit(export(load_site(site)), text, output)
    else:
        chosen = terminal.choose_format(form, json, output, site)
        terminal.emit([register_map(load_site(site), device or ())], chosen, output)


def _export(site: Path, devices: list[str], form: MapFormat, output: Path | None) -> None:
    from gateway.commissioning.exports import ignition, kepware, structured_text
    from gateway.config.load import load_site

    export, kind = {
        "kepware": (kepware.export, Format.CSV),
        "ignition": (ignition.export, Format.JSON),
        "st": (structured_text.export, Format.TABLE),
    }[form]
    terminal.choose_format(kind, False, output, site)
    text, notes = export(load_site(site), devices)
    terminal.emit(text, kind, output)
    for note in notes:
        terminal.note(note)
