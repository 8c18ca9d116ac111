"""Results go to standard output; notes, progress and logs to standard error. None is markup."""

import asyncio
import contextlib
import logging
import shutil
import signal
import sys
from collections.abc import Callable, Coroutine, Sequence
from pathlib import Path
from time import monotonic
from typing import Annotated, Any, TypeVar, TypeVarTuple

import typer

from gateway import logs
from gateway.commissioning import ToolError
from gateway.formats.sheets import Format, Sheet, render
from gateway.formats.text import printable

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
Device = Annotated[str, typer.Argument(metavar="DEVICE", help="Its name in the site file.")]
Points = Annotated[
    list[str] | None,
    typer.Argument(metavar="[POINT]...", help="Names, folders or wildcards. Default: all."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace the file.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="FILE", help="Write this file; its ending sets the format."
    ),
]
DriverOptions = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="NAME=VALUE", help="A driver's option; repeat for more."),
]

SUFFIXES = {".csv": Format.CSV, ".xlsx": Format.XLSX, ".md": Format.MARKDOWN, ".json": Format.JSON}
FOREIGN_SUFFIXES = (".xls", ".xlsm", ".xlsb", ".ods", ".doc", ".docx", ".odt", ".pdf", ".html")
BAR_WIDTH = 24
# What is over sooner needs no progress; a log gets a line only now and then.
QUIET_START = 0.5
LOG_PERIOD = 5.0
# A command reports what became of its own request, and nothing else that the core sees.
MUTED = (
    "gateway.core.values.health",
    "gateway.core.alarms.alarms",
    "gateway.core.writes.sender",
    "southbound.transport.dial_in",
    "southbound.transport.listener",
)


class Terminal:
    """A Reporter on standard error."""

    def __init__(self) -> None:
        self._started = monotonic()
        self._shown_at: float | None = None
        self._bar = ""

    def note(self, message: str) -> None:
        self.erase_bar()
        typer.echo(printable(message), err=True)

    def progress(self, task: str, done: float, total: float) -> None:
        now, share = monotonic(), min(done / total, 1) if total else 1
        text = f"{printable(task)}: {int(share * 100)} %"
        if self._shown_at is None and (share == 1 or now - self._started < QUIET_START):
            return
        if sys.stderr.isatty():
            bar = f"[{'#' * int(share * BAR_WIDTH):<{BAR_WIDTH}}] {text}"
            self._bar = bar[: shutil.get_terminal_size().columns - 1].ljust(len(self._bar))
            typer.echo(f"\r{self._bar}", err=True, nl=False)
            self._shown_at = now
        elif share == 1 or self._shown_at is None or now - self._shown_at >= LOG_PERIOD:
            typer.echo(text, err=True)
            self._shown_at = None if share == 1 else now

    def erase_bar(self) -> None:
        if self._bar:
            typer.echo(f"\r{' ' * len(self._bar)}\r", err=True, nl=False)
            self._bar = ""


def work(tool: Callable[[*Arguments, Terminal], Coroutine[Any, Any, T]], *given: *Arguments) -> T:
    """Runs a tool, which takes its reporter after the given arguments.

    Ctrl-C and SIGTERM cancel the tool, let it tidy up, and raise KeyboardInterrupt.
    """

    async def main() -> T:
        task = asyncio.current_task()
        assert task
        with contextlib.suppress(NotImplementedError, RuntimeError):  # Windows, or a thread
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        return await tool(*given, terminal)

    logs.configure(level=logging.WARNING)
    logging.getLogger().handlers[0].addFilter(lambda record: record.name not in MUTED)
    terminal = Terminal()
    try:
        return asyncio.run(main())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
    finally:
        terminal.erase_bar()


def note(message: str) -> None:
    Terminal().note(message)


def agreed(question: str) -> bool:
    typer.echo(f"{printable(question)} [y/N] ", err=True, nl=False)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def show(text: str) -> None:
    typer.echo(text, nl=False)


def choose_format(
    named: str | None, as_json: bool, output: Path | None, site: Path | None = None
) -> Format:
    """Also fails now, before any long work, if the result would have nowhere to go."""
    if as_json and named not in (None, Format.JSON):
        raise ToolError("give either --json or --format")
    suffix = output.suffix.lower() if output else ""
    form = Format.JSON if as_json else Format(named or SUFFIXES.get(suffix, Format.TABLE))
    if form is Format.XLSX and not output:
        raise ToolError("a workbook needs --output FILE")
    check_output(output, site)
    if suffix in FOREIGN_SUFFIXES or (suffix == ".xlsx" and form is not Format.XLSX):
        raise ToolError(
            f"{output} would not hold what its ending promises; "
            f"end it with one of {', '.join(SUFFIXES)} or .txt, and let that set the format"
        )
    return form


def check_output(output: Path | None, site: Path | None) -> None:
    """Every command asks here before it starts on a file that its user has named."""
    from gateway.config.used_files import use_of

    if output is None:
        return
    if output.is_dir() or not output.parent.is_dir():
        raise ToolError(f"{output} is not a file in a folder that exists")
    if use := use_of(output, site):
        raise ToolError(f"{output} is {use}, and is never overwritten; name another file")


def check_new_output(output: Path | None, site: Path, force: bool) -> None:
    """For a result that cannot be made again, so that an earlier one is worth keeping."""
    check_output(output, site)
    if output and output.exists() and not (force and output.is_file()):
        raise ToolError(f"{output} exists; name another file, or add --force")


def emit(content: Sequence[Sheet] | str, form: Format, output: Path | None) -> None:
    """`content` is sheets, or text that is in its format already."""
    result = content if isinstance(content, str) else render(content, form)
    if output is None:
        assert isinstance(result, str)
        show(result)
        return
    # Without the mark, Excel takes a CSV file to be in the locale's code page.
    encoding = "utf-8-sig" if form is Format.CSV else "utf-8"
    output.write_bytes(result.encode(encoding) if isinstance(result, str) else result)
    note(f"Wrote {output}")
