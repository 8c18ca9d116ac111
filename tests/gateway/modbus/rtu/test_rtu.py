"""RTU on pseudo-terminals and over TCP: mbpoll, pymodbus, and a master that is made by hand."""

import asyncio
import contextlib
import os
import re
import tty

import pytest
from pymodbus import FramerType
from pymodbus.client import AsyncModbusTcpClient

from gateway.modbus.rtu import serial_slave
from gateway.modbus.rtu.framing import framed
from tests.gateway.modbus.plc import ADMIN, line_held, rings, serving, site, write_pdu
from tests.support.rig import run
from tests.support.waiting import until

MAPPING = """
    point,register,type,scale,coil,access,trigger
    temperature,0,int16,0.1,,r,
    fan,1,uint16,,1,rw,
    command.ring,2,bool,,2,rw,write
"""
DEVICE = ", mapping: m.csv"
READ, VALUE = bytes.fromhex("01 03 0000 0001 840A"), framed(1, bytes.fromhex("03 02 00D7"))
PRESS = framed(1, write_pdu(2, 1))


def on_serial(keys=", writes: true", within="60s"):
    return site(f", serial: {{port: ./slave, answer_within: {within}{keys}}}", DEVICE)


class WireAddress:
    """A pseudo-terminal at `path`, of which the test has the other end."""

    def __init__(self, path):
        self.near, self.far = os.openpty()
        tty.setraw(self.far)
        path.unlink(missing_ok=True)
        path.symlink_to(os.ttyname(self.far))
        self.received, self.forward = b"", None
        asyncio.get_running_loop().add_reader(self.near, self._read)

    def _read(self):
        data = os.read(self.near, 1024)
        self.received += data
        if self.forward:
            self.forward(data)

    def send(self, data):
        os.write(self.near, data)

    async def ask(self, request, size):
        """All that has come since the last question."""
        self.send(request)
        await until(lambda: len(self.received) >= size)
        reply, self.received = self.received, b""
        return reply

    def close(self):
        if self.near is not None:
            asyncio.get_running_loop().remove_reader(self.near)
            os.close(self.near)
            os.close(self.far)
            self.near = None


def is_open(runtime):
    return any("slave" in c.address for listing in runtime.client_lists for c in listing())


@contextlib.asynccontextmanager
async def on_a_bus(folder, text):
    with contextlib.closing(WireAddress(folder / "slave")) as wire:
        async with serving(folder, text, m_csv=MAPPING) as s:
            await until(lambda: is_open(s.runtime))
            s.wire = wire
            yield s


async def test_mbpoll_as_the_master(tmp_path):
    async def mbpoll(options, *values):
        line = ("-m", "rtu", "-b", 9600, "-P", "none", "-01", "-o", 10, tmp_path / "master")
        code, output, errors = await run("mbpoll", *options.split(), *line, *values)
        return errors if code else " ".join(re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE))

    async with on_a_bus(tmp_path, on_serial()) as s:
        with contextlib.closing(WireAddress(tmp_path / "master")) as master:
            master.forward, s.wire.forward = s.wire.send, master.send
            assert await mbpoll("-r 0 -c 3") == "215 0 0"
            assert await mbpoll("-r 1", 1, 1) == ""
            assert await mbpoll("-t 0 -r 2", 1) == ""
            assert await mbpoll("-t 0 -r 1 -c 2") == "1 0"
            assert "Illegal data address" in await mbpoll("-r 3")
        assert (s.toy.state["fan"], rings(s.toy)) == (1, 2)


async def test_it_is_silent_for_all_that_is_not_its_own(tmp_path):
    async with on_a_bus(tmp_path, on_serial()) as s:
        others = [framed(unit, write_pdu(2, 1)) for unit in (0, 2, 247, 255)]
        for noise in (*others, framed(2, b"\3\x08" + PRESS), PRESS[:-1] + b"\0", b"\xff\1\x10"):
            s.wire.send(noise)
            await s.plc.read(0)
            await asyncio.sleep(0.01)
            assert await s.wire.ask(READ, 7) == VALUE
        assert s.toy.writes == []


async def test_writes_and_further_units_must_be_asked_for(tmp_path, caplog):
    async with on_a_bus(tmp_path, on_serial("")) as s:
        assert await s.wire.ask(framed(1, write_pdu(1, 1)), 5) == framed(1, b"\x86\1")
        assert "`modbus.serial.writes` is off" in caplog.text
        s.rig.save(on_serial(", writes: true, units: [247, 255]"))
        await s.runtime.reload(ADMIN)
        for unit, address in ((255, 1), (247, 1)):
            reply = await s.wire.ask(framed(unit, bytes([3, 0, address, 0, 1])), 7)
            assert reply == framed(unit, b"\3\2\0\0")
        assert await s.wire.ask(write := framed(255, write_pdu(1, 1)), 8) == write


