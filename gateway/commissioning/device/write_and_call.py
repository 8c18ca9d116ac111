"""Writes and actions, from words as people type them."""

import asyncio
import contextlib
import time
from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo
from functools import partial
from pathlib import Path
from typing import NamedTuple

from gateway.commissioning import Reporter, ToolError, names, values
from gateway.commissioning.device.session import Target
from gateway.config.typed_values import is_now
from gateway.core.callers import Result
from gateway.formats.sheets import Sheet
from gateway.formats.tables import read_table
from gateway.formats.text import check_size, read_file
from southbound import Action, Argument, Command, InvalidValue, Point, Record, Table, Value
from southbound.actions import TIME_DOUBT


class Written(NamedTuple):
    point: Point
    value: Value
    """As the device would round it."""
    result: Result


async def write_points(
    target: Target, words: Sequence[str], service_allowed: bool, reporter: Reporter
) -> list[Written]:
    """All in one request. A command needs no value."""
    points = target.driver.points
    texts = names.assignments(
        f"{word}=on" if isinstance(points.get(word.lower()), Command) else word for word in words
    )
    wanted = {}
    for name, text in texts.items():
        point = points[names.find("point", name, points)]
        _confirm_service(point, service_allowed)
        wanted[name] = values.parse(point, text, target.zone)
    async with target.session(reporter) as device:
        for name, text in texts.items():
            if is_now(points[name], text):
                await _await_tick(points[name], reporter)
                wanted[name] = datetime.now(target.zone)
        results = await device.write(target.name, wanted)
    return [Written(points[n], _rounded(points[n], v), results[n]) for n, v in wanted.items()]


def written_sheet(target: Target, written: Sequence[Written], labels: bool) -> Sheet:
    rows = [
        (
            point.name,
            values.readable(point, value, target.zone) if labels else value,
            *(point.unit, result.outcome.label, result.message),
        )
        for point, value, result in written
    ]
    return Sheet("Written", ("point", "value", "unit", "outcome", "message"), rows)


def find_action(target: Target, name: str) -> Action:
    actions = {action.name: action for action in target.driver.actions}
    if name in target.driver.points:
        raise ToolError(f"{name} is a point: use `gateway read` or `gateway write`")
    return actions[names.find("action", name, actions)]


async def call_action(
    target: Target, action: Action, words: Sequence[str], service_allowed: bool, reporter: Reporter
) -> list[Record]:
    _confirm_service(action, service_allowed)
    known = {argument.name: argument for argument in action.arguments}
    arguments = {
        name: _argument(known[names.find(f"{action.name} argument", name, known)], text, target)
        for name, text in names.assignments(words).items()
    }
    try:
        action.accept(arguments)
    except InvalidValue as error:
        raise ToolError(str(error)) from None
    async with target.session(reporter) as device:
        progress = partial(reporter.progress, action.name)
        result, records = await device.call(target.name, action.name, arguments, progress)
    if not result.ok:
        raise ToolError(target.explain(result))
    progress(1, 1)
    if result.message:
        reporter.note(f"Warning: {result.message}")
    if cut_by_limit(action, arguments, records):
        reporter.note(
            f"These are the newest {len(records)} records; a higher limit=N may give more"
        )
    return records


def cut_by_limit(action: Action, given: Mapping[str, object], records: Sequence[Record]) -> bool:
    return action.is_archive and len(records) == action.accept(given)["limit"]


def file_argument(argument: Argument, data: bytes, name: Path | str) -> Table | bytes:
    """Raises ConfigError."""
    check_size(data, name)
    return read_table(data, name) if argument.type is Table else data


def records_sheet(zone: tzinfo, action: Action, records: Sequence[Record], labels: bool) -> Sheet:
    def cell(point: Point, record: Mapping[str, Value | None]) -> Value | None:
        value = values.localised(record.get(point.name), zone)
        return values.readable(point, value, zone) if labels else value

    rows = [[cell(point, record) for point in action.returns] for record in records]
    columns = [point.name for point in action.returns]
    # Only JSON, which has no labels, writes the offset in the time itself.
    if labels and action.is_archive:
        columns.append("utc_offset")
        for row, record in zip(rows, records, strict=True):
            row.append(_offset(record.get("time"), zone))
    if any(TIME_DOUBT in record for record in records):
        columns.append(TIME_DOUBT)
        for row, record in zip(rows, records, strict=True):
            row.append(record.get(TIME_DOUBT))
    return Sheet(action.name, columns, rows)


def _offset(moment: Value | None, zone: tzinfo) -> str | None:
    """Such as UTC+02:00. A spreadsheet would take a leading plus for a formula."""
    if not isinstance(moment, datetime):
        return None
    offset = f"{moment.astimezone(zone):%z}"
    return f"UTC{offset[:3]}:{offset[3:5]}"


def _confirm_service(subject: Point | Action, allowed: bool) -> None:
    if subject.service and not allowed:
        raise ToolError(
            f"{subject.name} is for service: it can cut the device off or erase it. "
            "Add --yes if you mean it."
        )


def _argument(argument: Argument, text: str, target: Target) -> object:
    if argument.type not in (bytes, Table):
        return values.parse(argument, text, target.zone)
    path = Path(text).expanduser()
    return file_argument(argument, read_file(path), path)


async def _await_tick(clock: Point, reporter: Reporter) -> None:
    """A clock that is set in whole minutes would otherwise be up to a minute behind."""
    if clock.step and clock.step > 1:
        wait = -time.time() % clock.step
        reporter.note(f"{clock.name} is set in steps of {clock.step:g} s: waiting {wait:.0f} s")
        await asyncio.sleep(wait + 0.05)


def _rounded(point: Point, value: Value) -> Value:
    with contextlib.suppress(InvalidValue):
        return point.accept(value)
    return value
