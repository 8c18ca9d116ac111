"""Another unit at a device's address: adapters that swap names, and modems that redial."""

import asyncio
import json
import struct
from datetime import UTC, datetime

import pytest

from gateway.config.load import check_site
from gateway.core.callers import Caller, Role
from gateway.core.values.store import Quality
from gateway.core.writes.write_path import Item, write
from southbound import load_driver
from tests.support.command import gateway, one_device
from tests.support.rig import Rig, plant
from tests.support.waiting import until

ANNA = Caller("anna", Role.SERVICE, local=True)
PLC = Caller("plc", Role.OPERATOR, cyclic=True, local=True)
TCP, DIAL_IN = "tcp://127.0.0.1:$port", "listen://127.0.0.1:$port"
MAPPING = "point,register,type,access\ntemperature1,0,int16,r\nvalve.manual,1,uint16,rw\n"
TWO = """
modbus: {listen: '127.0.0.1:$modbus', writers: 127.0.0.1}
lines:
  a: {port: $tmp/usb0, devices: {north: {driver: art01, address: 5, unit: 1, %s}}}
  b: {port: $tmp/usb1, devices: {south: {driver: art01, address: 5, unit: 2, %s}}}
"""


def art01(serial):
    return load_driver("art01")(5).simulator(serial=str(serial))


def site(port=TCP, **keys):
    return one_device("art01", port, **{"address": 5, "poll": "50ms"} | keys)


def put(rig, unit, line="bus"):
    """Returns the list of what it hears."""
    heard, receive = [], unit.receive
    unit.receive = lambda data, now: heard.append(data) or receive(data, now)
    rig.buses[line][0].simulators[:] = [unit]
    return heard


def redial(rig, unit):
    heard = put(rig, unit)
    rig.buses["bus"][0].attach(None)
    return heard


def changes(runtime):
    entries = [entry for entry in runtime.audit.recent if entry.what == "unit changed"]
    return sorted((entry.device, entry.old, entry.new) for entry in entries)


def alarm(runtime, device="dev"):
    found = runtime.alarms.find(None, f"identity.{device}")
    return found.message if found and found.active else None


async def set_point(device, name, value, caller=ANNA):
    return (await write(caller, [Item(device, name, value)]))[0]


async def modbus(rig, request):
    reader, writer = await asyncio.open_connection("127.0.0.1", rig.ports["modbus"])
    writer.write(struct.pack(">HHHB", 1, 0, len(request) + 1, 1) + request)
    reply = await reader.read(256)
    writer.close()
    return reply[7:]


@pytest.mark.parametrize("keyed", [False, True])
async def test_adapters_that_swap_names_over_a_restart(tmp_path, caplog, keyed):
    keys = ("serial_number: 00005001", "serial_number: 5002") if keyed else ("", "")
    text = TWO % tuple(f"mapping: m.csv, service: true, {key}" for key in keys)
    async with plant(tmp_path, text, m_csv=MAPPING) as rig:
        put(rig, art01(5001), "a"), put(rig, art01(5002), "b")
        async with rig.gateway() as runtime:
            assert changes(runtime) == []
        heard, _ = put(rig, art01(5002), "a"), put(rig, art01(5001), "b")
        async with rig.gateway(wait=not keyed) as runtime:
            await until(lambda: len(changes(runtime)) == 2, 5)
            assert changes(runtime) == [
                ("north", "00005001", "00005002"),
                ("south", "00005002", "00005001"),
            ]
            assert "north: the unit has changed, from 00005001 to 00005002" in caplog.text
            read = await modbus(rig, bytes.fromhex("03 0000 0001"))
            written = await modbus(rig, bytes.fromhex("06 0001 0001"))
            assert (read[0], written[0]) == ((0x83, 0x86) if keyed else (0x03, 0x06))
            assert ({request[2:3] for request in heard} == {b"R"}) == keyed
            told = "north has the wrong unit: the unit has serial number 00005002, not 00005001"
            assert alarm(runtime, "north") == (told if keyed else None)


@pytest.mark.parametrize("port", [TCP, DIAL_IN])
async def test_a_redial_with_another_unit_leaves_nothing_of_the_old_one(tmp_path, port):
    async with plant(tmp_path, site(port)) as rig:
        put(rig, art01(5001))
        async with rig.gateway() as runtime:
            device, shown = runtime.devices["dev"], []
            serial = device.store.points["serial_number"]
            assert (await set_point(device, "valve.manual", True, PLC)).ok
            time = datetime(2030, 1, 1, tzinfo=UTC)
            assert (await set_point(device, "clock", time, PLC)).ok
            runtime.changed.listen(lambda _: shown.append((serial.value, serial.quality)))
            await asyncio.sleep(2.1 if port == TCP else 0)  # so that the line never shows as down
            heard = redial(rig, art01(5002))
            await until(lambda: serial.value == "00005002", 5)
            assert (None, Quality.WAITING) in shown
            assert changes(runtime) == [("dev", "00005001", "00005002")]
            assert device.store.points["valve.manual"].value is None
            await until(lambda: device.health.online)
            assert (await set_point(device, "valve.manual", True, PLC)).ok
            assert not (await set_point(device, "clock", time, PLC)).ok
            assert [request[2:3] for request in heard].count(b"M") == 1


