"""`gateway check` and `gateway schema`."""

import contextlib
import gc
import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from itertools import starmap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.formats.problems import quoted
from gateway.formats.text import printable

if TYPE_CHECKING:
    from gateway.config.load import Report
    from gateway.config.mapping.header import Header
    from gateway.config.site import LinePlan


def check(
    site: Annotated[Path, typer.Argument(help="The site file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Find every problem in a site file and its mappings, and estimate each line's load."""
    with _without_collector():
        from gateway.config.load import check_site

        report = check_site(site)
    if as_json:
        typer.echo(json.dumps(_as_json(report), indent=2))
    else:
        # Messages quote the user's text, which the terminal's code page may not have.
        encoding = sys.stdout.encoding
        text = "\n".join(map(printable, _as_text(report, site)))
        typer.echo(text.encode(encoding, "backslashreplace").decode(encoding))
    raise typer.Exit(0 if report.site else 1)


def schema() -> None:
    """Print the site file's JSON Schema, with the options of every installed driver."""
    from gateway.config.schema import site_schema
    from southbound import driver_names, load_driver

    drivers = []
    for name in driver_names():
        try:
            drivers.append(load_driver(name))
        except ValueError as error:
            typer.echo(printable(f"left out: {error}"), err=True)
    typer.echo(json.dumps(site_schema(drivers), indent=2))


@contextlib.contextmanager
def _without_collector() -> Iterator[None]:
    """A check leaves next to no garbage cycles, and looking for them takes a fifth of its time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _as_json(report: "Report") -> dict[str, Any]:
    lines = report.site.lines if report.site else ()
    return {
        "ok": report.site is not None,
        "problems": [asdict(problem) | {"file": str(problem.file)} for problem in report.problems],
        "mappings": [
            {
                "file": str(file),
                "line": header.row.line,
                "columns": {name: heading.text for name, heading in header.columns.items()},
            }
            for file, header in report.mappings.items()
        ],
        "lines": [
            {
                "name": line.name,
                "baud": line.settings.baud,
                "devices": [device.name for device in line.devices],
                "load": round(line.load, 4),
            }
            for line in lines
        ],
    }


def _as_text(report: "Report", site: Path) -> list[str]:
    warnings = sum(problem.warning for problem in report.problems)
    errors = len(report.problems) - warnings
    return [
        *filter(None, starmap(_headings_text, report.mappings.items())),
        *map(str, report.problems),
        *(map(_load_text, report.site.lines) if report.site else ()),
        f"{site}: {_count(errors, 'error')}, {_count(warnings, 'warning')}",
    ]


def _headings_text(file: Path, header: "Header") -> str:
    """Empty for a table whose headings are the columns' own names."""
    from gateway.config.mapping.columns import COLUMNS

    taken = (
        f"{quoted(text)} as {name}" for name, text in header.renamed.items() if name in COLUMNS
    )
    dialect = header.dialect.title and f"as {header.dialect.title}"
    told = ", with ".join(filter(None, (dialect, ", ".join(taken))))
    return told and f"{file}:{header.row.line}: read {told}"


def _load_text(line: "LinePlan") -> str:
    devices = _count(len(line.devices), "device")
    text = f"line {line.name}: {devices} at {line.settings.baud} baud, load {line.load:.0%}"
    if any(device.section.poll == 0 for device in line.devices):
        text += ", and `poll: 0` takes the rest"
    return text


def _count(number: int, noun: str) -> str:
    return f"{number or 'no'} {noun}{'' if number == 1 else 's'}"
