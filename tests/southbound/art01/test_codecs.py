from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from southbound.art01 import DRIVER, frames
from southbound.art01.formats import FORMATS

# The vendor's own examples, but for the last four.
EXAMPLES = [
    ("FL3", "40 00 00", 0.0),
    ("FL3", "00 00 00", 0.0),
    ("FL3", "41 80 00", 1.0),
    ("FL3", "C1 80 00", -1.0),
    ("FL3", "40 80 00", 0.5),
    ("FL3", "40 FF FF", pytest.approx(0.999985, rel=1e-6)),
    ("FL3", "7F FF FF", pytest.approx(9.22323e18, rel=1e-6)),
    ("FL3", "00 80 00", pytest.approx(2.71051e-20, rel=1e-5, abs=0)),
    ("BCD7nCS", "11 22 33 44 55 66 77 23", 11223344556677),
    ("BCD7", "11 22 33 44 55 66 79", 11223344556679),
    ("BCD4", "11 22 33 44", 11223344),
    ("BCD1", "11", 11),
    ("BCD1", "12", 12),
    ("BCD1", "FF", 100),
    ("DT5", "03 02 17 08 48", datetime(2003, 2, 17, 8, 48)),
    ("IDIV256", "12 34", 18.203125),
    ("BDIV100", "12", 0.18),
    ("BYTE", "F4", 244),
    ("CHAR", "F4", -12),
    ("STR8", "C3 C2 D1 20 00 00 FF FF", "ГВС"),
    ("STR8", "FF FF FF FF FF FF FF FF", None),
]


@pytest.mark.parametrize(("name", "raw", "value"), EXAMPLES)
def test_formats(name, raw, value):
    assert FORMATS[name].size == len(bytes.fromhex(raw))
    assert FORMATS[name].decode(bytes.fromhex(raw)) == value


@pytest.mark.parametrize(
    ("name", "raw", "cause"),
    [
        ("FL3", "41 40 00", "normalised"),
        ("BCD7nCS", "11 22 33 44 55 66 77 DC", "checksum"),
        ("BCD7", "11 22 33 44 55 66 7A", "BCD"),
        ("BCD4", "FF FF FF FF", "BCD"),
        ("BCD1", "FE", "BCD"),
        ("DT5", "03 02 30 08 48", "time"),
    ],
)
def test_bytes_that_are_not_in_the_format(name, raw, cause):
    with pytest.raises(ValueError, match=cause):
        FORMATS[name].decode(bytes.fromhex(raw))


@pytest.mark.parametrize("name", sorted(FORMATS.keys() - {"STR8"}))
@given(raw=st.binary(min_size=8, max_size=8), example=st.integers(0, 7))
def test_what_decodes_also_encodes(name, raw, example):
    codec = FORMATS[name]
    printed = [bytes.fromhex(text) for format_name, text, _ in EXAMPLES if format_name == name]
    values = [codec.decode(printed[example % len(printed)])]
    try:
        values.append(codec.decode(raw[: codec.size]))
    except ValueError as error:
        assert raw[:1].hex().upper() in str(error)
    for value in values:
        assert type(value) is codec.type
        assert codec.decode(codec.encode(value)) == value


def test_a_stub_before_a_reply_is_not_taken_for_its_start():
    reply = bytes.fromhex("00 05 D3 00 00 10 10 10 20 00 00 00 00 28")
    received = reply[:3] + reply
    assert frames.unpack(received[:14]), "the example must pass the checksum by accident"
    parse = frames.reply_to(frames.Packet(5, frames.Code.STATUS))
    assert parse(received).data == reply[5:13]


@pytest.mark.parametrize(
    ("request_packet", "reply"),
    [
        (frames.read_eeprom(5, 0x400), "00 05 D2 04 01 11 22 33 44 55 66 77 88 40"),
        (frames.get_address(128, "00000148"), "00 05 CF 47 05 30 30 30 30 30 31 34 37 AC"),
        (frames.get_address(128, "00000147"), "00 05 CF 53 09 30 30 30 30 30 31 34 37 BC"),
    ],
)
def test_the_reply_to_a_similar_request_is_not_taken(request_packet, reply):
    assert frames.unpack(bytes.fromhex(reply))
    assert frames.reply_to(request_packet)(bytes.fromhex(reply)) is None


@pytest.mark.parametrize(
    ("raw", "meaning"),
    [
        ("00 05 52 04 01 00 00 00 00 00 00 00 00 5C", "unit 5: read EEPROM 0x0401"),
        ("00 05 54 53 00 40 12 16 02 14 01 03 00 2E", "unit 5: set the clock"),
        ("00 80 51 00 00 FF FF FF FF FF 33 FF 32 30", "all units: search for *****3*2"),
        ("00 05 CF 47 05 30 30 30 30 30 31 34 37 AC", "unit 5: 00000147 has address 5"),
        ("00 05 4D 01 00 00 00 00 00 00 00 00 00 53", "unit 5: switch the valve on"),
        ("00", "a unit matches the mask"),
        ("00" * 14, ""),
        ("", ""),
    ],
)
def test_describing_traffic(raw, meaning):
    assert DRIVER(5).describe(bytes.fromhex(raw), True) == meaning


@given(st.integers(0, 255), st.sampled_from(b"RTQNSM\xd2\xcf\xd1\0"), st.binary(min_size=10))
def test_any_packet_is_described_in_plain_text(address, code, rest):
    meaning = frames.describe(bytes(frames.Packet(address, code, rest[:2], rest[2:10])))
    assert meaning.isascii()
    assert meaning.isprintable()
