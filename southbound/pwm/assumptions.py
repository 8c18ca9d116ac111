"""What the maker's document leaves open, and what reads can show of it."""

from datetime import datetime
from typing import Any

from southbound import Assumption, Finding, Survey
from southbound.pwm import points
from southbound.pwm.codecs import decode_weekday


async def _brightness(unit: Survey) -> list[float]:
    values = (await unit.read(points.GC.block.name)).values
    return [
        value for point in points.CHANNELS if isinstance(value := values.get(point.name), float)
    ]


async def _inverted_reading(unit: Survey) -> Finding:
    """Only a hint: someone may have set the same levels."""
    mode = (await unit.read(points.GM.block.name)).values.get(points.MODE.name)
    levels, fresh = set(await _brightness(unit)), points.POWER_ON_PERCENT
    if mode != points.MANUAL_MODE or levels not in ({fresh}, {100 - fresh}):
        return Finding(None, "")
    [level] = levels
    advice = "right" if level == fresh else "wrong"
    return Finding(
        None,
        f"every channel reads {level:g} %; if nothing has set them since power-on, "
        f"the present `inverted_reading` is {advice}",
    )


def _learnt_inversion(driver: Any) -> Finding | None:
    if (inverted := driver._levels.reads_inverted) is None:
        return None
    seen = f"after a write, `GC` gave the levels {'inverted' if inverted else 'as they were sent'}"
    return Finding(not inverted, seen, {"inverted_reading": inverted})


def _learnt_checksum(driver: Any) -> Finding | None:
    if (matches := driver._checksum_matches) is None:
        return None
    return Finding(matches, f"after the last upload, `GH` {'matched' if matches else 'differed'}")


async def _overheated_reading(unit: Survey) -> Finding:
    if not (await unit.read(points.GM.block.name)).values.get(points.SHUTDOWN.name):
        return Finding(None, "")
    # Either end of the scale may mean off, while `inverted_reading` is not settled.
    if set(await _brightness(unit)) in (set(), {0}, {100}):
        return Finding(None, "the lamp is shut down by heat, and may also be set to off")
    return Finding(True, "the lamp is shut down by heat, and its channels do not read as off")


async def _sunday(unit: Survey) -> Finding:
    reading = await unit.read(points.GT.block.name)
    clock = reading.values.get(points.CLOCK.name)
    if not isinstance(clock, datetime) or clock.isoweekday() != 7:
        return Finding(None, "its clock does not show a Sunday")
    weekday = decode_weekday(reading.raw)
    seen = f"its clock shows a Sunday as weekday {weekday:02}"
    if weekday not in (0, 7):
        return Finding(None, seen)
    return Finding(weekday == 0, seen, {"sunday_is_7": weekday == 7})


async def _calibration_width(unit: Survey) -> Finding:
    digits = len((await unit.read(points.GL.block.name)).raw)
    if not digits:
        return Finding(None, "it has no `GL`")
    levels = (await unit.read(points.GC.block.name)).values
    if not (channels := sum(point.name in levels for point in points.CHANNELS)):
        return Finding(None, "it has no `GC`")
    seen = f"it has {channels} channels, and {digits} digits in `GL`"
    return Finding(digits == points.calibration_width(channels), seen)


ASSUMPTIONS = (
    Assumption(
        "inverted_reading",
        "`GC` reports 0 for full brightness, as `SC` takes it",
        "Brightness reads as 100 % minus the truth. "
        "The first write inverts the other channels for a moment, is undone, and fails.",
        "`inverted_reading`",
        compare="Before any write, look at the lamp: a bright channel must read near 100 %",
        shows=("channel*.brightness",),
        check=_inverted_reading,
        learnt=_learnt_inversion,
    ),
    Assumption(
        "overheated_reading",
        "`GC` reports the brightness as set, not as reduced by overheating",
        "During overheating a write fails its read-back, "
        "and the other channels keep their reduced brightness",
        "None; write all channels at once",
        compare="While the lamp is dimmed by heat, see that the brightness reads as before",
        shows=("overheat.dimmed",),
        check=_overheated_reading,
    ),
    Assumption(
        "sunday",
        "Sunday is weekday 00",
        "Setting the clock is refused on Sundays",
        "`sunday_is_7`",
        compare="Verify again on a Sunday, or set the clock on one",
        check=_sunday,
    ),
    Assumption(
        "schedule_checksum",
        "The `GH` checksum is the frame CRC over little-endian words: "
        "each record's levels, then its minute of the day",
        "`checksum_matches` is false after a good upload",
        compare="Look at `checksum_matches` after the next `schedule.upload`",
        learnt=_learnt_checksum,
    ),
    Assumption(
        "calibration_width",
        "`SL` takes four digits on a unit with more than 10 channels, and three on others",
        "`set_clock_calibration` is refused",
        "Write `clock_calibration`, if the unit has it",
        compare="See whether `set_clock_calibration` is taken",
        check=_calibration_width,
    ),
)
