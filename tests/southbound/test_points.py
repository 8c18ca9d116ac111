import struct
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from southbound import InvalidValue, Setpoint, WrongType
from southbound.local_time import from_device, latest_with, to_device
from southbound.points import shortest_float32

WATER = Setpoint("water", float, "", min=15, max=50, step=0.1, also=(0,))
DAYS = Setpoint("days", int, "", min=1, max=30)
BERLIN = ZoneInfo("Europe/Berlin")


@pytest.mark.parametrize(
    ("point", "asked", "held"),
    [(WATER, 28.84, 28.8), (WATER, 28.85, 28.9), (WATER, 0, 0.0), (DAYS, 7.0, 7)],
)
def test_values_are_rounded_as_the_device_holds_them(point, asked, held):
    accepted = point.accept(asked)
    assert (accepted, type(accepted)) == (held, point.type)


@pytest.mark.parametrize(
    ("point", "asked", "error"),
    [
        (WATER, 50.04, InvalidValue),
        (WATER, 0.01, InvalidValue),  # must not round to "off"
        (WATER, 10**400, InvalidValue),
        (DAYS, 7.5, WrongType),
        (DAYS, None, WrongType),
    ],
)
def test_nothing_is_rounded_into_range(point, asked, error):
    with pytest.raises(error, match=point.name):
        point.accept(asked)


def test_a_limit_that_came_through_a_32_bit_float_is_in_range():
    oxygen = Setpoint("oxygen", float, "", min=90, max=99.9, step=0.1)
    assert oxygen.accept(99.90000152587891) == 99.9


@given(st.floats(15, 50))
def test_accepting_twice_changes_nothing(number):
    assert WATER.accept(WATER.accept(number)) == WATER.accept(number)


@given(st.floats(width=32, allow_nan=False, allow_infinity=False))
def test_the_shortest_decimal_is_the_same_32_bit_float(number):
    assert struct.pack("f", shortest_float32(number)) == struct.pack("f", number)


def test_device_time_is_local_time():
    noon = datetime(2026, 7, 1, 10, tzinfo=UTC)
    assert to_device({"clock": noon}, BERLIN) == {"clock": datetime(2026, 7, 1, 12)}
    assert from_device({"clock": datetime(2026, 7, 1, 12)}, BERLIN) == {"clock": noon}


def test_a_clock_that_has_not_sprung_forward_reads_an_hour_behind():
    shown = from_device({"clock": datetime(2026, 3, 29, 2, 5)}, BERLIN)["clock"]
    assert shown == datetime(2026, 3, 29, 0, 5, tzinfo=UTC)  # it is 01:05 UTC


def test_a_date_without_a_year_is_the_latest_past_one():
    now = datetime(2026, 1, 10)
    assert latest_with(now, 12, 31, 23, 59).year == 2025
    assert latest_with(now, 2, 29, 0, 0).year == 2024
    with pytest.raises(ValueError):
        latest_with(now, 13, 1, 0, 0)
