"""The day that a table would give the lamp, before it is uploaded."""

import contextlib
from collections.abc import Callable
from functools import partial

from southbound import InvalidValue, Measurement, Plot, Series, Table
from southbound.pwm.codecs import to_percent
from southbound.pwm.points import EDITION_CHANNELS, MAX_CHANNELS
from southbound.pwm.schedule import DAY, ScheduleRecord, read_schedule

TIME = Measurement("time", int, "Time of day", unit="min", min=0, max=DAY, time_of_day=True)
BRIGHTNESS = Measurement("brightness", float, "Brightness", unit="%", min=0, max=100)
ASSUMES = "The lamp is assumed to fade in a straight line between the rows, also across midnight."


def day(channels: Callable[[], int | None]) -> Plot:
    """`channels` tells how many the unit has, if that is known without asking it."""

    def draw(index: int, table: Table) -> list[tuple[float, float]]:
        schedule = _read(table, channels())
        if index >= len(schedule[0].levels):
            return []
        pairs = [(entry.minute, to_percent(entry.levels[index])) for entry in schedule]
        (first, dawn), (last, dusk) = pairs[0], pairs[-1]
        midnight = dusk + (dawn - dusk) * (DAY - last) / (DAY - last + first)
        return [(0, midnight), *pairs, (DAY, midnight)]

    series = tuple(
        Series(f"Channel {index + 1}", ("schedule",), partial(draw, index))
        for index in range(MAX_CHANNELS)
    )
    title = "The day in this file"
    return Plot(
        "day", title, series, x=TIME, y=BRIGHTNESS, assumes=ASSUMES, action="schedule.upload"
    )


def _read(table: Table, channels: int | None) -> list[ScheduleRecord]:
    if channels is None:  # either edition may be there
        with contextlib.suppress(InvalidValue):
            return read_schedule(table, MAX_CHANNELS)
    return read_schedule(table, channels or min(EDITION_CHANNELS.values()))
