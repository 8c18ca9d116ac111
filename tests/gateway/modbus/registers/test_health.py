import csv

import pytest

from gateway.config.load import SHIPPED
from gateway.modbus.registers.gateway_unit import STATUS_BLOCK
from gateway.status import Outcome
from tests.gateway.modbus.plc import ADMIN, GATEWAY, LAMP, connected, serving, site
from tests.support.rig import BUILT_IN, plant
from tests.support.waiting import until

MAPPING = """
    point,register,type,scale,bit,access
    status.online,0,uint16,,,r
    temperature,1,int16,0.1,,r
    temperature,2,float32,,,r
    overheat,4,bool,,1,r
    status.online,5,bool,,0,r
    overheat,5,bool,,1,r
    lamp,6,bool,,,rw
"""
MARKERS = [0x8000, 0x7FC0, 0, 0xFFFF, 0xFFFE]
LIVE = [215, 0x41AC, 0, 0, 1]


@pytest.mark.parametrize(
    ("policy", "never_read", "stale"),
    [("exception", 0x0B, 0x0B), ("hold", MARKERS, [*LIVE[:4], 0]), ("marker", MARKERS, MARKERS)],
)
async def test_the_stale_policies(tmp_path, policy, never_read, stale):
    text = site(f", stale: {policy}", ", mapping: toy.csv")
    async with plant(tmp_path, text, toy_csv=MAPPING) as rig:
        rig.unplug("bus")
        async with rig.gateway(wait=False), connected(rig) as plc:
            assert await plc.read(1, 5) == never_read
            await rig.plug_in("bus")
            await until(lambda: plc.reads(1, LIVE))
            rig.unplug("bus")
            await until(lambda: plc.reads(0, [0]))
            assert await plc.read(1, 5) == stale
            assert await plc.read(6) == [0xFFFF]
            assert await plc.read(7) == await plc.read(1, 7) == 2
            assert await plc.read(1020 + 3, unit=GATEWAY) == [Outcome.LINE_DOWN]


async def test_a_value_that_is_absent_or_does_not_fit_reads_as_the_marker(tmp_path):
    mapping = f"point,register,type,access\ntemperature,8,uint16,r\nlamp,{LAMP},bool,rw"
    async with serving(tmp_path, site(device=", mapping: toy.csv"), toy_csv=mapping) as s:
        assert await s.plc.read(8, 2) == [22, 0xFFFF]
        s.toy.set("temperature", -3.0)
        await until(lambda: s.plc.reads(8, [0xFFFF]))


async def test_the_gateway_unit_counts_and_is_read_only(tmp_path):
    async with serving(tmp_path) as s:
        s.runtime.started -= 70_000
        await until(lambda: s.plc.reads(2, [1], unit=GATEWAY))
        heartbeat, _, high, low = await s.plc.read(0, 4, unit=GATEWAY)
        assert 70_000 <= (high << 16) + low < 70_100
        assert heartbeat == low
        assert await s.plc.write(0, 1, unit=GATEWAY) == 2
        assert await s.plc.mask(1020, 0, 0, unit=GATEWAY) == 2


async def test_each_device_keeps_its_bit_and_status_block_whatever_else_is_there(tmp_path, caplog):
    toy2 = ", toy2: {driver: toy, address: 2, unit: 17, mapping: bare.csv}"
    toy3 = ", toy3: {driver: toy, address: 3, unit: 1, base: 100}"
    toy4 = ", toy4: {driver: toy, address: 4, unit: 1, base: 200}"
    bare = "point,register,type\ntemperature,0,int16"
    text = site(", slots: {toy3: 258}", line=", retries: 0", others=toy2 + toy3 + toy4)
    async with serving(tmp_path, text, bare_csv=bare) as s:
        assert "toy4: no online bit" in caplog.text
        assert await s.plc.read(100, 17, unit=GATEWAY) == [2, 2, *[0] * 14, 4]
        s.rig.save(site(", slots: {toy3: 258}", line=", retries: 0", others=toy3))
        await s.runtime.reload(ADMIN)
        await until(lambda: s.plc.reads(100, [2, *[0] * 15, 4], unit=GATEWAY))
        assert await s.plc.read(1000 + 20 * 17, 14, unit=GATEWAY) == [0] * 14
        s.rig.units["toy3"].silent = True
        await until(lambda: s.plc.reads(116, [0], unit=GATEWAY))
        assert await s.plc.read(1000 + 20 * 258 + 3, unit=GATEWAY) == [Outcome.NO_REPLY]


async def test_the_gateway_unit_can_be_turned_off(tmp_path):
    async with serving(tmp_path, site(", gateway_unit: none")) as s:
        assert await s.plc.read(0, unit=GATEWAY) == 0x0A


@pytest.mark.parametrize("driver", BUILT_IN)
def test_shipped_mappings_start_with_the_same_status_block(driver):
    with (SHIPPED / f"{driver}.csv").open(encoding="utf-8") as file:
        rows = [(row["point"], row["register"], row["type"]) for row in csv.DictReader(file)]
    assert rows[:10] == [(row.point, str(row.address), row.type) for row in STATUS_BLOCK]
