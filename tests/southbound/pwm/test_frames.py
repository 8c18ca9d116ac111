import pytest
from hypothesis import given
from hypothesis import strategies as st

from southbound.pwm import frames
from southbound.pwm.frames import Signal
from tests.support.transcript import parse_bytes

# Replies whose last bytes are a whole signal, or become one with the next byte.
LOOKALIKES = [
    ('"#GH02" 1F "45240" 06 81 36', ""),
    ('"#GP21232" 06 15 A3', "64"),
    ('"#GP09920" 06 D3 83', ""),
    ('"#GP29144" 06 A3 64', ""),
    ('"#GP08824" 06 C3 A2', ""),
]


def signals(received):
    return [frame for frame in frames.split(received) if isinstance(frame, Signal)]


def damaged(frame):
    """With each byte lost, and with each byte replaced by every other."""
    for position in range(len(frame)):
        for other in (b"", *(bytes([code]) for code in range(256) if code != frame[position])):
            yield frame[:position] + other + frame[position + 1 :]


@pytest.mark.parametrize(("text", "trailer"), LOOKALIKES)
def test_no_signal_is_found_inside_a_reply(text, trailer):
    frame = parse_bytes(text)
    received = frame + bytes.fromhex(trailer)
    assert list(frames.split(received)) == [frame[:-2]]
    for cut in range(len(frame)):
        assert signals(received[:cut]) == []
    for cut in range(len(frame) - 3):
        assert signals(received[cut:]) == []
    for spoiled in damaged(received):
        assert signals(spoiled) == [], spoiled


@pytest.mark.parametrize("signal", Signal)
def test_a_damaged_signal_is_none(signal):
    assert [spoiled for spoiled in damaged(signal.value) if signals(spoiled)] == []


@pytest.mark.parametrize("busy", frames.BUSY)
def test_a_done_after_busy_confirms_nothing_even_if_the_busy_was_damaged(busy):
    assert frames.find_verdict(Signal.DONE, busy.value + Signal.DONE.value) is busy
    for spoiled in damaged(busy.value):
        assert frames.find_verdict(Signal.DONE, spoiled + Signal.DONE.value) is None, spoiled


@pytest.mark.parametrize(
    "before", ["00 FF 7E", '"$SP46300" 05 05 01', '"#GP09920" 06 D3 83', "06 81 36"]
)
def test_done_is_found_after_noise_an_echo_or_another_reply(before):
    assert frames.find_verdict(Signal.DONE, parse_bytes(before + " 12 D3 83")) is Signal.DONE


@given(st.integers(1, 1439), st.lists(st.integers(0, 10_000), min_size=10, max_size=12))
def test_ack_is_found_after_the_echo_of_any_record(minute, levels):
    assert signals(frames.schedule_record(minute, levels) + Signal.ACK.value) == [Signal.ACK]


@given(st.binary(max_size=60), st.integers(0, 65535), st.binary(max_size=10))
def test_a_reply_is_found_among_any_bytes(before, number, after):
    payload = b"%05d" % number
    received = before + frames.reply("GP", payload) + after
    assert frames.find_reply("GP", (), received) == payload
    assert frames.find_reply("GM", (), received) is None
    assert f"GP: PWM divider {number:05}" in frames.describe(received)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ('"$GV" 05 15 FE', "GV: read version"),
        ('"$SP46300" 05 05 01', "SP: set PWM divider 46300"),
        ("07 91 17 12 D3 83", "BEL: busy; DONE: done"),
        ('01 "02" 02 74 64', "schedule of 02 records"),
        ('"0600" 1F "07500" 1E 1D F5', "schedule record 06:00 07500"),
        ("04", "store and start the schedule"),
        ('"#GM20" 06 00 00', ""),
    ],
)
def test_describe(text, meaning):
    assert frames.describe(parse_bytes(text)) == meaning
