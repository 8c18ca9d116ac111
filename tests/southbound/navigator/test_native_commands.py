"""Every native command against literal bytes, with CRCs from a separate bitwise routine."""

# fmt: off
from datetime import UTC, datetime

import pytest

from southbound import Busy, CorruptReply, Link, NoReply, NotTaken, OutcomeUnknown, Refused
from southbound.navigator import DRIVER, driver
from tests.support.transcript import scripted

OPTIONS = {"model": "master", "access_code": "1A2B3C4D"}

ENCD = """
    >> "*M21ENCD1A2B3C4DC655#"
"""
ALL_ALLOWED = ENCD + """
    << "*Z12ENCDAUTOSTOPFILTWSHGTEMPTIMEFLTTLSFTLWSHPFLTPSFTPVWHSFLTSWHGSDEQ1A2B3C4DB138#"
"""
ALLOWED_IN_BACKWASH = ENCD + """
    << "*Z12ENCDSTOPTIMEFLTTLSFTSFLTSDEQ1A2B3C4D23D7#"
"""
ALLOWED_IN_A_CHANGE = ENCD + """
    << "*Z12ENCDTEMPTIMEFLTTLSFTLWSHSFLTSWHGSDEQ1A2B3C4D732C#"
"""
SWRD = """
    >> "*M21SWRD1A2B3C4D2E12#"
"""
STOPPED = SWRD + """
    << "*Z12SWRD"
    << "Навигатор           Мастер                                                      "
    << "000000DCDCDC03030324201010207ASP00001A2B3C4D3059#"
"""
CHANGING = SWRD + """
    << "*Z12SWRD"
    << "Навигатор           Мастер                                                      "
    << "000000DCDCDC03030324201010207ACE00001A2B3C4DA0D4#"
"""
WASHING = SWRD + """
    << "*Z12SWRD"
    << "Навигатор           Мастер                                                      "
    << "000000DCDCDC03030324201010207AWH00001A2B3C4DD012#"
"""
WATER_288 = """
    >> "*M21TEMP1A2B3C4DDEE1#"
    << "*Z12TEMP288101A2B3C4DE4F0#"
"""
WATER_156 = """
    >> "*M21TEMP1A2B3C4DDEE1#"
    << "*Z12TEMP156101A2B3C4D6D26#"
"""
SET_WATER_156 = """
    >> "*M21TEMP156101A2B3C4DFC1E#"
"""
WATER_RECEIVED = """
    << "*Z12CDOKTEMP1A2B3C4D0AF9#"
"""
STOP = """
    >> "*M21STOP1A2B3C4D8554#"
"""
BARE_CDOK = """
    << "*Z12CDOK1A2B3C4DC467#"
"""
BARE_CDER = """
    << "*Z12CDER1A2B3C4DC184#"
"""


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(driver, "LOOK_PAUSE", 0)


def playing(transcript, *, address=1, timeout=10, **options):
    return scripted(DRIVER(address, OPTIONS | options), transcript, timeout=timeout)


async def read(point, transcript, **settings):
    async with playing(transcript, **settings) as device:
        return await device.read(device.driver.block_of[point])


async def write(point, value, transcript, *, deadline=60, **settings):
    """The error, if any."""
    async with playing(transcript, **settings) as device:
        return (await device.write({point: value}, deadline=deadline))[point].error


async def test_swrd_with_frame_marks_in_the_display():
    transcript = SWRD + """
        << "*Z12SWRD"
        << "Фильтрация #1       *Z12CDER 28.8°C     #### 0A1F# ***       Насос*#            "
        << "FF2A11DCE6FF0A0B0C46220010230MFP1F2A1A2B3C4DB215#"
    """
    values = await read("mode", transcript)
    lit = "filtration backwash draining heating disinfection refill overflow maximum dry"
    assert values == {
        "display.line1": "Фильтрация #1",
        "display.line2": "*Z12CDER 28.8°C",
        "display.line3": "#### 0A1F# ***",
        "display.line4": " Насос*#",
        **{f"led.{name}": True for name in lit.split()},
        "led.minimum": False,
        "led.alarm": False,
        **{f"pump{n}.running": n in (2, 4, 5) for n in range(1, 9)},
        "flow": True,
        "supply.voltage1": 220, "supply.voltage2": 230, "supply.voltage3": 255,
        "supply.current1": 10.0, "supply.current2": 11.0, "supply.current3": 12.0,
        "installed.pumps": 4, "installed.valves": 6, "installed.auxiliaries": 2,
        "valve_type": 1,
        "mode": 3,
        "service_register": 0x1F,
        "error_code": 0x2A,
    }


