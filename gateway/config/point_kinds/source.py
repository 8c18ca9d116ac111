"""What the gateway needs to know about a point, whatever its kind."""

from typing import NamedTuple

from southbound import Block, Point, Value

Origin = Block | str
"""What sets a value: a reading of a block, or else the gateway, by the point's own name."""


class PointSource(NamedTuple):
    point: Point
    block: Block | None = None
    """The driver's block that holds it. None for a point that the gateway makes itself."""
    in_readings: bool = False
    """Each reading of that block sets it. Otherwise it changes only through `Store.put`."""
    initial: Value | None = None
    """If no reading sets it, its value from the start. With None it is absent until it is set."""
    diagnostic: bool = False
    """It tells of the gateway's work with the device, and not of the plant. Such a point is served
    without a row in the mapping, is current while the device is offline, and outlasts a change of
    the unit."""

    @property
    def origin(self) -> Origin:
        return self.block if self.block and self.in_readings else self.point.name
