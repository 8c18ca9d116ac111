"""Lists the installed drivers, and the points and actions of one, for `gateway points`."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from gateway.commissioning import ToolError, drivers, names
from gateway.formats.sheets import Cell, Sheet, text_of
from southbound import Action, Argument, Driver, Pace, Point, Setpoint, Table, driver_names
from southbound.points import IRREVERSIBLE

TYPE_NAMES: dict[type, str] = {str: "text", datetime: "time", bytes: "file", Table: "table"}


def installed() -> Sheet:
    rows: list[list[Cell]] = []
    for name in driver_names():
        try:
            kind = drivers.load(name)
        except ToolError as error:
            rows.append([name, str(error), None, None])
        else:
            span = kind.addresses and f"{kind.addresses[0]} to {kind.addresses[-1]}"
            rows.append([name, kind.title, kind.baud, span or None])
    return Sheet("Drivers", ("driver", "device", "baud", "addresses"), rows)


def sheets(driver: Driver, patterns: Sequence[str] = ()) -> list[Sheet]:
    points, actions = _selected(driver, patterns)
    tables = (
        Sheet(
            "Points",
            ("point", "kind", "type", "unit", "range", "description"),
            [
                (p.name, _kind(driver, p), _type(p), p.unit, _range(p), p.description)
                for p in points
            ],
        ),
        Sheet(
            "Actions",
            ("action", "kind", "description", "returns"),
            [(a.name, _action_kind(a), a.description, _returns(a)) for a in actions],
        ),
        Sheet(
            "Arguments",
            ("action", "argument", "type", "unit", "range", "default", "description"),
            [
                (a.name, p.name, _type(p), p.unit, _range(p), _default(p), p.description)
                for a in actions
                for p in a.arguments
            ],
        ),
    )
    return [sheet for sheet in tables if sheet.rows]


def document(driver: Driver, patterns: Sequence[str] = ()) -> dict[str, Any]:
    """The points and actions as JSON, for programs."""
    points, actions = _selected(driver, patterns)
    return {
        "driver": driver.name,
        "title": driver.title,
        "points": [
            _facts(point) | {"kind": point.kind, "read": driver.block_of[point.name].pace}
            for point in points
        ],
        "actions": [
            {key: getattr(action, key) for key in ("name", "description", "read_only", "service")}
            | {"irreversible": action.irreversible}
            | {"arguments": [_facts(p) | {"default": p.default} for p in action.arguments]}
            | {"returns": [_facts(point) for point in action.returns]}
            for action in actions
        ],
    }


def _selected(driver: Driver, patterns: Sequence[str]) -> tuple[list[Point], list[Action]]:
    known = [*driver.points, *(action.name for action in driver.actions)]
    wanted = set(names.select("point or action", patterns, known))
    points = [point for point in driver.points.values() if point.name in wanted]
    return points, [action for action in driver.actions if action.name in wanted]


def _facts(point: Point) -> dict[str, Any]:
    keys = ("description", "unit", "min", "max", "also", "step", "length", "service", "fault")
    facts = {key: getattr(point, key) for key in (*keys, "irreversible", "time_of_day")}
    return {"name": point.name, "type": _type(point), **facts, "labels": dict(point.labels)}


def _type(point: Point) -> str:
    return TYPE_NAMES.get(point.type, point.type.__name__)


def _kind(driver: Driver, point: Point) -> str:
    unread = isinstance(point, Setpoint) and driver.block_of[point.name].pace is Pace.NEVER
    traits = {
        point.kind: True,
        "write only": unread,
        "service": point.service,
        IRREVERSIBLE: point.irreversible,
        "alarm": point.fault,
    }
    return ", ".join(trait for trait, holds in traits.items() if holds)


def _action_kind(action: Action) -> str:
    traits = {"archive": action.is_archive, "read": action.read_only, "service": action.service}
    kind = next((trait for trait, holds in traits.items() if holds), "change")
    return f"{kind}, {IRREVERSIBLE}" if action.irreversible else kind


def _range(point: Point) -> str:
    if point.length:
        return f"up to {point.length} characters"
    stepped = point.range_text and point.type is float and point.step
    return f"{point.range_text} by {point.step:g}" if stepped else point.range_text


def _default(argument: Argument) -> str:
    return "required" if argument.default is None else text_of(argument.default)


def _returns(action: Action) -> str:
    return ", ".join(point.name for point in action.returns)
