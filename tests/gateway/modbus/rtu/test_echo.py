"""Links that return the gateway's replies, and links that do not, on a serial port and on TCP."""

import asyncio
import contextlib
import random

import pytest
from pymodbus import FramerType
from pymodbus.client import AsyncModbusTcpClient

from gateway.modbus.rtu.echo import EchoFilter
from gateway.modbus.rtu.framing import framed
from tests.gateway.modbus.plc import rings, serving, site, write_pdu
from tests.gateway.modbus.rtu.test_rtu import (
    DEVICE,
    MAPPING,
    PRESS,
    READ,
    VALUE,
    WireAddress,
    on_a_bus,
    on_serial,
)
from tests.support.rig import run
from tests.support.waiting import until

OVER_TCP = site(", rtu_listen: '127.0.0.1:$rtu'", DEVICE)
PRESSES = [
    PRESS,
    framed(1, bytes.fromhex("05 0002 FF00")),
    framed(1, bytes.fromhex("16 0002 0000 0001")),
]
BUSY = framed(1, b"\x86\6")


class DeviceServer(asyncio.Protocol):
    received, forward = b"", None

    def connection_made(self, transport):
        self.send, self.close = transport.write, transport.close

    def data_received(self, data):
        self.received += data
        if self.forward:
            self.forward(data)

    async def ask(self, request, size):
        self.send(request)
        await until(lambda: len(self.received) >= size)
        reply, self.received = self.received, b""
        return reply


async def dial(s):
    loop = asyncio.get_running_loop()
    return (await loop.create_connection(DeviceServer, "127.0.0.1", s.rig.ports["rtu"]))[1]


@contextlib.asynccontextmanager
async def over_tcp(folder):
    async with serving(folder, OVER_TCP, m_csv=MAPPING) as s:
        with contextlib.closing(await dial(s)) as s.wire:
            yield s


@pytest.fixture(params=["serial", "tcp"])
def link(request, tmp_path):
    return over_tcp(tmp_path) if request.param == "tcp" else on_a_bus(tmp_path, on_serial())


async def unanswered(wire, *pieces):
    for piece in pieces:
        wire.send(piece)
        await asyncio.sleep(0.07)  # longer than the silence that ends a frame
    assert wire.received == b""


async def test_a_late_echo_is_not_obeyed_even_at_the_first_exchange(link):
    async with link as s:
        for total, press in enumerate(PRESSES, 1):
            assert await s.wire.ask(press, len(press)) == press
            await unanswered(s.wire, b"", press[:3], press[3:])
            assert rings(s.toy) == total
        await unanswered(s.wire, PRESS)  # it may be the first echo, behind the later writes
        assert await s.wire.ask(PRESS, 8) == PRESS
        assert await s.wire.ask(PRESS + PRESS, 8) == PRESS  # an echo, glued to a real repeat
        assert (await s.wire.ask(PRESS + READ, 7), rings(s.toy)) == (VALUE, 5)


async def test_after_a_lost_echo_the_retry_is_served(link):
    async with link as s:
        assert await s.wire.ask(READ, 7) == VALUE
        assert await s.wire.ask(VALUE + READ, 7) == VALUE
        for _ in range(5):  # lost echoes do not undo what is known
            assert await s.wire.ask(READ, 7) == VALUE
        assert await s.wire.ask(PRESS, 8) == PRESS
        await unanswered(s.wire, PRESS)
        assert (await s.wire.ask(PRESS, 8), rings(s.toy)) == (PRESS, 2)


async def test_a_master_that_reads_repeats_freely_on_a_link_without_echo(link):
    async with link as s:
        for _ in range(4):
            assert await s.wire.ask(READ, 7) == VALUE
        for _ in range(12):
            assert await s.wire.ask(PRESS, 8) == PRESS
        assert rings(s.toy) == 12


async def test_a_loop_on_a_link_that_was_trusted_wrongly_ends(link):
    async with link as s:
        for _ in range(2):
            assert await s.wire.ask(READ, 7) == VALUE
        s.wire.forward = s.wire.send
        assert await s.wire.ask(PRESS, 9 * 8 + 5) == PRESS * 9 + BUSY
        await unanswered(s.wire, b"")
        assert rings(s.toy) == 9


@pytest.mark.parametrize("known", [False, True])
async def test_an_echo_may_come_on_the_next_connection(tmp_path, known):
    async with over_tcp(tmp_path) as s:
        assert await s.wire.ask(READ, 7) == VALUE
        assert await s.wire.ask(VALUE * known + PRESS, 8) == PRESS
        if known:
            s.wire.close()
        with contextlib.closing(await dial(s)) as wire:
            await unanswered(wire, PRESS)
            assert (await wire.ask(PRESS, 8), rings(s.toy)) == (PRESS, 2)


async def test_pymodbus_may_connect_for_each_press_or_press_twice(tmp_path):
    async with serving(tmp_path, OVER_TCP, m_csv=MAPPING) as s:
        options = {"port": s.rig.ports["rtu"], "framer": FramerType.RTU}
        for _ in range(3):
            async with AsyncModbusTcpClient("127.0.0.1", **options, retries=0) as client:
                assert not (await client.write_register(2, 1)).isError()
        async with AsyncModbusTcpClient("127.0.0.1", **options, timeout=0.5) as client:
            for _ in range(2):
                assert not (await client.write_register(2, 1)).isError()
        assert rings(s.toy) == 5


