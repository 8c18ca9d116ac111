"""The `history` command."""

import codecs
import contextlib
import os
import sys
from collections.abc import AsyncGenerator, Iterator
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from gateway.cli import terminal
from gateway.cli.terminal import Device, Json, Output, Points, SiteFile
from gateway.commissioning import ToolError
from gateway.formats.sheets import Format


def history(
    site: SiteFile,
    device: Device,
    patterns: Points = None,
    since: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="2026-12-31T23:30, or ago: 7d. Default: 1d."),
    ] = None,
    until: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Default: now.")] = None,
    buckets: Annotated[
        int | None, typer.Option(metavar="N", help="Thin each point to about N rows of extremes.")
    ] = None,
    json: Json = False,
    output: Output = None,
) -> None:
    """Print the recorded values of a device's points, as CSV."""
    from gateway.cli.client import connect_to_site
    from gateway.cli.session import find_target
    from gateway.core.history.recording import HistoryUnavailable, Recording
    from gateway.web.history_export import HistoryExport

    form = terminal.choose_format(None, json, output, site)
    if form in (Format.XLSX, Format.MARKDOWN):
        raise ToolError("history is written as .csv or .json")
    form = Format.JSON if form is Format.JSON else Format.CSV
    target = find_target(site, device)
    recording = Recording(target.site.state)

    async def pieces() -> AsyncGenerator[bytes, None]:
        # A running gateway also has the last second, and knows that steady values still hold.
        async with connect_to_site(target.site) as remote:
            if remote:
                query = [("point", pattern) for pattern in patterns or ()]
                keys = {"from": since, "to": until, "buckets": buckets, "format": form}
                query += [(key, str(value)) for key, value in keys.items() if value is not None]
                source = remote.history(target.name, query)
            else:
                export = HistoryExport.of(
                    target.site, target.plan, patterns or (), since, until, buckets
                )
                if not recording.path.exists():
                    raise ToolError(f"nothing has been recorded: there is no {recording.path}")
                source = export.text(recording, form)
            async for piece in source:
                yield piece

    async def copy(_: object) -> None:
        with _destination(output) as file:
            # Without the mark, Excel takes a CSV file to be in the locale's code page.
            file.write(codecs.BOM_UTF8 if output and form is Format.CSV else b"")
            async with contextlib.aclosing(pieces()) as source:
                async for piece in source:
                    file.write(piece)

    try:
        terminal.work(copy)
    except HistoryUnavailable as error:
        raise ToolError(f"{recording.path} cannot be read: {error}") from None


@contextlib.contextmanager
def _destination(output: Path | None) -> Iterator[BinaryIO]:
    """A file is replaced only by a whole export."""
    if output is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if output.exists() and not output.is_file():  # a pipe, or /dev/null
        with output.open("wb") as file:
            yield file
        return
    part = output.with_name(f".{output.name}.{os.getpid()}")
    try:
        with part.open("xb") as file:
            yield file
        part.replace(output)
    finally:
        part.unlink(missing_ok=True)
    terminal.note(f"Wrote {output}")
