"""Saves a device's settings, and says what it could not save."""

from collections.abc import Sequence
from typing import NamedTuple

from gateway.commissioning import Reporter, ToolError, names
from gateway.commissioning.backup import file as backup_file
from gateway.commissioning.backup.file import IDENTITY, Contents
from gateway.commissioning.device.reading import Readings, by_block, read_or_give_up
from gateway.commissioning.device.session import Target
from southbound import Driver, InvalidValue, Pace, Point, Setpoint, Value

ABSENT = "absent on this unit, or without a valid value"
MOST_NAMED = 10


class Saved(NamedTuple):
    text: str
    failure: str
    """Why some settings could not be read, if so."""


async def back_up(target: Target, skip: Sequence[str], reporter: Reporter) -> Saved:
    """A block that fails is named in the backup. A device that is lost leaves none."""
    driver, rules = target.driver, target.driver.backup_rules
    skipped = set(names.select("point", skip, driver.points) if skip else ())
    every = backup_file.setting_names(driver)
    wanted = [name for name in every if name not in skipped]
    if every and not wanted:
        raise ToolError(f"--skip leaves none of the settings of {target.name}")
    identity = [name for name in IDENTITY if name in driver.points]
    reference = list(dict.fromkeys([*rules.depends_on.values(), *rules.reference]))
    needed = {rules.depends_on.get(name) for name in wanted}
    reference = [name for name in reference if name in needed or name not in skipped]
    try:
        readings = await read_or_give_up(target, [*wanted, *reference, *identity], reporter)
    except ToolError as error:
        raise ToolError(f"{error}. Nothing is saved") from None
    held = {name: value for name, value in readings.values.items() if value is not None}
    failures = {n: readings.failures[n] for n in (*wanted, *reference) if n in readings.failures}
    if not held.keys() & (wanted or held):
        readings.raise_failure(target, ". Nothing is saved")
        raise ToolError(f"this unit has none of the settings of a {driver.name} device")

    settings, reasons = {}, dict.fromkeys((name for name in every if name in skipped), "skipped")
    unwritable = []
    for name in wanted:
        if name in failures:
            reasons[name] = f"not read: {target.explain(failures[name])}"
        elif name not in held:
            if name not in rules.same_as.values():
                reasons[name] = ABSENT
        elif rules.same_as.get(name) not in held:
            if objection := _objection(driver.points[name], held[name]):
                reasons[name] = objection
                unwritable.append(name)
            else:
                settings[name] = held[name]
    contents = Contents(
        {name: held[name] for name in identity if name in held},
        settings,
        {n: held.get(n) for n in (*reference, *unwritable) if n in held or n in failures},
        _by_whole_blocks(driver, every, reasons),
        _cannot_hold(driver),
    )
    _tell(target, contents, reporter)
    failure = Readings({}, failures).failure(target)
    return Saved(backup_file.dump(target, contents), failure)


def _objection(point: Point, value: Value) -> str:
    """A value that may not be written would have the whole file refused."""
    try:
        if not point.service:
            point.accept(value)
    except InvalidValue as error:
        return f"cannot be written back: {error}"
    return ""


def _by_whole_blocks(driver: Driver, every: Sequence[str], why: dict[str, str]) -> dict[str, str]:
    """One entry for a block whose settings are all missing for the same reason."""
    entries, twins = {}, driver.backup_rules.same_as.values()
    for group in by_block(driver, (name for name in every if name not in twins or name in why)):
        if len(group) > 1 and group[0] in why and len({why.get(name) for name in group}) == 1:
            entries[f"all of {driver.block_of[group[0]].name}"] = why[group[0]]
        else:
            entries |= {name: why[name] for name in group if name in why}
    return entries


def _cannot_hold(driver: Driver) -> list[str]:
    setpoints = [point for point in driver.points.values() if isinstance(point, Setpoint)]
    unread = [p.name for p in setpoints if p.setting and driver.block_of[p.name].pace is Pace.NEVER]
    state = [point.name for point in setpoints if not point.setting]
    kinds = {"what cannot be read back": unread, "run state": state}
    listed = (f"{kind}: {', '.join(points)}" for kind, points in kinds.items() if points)
    return [*driver.backup_rules.cannot_hold, *listed]


def _tell(target: Target, contents: Contents, reporter: Reporter) -> None:
    reporter.note(f"Read {len(contents.settings)} settings of {target.name}")
    if recorded := [*contents.identity, *contents.reference]:
        reporter.note(f"Recorded for reference: {_some(recorded)}")
    by_reason: dict[str, list[str]] = {}
    for name, reason in contents.not_saved.items():
        by_reason.setdefault(reason, []).append(name)
    for reason, missing in by_reason.items():
        reporter.note(f"Not saved: {_some(missing)} ({reason})")
    for what in contents.cannot_hold:
        reporter.note(f"A backup cannot hold {what}")


def _some(items: Sequence[str]) -> str:
    more = len(items) - MOST_NAMED
    return ", ".join(items[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
