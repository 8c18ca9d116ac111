"""Against literal bytes from RFC 854 and RFC 2217."""

import asyncio

import pytest

from southbound import Line, LineSettings, SimulatedLine
from southbound.transport import ports, telnet_port
from southbound.transport.telnet import TelnetError, TelnetWatch
from southbound.transport.telnet_client import TelnetClient
from tests.support.toy import LIVE, ToyDriver, ToySimulator
from tests.support.waiting import until

h = bytes.fromhex
BINARY, COM_PORT = h("fffd00 fffb00"), h("fffd2c")
CONFIRMED = h("fffa2c6500002580fff0 fffa2c6608fff0 fffa2c6701fff0 fffa2c6801fff0")


def bytewise(client, stream):
    pairs = [client.feed(bytes([byte])) for byte in stream]
    return tuple(map(b"".join, zip(*pairs, strict=True)))


def test_data_is_freed_of_commands_however_it_is_split():
    stream = BINARY + h("14 ffff fff1 0d00 fffb01 fffa2c6bfffffff0 16 ffffffff")
    expected = h("14 ff 0d00 16 ffff"), h("fffb00 fffd00 fffe01")
    assert TelnetClient(None).feed(stream) == bytewise(TelnetClient(None), stream) == expected


def test_the_serial_settings_are_sent_and_awaited():
    client = TelnetClient(LineSettings(65535, "even", 2, dtr=False, rts=True))
    _, sent = client.feed(BINARY + COM_PORT)
    wishes = "01 0000ffffffff", "02 08", "03 03", "04 02", "05 01", "05 09", "05 0b"
    assert sent == h("fffb00 fffd00 fffb2c" + "".join(f"fffa2c{each}fff0" for each in wishes))
    answers = "65 0000ffffffff", "66 08", "67 03", "68 02", "69 0b"
    early, _ = client.feed(h("".join(f"fffa2c{each}fff0" for each in answers)) + b"early")
    assert (early, client.ready, client.lacking) == (b"", False, "does not confirm `dtr: off`")
    assert client.feed(h("fffa2c6909fff0") + b"late") == (b"late", b"")


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("fffa2c65000004b0fff0", "does not take `baud: 9600`: it has 1200"),
        ("fffa2c6607fff0", "does not take 8 data bits"),
        ("fffa2c6703fff0", "does not take `parity: none`"),
        ("fffa2c6802fff0", "does not take `stop_bits: 1`"),
        ("fffa2c6902fff0", "does not take flow control off"),
        ("fffc00", "binary"),
        ("fffe2c", "does not offer RFC 2217"),
        ("fffa" + "00" * 300, "without an end"),
    ],
    ids=lambda text: text[:24],
)
@pytest.mark.parametrize("earlier", [b"", CONFIRMED], ids=["at once", "later"])
def test_what_a_server_does_not_take_is_named(earlier, answer, cause):
    client = TelnetClient(LineSettings())
    client.feed(BINARY + COM_PORT + earlier)
    assert client.ready == bool(earlier)
    with pytest.raises(TelnetError, match=cause):
        client.feed(h(answer))


def test_a_server_that_waits_is_asked_and_an_echo_is_no_answer():
    client = TelnetClient(LineSettings())
    assert client.begin() == h("fffd03 fffb00 fffd00")
    assert client.feed(h("fffb03") + BINARY) == (b"", h("fffb2c"))
    echoing = TelnetClient(None)
    with pytest.raises(TelnetError, match="tcp://"):
        bytewise(echoing, echoing.begin())


@pytest.mark.parametrize(
    ("frames", "is_telnet"),
    [
        ([h("fffb01")], True),
        ([b"Port 1\r\n" + h("fffd03")], True),
        ([h("0005d3"), BINARY], True),
        ([h("0005d3 0000 fffb01 fffd03 00")] * 2, False),
        ([h("ff01 fffb01"), h("fffb01 0203 04")], False),
        ([h("ffff 0005"), h("41 fffb00")], False),
        ([h("41 42 fffb00")], False),
    ],
)
@pytest.mark.parametrize("size", [1, 100])
def test_negotiation_is_told_from_data(frames, is_telnet, size):
    met = []
    watch = TelnetWatch(lambda: met.append(True))
    for frame in frames:
        for start in range(0, len(frame), size):
            watch.meets_telnet(frame[start : start + size], between_frames=start == 0)
    assert met == [True] * is_telnet


async def test_a_raw_server_on_a_telnet_line_is_named_and_gets_no_request(monkeypatch):
    monkeypatch.setattr(telnet_port, "SERVER_FIRST", 0.01)
    async with SimulatedLine([unit := ToySimulator(1)]) as bus:
        url = (await bus.on_tcp()).replace("tcp", "telnet")
        async with Line(url, [ToyDriver(1)], LineSettings(tcp_timeout=0.2)) as line:
            await until(lambda: "write the port with tcp://" in (line.down or ""))
    assert not unit.requests


async def test_a_line_stays_down_until_its_server_is_set_to_raw(monkeypatch):
    class Counting(SimulatedLine):
        connections = 0

        def attach(self, connection):
            self.connections += 1
            super().attach(connection)

    async with Counting([ToySimulator(1)]) as bus:
        url = (await bus.on_tcp(scheme="telnet")).replace("telnet", "tcp")
        async with Line(url, [ToyDriver(1)], LineSettings(timeout=10)) as line:
            await until(lambda: line.down)
            changes = []
            line.devices[0].on_line_change = lambda: changes.append(line.down)
            monkeypatch.setattr(ports, "TELNET_RECHECK", 0.5)
            await until(lambda: bus.connections >= 3)
            assert not changes
            bus.unplug()
            await asyncio.sleep(0)
            await bus.on_tcp(port=int(url.rpartition(":")[2]))
            await until(lambda: not line.down)
            assert await line.devices[0].read(LIVE)
