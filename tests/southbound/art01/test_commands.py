"""Each native command against literal bytes. PRINTED marks the vendor's own examples."""

from datetime import UTC, datetime

import pytest

from southbound import (
    CorruptReply,
    InvalidValue,
    NoReply,
    NotSupported,
    NotTaken,
    OutcomeUnknown,
    Refused,
)
from southbound.art01 import DRIVER
from tests.support.transcript import scripted

SERIAL_4624 = """
    >> 00 05 52 00 00 00 00 00 00 00 00 00 00 57
    << 00 05 D2 00 00 "00004624" 67
"""
SERIAL_4623 = """
    >> 00 05 52 00 00 00 00 00 00 00 00 00 00 57
    << 00 05 D2 00 00 "00004623" 66
"""
ASK_STATUS = "\n>> 00 05 53 00 00 00 00 00 00 00 00 00 00 58\n"
STATUS = ASK_STATUS + "<< 00 05 D3 00 00 48 30 37 F4 02 00 00 00 7D\n"
VALVE_ON = "\n>> 00 05 4D 01 00 00 00 00 00 00 00 00 00 53\n"
CLOCK_UNSET = """
    >> 00 05 54 00 00 00 00 00 00 00 00 00 00 59
    << 00 05 D4 00 00 00 00 00 00 00 00 00 00 D9
"""
ASK_147 = '\n>> 00 80 4E 47 00 "00000147" A1\n'
AT_5 = ASK_147 + '<< 00 05 CF 47 05 "00000147" AC\n'
AT_9 = ASK_147 + '<< 00 09 CF 47 09 "00000147" B4\n'
TRY_9 = "\n>> 00 09 52 00 00 00 00 00 00 00 00 00 00 5B\n"
GIVE_9 = '\n>> 00 80 4E 53 09 "00000147" B6\n'
MOVE = {"serial_number": "00000147", "address": 9}

PRINTED_EEPROM = """
    >> 00 05 52 04 01 00 00 00 00 00 00 00 00 5C
    << 00 05 D2 04 01 11 22 33 44 55 66 77 88 40
"""
PRINTED_CLOCK = """
    >> 00 05 54 00 00 00 00 00 00 00 00 00 00 59
    << 00 05 D4 00 00 40 12 16 02 14 01 03 00 5B
"""
PRINTED_SET_CLOCK = """
    >> 00 05 54 53 00 40 12 16 02 14 01 03 00 2E
    << 00 05 D4 53 00 40 12 16 02 14 01 03 00 AE
"""
PRINTED_TIME = datetime(2003, 1, 14, 16, 12, 40, tzinfo=UTC)
PRINTED_SEARCHES = {
    "********": "00 80 51 00 00 FF FF FF FF FF FF FF FF C9",
    "*****3*2": "00 80 51 00 00 FF FF FF FF FF 33 FF 32 30",
    "00000147": "00 80 51 00 00 30 30 30 30 30 31 34 37 5D",
}


def unit(transcript, **options):
    return scripted(DRIVER(5, options), transcript)


async def read(device, name):
    return await device.read(device.driver.block_of[name])


async def test_raw_eeprom():
    async with unit(SERIAL_4624 + PRINTED_EEPROM) as device:
        rows = await device.call("eeprom.read", {"address": 0x401})
    assert rows == [{"address": 0x401, "data": "11 22 33 44 55 66 77 88"}]


async def test_raw_eeprom_stops_at_the_end():
    last = """
        >> 00 05 52 FF F8 00 00 00 00 00 00 00 00 4E
        << 00 05 D2 FF F8 11 22 33 44 55 66 77 88 32
    """
    async with unit(SERIAL_4624 + last) as device:
        rows = await device.call("eeprom.read", {"address": 0xFFFD, "count": 2})
        assert rows == [{"address": 0xFFFD, "data": "66 77"}]
        with pytest.raises(InvalidValue, match="past the end"):
            await device.call("eeprom.read", {"address": 0xFFFD, "count": 4})


async def test_a_declared_point_is_read_at_its_address():
    total = {"name": "heat.total", "address": "0x0401", "format": "bcd4", "unit": "Gcal"}
    async with unit(SERIAL_4624 + PRINTED_EEPROM, eeprom_points=[total]) as device:
        assert await read(device, "heat.total") == {"heat.total": 11223344}
        assert device.driver.points["heat.total"].unit == "Gcal"