async def test_an_unknown_mode_spoils_only_its_own_point():
    transcript = SWRD + """
        << "*Z12SWRD"
        << "Навигатор           Мастер                                                      "
        << "000000DCDCDC03030324201010207AQQ??001A2B3C4D1B28#"
    """
    values = await read("mode", transcript, current_scale="0.1")
    assert (values["mode"], values["service_register"]) == (None, None)
    assert (values["supply.voltage1"], values["supply.current1"]) == (220, 0.3)


async def test_encd():
    values = await read("available.stop", ALLOWED_IN_BACKWASH)
    allowed = "stop clock filtration_type shift_length filtration_schedule auxiliary_schedule"
    assert {name for name in values if values[name]} == {f"available.{n}" for n in allowed.split()}
    assert len(values) == 15


async def test_stat():
    transcript = """
        >> "*M21STAT1A2B3C4D204F#"
        << "*Z12STAT000001000010000000200002000000030000030000004000002099999999999591A2B3C4D1435#"
    """
    values = await read("statistics.refill.count", transcript)
    assert list(values.values()) == [1, 60, 2, 120, 3, 30, 4, 20, 999_999, 5_999_999]
    assert values["statistics.refill.duration"] == 20


async def test_temp_read():
    assert await read("water.setpoint", WATER_288) == {
        "water.setpoint": 28.8,
        "water.hysteresis": 1.0,
    }


async def test_models_and_addresses():
    standard = """
        >> "*S2ATEMP1A2B3C4D0049#"
        << "*ZA2TEMP000051A2B3C4D5E0A#"
    """
    profi = """
        >> "*PF3TEMP1A2B3C4D8584#"
        << "*Z3FTEMP000051A2B3C4D6F9E#"
    """
    off = {"water.setpoint": 0.0, "water.hysteresis": 0.5}
    assert await read("water.setpoint", standard, model="Standard", address=10) == off
    assert await read("water.setpoint", profi, model="profi", address=3, gateway_address=15) == off


async def test_echoes_and_replies_to_others_are_skipped():
    transcript = """
        >> "*M21TEMP1A2B3C4DDEE1#"
        << "*M21TEMP1A2B3C4DDEE1#"
        << "*Z32TEMP300101A2B3C4DB4AA#"
        << "*Z15TEMP310101A2B3C4DEB15#"
        << "*Z12CDERLWSH1A2B3C4D41C8#"
        << "*Z12CDOK1A2B3C4DC467#"
        << "*Z12TEMP288101A2B3C4DE4F0#"
    """
    assert (await read("water.setpoint", transcript))["water.setpoint"] == 28.8


async def test_an_odd_setpoint_spoils_only_itself():
    transcript = """
        >> "*M21TEMP1A2B3C4DDEE1#"
        << "*Z12TEMP+28101A2B3C4DA13F#"
    """
    assert await read("water.setpoint", transcript) == {
        "water.setpoint": None, "water.hysteresis": 1.0,
    }


async def test_a_reply_of_a_wrong_length_yields_no_value():
    transcript = """
        >> "*M21TEMP1A2B3C4DDEE1#"
        << "*Z12TEMP28811A2B3C4DED22#"
    """
    with pytest.raises(CorruptReply, match="has 4 bytes"):
        await read("water.setpoint", transcript)


async def test_a_refused_read():
    with pytest.raises(Refused, match="SWRD"):
        await read("mode", SWRD + BARE_CDER)


async def test_a_schedule_that_is_refused_twice_is_absent():
    refusal = """
        >> "*M21SWHG61A2B3C4D8198#"
        << "*Z12CDERSWHG1A2B3C4D923D#"
    """
    assert await read("backwash.group6.session1.start", refusal * 2) == {}


