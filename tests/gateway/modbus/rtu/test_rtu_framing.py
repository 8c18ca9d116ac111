import random

import pytest

from gateway.modbus.rtu.framing import RtuFramer, framed

OURS = {17}
# As in Modicon's reference guide.
READ = bytes.fromhex("11 03 006B 0003 7687")
WRITE = bytes.fromhex("11 10 0001 0002 04 000A 0102 C6F0")
FOREIGN = [
    framed(5, bytes.fromhex(pdu))
    for pdu in ("03 0000 0002", "03 04 0001 0002", "83 02", "10 0001 0002", "06 0001 0002")
]
# Another slave's reply, and a write to it, whose data are a request to us.
NESTED = [framed(5, b"\3\x08" + READ), framed(5, b"\x10\0\0\0\4\x08" + READ)]


def found(*pieces, silence=True):
    framer = RtuFramer()
    frames = [framer.feed(piece, number, OURS) for number, piece in enumerate(pieces)]
    frames.append(framer.after_silence(OURS) if silence else None)
    return [framed(frame.unit, frame.pdu) for frame in frames if frame]


@pytest.mark.parametrize("request_", [READ, WRITE])
def test_a_request_is_found_at_once_behind_others_frames_however_they_are_cut(request_):
    chance = random.Random(1)
    for _ in range(300):
        stream = b"".join(chance.choices(FOREIGN + NESTED, k=3)) + request_
        cuts = sorted(chance.sample(range(1, len(stream)), chance.randrange(12)))
        pieces = [stream[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
        assert found(*pieces, silence=False) == [request_]


def test_a_request_is_found_behind_any_garbage():
    chance = random.Random(2)
    for size in (*range(1, 40), 300, 5000):
        assert found(chance.randbytes(size) + WRITE[:5], WRITE[5:]) == [WRITE]
    assert found(WRITE[:7], READ) == [READ]


def test_no_flipped_bit_makes_a_request():
    for bit in range(8 * len(WRITE)):
        assert found((int.from_bytes(WRITE) ^ 1 << bit).to_bytes(len(WRITE))) == []


@pytest.mark.parametrize(
    ("stream", "requests"),
    [
        (READ + b"\xff", [READ]),
        (WRITE + READ, [READ]),
        (WRITE + FOREIGN[0], []),
        (framed(0, READ[1:-2]), []),
        (framed(17, b"\x83\2"), []),
        (framed(17, b"\3\2\0\1"), []),
        (framed(17, b"\x41abc"), [framed(17, b"\x41abc")]),
    ],
    ids=["noise", "given up", "gone on", "broadcast", "exception", "reply", "unknown function"],
)
def test_only_what_a_master_is_waiting_on_is_a_request(stream, requests):
    assert found(stream) == requests
