"""The access code shows nowhere."""

import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from southbound import Line, SimulatedLine
from southbound.navigator import DRIVER
from southbound.navigator.frames import Frame

# Nothing else in these frames is one of its characters, so any that is left over has leaked.
CODE = "GIJKLNQU"
UNIT = DRIVER(1, {"access_code": CODE})
NEIGHBOUR = DRIVER(2, {"access_code": "1A2B3C4D"})
FRAMES = [
    Frame("M", 2, 1, "TEMP").encode(CODE.encode()),
    Frame("Z", 1, 2, "SWRD", "Насос #1 *Меню* и вода".encode("cp1251")).encode(CODE.encode()),
]


def leaks(masked, frame):
    """What is left of the code and the CRC."""
    return masked[len(frame) - 13 : len(frame) - 1].strip(b"x")


@pytest.mark.parametrize("frame", FRAMES)
def test_an_intact_frame_loses_only_its_code_and_crc(frame):
    blanked = frame[:-13] + b"x" * 12 + b"#"
    assert UNIT.mask(frame) == blanked
    assert UNIT.mask(NEIGHBOUR.mask(frame * 2)) == blanked * 2


@pytest.mark.parametrize("frame", FRAMES)
def test_a_frame_cut_anywhere(frame):
    for first in range(len(frame)):
        for second in range(first, len(frame)):
            pieces = frame[:first], frame[first:second], frame[second:]
            assert not leaks(b"".join(map(UNIT.mask, pieces)), frame), pieces


@pytest.mark.parametrize("frame", FRAMES)
def test_a_frame_with_any_bit_flipped_whole_or_cut(frame):
    for position in range(len(frame)):
        for bit in range(8):
            spoiled = bytearray(frame)
            spoiled[position] ^= 1 << bit
            for cut in (0, *range(len(frame) - 13, len(frame))):
                pieces = bytes(spoiled[:cut]), bytes(spoiled[cut:])
                assert not leaks(b"".join(map(UNIT.mask, pieces)), frame), pieces


@pytest.mark.parametrize("frame", FRAMES)
def test_a_frame_with_a_byte_dropped_or_doubled(frame):
    for at in range(len(frame) - 13, len(frame)):
        for spoiled in (frame[:at] + frame[at + 1 :], frame[: at + 1] + frame[at:]):
            assert not UNIT.mask(spoiled)[len(frame) - 13 :].strip(b"x#"), spoiled


@given(st.binary(max_size=40), st.binary(max_size=40), st.sampled_from(FRAMES))
def test_a_frame_without_its_end_amid_noise(before, after, frame):
    data = before + frame[:-1] + after
    masked = UNIT.mask(data)
    assert len(masked) == len(data)
    assert not leaks(masked[len(before) :], frame)
    assert CODE not in UNIT.describe(data, False)


def test_binary_frames_of_other_protocols_stay_readable():
    packet = bytes.fromhex("00 05 52 04 23 00 00 00 00 00 00 00 41 35")
    assert UNIT.mask(packet) == packet


def test_describe():
    assert UNIT.describe(FRAMES[0], True) == "to 1: TEMP water setpoint"
    assert UNIT.describe(b"\0" + FRAMES[0][:-2], True) == "no valid frame"
    refusal = Frame("Z", 1, 2, "CDER", b"PVWH").encode(CODE.encode())
    assert UNIT.describe(refusal, False) == "from 1: CDER refused PVWH"


@pytest.mark.parametrize(
    "options",
    [{"access_code": CODE + "7"}, {"access_code": CODE, "model": "pro"}, {"acces_code": CODE}],
)
def test_an_error_in_the_options_does_not_quote_it(options):
    with pytest.raises(ValueError, match=r"access_code|model") as raised:
        DRIVER(1, options)
    assert CODE not in f"{raised.value} {raised.value!r}"


async def test_it_is_in_no_trace_repr_or_log(caplog):
    caplog.set_level("DEBUG")
    async with (
        SimulatedLine([UNIT.simulator(mode="backwash")]) as bus,
        Line(await bus.on_tcp(), [UNIT]) as line,
        asyncio.timeout(60),
    ):
        results = await line.devices[0].write({"water.setpoint": 20}, deadline=30)
        trace = line.frames()
    assert results["water.setpoint"].error
    assert trace[0].data == b"*M21TEMPxxxxxxxxxxxx#"
    assert CODE not in f"{results} {trace} {vars(UNIT)} {UNIT.options} {caplog.text}"
