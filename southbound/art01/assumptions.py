"""What the maker's document leaves open, and the reads that can settle it."""

from southbound import Assumption, Finding, NoReply, Survey
from southbound.art01.frames import FIRST_SERIAL_WITH_STATUS

# As unsigned bytes. The ends are left out, since a dead sensor may read 0x80 or 0xFF.
FROST = range(256 - 50, 255)
HOT_WATER = range(129, 161)
SEARCH_WAIT, LONG_SEARCH_WAIT = 0.3, 2.0


async def _serial_number(unit: Survey) -> str:
    return str((await unit.read("identity")).values["serial_number"])


async def _live_values(unit: Survey) -> Finding:
    serial = await _serial_number(unit)
    expected = not serial.isdecimal() or int(serial) >= FIRST_SERIAL_WITH_STATUS
    try:
        present = bool((await unit.read("live", live_values="present")).values)
    except NoReply:
        await unit.read("clock")  # raises if the unit is silent altogether
        present = False
    seen = f"unit {serial} {'answers' if present else 'ignores'} `S`"
    if present == expected and unit.options.live_values == "auto":
        return Finding(True, seen)
    return Finding(present == expected, seen, {"live_values": "present" if present else "absent"})


async def _temperatures(unit: Survey) -> Finding:
    raw = (await unit.read("live")).raw[:4]
    frost, hot = ([byte for byte in raw if byte in span] for span in (FROST, HOT_WATER))
    if frost and not hot:
        seen = f"a sensor reads {frost[0] - 256} °C, which unsigned would be {frost[0]} °C"
        return Finding(True, seen, {"temperatures": "signed"})
    if hot and not frost:
        seen = f"a sensor reads {hot[0]} °C, which signed would be {hot[0] - 256} °C"
        return Finding(False, seen, {"temperatures": "unsigned"})
    return Finding(None, "no temperature tells the two apart")


async def _valve_bits(unit: Survey) -> Finding:
    flags = (await unit.read("live")).values.get("valve.flags")
    if flags == 0x04:
        return Finding(True, "the valve's byte is 0x04", {"valve_opening_bit": 1})
    if flags == 0x01:
        return Finding(False, "the valve's byte is 0x01", {"valve_opening_bit": 0})
    return Finding(None, "the valve's byte fits both ways of counting")


async def _address_broadcast(unit: Survey) -> Finding:
    try:
        [found] = await unit.call("address.get", {"serial_number": await _serial_number(unit)})
    except NoReply:
        return Finding(False, "no reply to `N` as a broadcast")
    return Finding(True, f"it tells its address, {found['address']}")


async def _search_wait(unit: Survey) -> Finding:
    mask, present = {"mask": await _serial_number(unit)}, unit.options.search_wait
    for wait in (SEARCH_WAIT, max(present, LONG_SEARCH_WAIT)):
        [answer] = await unit.call("match_serial", mask, search_wait=wait)
        if answer["present"]:
            suits = {"search_wait": max(wait, present)}
            return Finding(wait == SEARCH_WAIT, f"it answered within {wait:g} s", suits)
    return Finding(False, f"no answer within {wait:g} s")


ASSUMPTIONS = (
    Assumption(
        "live_values",
        "The serial number tells whether a unit has `S`",
        "Live values are stale or absent on a unit that answers otherwise",
        "`live_values`",
        compare="See whether the live temperatures follow the panel",
        check=_live_values,
    ),
    Assumption(
        "temperatures",
        "Live temperatures are signed",
        "Water above 127 °C reads negative",
        "`temperatures: unsigned`",
        compare="Compare with the panel while a sensor is below 0 °C or above 127 °C",
        shows=("temperature?",),
        check=_temperatures,
    ),
    Assumption(
        "valve_bits",
        "Valve bits count from 0",
        "`valve.opening` is on while the valve closes",
        "`valve_opening_bit: 0`",
        compare="Read these while you see the valve close",
        shows=("valve.opening", "valve.closing", "valve.flags"),
        check=_valve_bits,
    ),
    Assumption(
        "circuits",
        "A unit with one circuit holds no valid scheme for a second",
        "`circuit2.scheme` has a value",
        "`circuits: 1`",
        compare="Look at the type plate: only an ART-01.02 has a second circuit",
        shows=("circuit?.scheme",),
    ),
    Assumption(
        "valve_command",
        "A unit has `M` if it has `S`, and not otherwise",
        "`valve.manual` is refused on a unit that has it, or moves nothing",
        "`live_values`",
        compare="Write `valve.manual` with someone at the valve",
    ),
    Assumption(
        "valve_reply",
        "`M` is answered with 0xCD and the same mode",
        "The valve moves, but every write ends as outcome unknown",
        "None; watch `valve.opening`",
        compare="Write `valve.manual` with someone at the valve",
        learnt=lambda driver: (
            Finding(True, "a write was answered so") if driver._valve_answered else None
        ),
    ),
    Assumption(
        "address_broadcast",
        "`N` works as a broadcast; its reply code is 0xCF or 0xCE",
        "`discover` lists no addresses",
        "The argument `via` of `address.get` and `address.set`",
        compare="Call `address.get` with the serial number on the type plate",
        check=_address_broadcast,
    ),
    Assumption(
        "search_wait",
        "`Q` is answered within 0.3 s",
        "`discover` finds nothing, or fails",
        "`search_wait`",
        compare="Call `match_serial` with the serial number on the type plate",
        check=_search_wait,
    ),
    Assumption(
        "archive_layout",
        "The service half of a 32-byte record never has both a valid date and a valid checksum",
        "Extra records with odd values",
        "`archive_layout: extended`",
        compare="Compare a day of `archive.read` with the panel's archive",
    ),
    Assumption(
        "archive_ring",
        "The archive is a ring, filled from 0x1000 at a steady period of at most a day",
        "`archive.newest.*` is stale between records, and `archive.read` is slow and warns",
        "None; `eeprom.read` gives the raw ring",
        compare="Compare the time with the newest record on the panel",
        shows=("archive.newest.time",),
    ),
    Assumption(
        "formats",
        "Years are 2000 to 2099, and `IDIV256` is unsigned",
        "Wrong century; negative values read from 128 up",
        compare="Compare the year, and any `IDIV256` point below zero, with the panel",
        shows=("clock",),
    ),
)
