"""The kinds of point that a device can have.

A kind is one file with one function, `points(driver, rows)`, and one entry in `KINDS`. It describes
each of its points by a `PointSource`. Nothing else asks what kind a point is: the store, the write
path, the servers, alarms, history and exports read those few facts from the device's
`PointCatalogue`.

    source   what a kind says about a point
    status   the gateway's own points about each device
    native   the points that the driver declares

It may import the mapping's row, the outcome codes and `southbound`.
"""

from collections.abc import Callable, Iterable, Sequence

from gateway.config.mapping.row import MappingRow
from gateway.config.point_kinds import native, status
from gateway.config.point_kinds.source import PointSource
from southbound import Driver

Kind = Callable[[Driver, Sequence[MappingRow]], Iterable[PointSource]]

KINDS: list[Kind] = [status.points, native.points]


def point_sources(driver: Driver, rows: Sequence[MappingRow] = ()) -> dict[str, PointSource]:
    """By name, every point that a mapping with these rows may name."""
    return {source.point.name: source for kind in KINDS for source in kind(driver, rows)}
