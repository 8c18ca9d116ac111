"""What `verify` found: as data for the API and `--json`, and as text for people."""

import textwrap
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, Literal, Self

from pydantic import BaseModel

from gateway.commissioning.site_text import flow
from gateway.formats.text import printable

Verdict = Literal["holds", "fails", "mended", "unknown"]

# In the order in which they are shown.
HEADINGS: dict[Verdict, str] = {
    "fails": "Fails",
    "mended": "Does not hold, and the site file allows for that",
    "holds": "Holds",
    "unknown": "Cannot be told from the wire",
}
WIDTH = 100


class Checked(BaseModel):
    name: str
    text: str
    verdict: Verdict
    seen: str
    options: dict[str, Any]
    """Those that the site file must change."""
    mend: str | None
    symptom: str
    remedy: str
    compare: str
    values: dict[str, str]


class BlockRead(BaseModel):
    name: str
    result: Literal["ok", "absent", "failed", "not tried"]
    message: str = ""


class Timing(BaseModel):
    """In seconds."""

    replies: int
    fastest: float
    median: float
    slowest: float
    late: int
    timeout: float
    suggested_timeout: float
    suggested_latency: float | None = None
    """For a slow network, in place of the timeout."""


class Verification(BaseModel):
    device: str
    driver: str
    line: str
    silence: str | None
    """Why nothing valid came from the device, if nothing did."""
    wrong_unit: str | None = None
    """Set if the unit is not the one that the device's `serial_number` names."""
    assumptions: list[Checked]
    blocks: list[BlockRead]
    """As read with the mended options."""
    timing: Timing | None

    def translated(self, texts: Callable[[str], str]) -> Self:
        report = self.model_copy(deep=True)
        report.silence = report.silence and texts(report.silence)
        report.wrong_unit = report.wrong_unit and texts(report.wrong_unit)
        for each in report.assumptions:
            for field in ("text", "seen", "symptom", "remedy", "compare"):
                setattr(each, field, texts(getattr(each, field)))
            each.values = {name: texts(value) for name, value in each.values.items()}
        for block in report.blocks:
            block.message = texts(block.message)
        return report

    @property
    def options(self) -> dict[str, Any]:
        return {key: value for each in self.assumptions for key, value in each.options.items()}

    @property
    def troubles(self) -> list[str]:
        if self.silence:
            return [f"nothing valid came from it ({self.silence})"]
        counts = {
            "assumptions that fail": sum(each.verdict == "fails" for each in self.assumptions),
            "blocks that fail": sum(each.result == "failed" for each in self.blocks),
            "replies later than the timeout": self.timing.late if self.timing else 0,
        }
        counted = [f"{what}: {count}" for what, count in counts.items() if count]
        return [self.wrong_unit, *counted] if self.wrong_unit else counted


def as_text(report: Verification) -> str:
    lines = [f"{report.device} ({report.driver}) on line {report.line}"]
    if report.wrong_unit:
        lines += ["", f"The gateway does not serve it: {report.wrong_unit}"]
    if report.silence:
        lines += ["", f"Nothing valid came from it: {report.silence}"]
        lines += ["Check the wiring, the address, `baud` and `parity`; `gateway scan` can help."]
    for verdict, heading in HEADINGS.items():
        checked = [each for each in report.assumptions if each.verdict == verdict]
        if checked and not (report.silence and verdict == "unknown"):
            lines += ["", heading, *(line for each in checked for line in _assumption(each))]
    if not report.silence:
        lines += ["", *_blocks(report)]
    if report.timing:
        lines += ["", *_timing(report.timing, report.line)]
    if report.options:
        lines += ["", f"Give {report.device} this in the site file, and keep its other options:"]
        lines += [f"  options: {flow(report.options)}"]
    return "".join(f"{printable(line)}\n" for line in lines)


def _assumption(checked: Checked) -> Iterator[str]:
    details = {"Seen": checked.seen}
    if checked.mend:
        details["Mend"] = checked.mend
    elif checked.verdict == "fails":
        details |= {"Symptom": checked.symptom, "Remedy": checked.remedy or "None"}
    elif checked.verdict == "unknown":
        values = ", ".join(f"{name} = {value}" for name, value in checked.values.items())
        details |= {"To do": checked.compare, "Now": values, "If wrong": checked.remedy}
    yield from _wrapped(f"{checked.name}: {checked.text}", 2)
    for label, text in details.items():
        if text:
            yield from _wrapped(f"{label}: {text}", 6)


def _wrapped(text: str, indent: int) -> list[str]:
    first, later = " " * indent, " " * (indent + 2)
    return textwrap.wrap(printable(text), WIDTH, initial_indent=first, subsequent_indent=later)


def _blocks(report: Verification) -> Iterator[str]:
    counts = Counter(block.result for block in report.blocks)
    how = ", read with the mended options" if report.options else ""
    yield f"Blocks{how}: " + ", ".join(f"{count} {result}" for result, count in counts.items())
    for block in report.blocks:
        if block.message:
            yield from _wrapped(f"{block.name}: {block.message}", 2)
    if absent := [block.name for block in report.blocks if block.result == "absent"]:
        yield from _wrapped(f"absent: {', '.join(absent)}", 2)


def _timing(timing: Timing, line: str) -> Iterator[str]:
    fastest, median, slowest = (
        round(seconds * 1000) for seconds in (timing.fastest, timing.median, timing.slowest)
    )
    yield f"{timing.replies} replies took {fastest} to {slowest} ms, {median} ms in the middle"
    if timing.late:
        yield f"{timing.late} came too late for the present timeout"
    yield f"Suggested for line {line}, which now allows it {timing.timeout:g} s:"
    if timing.suggested_latency:
        yield f"  latency: {timing.suggested_latency:g}s"
    else:
        yield f"  timeout: {timing.suggested_timeout:g}s"
