from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.commissioning import ToolError, drivers, names, site_text, values
from gateway.formats.yaml_text import read_yaml
from southbound import Setpoint

BERLIN = ZoneInfo("Europe/Berlin")
WATER = Setpoint("water", float, "", unit="°C")
COUNT = Setpoint("count", int, "")
DAYS = Setpoint("days", int, "", labels={0: "every day", 1: "Monday", 2: "contact, open"})
PUMP = Setpoint("pump", bool, "")
CLOCK = Setpoint("clock", datetime, "")
START = Setpoint("start", int, "", unit="min", time_of_day=True)
FAN = Setpoint("fan", int, "", labels={0: "off", 1: "on", 7: "1"})
NAME = Setpoint("name", str, "")


@pytest.mark.parametrize(
    ("point", "text", "value"),
    [
        (WATER, "27,5", 27.5),
        (WATER, " -3.25 °c", -3.25),
        (WATER, "−3", -3),
        (WATER, "0,125", 0.125),
        (WATER, "1e-05", 0.00001),
        (COUNT, "0x1F", 31),
        (COUNT, "010", 10),
        (DAYS, "MONDAY", 1),
        (DAYS, "every_day", 0),
        (DAYS, "contact open", 2),
        (DAYS, "1", 1),
        (PUMP, "On", True),
        (PUMP, "0", False),
        (PUMP, "Да", True),
        (PUMP, "выкл", False),
        (PUMP, "1.0", True),
        (FAN, "нет", 0),
        (FAN, "-1", -1),
        (COUNT, "12\xa0000", 12000),
        (START, "8:00", 480),
        (START, "23:59:00", 1439),
        (START, "90", 90),
        (Setpoint("start", int, "", unit="s", time_of_day=True), "0:01:05", 65),
        (CLOCK, "01.02.2027", datetime(2027, 1, 31, 23, tzinfo=UTC)),
        (CLOCK, "1.7.2027  8:05", datetime(2027, 7, 1, 6, 5, tzinfo=UTC)),
        (NAME, " 007 ", " 007 "),
        (CLOCK, "2027-07-01 12:00", datetime(2027, 7, 1, 10, tzinfo=UTC)),
        (CLOCK, "2027-01-01", datetime(2026, 12, 31, 23, tzinfo=UTC)),
        (CLOCK, "2027-07-01T12:00Z", datetime(2027, 7, 1, 12, tzinfo=UTC)),
    ],
)
def test_values_as_people_type_them(point, text, value):
    parsed = values.parse(point, text, BERLIN)
    assert (parsed, type(parsed)) == (value, type(value))


@pytest.mark.parametrize(
    ("point", "text", "cause"),
    [
        (COUNT, "1,000", "could be 1000 or 1.000"),
        (WATER, "nan", "not a number"),
        (WATER, "", "not a number"),
        (WATER, "80 °F", "not a number"),
        (DAYS, "funday", "0 every day, 1 Monday"),
        (PUMP, "2", "neither on nor off"),
        (COUNT, "8:00", "not a number"),
        (START, "24:00", "0:00 to 23:59"),
        (CLOCK, "01/02/2027", "day or the month first"),
        (CLOCK, "01.02.27", "a time such as"),
        (CLOCK, "31.02.2027", "a time such as"),
        (CLOCK, "0001-01-01", "a time such as"),
    ],
)
def test_what_is_unclear_is_refused(point, text, cause):
    with pytest.raises(ToolError, match=f"^{point.name}: .*{cause}"):
        values.parse(point, text, BERLIN)


@given(st.text(st.characters(max_codepoint=0xFFFF, exclude_categories=["Cs"])))
def test_any_text_is_quoted_printably_and_reads_back(text):
    quoted = site_text.yaml_string(text)
    assert quoted.isprintable()
    assert read_yaml(f"key: {quoted}\n".encode(), "test").value == {"key": text}


def test_a_pattern_is_a_name_a_folder_or_a_wildcard():
    known = ["pump1", "pump10", "limit.low", "limit.high", "limits"]
    assert names.select("point", ["Limit", "pump1"], known) == ["limit.low", "limit.high", "pump1"]
    assert names.select("point", ["pump*", "pump1"], known) == ["pump1", "pump10"]
    with pytest.raises(ToolError, match=r"did you mean `limit\.low`"):
        names.select("point", ["limit.lo"], known)


def test_address_lists():
    assert drivers.addresses(["1,3-5", "0A1B", "4"]) == ["1", "3", "4", "5", "0A1B"]


@pytest.mark.parametrize(("end", "hours"), [("since", 2), ("until", 1)])
def test_a_range_in_the_hour_that_comes_twice_takes_in_both(end, hours):
    moment = values.parse(Setpoint(end, datetime, ""), "2026-10-25T02:00", BERLIN)
    assert moment.utcoffset() == timedelta(hours=hours)
