"""The point store: each mapped point's value, quality and time.

Values are kept as they were read, a block at a time. A point gets an object of its own, a `Cell`,
only when someone asks for it, so that a big site pays for no more than is watched.
"""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from time import monotonic
from typing import NamedTuple

from gateway.config.mapping.row import MappingRow
from gateway.config.point_kinds.source import Origin
from gateway.config.site import DevicePlan
from southbound import Block, Point, Record, Value


class Quality(StrEnum):
    WAITING = "waiting"
    """Never read."""
    GOOD = "good"
    STALE = "stale"
    ABSENT = "absent"
    WRITTEN = "written"
    """The last value written to a setpoint that cannot be read back."""


NOT_CURRENT = (Quality.STALE, Quality.WAITING)


@dataclass(eq=False, slots=True)
class _Known:
    """The latest from one origin."""

    values: dict[str, Value | None]
    quality: Quality = Quality.WAITING
    """Of the values that are there. Once it has been read, the others are absent."""
    time: float = 0.0
    received: float = -math.inf
    """By the monotonic clock. A reading counts as received when it was asked for."""
    stale_since: float = -math.inf

    def of(self, name: str) -> tuple[Value | None, Quality]:
        value, quality = self.values.get(name), self.quality
        if value is None and quality is not Quality.WAITING:
            return None, Quality.ABSENT
        return value, quality


@dataclass(eq=False, slots=True)
class Cell:
    """A mapped point, and what is known of it now."""

    device: str
    point: Point
    row: MappingRow
    _known: _Known

    @property
    def value(self) -> Value | None:
        return self._known.values.get(self.point.name)

    @property
    def quality(self) -> Quality:
        return self._known.of(self.point.name)[1]

    @property
    def time(self) -> float:
        """Unix time at which the value was last received; it moves on without a notification."""
        return self._known.time

    @property
    def age(self) -> float:
        """By the clock that never steps. Infinite if nothing was ever received."""
        return monotonic() - self._known.received

    @property
    def since(self) -> float:
        """By the monotonic clock: when the value went stale, or else when it was last received."""
        return self._known.stale_since if self.quality is Quality.STALE else self._known.received


class PointChange(NamedTuple):
    """Points of one device whose value or quality has changed, all at once."""

    store: "Store"
    names: Sequence[str]
    cells: list[Cell]
    """Of those among them that have one."""


