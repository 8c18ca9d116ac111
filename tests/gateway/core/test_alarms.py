import math

import pytest

from gateway.core.alarms.alarms import Alarms
from gateway.core.alarms.system import SystemAlarm
from gateway.core.callers import Caller, Role
from tests.support.bench import bench, now, site, timeless
from tests.support.rig import plant
from tests.support.toy import LIVE
from tests.support.waiting import until

ADMIN = Caller("admin", Role.SERVICE, local=True)
SITE = """
    lines:
      bus:
        port: $tmp/bus
        devices:
          toy1: {driver: toy, address: 1, poll: 100ms, mapping: m.csv}
"""


def mapping(alarm="", description=""):
    return f"point,alarm,description\ntemperature,{alarm},{description}\noverheat,,\n"


def test_a_new_cause_is_told_once_and_is_no_new_occurrence():
    alarms, told = Alarms(), []
    alarms.changed.listen(lambda alarm: told.append((alarm.message, alarm.occurrence)))
    trouble = SystemAlarm(alarms, "disk", "Cannot save")
    for cause in ("full", "full", "read-only"):
        trouble.show(cause)
    occurrence = told[0][1]
    assert told == [("Cannot save: full", occurrence), ("Cannot save: read-only", occurrence)]


async def test_a_limit_that_a_reload_adds_is_judged_by_the_value_at_hand(tmp_path):
    async with plant(tmp_path, SITE, m_csv=mapping()) as rig, rig.gateway() as runtime:
        told = []
        runtime.alarms.changed.listen(lambda alarm: told.append((alarm.message, alarm.active)))
        for limit, description in ((">20", "Room"), (">20", "Hall"), ("", "")):
            rig.save(SITE, m_csv=mapping(limit, description))
            await runtime.reload(ADMIN)
        room, hall = "Room: above 20 °C", "Hall: above 20 °C"
        assert told == [(room, True), (hall, True), (hall, False)]
        assert not runtime.alarms.retained


async def test_an_alarm_that_is_first_asked_for_in_an_outage_has_its_points_quality(tmp_path):
    async with plant(tmp_path, SITE, m_csv=mapping()) as rig, rig.gateway() as runtime:
        rig.unplug("bus")
        await until(lambda: runtime.alarms.retained)
        assert [alarm.name for alarm in runtime.alarms.retained] == ["offline"]
        overheat = runtime.alarms.find("toy1", "overheat")
        assert (overheat.active, overheat.quality) == (False, "stale")


async def test_a_limit_that_a_reload_moves_is_never_told_with_the_old_verdict(tmp_path):
    async with plant(tmp_path, SITE, m_csv=mapping(">20", "Room")) as rig, rig.gateway() as runtime:
        await until(lambda: runtime.alarms.retained)
        told = []
        runtime.alarms.changed.listen(lambda alarm: told.append((alarm.message, alarm.active)))
        for limit in (">90", ">10"):
            rig.save(SITE, m_csv=mapping(limit, "Room"))
            await runtime.reload(ADMIN)
        assert told == [("Room: above 90 °C", False), ("Room: above 10 °C", True)]


@pytest.mark.parametrize("offline", [False, True])
async def test_a_renamed_device_keeps_its_active_alarms(tmp_path, offline):
    async with plant(tmp_path, SITE, m_csv=mapping(">20")) as rig, rig.gateway() as runtime:
        await until(lambda: runtime.alarms.retained)
        if offline:
            rig.unplug("bus")
            await until(lambda: len(runtime.alarms.retained) == 2)
        rig.save(SITE.replace("toy1", "hall"), m_csv=mapping(">20"))
        await runtime.reload(ADMIN)
        names = {"temperature.high", "offline"} if offline else {"temperature.high"}
        shown = {(alarm.device, alarm.name, alarm.active) for alarm in runtime.alarms.retained}
        assert shown == {("hall", name, True) for name in names}


@timeless
async def test_only_a_good_value_ends_an_alarm(tmp_path):
    limited = site(mapping="point,alarm\ntemperature,>100\noverheat,\n")
    async with bench(tmp_path, limited) as b:
        states = []
        for temperature, overheat in ((120.0, True), (None, None), (math.nan, None), (20.0, False)):
            b.device.store.take_reading(
                LIVE, {"temperature": temperature, "overheat": overheat}, now()
            )
            states.append([alarm.name for alarm in b.runtime.alarms.active_of("dev")])
        assert states == [["temperature.high", "overheat"]] * 3 + [[]]
