"""What a mapping makes of one kind of device. A site has many devices, but few of these."""

import math
from collections.abc import Hashable
from weakref import WeakValueDictionary

from gateway.config.mapping.row import MappingRow
from gateway.config.site import DevicePlan
from southbound import Block, Command, Pace, Point

# A block is overdue when it is late by its period, or by this if that is longer.
MIN_GRACE = 5.0

Origin = Block | str
"""Where a value comes from: the block that reads it, or else the point's own name."""


class Mapped:
    """Never changed, so all devices with the same rows, blocks and periods share one."""

    def __init__(self, plan: DevicePlan) -> None:
        self.rows = plan.rows
        self.row_of: dict[str, MappingRow] = {}
        """Each point's first row, which rules outside Modbus."""
        for row in plan.rows:
            self.row_of.setdefault(row.point, row)
        self.points: dict[str, Point] = {name: plan.point(name) for name in self.row_of}
        self.recorded = [name for name, row in self.row_of.items() if row.history]
        self._block_of = plan.driver.block_of
        self.origin_of = {name: self._origin(point) for name, point in self.points.items()}
        self.names_from: dict[Origin, list[str]] = {block: [] for block in plan.driver.blocks}
        for name, origin in self.origin_of.items():
            self.names_from.setdefault(origin, []).append(name)
        self.unmapped = [block for block in plan.driver.blocks if not self.names_from[block]]
        self.periods = plan.poll_periods()
        self.max_age = {block: block.max_age or math.inf for block in plan.driver.blocks}
        for block, period in self.periods.items():
            if period is not None:
                self.max_age[block] = period + max(period, MIN_GRACE)

    def _origin(self, point: Point) -> Origin:
        block = self._block_of.get(point.name)
        if block is None or block.pace is Pace.NEVER or isinstance(point, Command):
            return point.name
        return block


_in_use: WeakValueDictionary[Hashable, Mapped] = WeakValueDictionary()


def mapped_by(plan: DevicePlan) -> Mapped:
    # By identity, since hashing hundreds of rows is slow. A `Mapped` keeps both objects alive.
    key = id(plan.rows), id(plan.driver.block_of), plan.section.poll, plan.section.settings_poll
    return _in_use.get(key) or _in_use.setdefault(key, Mapped(plan))
