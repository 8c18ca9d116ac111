"""A station needs time to dial in, but not for ever."""

import socket

from gateway.core.values import health
from southbound.registry import load_driver
from tests.support.rig import Rig
from tests.support.waiting import until

STATION = f"""
lines:
  net:
    port: listen://127.0.0.1:$modbus
    devices:
      far: {{driver: on2, address: "{load_driver("on2").example_address}"}}
"""


async def test_a_station_raises_its_alarm_only_once_it_has_had_its_time(tmp_path, monkeypatch):
    rig = Rig(tmp_path)
    rig.save(STATION)
    async with rig.gateway(wait=False) as runtime:
        alarm, device = runtime.alarms.find("far", "offline"), runtime.devices["far"]
        await until(lambda: runtime.lines["net"].line.down)
        assert not alarm.retained
        assert device.store.points["status.message"].value == "connecting"
        monkeypatch.setattr(health, "TIME_TO_DIAL_IN", 0)
        await until(lambda: alarm.active)
        assert "dial in" in device.store.points["status.message"].value


async def test_a_port_that_cannot_be_listened_on_gets_no_such_time(tmp_path):
    rig = Rig(tmp_path)
    rig.save(STATION)
    with socket.create_server(("127.0.0.1", rig.ports["modbus"])):
        async with rig.gateway(wait=False) as runtime:
            await until(lambda: runtime.alarms.find("far", "offline").active)
            assert not runtime.lines["net"].line.devices[0].awaits_dial_in