# Point, value, the read before, the write, the read after.
SETTINGS = {
    "TEMP": ("water.setpoint", 15.6, WATER_288, SET_WATER_156 + WATER_RECEIVED, WATER_156),
    "TEMP off": (
        "water.setpoint",
        0,
        """
        >> "*M21TEMP1A2B3C4DDEE1#"
        << "*Z12TEMP288101A2B3C4DE4F0#"
        """,
        """
        >> "*M21TEMP000101A2B3C4D4628#"
        << "*Z12CDOKTEMP1A2B3C4D0AF9#"
        """,
        """
        >> "*M21TEMP1A2B3C4DDEE1#"
        << "*Z12TEMP000101A2B3C4DD710#"
        """,
    ),
    "LSFT": (
        "filtration.shift_length",
        20,
        STOPPED,
        """
        >> "*M21LSFT201A2B3C4D3B89#"
        << "*Z12CDOKLSFT1A2B3C4DE5A3#"
        """,
        SWRD + """
        << "*Z12SWRD"
        << "Навигатор           Мастер                                                      "
        << "000000DCDCDC03030324201010220ASP00001A2B3C4D7902#"
        """,
    ),
    "PFLT": (
        "filtration.pumps",
        0x20,
        STOPPED,
        """
        >> "*M21PFLT201A2B3C4DA088#"
        << "*Z12CDOKPFLT1A2B3C4D8C7D#"
        """,
        SWRD + """
        << "*Z12SWRD"
        << "Навигатор           Мастер                                                      "
        << "000000DCDCDC03030324220010207ASP00001A2B3C4D9797#"
        """,
    ),
    "PSFT": (
        "filtration.shift2.pumps",
        0x1A,
        STOPPED,
        """
        >> "*M21PSFT011A1A2B3C4D5F9A#"
        << "*Z12CDOKPSFT1A2B3C4DC48F#"
        """,
        SWRD + """
        << "*Z12SWRD"
        << "Навигатор           Мастер                                                      "
        << "000000DCDCDC03030324201011A07ASP00001A2B3C4D128B#"
        """,
    ),
    "LWSH": (
        "backwash.duration",
        270,
        """
        >> "*M21LWSH1A2B3C4DD0F4#"
        << "*Z12LWSH020001301A2B3C4D261C#"
        """,
        """
        >> "*M21LWSH043001301A2B3C4DBEE1#"
        << "*Z12CDOKLWSH1A2B3C4D04EC#"
        """,
        """
        >> "*M21LWSH1A2B3C4DD0F4#"
        << "*Z12LWSH043001301A2B3C4D7DD4#"
        """,
    ),
    "PVWH": (
        "backwash.group3.valves",
        0x0C,
        """
        >> "*M21PVWH1A2B3C4D84A4#"
        << "*Z12PVWH0103020C01000203000000001A2B3C4DC4EA#"
        """,
        """
        >> "*M21PVWH0103020C010C0203000000001A2B3C4DB815#"
        << "*Z12CDOKPVWH1A2B3C4D50BC#"
        """,
        """
        >> "*M21PVWH1A2B3C4D84A4#"
        << "*Z12PVWH0103020C010C0203000000001A2B3C4D32D1#"
        """,
    ),
    "SFLT": (
        "filtration.session2.start",
        18 * 60 + 5,
        """
        >> "*M21SFLT1A2B3C4D5DFA#"
        << "*Z12SFLT"
        << "YWD20000100YWD22000100NWD22000100NWD22000100NWD22000100NWD22000100NWD22000100NWD"
        << "220001001A2B3C4D6BD3#"
        """,
        """
        >> "*M21SFLT"
        >> "YWD20000100YWD18050100NWD22000100NWD22000100NWD22000100NWD22000100NWD22000100NWD"
        >> "220001001A2B3C4D9C88#"
        << "*Z12CDOKSFLT1A2B3C4D89E2#"
        """,
        """
        >> "*M21SFLT1A2B3C4D5DFA#"
        << "*Z12SFLT"
        << "YWD20000100YWD18050100NWD22000100NWD22000100NWD22000100NWD22000100NWD22000100NWD"
        << "220001001A2B3C4D894F#"
        """,
    ),
    "SWHG long": (
        "backwash.group1.session2.duration",
        150,
        """
        >> "*M21SWHG11A2B3C4D3033#"
        << "*Z12SWHG"
        << "1YWD20000400YWD22000400NWD22000100NWD22000100NWD22000100NWD22000100NWD22000100NW"
        << "D220001001A2B3C4D1B1F#"
        """,
        """
        >> "*M21SWHG"
        >> "1YWD20000400YWD22000230NWD22000100NWD22000100NWD22000100NWD22000100NWD22000100NW"
        >> "D220001001A2B3C4DFB6F#"
        << "*Z12CDOKSWHG1A2B3C4DD719#"
        """,
        """
        >> "*M21SWHG11A2B3C4D3033#"
        << "*Z12SWHG"
        << "1YWD20000400YWD22000230NWD22000100NWD22000100NWD22000100NWD22000100NWD22000100NW"
        << "D220001001A2B3C4D7EFB#"
        """,
    ),
    "SWHG short": (
        "backwash.group6.session8.enabled",
        True,
        """
        >> "*M21SWHG61A2B3C4D8198#"
        << "*Z12SWHG6YWD2000NWD2200NWD2200NWD2200NWD2200NWD2200NWD2200NWD22001A2B3C4D73C7#"
        """,
        """
        >> "*M21SWHG6YWD2000NWD2200NWD2200NWD2200NWD2200NWD2200NWD2200YWD22001A2B3C4DB685#"
        << "*Z12CDOKSWHG1A2B3C4DD719#"
        """,
        """
        >> "*M21SWHG61A2B3C4D8198#"
        << "*Z12SWHG6YWD2000NWD2200NWD2200NWD2200NWD2200NWD2200NWD2200YWD22001A2B3C4D45DA#"
        """,
    ),
    "SDEQ": (
        "auxiliary2.days",
        9,
        """
        >> "*M21SDEQ1A2B3C4DAF8B#"
        << "*Z12SDEQYWD22000100YWD220001001A2B3C4D3E1C#"
        """,
        """
        >> "*M21SDEQYWD22000100YDO220001001A2B3C4DF0D7#"
        << "*Z12CDOKSDEQ1A2B3C4D7B93#"
        """,
        """
        >> "*M21SDEQ1A2B3C4DAF8B#"
        << "*Z12SDEQYWD22000100YDO220001001A2B3C4D7AA7#"
        """,
    ),
}


