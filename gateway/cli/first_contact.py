"""The commands for first contact with a real device: `verify`, `capture` and `support`."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli import terminal
from gateway.cli.terminal import Device, Force, Json, SiteFile, Terminal
from gateway.commissioning import ToolError
from gateway.formats.sheets import as_json

Output = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")]


def verify(site: SiteFile, device: Device, json: Json = False) -> None:
    """Check a driver's assumptions against a real device, with reads only."""
    from gateway.cli import first_contact_session
    from gateway.cli.session import find_target
    from gateway.commissioning.verify.report import as_text

    target = find_target(site, device)
    if target.driver.pushes:
        terminal.note(f"Listening to {target.name}; if it seldom sends, this takes minutes")
    report = terminal.work(first_contact_session.verify, target)
    terminal.show(as_json(report.model_dump(mode="json")) if json else as_text(report))
    if report.troubles:
        raise ToolError(f"{target.name}: {'; '.join(report.troubles)}")


def capture(
    site: SiteFile,
    line: Annotated[str, typer.Argument(metavar="LINE", help="Its name in the site file.")],
    duration: Annotated[str, typer.Option("--for", metavar="TIME", help="Such as 30s or 10min.")],
    output: Output,
    max_size: Annotated[str, typer.Option(metavar="SIZE", help="10kB to 32MB.")] = "4MB",
    verify: Annotated[
        bool, typer.Option("--verify", help="Also record a verification of each device.")
    ] = False,
    passive: Annotated[
        bool, typer.Option("--passive", help="Add no reads to the polls; it may not replay.")
    ] = False,
    force: Force = False,
) -> None:
    """Record what passes over a line, with secrets masked."""
    from gateway.cli import first_contact_session
    from gateway.commissioning import drivers, names
    from gateway.commissioning.capture import file
    from gateway.commissioning.capture.record import CaptureRequest
    from gateway.commissioning.capture.save import save
    from gateway.config.load import load_site
    from gateway.config.sections.history import parse_size
    from gateway.config.sections.values import parse_duration

    if verify and passive:
        raise ToolError("give either --verify or --passive")
    with drivers.explained("--for, --max-size"):
        asked = CaptureRequest(
            seconds=float(parse_duration(duration)),
            max_size=parse_size(max_size),
            reads="verify" if verify else "none" if passive else "once",
        )
    terminal.check_new_output(output, site, force)
    loaded = load_site(site)
    lines = {plan.name: plan for plan in loaded.lines}
    plan = lines[names.find("line", line, lines)]

    async def record(reporter: Terminal) -> tuple[int, str]:
        texts = first_contact_session.capture(loaded, plan, asked)
        return await save(texts, output, asked, reporter)

    frames, end = terminal.work(record)
    terminal.note(f"Wrote {output}: {frames} frames, {end}")
    if not frames:
        raise ToolError(f"nothing passed over {plan.name}; `gateway verify` tells why")
    if not end.startswith(file.COMPLETE):
        raise typer.Exit(1)


def support(site: SiteFile, output: Output, force: Force = False) -> None:
    """Pack versions, the site, mappings, health and recent frames, and no secret."""
    from gateway.cli import first_contact_session
    from gateway.core.state.files import write_atomically

    if not site.is_file():
        raise ToolError(f"{site} is not a file")
    terminal.check_new_output(output, site, force)
    write_atomically(output, terminal.work(first_contact_session.support, site))
    terminal.note(f"Wrote {output}, a ZIP file of texts")
