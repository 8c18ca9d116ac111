"""Reads any number of a device's points, a block at a time."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gateway.commissioning import Reporter, ToolError, names, values
from gateway.commissioning.device.session import DeviceSession, SessionError, Target
from gateway.core.callers import Result
from gateway.formats.sheets import Cell, Sheet
from gateway.status import Outcome
from southbound import Block, Driver, Pace, Value

UNREACHABLE = (Outcome.NO_REPLY, Outcome.LINE_DOWN)


class Readings(NamedTuple):
    values: dict[str, Value | None]
    """None if the unit has no such point, or no valid value for it now."""
    failures: dict[str, Result]

    def failure(self, target: Target) -> str:
        if not self.failures:
            return ""
        (name, failure), more = next(iter(self.failures.items())), len(self.failures) - 1
        which = f"{name} and {more} more" if more else name
        return f"{target.explain(failure)} (reading {which})"

    def raise_failure(self, target: Target, advice: str = "") -> None:
        if self.failures:
            raise ToolError(self.failure(target) + advice)


def readable_points(driver: Driver, patterns: Sequence[str]) -> list[str]:
    selected = names.select("point", patterns, driver.points)
    readable = [name for name in selected if driver.block_of[name].pace is not Pace.NEVER]
    for name in selected:
        if name not in readable and (name in patterns or not readable):
            raise ToolError(f"{name} can be written, but the device cannot read it back")
    return readable


def by_block(driver: Driver, points: Iterable[str]) -> list[list[str]]:
    groups: dict[Block, list[str]] = {}
    for name in points:
        groups.setdefault(driver.block_of[name], []).append(name)
    return list(groups.values())


async def _is_lost(
    session: DeviceSession, target: Target, points: Sequence[str], error: SessionError
) -> bool:
    """Whether a failed read of these points means the device, and not only their block."""
    if error.result.outcome not in UNREACHABLE:
        return False
    first = target.driver.blocks[0]
    if target.driver.block_of[points[0]] is first:
        return True
    try:
        await session.read(target.name, [first.points[0].name])
    except SessionError:
        return True
    return False


async def read_points(target: Target, points: Sequence[str], reporter: Reporter) -> Readings:
    """Goes on past a block that fails. Once the device is lost, the rest fail without a request."""
    readings, groups = Readings({}, {}), by_block(target.driver, points)
    async with target.session(reporter) as session:
        for done, group in enumerate(groups, 1):
            try:
                readings.values.update(await session.read(target.name, group))
            except SessionError as error:
                gone = done < len(groups) and await _is_lost(session, target, group, error)
                lost = [name for rest in groups[done - 1 :] for name in rest] if gone else group
                readings.failures.update(dict.fromkeys(lost, error.result))
                if gone:
                    break
            reporter.progress("reading", done, len(groups))
    ordered = {name: readings.values[name] for name in points if name in readings.values}
    return readings._replace(values=ordered)


async def read_or_give_up(target: Target, points: Sequence[str], reporter: Reporter) -> Readings:
    """As `read_points`, but a device that is lost raises ToolError, and leaves no readings."""
    readings, groups = Readings({}, {}), by_block(target.driver, dict.fromkeys(points))
    async with target.session(reporter) as device:
        for done, group in enumerate(groups, 1):
            try:
                readings.values.update(await device.read(target.name, group))
            except SessionError as error:
                failures = dict.fromkeys(group, error.result)
                if await _is_lost(device, target, group, error):
                    Readings({}, failures).raise_failure(target)
                readings.failures.update(failures)
            reporter.progress("reading", done, len(groups))
    return readings


def as_sheet(target: Target, readings: Readings) -> Sheet:
    rows: list[Sequence[Cell]] = []
    for name, value in readings.values.items():
        point = target.driver.points[name]
        shown = values.readable(point, value, target.zone)
        rows.append((name, "(absent)", "") if value is None else (name, shown, point.unit))
    return Sheet("Values", ("point", "value", "unit"), rows)


def as_document(target: Target, readings: Readings) -> dict[str, Value | None]:
    return {name: values.localised(value, target.zone) for name, value in readings.values.items()}
