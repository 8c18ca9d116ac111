import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.commissioning.capture import file
from gateway.commissioning.capture.record import CaptureRequest, record
from gateway.commissioning.capture.replay import replays
from gateway.formats.problems import ConfigError
from southbound import load_driver
from southbound.navigator.frames import Frame
from southbound.transport.traffic import FRAMES_KEPT, Passage
from tests.support.unpolled import Wire, on_line

CODE = "Q7W9Z3K5"
REPLY = Frame("Z", 1, 2, "TEMP", b"28810").encode(CODE.encode())


def captured(folder, driver, meanwhile, seconds=5, options=None, **wish):
    """The text of a capture during which `meanwhile(line, connection)` runs."""
    kind = load_driver(driver)
    wire = Wire(kind(kind.example_address, options or kind.example_options).simulator())

    async def work(runtime, line):
        await asyncio.sleep(0.01)
        texts = record(runtime, line, CaptureRequest(seconds=seconds, reads="none", **wish))
        text = await anext(texts)
        task = asyncio.create_task(meanwhile(line, wire.connection))
        text += "".join([more async for more in texts])
        task.cancel()
        return text

    return on_line(folder, wire, work, driver, options=options or dict(kind.example_options)), wire


def stream(text, passage):
    return b"".join(row.data for row in file.parse(text, "c").rows if row.passage is passage)


def replay(driver, text, **options):
    kind = load_driver(driver)
    device = {"name": "dev", "driver": driver, "address": kind.example_address}
    capture = file.parse(f"capture: 1\n{file.entry('device', device)}{text}", "c")
    return replays(capture, kind, options=options)["dev"]


@given(st.binary(min_size=1) | st.lists(st.sampled_from(b'a "#\\0'), min_size=1).map(bytes))
def test_any_frame_is_read_as_it_was_written(data):
    meaning = 'a "meaning"\n0.1 dev << 00'
    row = file.Row(1.5, "dev", Passage.RECEIVED, data)
    assert file.parse("capture: 1\n" + file.frame(row, meaning), "c").rows == [row]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "c: this is not a capture"),
        ("version: 1", "c:1: this is not a capture"),
        ("capture: 2", "c:1: the capture's format is version 2.*upgrade the gateway"),
        ("capture: 1\n\n0.1 dev << 0G", "c:3: this is neither a frame"),
        ('capture: 1\ndevice: {"name": "a"}', "c:2: the value of `device`"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(text, message):
    with pytest.raises(ConfigError, match=message):
        file.parse(text, "c")


def test_it_has_every_byte_of_a_burst_that_the_monitor_could_not_keep(tmp_path):
    flood = bytes(range(256)) * 20

    async def burst(line, connection):
        [device] = line.line.devices
        for _ in range(FRAMES_KEPT):
            await device.read(device.driver.block_of["clock"])
        connection.data_received(flood)

    text, wire = captured(tmp_path, "art01", burst)
    assert stream(text, Passage.SENT) == b"".join(wire.requests)
    assert len(stream(text, Passage.RECEIVED)) == 14 * len(wire.requests) + len(flood)
    assert stream(text, Passage.RECEIVED).endswith(flood)
    assert text.endswith('end: "complete"\n')


def test_it_stops_at_its_size_and_says_so(tmp_path):
    async def noise(line, connection):
        for _ in range(1000):
            connection.data_received(bytes(50))
            await asyncio.sleep(0.2)

    text, _ = captured(tmp_path, "art01", noise, seconds=100, max_size=10_000)
    assert 9_000 < len(text.encode()) <= 10_000
    assert text.endswith('end: "cut short by its size limit, 10000 bytes"\n')


@pytest.mark.parametrize("pause", [0.3, 3])
@pytest.mark.parametrize("masks", [True, False], ids=["by the driver", "by its options alone"])
def test_a_secret_is_masked_wherever_its_frame_is_split(tmp_path, monkeypatch, pause, masks):
    if not masks:
        monkeypatch.setattr(load_driver("navigator"), "mask", lambda self, data: data)
    cuts = [[REPLY[:cut], REPLY[cut:]] for cut in range(1, len(REPLY))]
    pieces = [piece for cut in cuts for piece in cut] + [bytes([byte]) for byte in REPLY]

    async def dribble(line, connection):
        for piece in pieces:
            connection.data_received(piece)
            await asyncio.sleep(pause)

    seconds = pause * len(pieces)
    text, _ = captured(tmp_path, "navigator", dribble, seconds, {"access_code": CODE})
    received = stream(text, Passage.RECEIVED)
    assert len(received) == len(REPLY) * len(REPLY)
    for start in range(0, len(received), len(REPLY)):
        assert received[start + 13 : start + 21] == b"x" * 8
    assert CODE not in text


def test_a_replay_gives_the_recorded_replies_in_turn_and_no_others():
    unit = replay(
        "pwm",
        """
        1.0 dev >> "$GM" 05 AA BB
        1.01 dev << "first"
        2.0 dev >> "$GM" 05 AA BB
        3.0 dev >> "$GM" 05 AA BB
        3.01 dev << "wait"
        5.0 dev << "done"
        6.0 dev >> 05
        6.0 dev << "bare"
        """,
    )
    request = b"$GM\x05\xaa\xbb"
    assert unit.receive(request[:2], 10) + unit.receive(request[2:], 10) == b"first"
    assert unit.receive(request, 11) == b""
    for now in (20, 30):
        assert unit.receive(request, now) == b"wait"
        assert (unit.tick(now + 1.9), unit.tick(now + 2.1)) == (b"", b"done")
    assert unit.receive(b"\x05", 40) == b"bare"
    assert unit.receive(b"$GC\x05\xaa\xbb", 50) == b""


def test_a_replay_pushes_at_the_recorded_times_what_came_amid_a_reply():
    unit = replay(
        "on2",
        """
        1.0 dev >> "request"
        1.01 dev << "before" "$0A1B2C3D4E5FRQone00" 0D 0A
        1.01 dev -> "answer"
        1.02 dev << "after"
        4.0 dev << "$0A1B2C"
        4.2 dev << "3D4E5FRQtwo00" 0D 0A
        """,
    )
    one, two = (b"$0A1B2C3D4E5FRQ%s00\r\n" % word for word in (b"one", b"two"))
    assert unit.receive(b"request", 100) == b"beforeafter"
    said = {now: said for now in range(101, 112) if (said := unit.tick(now + 0.5))}
    assert said == {101: one, 104: two, 107: one, 110: two}


def test_a_replay_takes_any_access_code_and_mends_no_damaged_frame():
    recorder = load_driver("navigator")(1, {"access_code": CODE})
    request = Frame("M", 2, 1, "TEMP")
    damaged = REPLY.replace(b"288", b"388")
    rows = [
        file.Row(0, "dev", passage, recorder.mask(data))
        for reply in (REPLY, damaged)
        for passage, data in (
            (Passage.SENT, request.encode(CODE.encode())),
            (Passage.RECEIVED, reply),
        )
    ]
    unit = replay("navigator", "".join(map(file.frame, rows)))
    whole, spoiled = (unit.receive(request.encode(b"00000000"), 0) for _ in range(2))
    assert whole == Frame("Z", 1, 2, "TEMP", b"28810").encode(b"1A2B3C4D")
    assert len(spoiled) == len(damaged)
    assert recorder.describe(spoiled, False) == "no valid frame"
