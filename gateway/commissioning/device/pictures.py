"""Draws the pictures that a driver declares, from good values only."""

from collections.abc import Iterable, Mapping
from time import monotonic
from typing import NamedTuple

from gateway.core.live_device import LiveDevice
from southbound import DeviceError, Picture

# An older reading is made anew, since a block that no row maps is never polled.
MAX_AGE = 60.0


class Drawing(NamedTuple):
    series: dict[str, list[list[tuple[float, float]]]]
    """By label, the pairs of each of its series that has any."""
    missing: dict[str, str]
    """By label, why some or all of it is not drawn."""


def draw(picture: Picture, values: Mapping[str, object], failures: Mapping[str, str]) -> Drawing:
    """A series whose points are all absent is one that this unit does not have."""
    drawing = Drawing({}, {})
    for series in picture.series:
        lacking = [name for name in series.needs if values.get(name) is None]
        if failed := [failures[name] for name in lacking if name in failures]:
            drawing.missing.setdefault(series.label, failed[0])
        elif not lacking:
            if pairs := series.draw(*(values[name] for name in series.needs)):
                drawing.series.setdefault(series.label, []).append(list(pairs))
        elif len(lacking) < len(series.needs):
            drawing.missing.setdefault(series.label, f"{lacking[0]} has no value")
    return drawing


async def draw_live(device: LiveDevice, picture: Picture) -> Drawing:
    needs = (name for series in picture.series for name in series.needs)
    values, failures = await _current(device, needs)
    return draw(picture, values, failures)


async def _current(
    device: LiveDevice, names: Iterable[str]
) -> tuple[dict[str, object], dict[str, str]]:
    values: dict[str, object] = {}
    failures: dict[str, str] = {}
    for block in dict.fromkeys(device.driver.block_of[name] for name in names):
        points = [point.name for point in block.points]
        try:
            if error := device.sender.unreachable():
                raise error
            known = device.store.reading_since(block, monotonic() - MAX_AGE)
            values |= await device.read_now(points) if known is None else known
        except DeviceError as failure:
            failures |= dict.fromkeys(points, str(failure))
    return values, failures
