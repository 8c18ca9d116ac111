"""The catalogue of a device's points: which it has, how they are mapped, and what sets each."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gateway.config.mapping.row import MappingRow
from gateway.config.point_kinds import point_sources
from gateway.config.point_kinds.source import Origin
from southbound import Block, Driver, Pace, Point
from southbound.transport.timing import LineTiming


class Polling(NamedTuple):
    periods: Mapping[Block, float | None]
    """The blocks to poll. A period of None is once, on connecting."""
    max_age: Mapping[Block, float]
    """For every block, the seconds after which its values are stale."""


class PointCatalogue:
    """It never changes, so devices with the same driver and mapping share one.

    What a server works out from it can be shared too, in a `WeakKeyDictionary`.
    """

    def __init__(self, driver: Driver, rows: Sequence[MappingRow]) -> None:
        self.sources = point_sources(driver, rows)
        """Every point that the device has, mapped or not. All below is of the mapped ones."""
        self.rows = tuple(rows)
        self.row_of: dict[str, MappingRow] = {}
        """A point may have several rows. Its first rules outside Modbus."""
        for row in rows:
            self.row_of.setdefault(row.point, row)
        self.points = {name: self.sources[name].point for name in self.row_of}
        self.recorded = [name for name, row in self.row_of.items() if row.history]
        self.origin_of = {name: self.sources[name].origin for name in self.row_of}
        self._blocks = tuple(driver.blocks)
        self.names_from: dict[Origin, list[str]] = {block: [] for block in self._blocks}
        for name, origin in self.origin_of.items():
            self.names_from.setdefault(origin, []).append(name)
        self.unmapped_blocks = [block for block in self._blocks if not self.names_from[block]]
        self._pollings: dict[tuple[object, ...], Polling] = {}

    def find(self, name: str) -> Point | None:
        """Mapped or not."""
        return self.sources[name].point if name in self.sources else None

    def for_driver(self, driver: Driver) -> "PointCatalogue":
        """For another device of the same kind, whose driver may have made blocks of its own."""
        return self if tuple(driver.blocks) == self._blocks else PointCatalogue(driver, self.rows)

    def polling(
        self, poll: float, settings_poll: float, timing: LineTiming, watched: Block | None
    ) -> Polling:
        """`watched` is polled with the settings, whether or not it is mapped."""
        if (key := (poll, settings_poll, timing, watched)) not in self._pollings:
            periods = self._periods({Pace.LIVE: poll, Pace.SETTINGS: settings_poll})
            if watched and periods.get(watched) is None:
                periods[watched] = settings_poll
            max_age = {b: timing.max_pushed_age(b.max_age or math.inf) for b in self._blocks}
            for block, period in periods.items():
                if period is not None:
                    # What is read only once, on connecting, takes its turn with the settings.
                    ahead = sum(
                        (settings_poll if p is None else p) <= period for p in periods.values()
                    )
                    max_age[block] = timing.max_age(period, ahead)
            self._pollings[key] = Polling(periods, max_age)
        return self._pollings[key]

    def _periods(self, usual: Mapping[Pace, float]) -> dict[Block, float | None]:
        """A block is polled as often as the most demanding of its rows asks."""
        asked: dict[Block, list[float | None]] = {}
        for row in self.rows:
            block = self.sources[row.point].block
            if block and block.pace not in (Pace.PUSHED, Pace.NEVER):
                period = usual.get(block.pace) if row.poll is None else row.poll
                asked.setdefault(block, []).append(period)
        return {
            block: min((period for period in periods if period is not None), default=None)
            for block, periods in asked.items()
        }
