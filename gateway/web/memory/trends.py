"""The last minutes of live numbers and of each line's load, sampled in memory."""

import asyncio
import math
from array import array
from collections import OrderedDict, deque
from time import monotonic

from gateway.core.live_device import LiveDevice
from gateway.core.live_lines import LiveLine
from gateway.core.runtime import Runtime
from gateway.core.values.store import Cell, Quality
from southbound import Block, Line, Pace

PERIOD = 2.0
SAMPLES = 150
MAX_DEVICES = 32
LOAD_SAMPLES = 6

Series = dict[Cell, "array[float]"]
"""NaN stands for a value that was not good."""


def busy_seconds(line: LiveLine) -> float:
    """Stations that dial in each have a connection of their own, so theirs is the mean."""
    connections = 1 if line.line.devices[0].has_neighbours else len(line.devices)
    return sum(device.totals.busy for device in line.devices) / connections


def live_points(device: LiveDevice) -> set[str]:
    """Those of its mapped points that are read often, unlike settings."""
    return {
        name
        for origin, names in device.store.catalogue.names_from.items()
        if isinstance(origin, Block) and origin.pace in (Pace.LIVE, Pace.PUSHED)
        for name in names
    }


def _series_of(device: LiveDevice, before: Series) -> Series:
    catalogue = device.store.catalogue
    points = (
        catalogue.points[name] for name in sorted(live_points(device).union(catalogue.recorded))
    )
    cells = (
        device.store.cell(point.name)
        for point in points
        if point.type is float or (point.type is int and point.unit)
    )
    return {cell: before.get(cell) or array("d") for cell in cells}


def _sample(series: Series) -> None:
    for cell, samples in series.items():
        value = cell.value if cell.quality is Quality.GOOD else None
        samples.append(value if isinstance(value, int | float) else math.nan)
        del samples[:-SAMPLES]


class Trends:
    """Of a large site, only the devices that were looked at last have trends."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._series: OrderedDict[LiveDevice, Series] = OrderedDict()
        self._busy: dict[Line, deque[tuple[float, float]]] = {}

    def of(self, device: LiveDevice) -> dict[str, list[float | None]]:
        """By point, oldest first; None where the value was not good."""
        if device not in self._series:
            self._series[device] = _series_of(device, {})
            if len(self._series) > MAX_DEVICES:
                self._series.popitem(last=False)
        self._series.move_to_end(device)
        trends = {}
        for cell, samples in self._series[device].items():
            number = int if cell.point.type is int else float
            trends[cell.point.name] = [None if math.isnan(n) else number(n) for n in samples]
        return trends

    def load(self, line: LiveLine) -> float | None:
        """The share of the last seconds for which the line was busy."""
        samples = self._busy.get(line.line)
        if not samples or len(samples) < 2:
            return None
        (start, before), (end, after) = samples[0], samples[-1]
        return min(round(max(after - before, 0) / (end - start), 3), 1.0)

    async def run(self) -> None:
        self.follow_site()
        while True:
            self._sample_load()
            for series in list(self._series.values()):
                await asyncio.sleep(0)
                _sample(series)
            await asyncio.sleep(PERIOD)

    def follow_site(self) -> None:
        devices = self._runtime.devices
        for gone in [device for device in self._series if devices.get(device.name) is not device]:
            del self._series[gone]
        for device, series in list(self._series.items()):
            self._series[device] = _series_of(device, series)
        # Only a console needs a trend to be there before it asks.
        for device in devices.values() if self._runtime.site.web else ():
            if len(self._series) < MAX_DEVICES and device not in self._series:
                self._series[device] = _series_of(device, {})

    def _sample_load(self) -> None:
        before, self._busy = self._busy, {}
        for line in self._runtime.lines.values():
            samples = self._busy[line.line] = before.get(line.line) or deque(maxlen=LOAD_SAMPLES)
            samples.append((monotonic(), busy_seconds(line)))