async def test_a_reply_is_dropped_once_the_master_has_gone_on_and_its_retry_is_safe(tmp_path):
    async with on_a_bus(tmp_path, on_serial()) as s:
        turns = s.runtime.devices["toy1"].sender.queue
        async with line_held(s.runtime):
            s.wire.send(PRESS)
            await until(lambda: turns.under_way)
            assert await s.wire.ask(READ, 7) == VALUE
        await turns.settled()
        assert await s.wire.ask(READ, 7) == VALUE
        assert (await s.wire.ask(PRESS, 8), rings(s.toy)) == (PRESS, 1)
        assert (await s.wire.ask(PRESS, 8), rings(s.toy)) == (PRESS, 2)


async def test_a_reply_is_dropped_when_its_time_is_up(tmp_path, caplog):
    async with on_a_bus(tmp_path, on_serial(within="1ms")) as s:
        s.wire.send(b"\xff" + READ)
        await until(lambda: "no reply to function 3 of unit 1" in caplog.text)
        assert s.wire.received == b""


@pytest.mark.parametrize("keys", ["", ", echo: true"])
async def test_an_echo_of_a_reply_is_not_obeyed(tmp_path, keys):
    async with on_a_bus(tmp_path, on_serial(", writes: true" + keys)) as s:
        s.wire.forward = s.wire.send
        for total in (1, 2):
            assert await s.wire.ask(PRESS, 8) == PRESS
            await asyncio.sleep(0.03)
            assert (await s.wire.ask(READ, 7), rings(s.toy)) == (VALUE, total)


async def test_the_port_reopens_and_follows_reloads(tmp_path, monkeypatch):
    monkeypatch.setattr(serial_slave, "REOPEN_PERIOD", 0.02)
    async with on_a_bus(tmp_path, on_serial()) as s:
        alarm = s.runtime.alarms.find(None, "modbus_serial")
        (tmp_path / "slave").unlink()
        s.wire.close()
        await until(lambda: alarm.active)
        with contextlib.closing(WireAddress(tmp_path / "slave")) as wire:
            for text in (on_serial(), site(device=DEVICE), on_serial(", baud: 19200")):
                s.rig.save(text)
                await s.runtime.reload(ADMIN)
                await until(lambda text=text: is_open(s.runtime) == ("serial" in text))
            assert (await wire.ask(READ, 7), alarm.active) == (VALUE, False)


async def test_pymodbus_over_tcp(tmp_path):
    text = site(", rtu_listen: '127.0.0.1:$rtu'", DEVICE)
    async with serving(tmp_path, text, m_csv=MAPPING) as s:
        options = {"port": s.rig.ports["rtu"], "framer": FramerType.RTU, "timeout": 20}
        async with AsyncModbusTcpClient("127.0.0.1", **options) as client:
            assert (await client.read_input_registers(0, count=2)).registers == [215, 0]
            assert not (await client.write_coils(1, [True, True])).isError()
            assert not (await client.write_register(2, 1)).isError()
            both = await client.readwrite_registers(read_count=2, write_address=1, values=[0])
            assert (both.registers, rings(s.toy)) == ([215, 0], 2)
        stranger = {"source_address": ("127.0.0.2", 0)}
        async with AsyncModbusTcpClient("127.0.0.1", **options, **stranger) as client:
            assert (await client.write_register(2, 1)).exception_code == 1


async def test_the_wrong_framing_is_named_in_the_log(tmp_path, caplog):
    text = site(", rtu_listen: '127.0.0.1:$rtu'", DEVICE)
    async with serving(tmp_path, text, m_csv=MAPPING) as s:
        s.plc.send(READ)
        await until(lambda: "sends Modbus RTU frames to the Modbus TCP port" in caplog.text)
        _, writer = await asyncio.open_connection("127.0.0.1", s.rig.ports["rtu"])
        writer.write(bytes.fromhex("0001 0000 0006") + READ[:-2])
        await until(lambda: "sends Modbus TCP frames to `modbus.rtu_listen`" in caplog.text)
        writer.close()


async def test_the_default_unit_answers_0_and_255(tmp_path):
    second = ", toy2: {driver: toy, address: 2, unit: 2}"
    async with serving(tmp_path, site(others=second)) as s:
        assert await s.plc.read(8, unit=255) == 0x0A
        s.rig.save(site(", default_unit: 2", others=second))
        await s.runtime.reload(ADMIN)
        assert await s.plc.write(8, 1, unit=255) == 0
        assert [await s.plc.read(8, unit=unit) for unit in (0, 1, 2)] == [[1], [0], [1]]
