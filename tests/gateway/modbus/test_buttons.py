"""Buttons over real connections. Their rules are in commands/test_presses.py."""

import pytest

from tests.gateway.modbus.plc import (
    ADMIN,
    connected,
    frame,
    line_held,
    rings,
    serving,
    shipped,
    site,
    write_pdu,
)
from tests.support.rig import plant
from tests.support.waiting import until

FAN, RING, HELD, BITS, ERASE = range(5)
MAPPING = """
    point,register,bit,access,trigger
    fan,0,,rw,
    command.ring,1,,rw,write
    command.ring,2,,rw,
    command.ring,3,0,rw,write
    command.erase,3,1,rw,
    command.erase,4,,rw,write
    temperature,5,,r,
"""
DEVICE = ", mapping: m.csv, service: true"
SITE = site(device=DEVICE)


def sent(toy):
    return [words[1] for words in toy.writes]


async def under_way(s):
    await until(lambda: s.runtime.devices["toy1"].sender.queue.under_way)


async def test_a_panel_that_only_writes_1_stops_the_pool_again(tmp_path):
    async with serving(tmp_path, shipped("navigator")) as s:
        for register in (1151, 1150, 1151):
            assert await s.plc.write(register, 1) == 0
        done = [entry.what for entry in s.runtime.audit.recent if entry.sent]
        assert done == ["command.stop", "command.auto", "command.stop"]
        assert await s.plc.read(1112, 97) == [0] * 97


async def test_a_retry_while_the_press_is_under_way_is_that_press(tmp_path):
    async with serving(tmp_path, SITE, m_csv=MAPPING) as s, connected(s.rig) as anew:
        async with line_held(s.runtime):
            s.plc.send(frame(write_pdu(RING, 1)))
            await under_way(s)
            s.plc.send(frame(write_pdu(RING, 1)))
            anew.send(frame(write_pdu(RING, 1)))
            async with connected(s.rig) as later:
                await later.read(FAN)
        replies = [(await plc.reply())[2] for plc in (s.plc, s.plc, anew)]
        assert (replies, rings(s.toy)) == ([write_pdu(RING, 1)] * 3, 1)
        assert (await anew.write(RING, 1), rings(s.toy)) == (0, 2)


async def test_retries_on_a_connection_that_was_given_up_never_fire(tmp_path):
    async with serving(tmp_path, SITE, m_csv=MAPPING) as s, connected(s.rig) as anew:
        async with line_held(s.runtime):
            s.plc.send(frame(write_pdu(RING, 1)) * 3)
            await under_way(s)
            assert await anew.write(RING, 0) == 0
        replies = [(await s.plc.reply())[2] for _ in range(3)]
        assert (replies, rings(s.toy)) == ([write_pdu(RING, 1), b"\x86\4", b"\x86\4"], 1)


@pytest.mark.parametrize(("between", "code"), [([], 0), (["erase"], 4)])
async def test_a_retry_after_a_lost_answer_is_not_sent(tmp_path, between, code):
    text = site(device=DEVICE, writers="[127.0.0.0/8]")
    async with serving(tmp_path, text, m_csv=MAPPING) as s, connected(s.rig, "127.0.0.2") as other:
        async with line_held(s.runtime), connected(s.rig) as impatient:
            impatient.send(frame(write_pdu(RING, 1)))
            await under_way(s)
            impatient.writer.close()
            await impatient.writer.wait_closed()
        await until(lambda: len(s.runtime.client_lists[0]()) == 2)
        if between:
            assert await other.write(ERASE, 1) == 0
        assert (await s.plc.write(RING, 1), sent(s.toy)) == (code, ["bell", *between])
        assert (await s.plc.write(RING, 1), rings(s.toy)) == (0, 2)


async def test_a_held_register_that_becomes_a_button_does_not_fire(tmp_path, caplog):
    async with plant(tmp_path, SITE, m_csv=MAPPING) as rig:
        toy = rig.units["toy1"]
        async with rig.gateway() as runtime, connected(rig) as plc:
            assert await plc.write(HELD, 1) == 0
            rig.save(SITE, m_csv=MAPPING.replace("2,,rw,", "2,,rw,write"))
            await runtime.reload(ADMIN)
            assert (await plc.write(HELD, 1), await plc.read(HELD)) == (4, [0])
            assert "write 0 to register 2 once" in caplog.text
        async with rig.gateway(), connected(rig) as plc:
            assert (await plc.write(HELD, 1), rings(toy)) == (4, 1)
            assert await plc.write(HELD, 0) == 0
        async with rig.gateway(), connected(rig) as plc:
            assert ([await plc.write(HELD, 1) for _ in range(2)], rings(toy)) == ([0, 0], 3)
