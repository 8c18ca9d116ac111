from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.modbus import pdu
from gateway.modbus.tcp.framing import FramingError, TcpFramer
from gateway.status import Outcome
from tests.gateway.modbus.plc import frame

words = st.integers(0, 0xFFFF)
frames = st.tuples(words, words, st.integers(0, 255), st.binary(min_size=1, max_size=253))


def cut(pieces):
    framer, found = TcpFramer(), []
    for now, piece in enumerate(pieces):
        framer.append(piece, now)
        found += iter(framer.next, None)
    return found, len(framer)


@given(st.lists(frames, max_size=6), st.lists(st.integers(0, 600)), st.binary(max_size=6))
def test_frames_come_out_the_same_wherever_the_stream_is_cut(sent, cuts, trailing):
    stream = b"".join(frame(body, unit, n, protocol) for n, protocol, unit, body in sent) + trailing
    for places in (sorted(cuts), range(len(stream))):
        found, left = cut(stream[a:b] for a, b in pairwise([0, *places, None]))
        assert [each[:4] for each in found] == sent
        assert left == len(trailing)


def test_a_frame_is_as_old_as_its_first_byte():
    stream = frame("03 0000 0001") * 3
    found, _ = cut([stream[:5], stream[5:13], stream[13:24], stream[24:]])
    assert [each.arrived for each in found] == [0, 1, 3]


@pytest.mark.parametrize("length", [0, 1, 255, 1000])
def test_an_impossible_length_is_an_error_at_once(length):
    with pytest.raises(FramingError, match=str(length)):
        cut([bytes(4) + length.to_bytes(2) + b"\1"])


@given(st.sampled_from([3, 4, 6, 16, 22, 23, 43]), st.binary(max_size=14))
def test_any_body_is_parsed_or_refused_with_a_code(function, body):
    try:
        assert isinstance(pdu.parse(bytes([function]) + body), pdu.Request)
    except pdu.ModbusError as error:
        assert error.code == 3 or (function, error.code) == (43, 1)


def test_the_mask_example_of_the_specification():
    assert pdu.parse(bytes.fromhex("16 0004 00f2 0025")).applied_to(b"\x00\x12") == b"\x00\x17"


def test_the_longest_identification_fits_one_reply():
    objects = dict.fromkeys((0, 1, 2, 4, 5, 6), "Ж" * 500)
    assert len(pdu.identify_reply(pdu.Identify(2, 0), objects)) <= 253


def test_every_failure_has_an_exception_code():
    assert set(pdu.CODE_OF) == set(Outcome) - {Outcome.OK}
