import asyncio
import re
from binascii import crc_hqx
from datetime import datetime
from fnmatch import filter as matching

import pytest

from gateway.commissioning.verify.checks import verify
from gateway.commissioning.verify.report import as_text
from southbound import Assumption, Finding, Row, Table, load_driver
from southbound.survey import UnitSurvey
from tests.support.rig import BUILT_IN
from tests.support.unpolled import Wire, on_line, verified

CODE = {"access_code": "1A2B3C4D"}
SCHEDULE = {"schedule": Table((Row(1, ("08:00", *["50"] * 10)), Row(2, ("20:00", *["0"] * 10))))}
# The requests that change nothing, from the makers' documents.
READS = {
    "art01": rb"\0.(R..|S\0\0|T\0\0|Q\0\0|NG\0).{9}",
    "navigator": rb"\*[MSP]21(SWRD|ENCD|STAT|TEMP|LWSH|PVWH|SFLT|SWHG[1-6]|SDEQ)1A2B3C4D....#",
    "on2": rb"\$0A1B2C3D4E5F(G[NDVFL]|M[NV]|HW)..\r\n",
    "pwm": rb"\$G[VMCASTLPH]\x05..",
    "rtm03": rb"\x01([\x07\x08\x0b\x10]|[\x0a\x0e\x20-\x2d\x32-\x34]..|\x1a....)..",
}
# A unit, by its options and variant; the site's options; what must change in them.
ODD_UNITS = [
    ("rtm03", {"byte_order": "big"}, {}, {}, {"byte_order": "big"}),
    ("rtm03", {"first_circuit": 0}, {}, {}, {"first_circuit": 0}),
    ("rtm03", {}, {}, {"byte_order": "big"}, {"byte_order": "little"}),
    (
        "rtm03",
        {"byte_order": "big", "first_circuit": 0, "crc_order": "big"},
        {"circuits": "2"},
        {"crc_order": "little"},
        {"byte_order": "big", "first_circuit": 0, "crc_order": "big"},
    ),
    ("on2", {"crc_covers_start": False}, {}, {}, {"crc_covers_start": False}),
    ("on2", {}, {"period": "45"}, {}, {"max_age": pytest.approx(135, abs=1)}),
    ("navigator", CODE | {"model": "profi"}, {}, CODE, {"model": "profi"}),
    ("navigator", CODE | {"encoding": "cp866"}, {}, CODE, {"encoding": "cp866"}),
    ("art01", {}, {"serial": "4000"}, {"live_values": "present"}, {"live_values": "absent"}),
]


def unit_of(driver, options=None, **variant):
    kind = load_driver(driver)
    return kind(kind.example_address, options or kind.example_options).simulator(**variant)


def verdicts(report):
    return {each.name: each.verdict for each in report.assumptions}


def assert_only_read(driver, wire):
    assert wire.requests
    assert [r for r in wire.requests if not re.fullmatch(READS[driver], r, re.DOTALL)] == []
    assert not wire.unit.applied


@pytest.mark.parametrize("driver", BUILT_IN)
def test_a_unit_as_assumed_fails_nothing_and_is_only_read(tmp_path, driver):
    wire = Wire(unit_of(driver))
    report = verified(tmp_path, wire, driver)
    assert report.troubles == []
    assert {block.result for block in report.blocks} <= {"ok", "absent"}
    assert [each.seen for each in report.assumptions if "failed" in each.seen] == []
    declared = load_driver(driver).assumptions
    assert list(verdicts(report)) == [each.name for each in declared]
    assert {verdicts(report)[each.name] for each in declared if not each.check} == {"unknown"}
    assert_only_read(driver, wire)


@pytest.mark.parametrize("driver", BUILT_IN)
def test_assumptions_show_points_that_exist(driver):
    example = load_driver(driver).example()
    patterns = [pattern for each in example.assumptions for pattern in each.shows]
    assert patterns
    assert [pattern for pattern in patterns if not matching(example.points, pattern)] == []


@pytest.mark.parametrize(("driver", "truth", "variant", "options", "mend"), ODD_UNITS)
def test_it_names_the_options_that_suit_the_unit(tmp_path, driver, truth, variant, options, mend):
    wire = Wire(unit_of(driver, truth, **variant))
    report = verified(tmp_path, wire, driver, options=options)
    assert report.options == mend
    assert report.troubles == [f"assumptions that fail: {len(mend)}"]
    assert_only_read(driver, wire)
    again = Wire(unit_of(driver, truth, **variant))
    mended = verified(tmp_path, again, driver, options=options | report.options)
    assert mended.troubles == []


