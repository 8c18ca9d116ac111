import asyncio

from gateway.core.callers import Caller, Role
from gateway.core.values.store import Quality
from gateway.core.writes.write_path import Item, write
from gateway.status import Outcome
from tests.support.rig import TOY, all_read, plant
from tests.support.toy import frame
from tests.support.waiting import until

QUICK = TOY.replace("devices:", "timeout: 300ms\n    retries: 1\n    devices:")


def cells(runtime):
    return runtime.devices["toy1"].store.points


async def test_only_mapped_blocks_are_polled_each_at_its_pace(tmp_path):
    site = TOY.replace("unit: 1", "mapping: few.csv")
    few = "point\ntemperature\nlimit.low\nserial_number"
    async with plant(tmp_path, site, few_csv=few) as rig, rig.gateway():
        requests = rig.units["toy1"].requests
        await until(lambda: requests.count(["get", "live"]) >= 5)
    assert sorted(name for _, name in requests if name != "live") == ["identity", "settings"]


async def test_a_silent_device_goes_stale_and_returns_by_itself(tmp_path, caplog):
    caplog.set_level("INFO")
    async with plant(tmp_path, QUICK) as rig, rig.gateway() as runtime:
        unit, points = rig.units["toy1"], cells(runtime)
        unit.silent = True
        await until(lambda: not points["status.online"].value)
        assert (points["temperature"].value, points["temperature"].quality) == (21.5, Quality.STALE)
        assert points["limit.low"].quality is Quality.STALE
        assert points["status.last_error"].value == Outcome.NO_REPLY
        assert runtime.alarms.find("toy1", "offline").active
        asked = len(unit.requests)
        await until(lambda: len(unit.requests) > asked)
        unit.set("serial_number", "NEW")
        unit.silent = False
        await until(lambda: points["status.online"].value)  # the serial number is read first
        assert points["serial_number"].value == "NEW" and points["status.message"].value == ""
        assert not runtime.alarms.find("toy1", "offline").active
    assert (caplog.text.count("is offline"), caplog.text.count("is online")) == (1, 2)


async def test_the_gateway_starts_without_its_port(tmp_path):
    async with plant(tmp_path, TOY) as rig:
        rig.unplug("bus")
        async with rig.gateway(wait=False) as runtime:
            await until(lambda: cells(runtime)["status.last_error"].value == Outcome.LINE_DOWN)
            assert cells(runtime)["temperature"].quality is Quality.WAITING
            await rig.plug_in("bus")
            await until(lambda: all_read(runtime))


async def test_one_failing_block_goes_stale_alone(tmp_path):
    site = QUICK.replace("unit: 1", "settings_poll: 200ms")
    async with plant(tmp_path, site) as rig, rig.gateway() as runtime:
        unit, points = rig.units["toy1"], cells(runtime)
        answer = unit.answer
        unit.answer = lambda verb, name: b"" if name == "fan" else answer(verb, name)
        await until(lambda: points["status.message"].value == "fan: no reply")
        assert points["fan"].quality is Quality.STALE
        assert points["status.online"].value and points["limit.low"].quality is Quality.GOOD
        unit.answer = answer
        await until(lambda: points["fan"].quality is Quality.GOOD)
        assert points["status.message"].value == ""


async def test_a_failing_block_does_not_rest_for_the_time_that_writes_took(tmp_path):
    site = TOY.replace("unit: 1, poll: 100ms", "poll: 1h, settings_poll: 1h, mapping: fan.csv")
    site += "      toy2: {driver: toy, address: 2}"
    mapping = "point,access,poll\nfan,,0\nlamp,rw,"
    async with plant(tmp_path, site, fan_csv=mapping) as rig, rig.gateway() as runtime:
        device, unit = runtime.devices["toy1"], rig.units["toy1"]
        answer, fan = unit.answer, cells(runtime)["fan"]

        async def long_write(*_):
            await asyncio.sleep(0.1)  # the next poll queues behind it, and will be refused
            unit.answer = lambda verb, name: frame(1, "no") if name == "fan" else answer(verb, name)
            device.totals.busy += 3600

        device.driver.write = long_write
        await write(Caller("anna", Role.OPERATOR), [Item(device, "lamp", True)], 30)
        await until(lambda: fan.quality is Quality.STALE)
        unit.answer = answer
        await until(lambda: fan.quality is Quality.GOOD, timeout=10)


async def test_a_value_that_is_overdue_goes_stale_while_its_poll_still_waits(tmp_path, monkeypatch):
    monkeypatch.setattr("southbound.transport.timing.MIN_GRACE", 0.5)
    site = TOY.replace("devices:", "timeout: 100s\n    devices:")
    async with plant(tmp_path, site) as rig, rig.gateway() as runtime:
        rig.units["toy1"].silent = True
        await until(lambda: cells(runtime)["temperature"].quality is Quality.STALE)


async def test_limits_and_fault_bits_raise_alarms_until_acknowledged(tmp_path):
    site = TOY.replace("unit: 1", "mapping: alarm.csv")
    mapping = "point,alarm,deadband\ntemperature,<5 >80,2\noverheat,,"
    async with plant(tmp_path, site, alarm_csv=mapping) as rig, rig.gateway() as runtime:
        high, unit = runtime.alarms.find("toy1", "temperature.high"), rig.units["toy1"]
        seen = []
        for temperature in (80.0, 80.5, 79.0, 77.0):
            unit.set("temperature", temperature)
            await until(lambda t=temperature: cells(runtime)["temperature"].value == t)
            seen.append(high.active)
        assert seen == [False, True, True, False]
        assert not runtime.acknowledge(Caller("guest", Role.VIEWER), high).ok
        assert high.retained
        assert runtime.acknowledge(Caller("anna", Role.OPERATOR), high).ok
        assert not high.retained
        unit.set("overheat", True)
        await until(lambda: runtime.alarms.find("toy1", "overheat").active)
