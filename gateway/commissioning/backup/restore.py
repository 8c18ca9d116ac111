"""Compares a device with a backup, and puts back the settings that differ."""

import asyncio
import contextlib
import re
from collections.abc import Mapping, Sequence
from time import monotonic
from typing import NamedTuple

from gateway.commissioning import Reporter, ToolError, values
from gateway.commissioning.backup.file import Backup
from gateway.commissioning.device.reading import UNREACHABLE, Readings, by_block, read_or_give_up
from gateway.commissioning.device.session import DeviceSession, Target
from gateway.core.callers import Result, overall
from gateway.formats.problems import ConfigError
from gateway.formats.sheets import Sheet
from gateway.status import Outcome
from southbound import InvalidValue, Point, Value
from southbound.points import IRREVERSIBLE

# Seconds between tries at a busy device. They grow, since each try is an entry in the audit log.
BUSY_PAUSES = (1.0, 2.0, 4.0, 8.0, 15.0)
# Refusals that come before anything is sent, and name the points at fault.
OBJECTIONS = (Outcome.INVALID_VALUE, Outcome.NOT_SUPPORTED, Outcome.ABANDONED)
# A missing point and one without a valid value read alike. Only a write tells them apart.
IF_PRESENT = "no value now: written if this unit has it"
UNWRITABLE = "outside the range that the gateway writes; set it at the panel"


class Difference(NamedTuple):
    point: Point
    held: Value | None
    saved: Value
    obstacle: str = ""
    """What keeps it from being restored, until someone sees to it."""
    block_is_there: bool = True

    @property
    def note(self) -> str:
        notes = {IF_PRESENT: self.held is None, IRREVERSIBLE: self.point.irreversible}
        return self.left_alone or "; ".join(note for note, applies in notes.items() if applies)

    @property
    def left_alone(self) -> str:
        """Why it is not restored, if it is not."""
        if self.point.service:
            return "left alone: service"
        if self.obstacle:
            return f"left alone: {self.obstacle}"
        return "" if self.block_is_there else "left alone: absent on this unit"


async def compare(target: Target, backup: Backup, reporter: Reporter) -> list[Difference]:
    """Raises ConfigError if a value that would be written may not be."""
    points, depends_on = target.driver.points, target.driver.backup_rules.depends_on
    serial = ["serial_number"] if "serial_number" in points else []
    wanted = backup.settings | backup.unwritable
    deciding = [depends_on[name] for name in wanted if name in depends_on]
    blocks = {target.driver.block_of[name] for name in wanted}
    along = [
        point.name for block in target.driver.blocks if block in blocks for point in block.points
    ]
    for warning in backup.warnings:
        reporter.note(warning)
    readings = await read_or_give_up(target, [*along, *deciding, *serial], reporter)
    unit = readings.values.get("serial_number")
    if backup.serial_number and unit is not None and str(unit) != backup.serial_number:
        reporter.note(f"The backup is of serial number {backup.serial_number}; this unit is {unit}")
    differences, problems = [], []
    there = {target.driver.block_of[n] for n, value in readings.values.items() if value is not None}
    for name, saved in wanted.items():
        obstacle = _obstacle(target, backup, readings, name)
        obstacle = obstacle or (UNWRITABLE if name in backup.unwritable else "")
        held, block = readings.values.get(name), target.driver.block_of[name]
        found = Difference(points[name], held, saved, obstacle, block in there)
        # A device may hold what the gateway would not write, and that is no fault of the file.
        if not (found.point.same(found.held, saved) or found.left_alone):
            try:
                found = found._replace(saved=found.point.accept(saved))
            except InvalidValue as error:
                problems.append(backup.problem(name, str(error)))
        if not found.point.same(found.held, found.saved):
            differences.append(found)
    if problems:
        raise ConfigError(problems)
    return differences


def _obstacle(target: Target, backup: Backup, readings: Readings, name: str) -> str:
    deciding = target.driver.backup_rules.depends_on.get(name, "")
    for needed in (name, deciding):
        if needed in readings.failures:
            return f"not read: {target.explain(readings.failures[needed])}"
    if deciding not in backup.reference:
        return ""
    point, then = target.driver.points[deciding], backup.reference[deciding]
    now = readings.values[deciding]
    with contextlib.suppress(ToolError):  # it was unknown
        if point.same(now, values.parse(point, then, target.zone)):
            return ""
    return f"{deciding} was {then}, is {values.readable(point, now, target.zone)}"


def lacking(changes: Sequence[Difference], failures: Mapping[str, Result]) -> list[str]:
    """The settings whose write failed because this unit lacks them, which is no fault."""
    unsupported = {n for n, result in failures.items() if result.outcome is Outcome.NOT_SUPPORTED}
    return [c.point.name for c in changes if c.held is None and c.point.name in unsupported]


def difference_sheet(target: Target, differences: Sequence[Difference]) -> Sheet:
    rows = [
        (
            each.point.name,
            *(values.readable(each.point, value, target.zone) for value in (each.held, each.saved)),
            *(each.point.unit, each.note),
        )
        for each in differences
    ]
    return Sheet("Differences", ("point", "device", "backup", "unit", "note"), rows)


async def restore(
    target: Target, changes: Sequence[Difference], patience: float, reporter: Reporter
) -> dict[str, Result]:
    """Returns what failed. A block is one request, since its limits may be linked.

    A block that is busy, as when the write budget is used up, waits for the others.
    """
    saved = {change.point.name: change.saved for change in changes}
    requests = [{name: saved[name] for name in block} for block in by_block(target.driver, saved)]
    results = dict.fromkeys(saved, Result(Outcome.ABANDONED, "the device was lost before its turn"))
    async with target.session(reporter) as device:
        pauses, give_up = iter(BUSY_PAUSES), monotonic() + patience
        while requests := await _write_round(device, target, requests, results, reporter):
            pause = min(next(pauses, BUSY_PAUSES[-1]), give_up - monotonic())
            if pause <= 0:
                break
            busy = overall(results[name] for name in requests[0])
            reporter.note(f"{target.explain(busy)}. Trying again in {pause:.0f} s")
            await asyncio.sleep(pause)
    return {name: result for name, result in results.items() if not result.ok}


async def _write_round(
    device: DeviceSession,
    target: Target,
    requests: Sequence[dict[str, Value]],
    results: dict[str, Result],
    reporter: Reporter,
) -> list[dict[str, Value]]:
    """Returns the requests that are worth another try."""
    busy = []
    for request in requests:
        answer = await device.write(target.name, request)
        results |= answer
        while (rest := _without_faulty(request, answer)) and rest != request:
            request, answer = rest, await device.write(target.name, rest)
            results |= answer
        reporter.progress("writing", sum(result.ok for result in results.values()), len(results))
        outcome = overall(answer.values()).outcome
        if outcome in UNREACHABLE:
            return []
        if outcome is Outcome.BUSY:
            busy.append(request)
    return busy


def _without_faulty(request: Mapping[str, Value], answer: Mapping[str, Result]) -> dict[str, Value]:
    """The request without the settings that a refusal names. Of a linked limit it names both."""
    objections = (result.message for result in answer.values() if result.outcome in OBJECTIONS)
    named = set(re.findall(r"\w+(?:\.\w+)*", " ".join(objections)))
    return {name: value for name, value in request.items() if name not in named}