def test_what_the_site_file_allows_for_is_not_said_to_hold(tmp_path):
    big = {"byte_order": "big"}
    report = verified(tmp_path, Wire(unit_of("rtm03", big)), "rtm03", options=big)
    assert verdicts(report)["byte_order"] == "mended"
    assert verdicts(report)["first_circuit"] == "holds"


@pytest.mark.parametrize("driver", BUILT_IN)
@pytest.mark.parametrize("noise", [b"", b"\xf8\x80\x78"])
def test_nothing_holds_or_fails_for_a_unit_that_is_not_heard(tmp_path, driver, noise):
    wire = Wire(unit_of(driver), spoil=lambda request, reply: noise)
    wire.unasked = list
    report = verified(tmp_path, wire, driver)
    assert set(verdicts(report).values()) == {"unknown"}
    assert report.silence and report.timing is None
    assert "Nothing valid came from it" in as_text(report)
    assert_only_read(driver, wire)


@pytest.mark.parametrize(
    ("point", "value", "name", "verdict", "mend"),
    [
        ("temperature1", 20, "temperatures", "unknown", None),
        ("temperature1", -1, "temperatures", "unknown", None),
        ("temperature1", -12, "temperatures", "holds", None),
        ("temperature1", 135 - 256, "temperatures", "fails", "options: {temperatures: unsigned}"),
        ("valve.flags", 2, "valve_bits", "unknown", None),
        ("valve.flags", 4, "valve_bits", "holds", None),
        ("valve.flags", 1, "valve_bits", "fails", "options: {valve_opening_bit: 0}"),
    ],
)
def test_only_a_telling_value_settles_an_assumption(tmp_path, point, value, name, verdict, mend):
    def status(request, reply):
        if request[2:3] != b"S":
            return reply
        data = bytearray(b"\0\x05\xd3\0\0\x14\x14\x14\x14\0\0\0\0")
        data[5 if point == "temperature1" else 9] = value & 0xFF
        return bytes([*data, sum(data) & 0xFF])

    report = verified(tmp_path, Wire(unit_of("art01"), spoil=status), "art01")
    [checked] = [each for each in report.assumptions if each.name == name]
    assert (checked.verdict, checked.mend) == (verdict, mend)


@pytest.mark.parametrize(
    ("shown", "today", "verdict"), [(20, 20, "holds"), (19, 20, "unknown"), (3, 3, "unknown")]
)
def test_a_clock_proves_its_format_by_todays_date(tmp_path, monkeypatch, shown, today, verdict):
    monkeypatch.setattr(UnitSurvey, "now", lambda self: datetime(2026, 12, today, 12))
    unit = unit_of("rtm03")
    unit.set("clock", datetime(2026, 12, shown, 12))
    assert verdicts(verified(tmp_path, Wire(unit), "rtm03"))["clock"] == verdict


@pytest.mark.parametrize(
    ("replies", "name", "verdict", "said"),
    [
        ({"GT": "123020001226"}, "sunday", "holds", "weekday 00"),
        ({"GT": "12305920071226"}, "sunday", "fails", "options: {sunday_is_7: true}"),
        ({"GT": "123021011226"}, "sunday", "unknown", "not show a Sunday"),
        ({"GT": "123000000000"}, "sunday", "unknown", "not show a Sunday"),
        ({"GL": "105"}, "calibration_width", "holds", "10 channels, and 3 digits"),
        ({"GL": "1005"}, "calibration_width", "fails", "10 channels, and 4 digits"),
        ({"GM": "22", "GC": "05000"}, "overheated_reading", "holds", "not read as off"),
        ({"GM": "22", "GC": "10000"}, "overheated_reading", "unknown", "set to off"),
        ({"GM": "20", "GC": "09000"}, "inverted_reading", "unknown", "is right"),
        ({"GM": "20", "GC": "01000"}, "inverted_reading", "unknown", "is wrong"),
    ],
)
def test_what_the_replies_of_a_pwm_controller_tell(tmp_path, replies, name, verdict, said):
    def told(request, reply):
        if (code := request[1:3].decode()) not in replies:
            return reply
        body = f"#{code}{replies[code]}\x06".encode()
        return body + crc_hqx(body, 0xFFFF).to_bytes(2)

    wire = Wire(unit_of("pwm"), spoil=told)
    [checked] = [each for each in verified(tmp_path, wire, "pwm").assumptions if each.name == name]
    assert checked.verdict == verdict
    assert said in (checked.mend or checked.seen)
    assert_only_read("pwm", wire)


