"""The commands for one device: `read`, `write`, `call`, `backup` and `restore`."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli import terminal
from gateway.cli.terminal import Device, Force, Json, Output, Points, SiteFile
from gateway.commissioning import ToolError
from gateway.formats.sheets import Format, as_json

Service = Annotated[bool, typer.Option("--yes", help="Allow service points and actions.")]


def read(
    site: SiteFile,
    device: Device,
    patterns: Points = None,
    json: Json = False,
) -> None:
    """Read points of a device afresh, mapped or not."""
    from gateway.cli.session import find_target
    from gateway.commissioning.device import reading

    target = find_target(site, device)
    wanted = reading.readable_points(target.driver, patterns or ())
    readings = terminal.work(reading.read_points, target, wanted)
    if readings.values and json:
        terminal.show(as_json(reading.as_document(target, readings)))
    elif readings.values:
        terminal.emit([reading.as_sheet(target, readings)], Format.TABLE, None)
    readings.raise_failure(target)


def write(
    site: SiteFile,
    device: Device,
    words: Annotated[
        list[str], typer.Argument(metavar="POINT=VALUE...", help="A command needs no value.")
    ],
    yes: Service = False,
    json: Json = False,
) -> None:
    """Write setpoints and commands, in one request."""
    from gateway.cli.session import find_target
    from gateway.commissioning.device import write_and_call
    from gateway.core.callers import overall

    target = find_target(site, device)
    with _changing():
        written = terminal.work(write_and_call.write_points, target, words, yes)
    form = Format.JSON if json else Format.TABLE
    terminal.emit([write_and_call.written_sheet(target, written, labels=not json)], form, None)
    if not (outcome := overall(each.result for each in written)).ok:
        raise ToolError(target.explain(outcome))


def call(
    site: SiteFile,
    device: Device,
    action: Annotated[str, typer.Argument(metavar="ACTION", help="See `gateway points DRIVER`.")],
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME=VALUE]...", help="For a file or a table, give its path."),
    ] = None,
    yes: Service = False,
    form: Annotated[Format | None, typer.Option("--format")] = None,
    json: Json = False,
    output: Output = None,
) -> None:
    """Run an action, such as reading an archive or uploading a schedule."""
    from gateway.cli.session import find_target
    from gateway.commissioning.device import write_and_call

    form = terminal.choose_format(form, json, output, site)
    target = find_target(site, device)
    chosen = write_and_call.find_action(target, action)
    with contextlib.nullcontext() if chosen.read_only else _changing():
        records = terminal.work(write_and_call.call_action, target, chosen, words or (), yes)
    if chosen.returns or form is Format.JSON:
        sheet = write_and_call.records_sheet(
            target.zone, chosen, records, labels=form is not Format.JSON
        )
        terminal.emit([sheet], form, output)
    else:
        terminal.show(f"{chosen.name}: ok\n")


def backup(
    site: SiteFile,
    device: Device,
    file: Annotated[Path | None, typer.Argument(help="Default: standard output.")] = None,
    skip: Annotated[
        list[str] | None,
        typer.Option(metavar="POINT", help="Leave out this name, folder or wildcard."),
    ] = None,
    force: Force = False,
) -> None:
    """Save the settings of a device to a readable file."""
    from gateway.cli.session import find_target
    from gateway.commissioning.backup.save import back_up
    from gateway.core.state.files import write_atomically

    terminal.check_new_output(file, site, force)
    target = find_target(site, device)
    text, failure = terminal.work(back_up, target, skip or ())
    if failure and file and file.exists():
        raise ToolError(f"{failure}. {file} is kept: name another file, or --skip these points")
    if file:
        write_atomically(file, text.encode())
        terminal.note(f"Wrote {file}")
    else:
        terminal.show(text)
    if failure:
        raise ToolError(f"{failure}. The backup holds the rest")


def restore(
    site: SiteFile,
    device: Device,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="From `gateway backup`.")],
    yes: Annotated[bool, typer.Option("--yes", help="Write without asking.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the difference.")] = False,
    wait: Annotated[
        float,
        typer.Option(min=0, metavar="SECONDS", help="For a busy device, or its write budget."),
    ] = 120,
) -> None:
    """Show how a device differs from a backup, ask, and write only that."""
    from gateway.cli.session import find_target
    from gateway.commissioning.backup import file as backup_file
    from gateway.commissioning.backup import restore as tool

    target = find_target(site, device)
    saved = backup_file.load(file, target)
    differences = terminal.work(tool.compare, target, saved)
    if differences:
        terminal.emit([tool.difference_sheet(target, differences)], Format.TABLE, None)
    changes = [difference for difference in differences if not difference.left_alone]
    held_up = sum(bool(difference.obstacle) for difference in differences)
    incomplete = ToolError(f"settings left alone until their cause is mended: {held_up}")
    if dry_run or not changes:
        terminal.note(f"Settings to write: {len(changes)} of {len(saved.settings)}")
        if held_up and not dry_run:
            raise incomplete
        return
    if not (
        yes
        or terminal.agreed(f"Write {len(changes)} of {len(saved.settings)} settings to {device}?")
    ):
        raise ToolError("nothing was written; --yes writes without asking")
    with _changing():
        failures = terminal.work(tool.restore, target, changes, wait)
    lacking = tool.lacking(changes, failures)
    for name in lacking:
        terminal.note(f"Left alone, since this unit lacks it: {name}")
        del failures[name]
    for name, failure in failures.items():
        terminal.note(f"{target.explain(failure)} (writing {name})")
    tried = len(changes) - len(lacking)
    terminal.show(f"Restored {tried - len(failures)} of {tried}\n")
    if failures:
        raise ToolError("the restore is incomplete; mend the causes, and run it again for the rest")
    if held_up:
        raise incomplete


@contextlib.contextmanager
def _changing() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        terminal.note("Interrupted. A change that had begun is not undone: see the audit log.")
        raise