async def test_a_redial_with_the_same_unit_costs_one_request_and_loses_nothing(tmp_path):
    async with plant(tmp_path, site(mapping="m.csv", serial_number="5001"), m_csv=MAPPING) as rig:
        put(rig, art01(5001))
        async with rig.gateway() as runtime:
            device = runtime.devices["dev"]
            assert (await set_point(device, "valve.manual", True)).ok
            heard = redial(rig, art01(5001))
            await until(lambda: len(heard) >= 4)
            # Where the line shows as down for a moment, its probe is a second one.
            assert [request[2:3] for request in heard].count(b"R") <= 2
            assert device.store.points["valve.manual"].value is True
            assert changes(runtime) == []


async def test_a_write_that_is_first_on_a_new_connection_is_refused_and_all_recovers(tmp_path):
    async with plant(tmp_path, site(poll="1h", serial_number="5001")) as rig:
        put(rig, art01(5001))
        async with rig.gateway() as runtime:
            device = runtime.devices["dev"]
            await asyncio.sleep(2.1)  # so that the line never shows as down
            heard = redial(rig, art01(5002))
            await asyncio.sleep(0.2)
            assert device.health.online and not heard
            result = await set_point(device, "valve.manual", True)
            assert result.message == "the unit has serial number 00005002, not 5001"
            assert not device.health.online and "00005002, not 5001" in alarm(runtime)
            assert device.store.points["temperature1"].quality is Quality.STALE
            for action, arguments in {
                "archive.read": {},
                "address.set": {"serial_number": "5002", "address": 9},
            }.items():
                result, records = await device.call(ANNA, action, arguments)
                assert "00005002, not 5001" in result.message and not records
            assert {request[2:3] for request in heard} == {b"R"}

            put(rig, art01(5001))
            await until(lambda: device.health.online)
            assert alarm(runtime) is None
            assert (await set_point(device, "valve.manual", True)).ok


async def test_no_write_is_answered_from_memory_until_a_new_connection_is_checked(tmp_path):
    writes = {"valve.manual": True, "clock": datetime(2030, 1, 1, tzinfo=UTC)}
    async with plant(tmp_path, site(poll="1h", serial_number="5001")) as rig:
        put(rig, art01(5001))
        async with rig.gateway() as runtime:
            device = runtime.devices["dev"]

            async def repeat_after_redial(serial):
                heard = put(rig, art01(serial))
                device._device.reconnect()  # as on a new connection, which polls have not yet met
                items = [Item(device, *pair) for pair in writes.items()]
                return [result.ok for result in await write(PLC, items)], heard

            for name, value in writes.items():
                assert (await set_point(device, name, value, PLC)).ok
            told, heard = await repeat_after_redial(5001)
            assert told == [True, True] and [request[2:3] for request in heard] == [b"R"]
            told, heard = await repeat_after_redial(5002)
            assert told == [False, False] and {request[2:3] for request in heard} == {b"R"}


async def test_a_reload_follows_the_key_and_a_new_name(tmp_path):
    async with plant(tmp_path, site()) as rig:
        put(rig, art01(5001))
        async with rig.gateway() as runtime:
            device = runtime.devices["dev"]
            rig.save(site(serial_number="5002"))
            await runtime.reload(ANNA)
            assert device.store.shown("temperature1") == (None, Quality.WAITING)
            await until(lambda: alarm(runtime))
            renamed = site(serial_number="5001").replace("dev:", "heat:").replace("bus:", "x:")
            rig.save(renamed)
            await runtime.reload(ANNA)
            await until(lambda: device.store.shown("temperature1")[1] is Quality.GOOD)
            assert (alarm(runtime), alarm(runtime, "heat")) == (None, None)
        put(rig, art01(5003))
        rig.save(site().replace("dev:", "renamed_while_stopped:").replace("bus:", "x:"))
        async with rig.gateway() as runtime:
            assert changes(runtime) == [("renamed_while_stopped", "00005001", "00005003")]
    stored = json.loads((tmp_path / "state/serial_numbers.json").read_text())
    assert (stored["version"], [*stored["devices"]]) == (1, ["renamed_while_stopped"])


@pytest.mark.parametrize("damage", ["{", '{"version": 1, "devices": {"dev": 5}}'])
async def test_a_file_that_cannot_be_read_or_written_stops_nothing(tmp_path, caplog, damage):
    file, blocker = (
        tmp_path / "state" / n for n in ("serial_numbers.json", ".serial_numbers.json.new")
    )
    blocker.mkdir(parents=True)
    file.write_text(damage)
    async with plant(tmp_path, site()) as rig:
        put(rig, art01(5001))
        async with rig.gateway() as runtime:
            await runtime._serial_numbers.saved()
            assert "cannot be read" in caplog.text and "cannot be written" in caplog.text
            blocker.rmdir()
    assert "00005001" in file.read_text()


