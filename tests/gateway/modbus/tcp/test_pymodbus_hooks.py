"""What pymodbus does without the hooks. A test that fails after an upgrade frees a workaround.

The other files of this folder show the gateway getting each of these right.
"""

import asyncio
import contextlib
import socket
from types import SimpleNamespace

import pytest
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.gateway.modbus.plc import connected, frame, write_pdu
from tests.support.waiting import free_port

READ = frame("03 0000 0001", transaction=7)


def stock_server(port, action=None):
    registers = SimData(0, count=10, values=0, datatype=DataType.REGISTERS)
    return ModbusTcpServer(SimDevice(1, registers, action=action), address=("127.0.0.1", port))


@contextlib.asynccontextmanager
async def stock(action=None):
    rig = SimpleNamespace(ports={"modbus": free_port()})
    async with stock_server(rig.ports["modbus"], action) as server:
        await server.serve_forever(background=True)
        async with connected(rig) as plc:
            yield plc


def test_its_framer_takes_a_byte_of_the_next_request():
    used, *_ = FramerSocket(DecodePDU(True)).decode(frame("11") + READ[:1])
    assert used == len(frame("11")) + 1


@pytest.mark.parametrize(
    "before",
    [frame("03 0000 0001", protocol=1), b"\0\1\0\0\x03\xe8\1\3"],
    ids=["protocol", "length"],
)
def test_its_framer_gets_no_further_than_a_bad_header(before):
    _, request = FramerSocket(DecodePDU(True)).handleFrame(before + READ, 0, 0)
    assert request is None


@pytest.mark.parametrize(
    "pdu", ["14 07 06 0001 0000 0001", "15 09 06 0001 0000 0001 1234", "18 0000"]
)
async def test_it_makes_up_success_for_functions_that_it_does_not_serve(pdu):
    async with stock() as plc:
        assert (await plc.ask(pdu))[0] < 0x80


async def test_it_answers_a_short_request_with_01():
    async with stock() as plc:
        assert (await plc.ask("03 0000 00"))[1] == 1


async def test_it_lets_a_later_write_overtake():
    second_done = asyncio.Event()

    async def action(function, start, address, count, registers, values):
        if address == 0:
            await second_done.wait()

    async with stock(action) as plc:
        plc.send(frame(write_pdu(0, 1), transaction=1) + frame(write_pdu(1, 1), transaction=2))
        assert (await plc.reply())[0] == 2
        second_done.set()
        assert (await plc.reply())[0] == 1


async def test_it_hides_why_it_cannot_listen():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert await stock_server(taken.getsockname()[1]).listen() is False