async def test_a_declared_point_in_the_wrong_format_says_so():
    wrong = {"name": "started", "address": "1025", "format": "DT5"}
    async with unit(SERIAL_4624 + PRINTED_EEPROM, eeprom_points=[wrong]) as device:
        with pytest.raises(CorruptReply, match="started: 11 22 33 44 55 is not a time"):
            await read(device, "started")


@pytest.mark.parametrize(
    ("circuits", "reply", "second"),
    [
        ("2", "02 09 09 09 09 09 09 09 47", {"circuit2.scheme": 2}),
        ("2", "FF FF FF FF FF FF FF FF FE", {}),
        ("1", None, {}),
    ],
)
async def test_schemes(circuits, reply, second):
    transcript = """
        >> 00 05 52 00 20 00 00 00 00 00 00 00 00 77
        << 00 05 D2 00 20 01 09 09 09 09 09 09 09 37
    """
    if reply:
        transcript += f">> 00 05 52 00 2F 00 00 00 00 00 00 00 00 86\n<< 00 05 D2 00 2F {reply}"
    async with unit(SERIAL_4624 + transcript, circuits=circuits) as device:
        assert await read(device, "circuit1.scheme") == {"circuit1.scheme": 1, **second}


async def test_reading_the_clock():
    async with unit(SERIAL_4624 + PRINTED_CLOCK + CLOCK_UNSET) as device:
        assert await read(device, "clock") == {"clock": PRINTED_TIME}
        assert await read(device, "clock") == {"clock": None}


async def test_setting_the_clock():
    async with unit(SERIAL_4624 + CLOCK_UNSET + PRINTED_SET_CLOCK + PRINTED_CLOCK) as device:
        result = (await device.write({"clock": PRINTED_TIME}))["clock"]
    assert (result.error, result.sent) == (None, True)


async def test_status():
    async with unit(SERIAL_4624 + STATUS) as device:
        assert await read(device, "temperature1") == {
            "temperature1": 72,
            "temperature2": 48,
            "temperature3": 55,
            "temperature4": -12,
            "valve.opening": True,
            "valve.closing": False,
            "valve.flags": 2,
        }


async def test_status_under_the_other_assumptions():
    options = {"temperatures": "unsigned", "valve_opening_bit": "0"}
    async with unit(SERIAL_4624 + STATUS, **options) as device:
        values = await read(device, "temperature1")
    assert values["temperature4"] == 244
    assert (values["valve.opening"], values["valve.closing"]) == (False, True)


async def test_an_echo_another_unit_and_an_earlier_reply_are_skipped():
    replies = """
        << 00 05 53 00 00 00 00 00 00 00 00 00 00 58
        << 00 06 D3 00 00 01 01 01 01 00 00 00 00 DD
        << 00 05 D4 00 00 40 12 16 02 14 01 03 00 5B
        .. 0.02
        << 00 05 D3 12 34 96 80 7F 00 04 AA BB CC E8
    """
    async with unit(SERIAL_4624 + ASK_STATUS + replies) as device:
        values = await read(device, "temperature1")
    assert list(values.values()) == [-106, -128, 127, 0, False, True, 4]


async def test_an_older_unit_gets_neither_s_nor_m():
    async with unit(SERIAL_4623 * 3) as device:
        assert await device.read(device.driver.blocks[0]) == {"serial_number": "00004623"}
        assert await read(device, "temperature1") == {}
        result = (await device.write({"valve.manual": True}))["valve.manual"]
    assert isinstance(result.error, NotSupported)
    assert not result.sent


async def test_an_older_unit_that_dies_does_not_seem_alive():
    async with unit(SERIAL_4623 + ">> 00 05 52 00 00 00 00 00 00 00 00 00 00 57") as device:
        with pytest.raises(NoReply):
            await read(device, "temperature1")


@pytest.mark.parametrize(
    ("transcript", "live_values", "expected"),
    [
        (SERIAL_4623 + SERIAL_4624 + STATUS, "auto", 72),
        (SERIAL_4623 + STATUS, "present", 72),
        (SERIAL_4624 * 2, "absent", None),
    ],
    ids=["replaced by a newer unit", "present", "absent"],
)
async def test_who_has_live_values(transcript, live_values, expected):
    async with unit(transcript, live_values=live_values) as device:
        assert (await read(device, "temperature1")).get("temperature1") == expected