async def test_each_press_of_mbpoll_rings_once_through_a_late_echo(link, tmp_path):
    async with link as s:
        with contextlib.closing(WireAddress(tmp_path / "master")) as master:
            echoed = asyncio.Queue()

            def echo(data):
                s.wire.send(data)
                echoed.put_nowait(data)

            def to_the_bus(data):
                master.send(data)
                asyncio.get_running_loop().call_later(0.1, echo, data)

            master.forward, s.wire.forward = s.wire.send, to_the_bus
            line = ("-m", "rtu", "-b", 9600, "-P", "none", "-01", "-o", 10, tmp_path / "master")
            for _ in range(2):
                assert (await run("mbpoll", "-r", 2, *line, 1))[0] == 0
                assert await echoed.get() == PRESS
            await asyncio.sleep(0.3)
        assert rings(s.toy) == 2


def passed(echo, *pieces, at=0):
    return b"".join(out for piece in pieces for out in echo.without(piece, at) if out)


@pytest.mark.parametrize(
    ("known", "delay", "out"), [(0, 10, b""), (0, 16, PRESS), (1, 59, b""), (1, 61, PRESS)]
)
def test_how_long_an_echo_is_awaited(known, delay, out):
    echo = EchoFilter("bus")
    echo.echoes = bool(known)
    echo.expect(PRESS, 0)
    assert passed(echo, PRESS, at=delay) == out


@pytest.mark.parametrize(
    "reply",
    [VALUE, BUSY, framed(1, b"\3\x08" + PRESS), framed(1, b"\1\3\0\0\1"), *PRESSES],
    ids=bytes.hex,
)
def test_no_part_of_an_echo_is_passed_on_wherever_it_is_split(reply):
    for cut in range(len(reply)):
        echo = EchoFilter("bus")
        echo.expect(reply, 0)
        assert passed(echo, reply[:cut], reply[cut:] + b"\0" + READ) == b"\0" + READ


def test_a_request_that_ends_as_a_reply_begins_is_not_held_back():
    request = next(r for n in range(9999) if (r := framed(1, write_pdu(1, n)))[-1] == 1)
    echo = EchoFilter("bus")
    echo.expect(VALUE, 0)
    assert passed(echo, *(bytes([byte]) for byte in request)) == request


def test_a_master_that_only_repeats_one_write_is_soon_served_every_time():
    echo, answers = EchoFilter("bus"), []
    for now in range(200):
        reply = passed(echo, PRESS, at=now) and (PRESS if echo.admits(PRESS) else BUSY)
        if reply:
            echo.expect(reply, now)
        answers.append(reply)
    assert (answers.count(b""), answers.count(BUSY)) == (17, 4)
    assert answers[60:] == [PRESS] * 140


@pytest.mark.parametrize("seed", range(20))
def test_echoes_that_lag_behind_further_requests_are_never_passed_on(seed):
    rng, echo, on_the_way = random.Random(seed), EchoFilter("bus"), []
    for now in range(100):
        while on_the_way and (on_the_way[0][0] <= now - 10 or rng.random() < 0.3):
            assert passed(echo, on_the_way.pop(0)[1], at=now) == b""
        request = rng.choice([READ, framed(1, write_pdu(1, now))])
        assert passed(echo, request, at=now) == request
        assert echo.admits(request)
        echo.expect(reply := VALUE if request == READ else request, now)
        on_the_way.append((now, reply))


@pytest.mark.parametrize("redials", [False, True])
@pytest.mark.parametrize("delay", [None, 3.0])
def test_a_late_echo_never_lands_after_the_masters_next_write(delay, redials):
    """With a `delay`, the echo of a read has shown that the link echoes."""
    link, other = EchoFilter("link"), framed(1, bytes.fromhex("06 0003 0001"))

    def passed(data, at):
        return b"".join(filter(None, link.without(data, at)))

    if delay:
        link.expect(VALUE, 0)
        assert not passed(VALUE, delay)
    link.expect(PRESS, 10)
    assert not passed(PRESS, 11)  # the master's repeat, which is taken for the echo
    if redials:
        earlier, link = link, EchoFilter("link")
        link.take_over(earlier)
    assert passed(other, 12) == other
    link.expect(other, 12)
    assert not passed(PRESS, 13) and not passed(other, 15)  # the two echoes
    assert passed(PRESS, 30) == PRESS


def test_writes_may_alternate_on_a_link_that_echoes_at_once():
    link, other = EchoFilter("link"), framed(1, bytes.fromhex("06 0003 0001"))
    link.expect(VALUE, 0)
    assert not any(link.without(VALUE, 0.01))
    for at, write in enumerate([PRESS, other] * 3, 1):
        assert [*link.without(write, at)] == [write]
        link.expect(write, at)
        assert not any(link.without(write, at + 0.01))
