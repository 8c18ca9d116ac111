import json

import pytest

from gateway.modbus import pdu
from tests.gateway.modbus.plc import (
    ADMIN,
    connected,
    read_coils,
    rings,
    serving,
    site,
    write_coils,
)
from tests.gateway.modbus.test_mbpoll import mbpoll
from tests.support.rig import plant
from tests.support.waiting import until

MAPPING = """
    point,register,bit,coil,access,trigger
    status.online,0,,0,r,
    overheat,1,3,1,r,
    fan,2,,2,rw,
    lamp,,,4,rw,
    command.ring,10,,10,rw,
    command.ring,,,12,rw,write
"""
DEVICE = ", mapping: m.csv"
SITE = site(device=DEVICE)


def test_the_examples_of_the_standard():
    bits = "1011001111010110101"
    words = b"".join(int(bit).to_bytes(2) for bit in bits)
    assert pdu.read_reply(bytes.fromhex("01 0013 0013"), words).hex() == "0103cd6b05"
    ten = b"".join(int(bit).to_bytes(2) for bit in "1011001110")
    assert pdu.parse(bytes.fromhex("0F 0013 000A 02 CD01")) == pdu.Write(19, ten)


async def test_mbpoll_reads_and_writes_coils_behind_a_base(tmp_path):
    async with serving(tmp_path, site(device=DEVICE + ", base: 100"), m_csv=MAPPING) as s:
        assert await mbpoll(s.rig, "-t 0 -r 102", 1) == ""
        assert await mbpoll(s.rig, "-t 0 -r 100", 1, 0, 1, 0, 1) == ""
        assert (s.toy.state["fan"], s.toy.state["lamp"]) == (1, True)
        for table in (0, 1):
            assert await mbpoll(s.rig, f"-t {table} -r 100 -c 13") == "1 0 1 0 1" + " 0" * 8
        assert await s.plc.read(102) == [1]


async def test_what_is_refused_sends_nothing(tmp_path):
    async with serving(tmp_path, SITE, m_csv=MAPPING) as s, connected(s.rig, "127.0.0.2") as other:
        assert await write_coils(other, 2, "1") == 1
        for address, bits in [(1, "0"), (3, "0"), (1, "11"), (2, "11"), (12, "10"), (13, "1")]:
            assert await write_coils(s.plc, address, bits) == 2
        assert await write_coils(s.plc, 300, "1", unit=247) == 2
        assert (await read_coils(s.plc, 0, 14), await read_coils(s.plc, 0, unit=247)) == (2, 2)
        for bad in ("05 0002 0001", "01 0000 07D1", "02 0000 0000", "0F 0002 0001 02 0100"):
            assert (await s.plc.ask(bad))[1] == 3
        assert s.toy.writes == []


@pytest.mark.parametrize(("stale", "read"), [("exception", 0x0B), ("marker", 0x0B), ("hold", "01")])
async def test_a_stale_coil_never_passes_for_a_value(tmp_path, stale, read):
    async def shows(address, bits):
        return await read_coils(s.plc, address) == bits

    async with serving(tmp_path, site(f", stale: {stale}", DEVICE), m_csv=MAPPING) as s:
        s.toy.set("overheat", True)
        await until(lambda: shows(1, "1"))
        s.rig.unplug("bus")
        await until(lambda: shows(0, "0"))
        assert await read_coils(s.plc, 0, 2) == read


async def test_a_command_coil_is_held_across_a_restart_apart_from_its_register(tmp_path):
    async with plant(tmp_path, SITE, m_csv=MAPPING) as rig:
        toy = rig.units["toy1"]
        for _ in range(2):
            async with rig.gateway(), connected(rig) as plc:
                assert [await write_coils(plc, 10, "1") for _ in range(2)] == [0, 0]
                assert (await read_coils(plc, 10), await plc.read(10), rings(toy)) == ("1", [0], 1)
        stored = json.loads((tmp_path / "state/modbus_commands.json").read_text())
        assert list(stored["words"]) == ["257:10"]
        async with rig.gateway(), connected(rig) as plc:
            for address, bit in [(10, "0"), (10, "1"), (12, "1"), (12, "1")]:
                assert await write_coils(plc, address, bit) == 0
            assert (await read_coils(plc, 10, 3), rings(toy)) == ("100", 4)


async def test_a_held_coil_that_becomes_a_command_does_not_fire(tmp_path):
    async with serving(tmp_path, SITE, m_csv=MAPPING) as s:
        assert await write_coils(s.plc, 4, "1") == 0
        s.rig.save(SITE, m_csv=MAPPING.replace("lamp", "command.ring"))
        await s.runtime.reload(ADMIN)
        assert (await write_coils(s.plc, 4, "1"), rings(s.toy)) == (4, 0)


async def test_a_0_in_a_block_reaches_a_setpoint_that_cannot_be_read_back(tmp_path):
    async with serving(tmp_path, SITE, m_csv=MAPPING) as s:
        s.toy.set("lamp", True)
        assert (await write_coils(s.plc, 2, "000"), s.toy.state["lamp"]) == (0, False)