async def test_the_command_line_refuses_another_unit_and_verify_tells_of_it(tmp_path):
    async with plant(tmp_path, site("$tmp/port", serial_number="5001")) as rig:
        heard = put(rig, art01(5002))
        for command, *rest in (("write", "valve.manual=true"), ("read", "temperature1")):
            ran = await gateway(command, rig.path, "dev", *rest, code=1)
            assert "00005002, not 5001" in ran.out + ran.err
        assert {request[2:3] for request in heard} == {b"R"}
        assert "00005002, not 5001" in (await gateway("verify", rig.path, "dev", code=1)).out


async def test_a_backup_is_neither_restored_to_another_unit_nor_made_of_it(tmp_path):
    async with plant(tmp_path, one_device("rtm03", address=1, serial_number="3000001")) as rig:
        unit, file = rig.units["dev"], tmp_path / "backup.yaml"
        await gateway("backup", rig.path, "dev", file)
        unit.set("serial_number", "42")
        unit.set("name", "OTHER")
        unit.applied.clear()
        restored = await gateway("restore", rig.path, "dev", file, "--yes", code=1)
        saved = await gateway("backup", rig.path, "dev", tmp_path / "other.yaml", code=1)
        assert all("42, not 3000001" in ran.out + ran.err for ran in (restored, saved))
        assert not unit.applied and not (tmp_path / "other.yaml").exists()


async def test_a_station_that_is_not_the_right_one_has_no_status_served(tmp_path):
    async with plant(tmp_path, one_device("on2", DIAL_IN)) as rig:
        rig.save(one_device("on2", DIAL_IN, serial_number="other"))
        async with rig.gateway(wait=False) as runtime:
            device = runtime.devices["dev"]
            await until(lambda: alarm(runtime))
            await asyncio.sleep(1.2)  # one more status
            assert device.store.shown("running") == (None, Quality.WAITING)
            rig.save(one_device("on2", DIAL_IN, serial_number=device.driver.address.lower()))
            await runtime.reload(ANNA)
            await until(lambda: device.store.shown("running")[1] is Quality.GOOD)


@pytest.mark.parametrize("key", [None, "7"])
async def test_a_unit_that_does_not_tell_its_number_is_refused_only_with_the_key(tmp_path, key):
    text = one_device("on2", TCP, "timeout: 100ms,", serial_number=key)
    async with plant(tmp_path, text) as rig:
        receive = rig.units["dev"].receive
        rig.units["dev"].receive = lambda data, now: b"" if b"GD" in data else receive(data, now)
        async with rig.gateway(wait=False) as runtime:
            device = runtime.devices["dev"]
            if key:
                assert "serial number cannot be read (no reply)" in await until(
                    lambda: alarm(runtime)
                )
                assert device.store.shown("running")[1] is Quality.WAITING
            else:
                await until(lambda: device.store.shown("running")[1] is Quality.GOOD)
                await until(lambda: device.health.online)


@pytest.mark.parametrize("key", [None, "3000001"])
async def test_writing_a_serial_number_is_no_change_of_unit_and_needs_the_key_removed(
    tmp_path, key
):
    text = one_device("rtm03", TCP, address=1, serial_number=key)
    async with plant(tmp_path, text) as rig, rig.gateway() as runtime:
        result = await set_point(runtime.devices["dev"], "serial_number", "77")
        assert (result.ok, changes(runtime), alarm(runtime)) == (not key, [], None)


@pytest.mark.parametrize(
    ("driver", "key", "cause"),
    [("pwm", "1", "tell no serial number"), ("art01", " ", "serial_number")],
)
def test_check_refuses_a_key_that_cannot_be_obeyed(tmp_path, driver, key, cause):
    rig = Rig(tmp_path)
    rig.save(one_device(driver, serial_number=key))
    (problem,) = [each for each in check_site(rig.path).problems if not each.warning]
    assert cause in str(problem)


@pytest.mark.parametrize("found_by", ["a write", "a poll"])
async def test_a_unit_that_is_swapped_on_an_open_line_is_found(tmp_path, found_by):
    period = "1h" if found_by == "a write" else "200ms"
    async with plant(tmp_path, site(serial_number="5001", settings_poll=period)) as rig:
        put(rig, art01(5001))
        async with rig.gateway() as runtime:
            put(rig, stranger := art01(5002))
            if found_by == "a write":
                result = await set_point(runtime.devices["dev"], "valve.manual", True)
                assert "5002" in result.message and not stranger.applied
            await until(lambda: alarm(runtime))
            assert not runtime.devices["dev"].health.online
