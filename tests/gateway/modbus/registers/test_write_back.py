"""A block that is read and written back changes only what the client has changed in it."""

import struct
import time
from datetime import UTC, datetime, timedelta

import pytest

from gateway.modbus.registers import requested_values
from tests.gateway.modbus.plc import serving, shipped
from tests.support.waiting import until

CLOCK = "point,register,type,access\nmode,0,uint16,rw\nclock,2,time,rw\n"


def sent(runtime):
    return [entry.what for entry in runtime.audit.recent if entry.sent]


@pytest.mark.parametrize(
    ("name", "first", "last", "filler", "point"),
    [
        ("on2", 100, 132, 0x8000, "settings.compressor_delay"),
        ("pwm", 18, 29, 0x8000, "channel1.brightness"),
        ("navigator", 200, 213, 0, "water.setpoint"),
    ],
)
async def test_markers_and_gaps_are_left_alone(tmp_path, name, first, last, filler, point):
    async with serving(tmp_path, shipped(name)) as s:
        block = await s.plc.read(first, last - first + 1)
        at = block.index(filler, 2)
        assert await s.plc.write(first, *block) == 0
        assert await s.plc.write(first + at, filler) in (2, 3), "alone it is no write-back"
        assert await s.plc.write(first, *block[:at], 1, *block[at + 1 :]) == 2
        assert set(sent(s.runtime)) <= {f"channel{n}.brightness" for n in range(1, 13)}
        block[0] += 100 if name == "pwm" else 1
        assert await s.plc.write(first, *block) == 0
        assert point in sent(s.runtime)


async def test_a_marker_for_a_value_and_a_0_in_part_of_one_are_refused(tmp_path):
    async with serving(tmp_path, shipped("pwm", ", mapping: m.csv"), m_csv=CLOCK) as s:
        assert await s.plc.write(0, 0xFFFF, 0) == 3
        [mode] = await s.plc.read(0)
        assert await s.plc.write(0, mode, 0, 0) == 2
    wide = "point,register,type,access\nclock,0,time,rw\nmode,2,uint16,rw\n"
    async with serving(tmp_path, shipped("pwm", ", mapping: m.csv"), m_csv=wide) as s:
        assert await s.plc.write(1, 0, mode) == 2
        assert await s.plc.write(2, mode, 0) == 2


async def test_a_clock_is_not_set_back_to_a_reading_but_can_be_set(tmp_path, monkeypatch):
    monkeypatch.setattr(requested_values, "RIGHT_TIME", 120)

    def shows(seconds):
        it, values = s.runtime.devices["it"], {"clock": datetime.fromtimestamp(seconds, UTC)}
        it.store.take_reading(it.driver.block_of["clock"], values, time.monotonic())

    def words(seconds):
        return struct.unpack(">HH", struct.pack(">I", seconds))

    async with serving(tmp_path, shipped("pwm", ", mapping: m.csv"), m_csv=CLOCK) as s:
        [mode], now = await s.plc.read(0), int(time.time())
        for reading in (now - 600, now - 300):
            shows(reading)
        for reading in (now - 300, now - 600):
            assert await s.plc.write(0, mode, 0, *words(reading)) == 0
        assert sent(s.runtime) == []
        shows(now)
        s.rig.units["it"].set("clock", datetime.now() + timedelta(days=2))
        await until(
            lambda: s.runtime.devices["it"].store.points["clock"].value.timestamp() > now + 600
        )
        assert await s.plc.write(0, mode, 0, *words(now)) == 0
        assert sent(s.runtime).count("clock") == 1