@pytest.mark.parametrize("case", SETTINGS)
async def test_a_write_changes_only_its_own_field(case):
    point, value, before, change, after = SETTINGS[case]
    assert await write(point, value, before + ALL_ALLOWED + change + after * 2) is None


async def test_sdeq_has_as_many_sessions_as_devices():
    transcript = """
        >> "*M21SDEQ1A2B3C4DAF8B#"
        << "*Z12SDEQYWD22000100NSU063000451A2B3C4D9ED2#"
    """
    values = await read("auxiliary1.start", transcript)
    assert list(values.values()) == [True, 8, 1320, 60, False, 7, 390, 45]


async def test_time():
    transcript = ALL_ALLOWED + """
        >> "*M21TIME2010120723001A2B3C4D4779#"
        << "*Z12CDOKTIME1A2B3C4DDD02#"
    """
    assert await write("clock", datetime(2010, 12, 7, 23, 0, 40, tzinfo=UTC), transcript) is None


async def test_fltt():
    transcript = ALL_ALLOWED + """
        >> "*M21FLTTC1A2B3C4DA13F#"
        << "*Z12CDOKFLTT1A2B3C4D6CF3#"
    """
    assert await write("filtration.type", 0, transcript) is None


ORDERS = {
    "command.auto": """
        >> "*M21AUTO1A2B3C4DC81F#"
        << "*Z12CDOKAUTO1A2B3C4D1C07#"
        >> "*M21SWRD1A2B3C4D2E12#"
        << "*Z12SWRD"
        << "Навигатор           Мастер                                                      "
        << "000000DCDCDC03030324201010207AAO00001A2B3C4DD78A#"
    """,
    "command.filtration": """
        >> "*M21FILT1A2B3C4DEF38#"
        << "*Z12CDOKFILT1A2B3C4D3B20#"
        >> "*M21SWRD1A2B3C4D2E12#"
        << "*Z12SWRD"
        << "Навигатор           Мастер                                                      "
        << "000000DCDCDC03030324201010207AFC00001A2B3C4DA97B#"
    """,
    "command.backwash1": """
        >> "*M21WSHG11A2B3C4D384A#"
        << "*Z12CDOKWSHG11A2B3C4DABB3#"
    """ + STOPPED + WASHING,
    "command.stop": STOP + BARE_CDOK + CHANGING,
}


@pytest.mark.parametrize("command", ORDERS)
async def test_a_mode_command_is_done_when_the_status_shows_it(command):
    assert await write(command, True, ALL_ALLOWED + ORDERS[command]) is None


@pytest.mark.parametrize(
    "after_stop",
    ["", BARE_CDOK + SWRD, BARE_CDOK + SWRD + BARE_CDER, BARE_CDOK + WASHING * driver.LOOKS],
    ids=["no receipt", "no status", "status refused", "no effect"],
)
async def test_an_unconfirmed_mode_command_is_unknown_and_is_not_sent_again(after_stop):
    error = await write("command.stop", True, ALL_ALLOWED + STOP + after_stop, timeout=1)
    assert isinstance(error, OutcomeUnknown)


@pytest.mark.parametrize(
    ("status", "outcome"), [(WASHING, Refused), (CHANGING, Busy)], ids=["washing", "changing"]
)
async def test_cder_to_a_mode_command_is_final(status, outcome):
    transcript = ALL_ALLOWED + STOP + BARE_CDER + status
    assert isinstance(await write("command.stop", True, transcript), outcome)


