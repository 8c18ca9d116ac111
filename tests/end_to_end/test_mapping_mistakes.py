"""A typo in a limit must not let a PLC, or anyone else, overheat the pool."""

import pytest
from asyncua import ua

from tests.end_to_end.clients import SERVERS, mbpoll, reads, scada
from tests.support.command import gateway
from tests.support.rig import plant
from tests.support.waiting import until

POOL = """
lines:
  a:
    port: $tmp/a
    devices:
      pool:
        {driver: navigator, address: 1, unit: 1, mapping: pool.csv,
         options: {access_code: 1A2B3C4D}}
"""
MAPPING = """point,register,type,scale,access,Min value,Max value
water.setpoint,0,int16,0.1,rw,20,3O
water.hysteresis,1,int16,0.1,rw,0.5,2
water.setpoint,2,int16,0.1,rw,,
status.online,3,,,,,
"""


async def test_45_degrees_do_not_reach_the_pool(tmp_path):
    (tmp_path / "pool.csv").write_text(MAPPING)
    async with plant(tmp_path, SERVERS + POOL) as rig, rig.process(), scada(rig) as node:
        held = rig.units["pool"].held
        before = held()["water.setpoint"]
        await until(lambda: reads(rig, 1, 0, round(before * 10)))

        for register in (0, 2):
            assert await mbpoll(rig, 1, register, 450) == "Illegal data address"
        with pytest.raises(ua.uaerrors.BadNotWritable):
            await node("pool.water.setpoint").write_value(45.0)
        typed = await gateway("write", rig.path, "pool", "water.setpoint=45", code=1)
        assert "a limit of water.setpoint in the mapping is a mistake" in typed.err
        assert held()["water.setpoint"] == before != 45

        assert await mbpoll(rig, 1, 1, 15) is True
        assert held()["water.hysteresis"] == 1.5