def test_it_goes_on_past_blocks_that_fail(tmp_path):
    def silent_on_some(request, reply):
        return b"" if request[1] in (0x22, 0x23, 0x24, 0x25) else reply

    report = verified(tmp_path, Wire(unit_of("rtm03"), spoil=silent_on_some), "rtm03")
    assert report.troubles == ["blocks that fail: 12"]
    assert report.blocks[-1].result == "ok"
    assert "circuit3.setback: no reply" in as_text(report)


def test_it_gives_up_on_a_unit_that_dies_on_the_way(tmp_path):
    wire = Wire(unit_of("rtm03"), spoil=lambda _, reply: reply if len(wire.requests) < 45 else b"")
    report = verified(tmp_path, wire, "rtm03")
    assert report.troubles
    assert report.blocks[-1].result == "not tried"


def test_a_unit_too_slow_for_its_line_is_timed_and_gets_a_timeout_that_works(tmp_path):
    report = verified(tmp_path, Wire(unit_of("rtm03"), delay=0.8), "rtm03")
    timing = report.timing
    assert (timing.fastest, timing.slowest) == pytest.approx((0.8, 0.8))
    assert (timing.late, timing.timeout, timing.suggested_timeout) == (timing.replies, 0.5, 3)
    assert "  latency: 1.5s\n" in as_text(report)
    for key in ("timeout: 3s,", "latency: 1.5s,"):
        assert not verified(tmp_path, Wire(unit_of("rtm03"), 0.8), "rtm03", key).troubles


def test_it_sends_nothing_more_once_a_reload_has_taken_its_device_away(tmp_path):
    wire = Wire(unit_of("rtm03"), delay=0.1)

    async def work(runtime, live):
        verifying = asyncio.create_task(verify(live, "dev"))
        await asyncio.sleep(1.01)
        successor = load_driver("art01").example()
        live.line.rearrange([successor], live.line.settings, name="bus", timezone=None)
        return len(wire.requests), await verifying

    sent, report = on_line(tmp_path, wire, work, "rtm03")
    assert 0 < sent == len(wire.requests)
    assert report.troubles


def test_a_driver_cannot_change_anything_from_a_check_or_a_read(tmp_path, monkeypatch):
    async def calls(unit):
        await unit.call("eeprom.write", {"address": 0, "data": "01"})
        return Finding(True, "written")

    async def commands(self, link, block):
        await link.command(b"change", lambda received: received, reply_size=1)

    kind = load_driver("rtm03")
    rogue = Assumption("rogue", "", "", compare="", check=calls, for_contact=True)
    monkeypatch.setattr(kind, "assumptions", [rogue])
    monkeypatch.setattr(kind, "read", commands)
    wire = Wire(unit_of("rtm03"))
    report = verified(tmp_path, wire, "rtm03")
    assert report.assumptions[0].seen == "a read failed: eeprom.write is not read-only"
    assert "tried to change something" in report.blocks[0].message
    assert_only_read("rtm03", wire)


@pytest.mark.parametrize(
    ("inverted", "option", "verdict"),
    [
        (True, False, "fails"),
        (False, True, "fails"),
        (True, True, "mended"),
        (False, False, "holds"),
    ],
)
def test_what_a_write_has_proved_counts(tmp_path, inverted, option, verdict):
    unit = unit_of("pwm", inverted=str(inverted))
    unit.set("channel1.brightness", 20.0)

    async def work(_, live):
        before = await verify(live, "dev")
        await live.line.devices[0].write({"channel2.brightness": 30.0})
        return before, await verify(live, "dev")

    options = {"inverted_reading": option}
    before, after = on_line(tmp_path, Wire(unit), work, "pwm", options=options)
    assert verdicts(before)["inverted_reading"] == "unknown"
    checked = after.assumptions[0]
    assert (checked.verdict, checked.values["channel1.brightness"]) == (verdict, "20 %")
    assert checked.options == ({"inverted_reading": inverted} if verdict == "fails" else {})


@pytest.mark.parametrize(
    ("driver", "assumption", "change"),
    [
        ("art01", "valve_reply", lambda device: device.write({"valve.manual": True})),
        ("pwm", "schedule_checksum", lambda device: device.call("schedule.upload", SCHEDULE)),
    ],
)
def test_what_other_changes_have_shown_counts(tmp_path, driver, assumption, change):
    async def work(_, live):
        await change(live.line.devices[0])
        return await verify(live, "dev")

    assert verdicts(on_line(tmp_path, Wire(unit_of(driver)), work, driver))[assumption] == "holds"
