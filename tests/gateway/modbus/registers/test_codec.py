import math
import struct
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.config.mapping.row import MappingRow
from gateway.modbus.registers.codec import NUMBERS, ORDERS, codec_for
from southbound import InvalidValue

orders = st.sampled_from(sorted(ORDERS))


def codec(type, encoding="utf-8", **columns):
    return codec_for(MappingRow(point="p", address=0, type=type, **columns), encoding)


@pytest.mark.parametrize(
    ("type", "columns", "value", "raw"),
    [
        ("int16", {}, -2, "fffe"),
        ("uint16", {"order": "CDAB"}, 0x0102, "0102"),
        ("uint16", {"order": "DCBA"}, 0x0102, "0201"),
        ("bool", {}, True, "0001"),
        ("uint32", {"order": "ABCD"}, 0x0A0B0C0D, "0a0b 0c0d"),
        ("uint32", {"order": "CDAB"}, 0x0A0B0C0D, "0c0d 0a0b"),
        ("uint32", {"order": "BADC"}, 0x0A0B0C0D, "0b0a 0d0c"),
        ("uint32", {"order": "DCBA"}, 0x0A0B0C0D, "0d0c 0b0a"),
        ("int64", {"order": "CDAB"}, 0x0102030405060709, "0709 0506 0304 0102"),
        ("float32", {}, 0.1, "3dcc cccd"),
        ("float32", {"scale": 0.1}, 0.3, "4040 0000"),
        ("float64", {"order": "BADC"}, 1.5, "f83f 0000 0000 0000"),
        ("int16", {"scale": 0.1}, 28.8, "0120"),
        ("uint16", {"scale": 0.01, "offset": -40}, 0.07, "0fa7"),
        ("int16", {"scale": -0.5}, 1.5, "fffd"),
        ("time", {}, datetime(2040, 1, 1, tzinfo=UTC), "83aa 7e80"),
        ("text", {"length": 5}, "Жa", "d096 6100 0000"),
        ("text", {"length": 4, "order": "DCBA"}, "abc", "6261 0063"),
        ("text", {"length": 4, "order": "CDAB"}, "abcd", "6162 6364"),
        ("text", {"length": 2, "encoding": "windows-1251"}, "Жa", "c661"),
    ],
)
def test_both_directions(type, columns, value, raw):
    assert codec(type, **columns).encode(value) == bytes.fromhex(raw)
    assert codec(type, **columns).decode(bytes.fromhex(raw)) == value


@pytest.mark.parametrize(
    ("value", "scale", "number"),
    [
        (0.5, 1, 1),
        (2.5, 1, 3),
        (-2.5, 1, -3),
        (1.005, 0.01, 101),
        (0.35, 0.1, 4),
        (28.84, 0.1, 288),
    ],
)
def test_a_half_rounds_away_from_zero_as_it_does_on_paper(value, scale, number):
    assert codec("int16", scale=scale).encode(value) == struct.pack(">h", number)


@pytest.mark.parametrize(
    ("type", "columns", "value", "marker"),
    [
        ("int16", {"scale": 0.1}, 3276.8, "8000"),
        ("int16", {}, math.nan, "8000"),
        ("uint16", {}, -1, "ffff"),
        ("uint16", {}, math.inf, "ffff"),
        ("int32", {"order": "CDAB"}, 2**31, "0000 8000"),
        ("float32", {}, 1e39, "7fc0 0000"),
        ("time", {}, datetime(1969, 1, 1, tzinfo=UTC), "ffff ffff"),
        ("text", {"length": 3}, "ЖЖ", "ffff ffff"),
    ],
)
def test_what_does_not_fit_is_never_wrapped_or_cut(type, columns, value, marker):
    assert codec(type, **columns).encode(value) is None
    assert codec(type, **columns).marker == bytes.fromhex(marker)


@pytest.mark.parametrize(
    ("type", "columns", "raw"),
    [
        ("float32", {}, "7fc0 0000"),
        ("float32", {}, "ff80 0000"),
        ("float64", {}, "7ff0 0000 0000 0000"),
        ("text", {"length": 2}, "c328"),
        ("text", {"length": 1}, "6162"),
        ("text", {"length": 2, "encoding": "windows-1251"}, "ffff"),
    ],
)
def test_bytes_that_are_no_value_are_refused(type, columns, raw):
    with pytest.raises(InvalidValue):
        codec(type, **columns).decode(bytes.fromhex(raw))


@given(st.sampled_from(sorted(NUMBERS)), orders, st.binary(min_size=8, max_size=8))
def test_any_register_content_comes_back_the_same_or_is_refused(type, order, data):
    number = codec(type, order=order)
    raw = data[: 2 * number.size]
    try:
        assert number.encode(number.decode(raw)) == raw
    except InvalidValue:
        assert type.startswith("float")


@given(
    st.integers(-(2**31), 2**31 - 1),
    st.sampled_from([0.001, 0.01, 0.1, 0.25, 3, -0.1]),
    st.sampled_from([0, -40, 273.15]),
    orders,
)
def test_scaled_integers_are_clean_decimals_and_come_back(number, scale, offset, order):
    raw = codec("int32", order=order).encode(number)
    scaled = codec("int32", order=order, scale=scale, offset=offset)
    assert scaled.decode(raw) == round(number * scale + offset, 3)
    assert scaled.encode(scaled.decode(raw)) == raw


@given(st.integers(-999_999, 999_999), st.integers(0, 6), orders)
def test_a_short_decimal_survives_a_float32(digits, places, order):
    value, single = float(f"{digits}e-{places}"), codec("float32", order=order)
    assert single.decode(single.encode(value)) == value


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=8), orders)
def test_text_comes_back(text, order):
    field = codec("text", length=33, order=order)
    assert field.decode(field.encode(text)) == text
