"""What can raise an alarm on a device: being offline, fault bits, and the limits in its mapping."""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

from gateway.config.catalogue import PointCatalogue
from gateway.config.mapping.row import MappingRow
from southbound import Point, Value

OFFLINE_SEVERITY = 800
LIMIT_SEVERITY = 500


class Condition(NamedTuple):
    name: str
    point: str
    message: str
    severity: int
    side: str = ""
    """`low` or `high` if it watches a limit."""
    limit: float = 0.0
    hysteresis: float = 0.0

    def is_met(self, value: Value | None, was_met: bool) -> bool:
        if not self.side or not isinstance(value, int | float):
            return bool(value)
        slack = self.hysteresis if was_met else 0
        return value < self.limit + slack if self.side == "low" else value > self.limit - slack


OFFLINE = Condition("offline", "status.online", "The device is offline", OFFLINE_SEVERITY)


class Conditions:
    """The conditions of one catalogue, shared by all devices that use it."""

    def __init__(self, catalogue: PointCatalogue) -> None:
        self.moved_by = {
            name: found
            for name, point in catalogue.points.items()
            if (found := list(_moved_by(point, catalogue.row_of[name])))
        }
        """By point, those to look at when it changes."""
        self.named = {each.name: each for found in self.moved_by.values() for each in found}
        self.all = frozenset(self.named.values())


_in_use: WeakKeyDictionary[PointCatalogue, Conditions] = WeakKeyDictionary()


def conditions_of(catalogue: PointCatalogue) -> Conditions:
    return _in_use.get(catalogue) or _in_use.setdefault(catalogue, Conditions(catalogue))


def _moved_by(point: Point, row: MappingRow) -> Iterator[Condition]:
    # The message changes with each change of health, even from "connecting" to offline.
    if point.name == "status.message":
        yield OFFLINE
        return
    title = row.description or point.description
    if point.fault:
        yield Condition(point.name, point.name, title, point.fault)
    sides = (("low", "below"), ("high", "above"))
    for (side, word), limit in zip(sides, row.alarm or (), strict=False):
        if limit is not None:
            name, message = f"{point.name}.{side}", f"{title}: {word} {limit:g} {point.unit}"
            yield Condition(
                name, point.name, message.rstrip(), LIMIT_SEVERITY, side, limit, row.deadband
            )
