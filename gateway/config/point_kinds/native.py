"""The points that a driver declares."""

from collections.abc import Iterator

from gateway.config.point_kinds.source import PointSource
from southbound import Command, Driver, Pace


def points(driver: Driver, _rows: object) -> Iterator[PointSource]:
    for block in driver.blocks:
        for point in block.points:
            if isinstance(point, Command):
                yield PointSource(point, block, initial=False)
            else:
                yield PointSource(point, block, in_readings=block.pace is not Pace.NEVER)