async def test_manual_valve():
    transcript = """
        << 00 05 CD 01 00 00 00 00 00 00 00 00 00 D3
        >> 00 05 4D 00 00 00 00 00 00 00 00 00 00 52
        << 00 05 CD 00 00 00 00 00 00 00 00 00 00 D2
    """
    async with unit(SERIAL_4624 + VALVE_ON + transcript) as device:
        for on in (True, False):
            assert (await device.write({"valve.manual": on}))["valve.manual"].error is None


@pytest.mark.parametrize("reply", ["", "<< 00 05 CD 00 00 00 00 00 00 00 00 00 00 D2"])
async def test_an_unconfirmed_valve_write_is_not_sent_again(reply):
    async with scripted(DRIVER(5), SERIAL_4624 + VALVE_ON + reply, retries=2) as device:
        result = (await device.write({"valve.manual": True}))["valve.manual"]
    assert isinstance(result.error, OutcomeUnknown)


@pytest.mark.parametrize("mask", PRINTED_SEARCHES)
async def test_search(mask):
    async with unit(f">> {PRINTED_SEARCHES[mask]}\n<< 00") as device:
        assert await device.call("match_serial", {"mask": mask}) == [{"present": True}]


@pytest.mark.parametrize(
    ("reply", "present"),
    [
        ("", False),
        ("<< F8 80", True),
        (f"<< {PRINTED_SEARCHES['********']}", False),
        (f"<< {PRINTED_SEARCHES['********']} 00", True),
    ],
    ids=["silence", "collision", "echo", "echo and answer"],
)
async def test_what_a_search_takes_for_yes(reply, present):
    async with unit(f">> {PRINTED_SEARCHES['********']}\n{reply}") as device:
        assert await device.call("match_serial") == [{"present": present}]
        assert not device.totals.errors


@pytest.mark.parametrize("reply", ['CF 47 05 "00000147" AC', 'CE 47 05 "00000147" AB'])
async def test_getting_an_address(reply):
    async with unit(f"{ASK_147}<< 00 05 {reply}") as device:
        assert await device.call("address.get", {"serial_number": "147"}) == [{"address": 5}]


async def test_getting_an_address_without_a_broadcast():
    transcript = '>> 00 05 4E 47 00 "00000147" 26\n<< 00 05 CF 47 05 "00000147" AC'
    async with unit(transcript) as device:
        rows = await device.call("address.get", {"serial_number": "147", "via": 5})
    assert rows == [{"address": 5}]


async def test_a_unit_that_does_not_tell_its_address_is_still_discovered():
    async with unit(f">> {PRINTED_SEARCHES['00000147']}\n<< 00{ASK_147}") as device:
        units = await device.call("discover", {"mask": "00000147"})
    assert units == [{"serial_number": "00000147", "address": None}]


@pytest.mark.parametrize("reply", ['<< 00 05 CF 53 09 "00000147" BC', ""], ids=["reply", "none"])
async def test_setting_an_address(reply):
    async with unit(AT_5 + TRY_9 + GIVE_9 + reply + AT_9) as device:
        await device.call("address.set", MOVE, deadline=60)
        assert device.totals.commands == 1


async def test_an_address_that_was_not_taken_is_reported():
    async with unit(AT_5 + TRY_9 + GIVE_9 + '<< 00 05 CF 53 09 "00000147" BC' + AT_5) as device:
        with pytest.raises(NotTaken, match="has address 5, not 9"):
            await device.call("address.set", MOVE, deadline=60)


async def test_an_address_in_use_is_refused():
    async with unit(AT_5 + TRY_9 + '<< 00 09 D2 00 00 "00004624" 6B') as device:
        with pytest.raises(Refused, match="already has address 9"):
            await device.call("address.set", MOVE, deadline=60)


async def test_an_address_that_the_unit_has_is_not_written():
    async with unit(AT_9) as device:
        await device.call("address.set", MOVE)
        assert device.totals.commands == 0


@pytest.mark.parametrize(
    ("action", "arguments"),
    [
        ("match_serial", {"mask": "147"}),
        ("discover", {"mask": "0000014x"}),
        ("address.get", {"serial_number": "١٤٧"}),
        ("address.set", {"serial_number": "0000014*", "address": 9}),
        ("address.set", {"serial_number": "147", "address": 128}),
    ],
)
async def test_bad_arguments_send_nothing(action, arguments):
    async with unit("") as device:
        with pytest.raises(InvalidValue):
            await device.call(action, arguments)