class Store:
    def __init__(self, plan: DevicePlan) -> None:
        self.device = plan.name
        self.catalogue = plan.catalogue
        self._max_age = plan.polling.max_age
        self.recorded: list[Cell] = []
        """The cells that are marked for history."""
        self.announce: Callable[[PointChange], None] = _ignore
        self.on_overdue: Callable[[Block], None] = _ignore
        self._cells: dict[str, Cell] = {}
        self._known: dict[Origin, _Known] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = math.inf
        self.rearrange(plan, same_unit=False)

    @property
    def points(self) -> Mapping[str, Cell]:
        """A point keeps its cell for as long as it is mapped, on the same unit and name."""
        return _Cells(self)

    def rearrange(self, plan: DevicePlan, same_unit: bool) -> None:
        """Follow this plan. What is known of the same unit stays known."""
        before, catalogue = self.catalogue, plan.catalogue
        if not same_unit:
            self._known = {
                origin: known
                for origin, known in self._known.items()
                if isinstance(origin, str) and before.sources[origin].diagnostic
            }
        for block in before.unmapped_blocks:
            # Nothing has polled it, so its values may be of any age, and a new row gets none.
            if (known := self._known.get(block)) and known.quality is Quality.STALE:
                self._known[block] = _Known({})
        cells = self._cells if plan.name == self.device else {}
        self.device, self.catalogue, self._cells = plan.name, catalogue, {}
        if not same_unit or before.names_from.keys() != catalogue.names_from.keys():
            self._known = {
                origin: self._known.get(origin) or self._at_first(origin)
                for origin in catalogue.names_from
            }
        for name, cell in cells.items():
            if name in catalogue.row_of and (same_unit or catalogue.sources[name].diagnostic):
                self._cells[name], cell.row = cell, catalogue.row_of[name]
        self.recorded = [self.cell(name) for name in catalogue.recorded]
        if plan.polling.max_age != self._max_age:
            self._max_age = plan.polling.max_age
            self.expire()

    def cell(self, name: str) -> Cell:
        """Raises KeyError if the point is not mapped."""
        if (cell := self._cells.get(name)) is None:
            catalogue = self.catalogue
            known = self._known[catalogue.origin_of[name]]
            cell = Cell(self.device, catalogue.points[name], catalogue.row_of[name], known)
            self._cells[name] = cell
        return cell

    def shown(self, name: str) -> tuple[Value | None, Quality]:
        """A mapped point's value and quality, without making a cell for it."""
        return self._known[self.catalogue.origin_of[name]].of(name)

    def not_waiting(self) -> Iterator[str]:
        """The names of the points that have been read or set."""
        for origin, known in self._known.items():
            if known.quality is not Quality.WAITING:
                yield from self.catalogue.names_from[origin]

    def qualities(self) -> Counter[Quality]:
        """How many points have each."""
        return Counter(self.shown(name)[1] for name in self.catalogue.row_of)

    def take_reading(self, block: Block, values: Record, read_at: float) -> bool:
        """Returns False for a reading that is overdue already, which is not taken."""
        now, known, max_age = monotonic(), self._known[block], self._max_age[block]
        if known.quality is Quality.GOOD and known.received + max_age <= now:
            self.mark_stale([block])  # after a stall, a reading can come before the timer
        if (due := read_at + max_age) <= now:
            return False
        old, before = known.values, known.quality
        known.time, known.received = time.time() - (now - read_at), read_at
        if before is not Quality.GOOD or values != old:
            known.values, known.quality = dict(values), Quality.GOOD
            names = self.catalogue.names_from[block]
            if before is Quality.GOOD:
                names = [name for name in names if values.get(name) != old.get(name)]
            elif before is Quality.STALE:  # what was absent and still is has not changed
                names = [n for n in names if values.get(n) is not None or old.get(n) is not None]
            self._announce(names)
        self._watch_until(due)
        return True

    def put(self, values: Record, quality: Quality = Quality.GOOD) -> None:
        """Set points that no reading sets, if they are mapped. Each keeps to one `quality`."""
        now, unix_time, changed = monotonic(), time.time(), []
        for name, value in values.items():
            if (known := self._known.get(name)) is None:
                continue
            known.quality, known.time, known.received = quality, unix_time, now
            if value != known.values.get(name):
                known.values[name] = value
                changed.append(name)
        self._announce(changed)

    def reading_since(self, block: Block, moment: float) -> Record | None:
        """The block's values, mapped or not, if they were read since then and are not stale."""
        known = self._known.get(block)
        fresh = known and known.quality is Quality.GOOD and known.received >= moment
        return known.values if known and fresh else None

    def mark_stale(self, blocks: Iterable[Block]) -> None:
        changed: list[str] = []
        for block in blocks:
            known = self._known.get(block)  # a write may outlast a reload to another kind of unit
            if known and known.quality is Quality.GOOD:
                known.quality, names = Quality.STALE, self.catalogue.names_from[block]
                known.stale_since = min(monotonic(), known.received + self._max_age[block])
                changed += (name for name in names if known.values.get(name) is not None)
        self._announce(changed)

    def mark_all_stale(self) -> None:
        self.mark_stale(self._max_age)

    def forget_unit(self) -> None:
        """Another unit answers. Not even a client that accepts stale values gets the old one's."""
        self.mark_all_stale()  # history records this, and nothing of a point that is waiting
        changed: list[str] = []
        for origin, known in self._known.items():
            if known.quality is not Quality.WAITING and (
                isinstance(origin, Block) or not self.catalogue.sources[origin].diagnostic
            ):
                first = self._at_first(origin)
                known.values, known.quality = first.values, first.quality
                known.time, known.received = first.time, first.received
                changed += self.catalogue.names_from[origin]
        self._announce(changed)

    def expire(self) -> None:
        """Mark what is overdue. A timer does this, unless the process was stalled."""
        now, next_due, good = monotonic(), math.inf, Quality.GOOD
        for block, max_age in self._max_age.items():
            if (known := self._known[block]).quality is good:
                if (due := known.received + max_age) <= now:
                    self.mark_stale([block])
                    self.on_overdue(block)
                elif due < next_due:
                    next_due = due
        self._watch_until(next_due)

    def close(self) -> None:
        """Stop announcing and ageing."""
        self.announce = self.on_overdue = _ignore
        self._timer_due = -math.inf
        if self._timer:
            self._timer.cancel()

    def _at_first(self, origin: Origin) -> _Known:
        if isinstance(origin, Block):
            return _Known({})
        if (initial := self.catalogue.sources[origin].initial) is None:
            return _Known({}, Quality.ABSENT)
        return _Known({origin: initial}, Quality.GOOD, time.time(), monotonic())

    def _announce(self, names: Sequence[str]) -> None:
        if names:
            cells = self._cells
            self.announce(
                PointChange(self, names, [cells[name] for name in names if name in cells])
            )

    def _watch_until(self, due: float) -> None:
        if due < self._timer_due:
            if self._timer:
                self._timer.cancel()
            self._timer_due = due
            self._timer = asyncio.get_running_loop().call_later(
                due - monotonic(), self._timer_fired
            )

    def _timer_fired(self) -> None:
        self._timer_due = math.inf
        self.expire()


class _Cells(Mapping[str, Cell]):
    def __init__(self, store: Store) -> None:
        self._store = store

    def __getitem__(self, name: str) -> Cell:
        return self._store.cell(name)

    def __contains__(self, name: object) -> bool:
        return name in self._store.catalogue.row_of

    def __iter__(self) -> Iterator[str]:
        return iter(self._store.catalogue.row_of)

    def __len__(self) -> int:
        return len(self._store.catalogue.row_of)


def _ignore(_: object) -> None:
    pass
