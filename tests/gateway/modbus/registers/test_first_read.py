"""A device's registers are encoded when they are first asked for. No client can tell."""

from datetime import UTC, datetime
from time import monotonic

from tests.gateway.modbus.plc import ADMIN, serving, shipped, site
from tests.support.waiting import until

HEAD = "point,register,type,scale,access,bit\n"
WITH_GAP = HEAD + "temperature,0,int16,0.1,r,\nlimit.low,10,int16,,rw,\n"
SHARED_WORD = HEAD + "command.ring,0,bool,,rw,0\noverheat,0,bool,,r,1\n"
CLOCK = HEAD + "mode,0,uint16,,rw,\nclock,1,time,,rw,\n"
SELDOM = ", mapping: m.csv, poll: 1h, settings_poll: 1h"


async def set_and_polled(s, device, point, value):
    s.rig.units[device].set(point, value)
    await until(lambda: s.runtime.devices[device].store.shown(point)[0] == value)


async def test_a_value_that_changed_unread_is_served_as_it_is_now(tmp_path):
    async with serving(tmp_path, site(device=", mapping: m.csv"), m_csv=WITH_GAP) as s:
        await set_and_polled(s, "toy1", "temperature", 30)
        assert await s.plc.read(0, 2) == [300, 0]
        await set_and_polled(s, "toy1", "temperature", 31)
        assert await s.plc.read(0, 2) == [310, 0]


async def test_a_device_in_the_gap_of_another_is_not_read_as_that_gap(tmp_path):
    inner = ", toy2: {driver: toy, address: 2, unit: 1, base: 5, mapping: one.csv}"
    files = {"m_csv": WITH_GAP, "one_csv": HEAD + "temperature,0,int16,0.1,r,\n"}
    async with serving(tmp_path, site(device=", mapping: m.csv", others=inner), **files) as s:
        assert await s.plc.read(0) == [215]
        assert await s.plc.read(4, 3) == [0, 215, 0]


async def test_a_command_does_not_make_the_bits_beside_it_readable_with_old_values(tmp_path):
    async with serving(tmp_path, site(device=", mapping: m.csv"), m_csv=SHARED_WORD) as s:
        await set_and_polled(s, "toy1", "overheat", True)
        assert await s.plc.read(0) == [0b10]


async def test_a_time_read_before_a_reload_does_not_set_the_clock_back(tmp_path):
    def shows(seconds):
        it, values = s.runtime.devices["it"], {"clock": datetime.fromtimestamp(seconds, UTC)}
        it.store.take_reading(it.driver.block_of["clock"], values, monotonic())

    async with serving(tmp_path, shipped("pwm", SELDOM), m_csv=CLOCK) as s:
        shows(1_700_000_000)
        block = await s.plc.read(0, 3)
        s.rig.save(shipped("pwm", SELDOM + ", description: Hall"))
        await s.runtime.reload(ADMIN)
        shows(1_700_000_060)
        assert await s.plc.write(0, *block) == 0
        assert [entry.what for entry in s.runtime.audit.recent if entry.sent] == []