async def test_a_write_during_backwash_is_refused_and_no_stop_is_sent():
    transcript = WATER_288 + ALLOWED_IN_BACKWASH + WASHING + ALLOWED_IN_BACKWASH
    error = await write("water.setpoint", 15.6, transcript)
    assert isinstance(error, Refused)
    assert str(error) == "the unit does not take TEMP now (mode: backwash)"


async def test_a_write_waits_out_a_mode_change():
    waiting = (ALLOWED_IN_A_CHANGE + CHANGING) * 2
    transcript = waiting + ALL_ALLOWED + ORDERS["command.auto"]
    assert await write("command.auto", True, transcript) is None


async def test_a_mode_change_that_ends_between_two_questions_refuses_nothing():
    transcript = ALLOWED_IN_A_CHANGE + STOPPED + ALL_ALLOWED + ORDERS["command.auto"]
    assert await write("command.auto", True, transcript) is None


async def test_a_setpoint_read_back_too_early_is_looked_at_again():
    change = WATER_288 + ALL_ALLOWED + SET_WATER_156 + WATER_RECEIVED
    assert await write("water.setpoint", 15.6, change + WATER_288 * 3 + WATER_156 * 2) is None


async def test_a_setpoint_that_never_shows_is_not_taken():
    change = WATER_288 + ALL_ALLOWED + SET_WATER_156 + WATER_RECEIVED
    error = await write("water.setpoint", 15.6, change + WATER_288 * (driver.LOOKS + 1))
    assert isinstance(error, NotTaken)


async def test_a_setpoint_whose_receipt_is_lost_is_judged_by_its_value():
    change = WATER_288 + ALL_ALLOWED + SET_WATER_156
    assert await write("water.setpoint", 15.6, change + WATER_156, timeout=1) is None
    assert isinstance(await write("water.setpoint", 15.6, change + WATER_288, timeout=1), NoReply)


ADDR = """
    >> "*M20ADDR11A2B3C4D40C0#"
    << "*Z12CDOKADDR1A2B3C4D0828#"
"""


async def test_addr_goes_to_all_and_is_checked_at_the_new_address():
    async with playing(ADDR + ALL_ALLOWED, address=7) as device:
        assert await device.call("assign_address", {"address": 1}) == []


async def test_addr_is_unknown_if_the_new_address_is_silent():
    async with playing(ADDR + ENCD, timeout=1) as device:
        with pytest.raises(OutcomeUnknown, match="at 1"):
            await device.call("assign_address", {"address": 1})


async def test_hist_pages_are_asked_in_hex_and_numbered_in_decimal(monkeypatch):
    monkeypatch.setattr(Link, "now", lambda link: datetime(2025, 1, 2, 12, 0))
    newest = """
        >> "*M21HIST011A2B3C4D5D5C#"
        << "*Z12HIST"
        << "0101012359Промывка #1         12292359Промывка #2         12282359Промывка #3       "
        << "  12272359Промывка #4         12262359Промывка #5         12252359Промывка #6       "
        << "  12242359Промывка #7         12232359Промывка #8         1A2B3C4DA4F8#"
    """
    oldest = """
        << "*Z12HIST"
        << "1012212359Промывка #10        12202359Промывка #11        12192359Промывка #12      "
        << "  12182359Промывка #13        12172359Промывка #14        12162359Промывка #15      "
        << "  12152359Промывка #16        12142359Промывка #17        1A2B3C4DD9C3#"
    """
    transcript = """
        >> "*M21HIST001A2B3C4DB67F#"
    """ + oldest + newest + """
        >> "*M21HIST091A2B3C4D74A3#"
        << "*Z12HIST"
        << "0912222359Промывка #9         12212359Промывка #10        12202359Промывка #11      "
        << "  12192359Промывка #12        12182359Промывка #13        12172359Промывка #14      "
        << "  12162359Промывка #15        12152359Промывка #16        1A2B3C4D476D#"
        >> "*M21HIST111A2B3C4D3219#"
    """ + oldest + newest
    async with playing(transcript) as device:
        records = await device.call("history")
    assert [record["event"] for record in records] == [f"Промывка #{n}" for n in range(17, 0, -1)]
    assert records[-1]["time"] == datetime(2025, 1, 1, 23, 59, tzinfo=UTC)
    assert records[-2]["time"] == datetime(2024, 12, 29, 23, 59, tzinfo=UTC)
