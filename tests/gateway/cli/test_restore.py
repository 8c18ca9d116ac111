"""What a device holds, a backup restores; what it cannot, it says."""

import random
import re
from contextlib import asynccontextmanager

import pytest

from gateway.cli.session import find_target
from gateway.commissioning.backup import file as backup_file
from gateway.formats.problems import ConfigError
from gateway.formats.yaml_text import read_yaml
from southbound import InvalidValue, Reading, load_driver
from tests.support.command import gateway, one_device
from tests.support.rig import Rig, plant


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(load_driver("rtm03"), "gap", 0)


class Bench:
    def __init__(self, rig):
        self.site, self.unit, self.file = rig.path, rig.units["dev"], rig.folder / "backup.yaml"

    def set(self, values):
        for name, value in values.items():
            self.unit.set(name, value)

    def holds(self, values):
        held = self.unit.held()
        return {name: held.get(name) for name in values}

    async def backup(self, *options, code=0):
        return await gateway("backup", self.site, "dev", self.file, *options, code=code)

    async def restore(self, *options, code=0):
        return await gateway("restore", self.site, "dev", self.file, "--yes", *options, code=code)

    @property
    def content(self):
        return read_yaml(self.file.read_bytes(), self.file).value


@asynccontextmanager
async def bench(folder, driver, **keys):
    async with plant(folder, one_device(driver, write_budget="1000/s", **keys)) as rig:
        yield Bench(rig)


@pytest.mark.parametrize(
    ("driver", "odd"),
    [
        ("on2", {"settings.valve_off_time": 0.3}),
        ("rtm03", {"name": "Баня", "circuit2.hot_water.setpoint": 65.0}),
    ],
)
async def test_odd_values_come_back(tmp_path, driver, odd):
    async with bench(tmp_path, driver) as dev:
        usual = dev.holds(odd)
        dev.set(odd)
        await dev.backup()
        dev.set(usual)
        await dev.restore()
    assert dev.holds(odd) == odd != usual
    assert "circuit2.curve.base_temperature" not in dev.content["settings"]


async def test_only_so_many_misspelt_settings_are_looked_up(tmp_path):
    async with bench(tmp_path, "on2") as dev:
        lines = "".join(f"  nothing{n}: 1\n" for n in range(300))
        dev.file.write_text(f"version: 1\ndriver: on2\nsettings:\n{lines}")
        output = str(await dev.restore(code=1))
    assert output.count("there is no setting") == 100
    assert "from here on were not checked" in output


def any_value(point, dice):
    if point.type is bool:
        return dice.random() < 0.5
    if point.type is str:
        return "".join(dice.choices("Aя7Ё#:\"\\' ", k=point.length - 1)) + "Ж"
    if point.labels:
        return dice.choice([*point.labels])
    if point.name == "clock_calibration":
        return dice.randint(-31, 31)  # all that the simulated edition holds
    number = dice.choice([point.min, point.max, *point.also, dice.uniform(point.min, point.max)])
    return point.accept(point.type(number))


def scramble(driver, unit, dice):
    """Turn every knob, as far as the linked limits let it go."""
    held = dict(unit.held())
    points = [driver.points[name] for name in backup_file.setting_names(driver) if name in held]
    points = [point for point in points if not (point.service or point.irreversible)]
    for point in points:
        value, block = any_value(point, dice), driver.block_of[point.name]
        try:
            if driver.name in ("on2", "rtm03"):
                driver.check(block, Reading(held, bytes(64)), {point.name: value})
        except InvalidValue:
            continue
        unit.set(point.name, value)
        held[point.name] = value
    return [point.name for point in points]


@pytest.mark.parametrize("name", ["navigator", "on2", "pwm", "rtm03"])
async def test_whatever_a_simulator_holds_comes_back(tmp_path, name):
    driver, dice = load_driver(name).example(), random.Random(1)
    async with bench(tmp_path, name) as dev:
        wanted = dev.holds(scramble(driver, dev.unit, dice))
        await dev.backup()
        assert dev.holds(scramble(driver, dev.unit, dice)) != wanted
        await dev.restore()
    assert dev.holds(wanted) == wanted


@pytest.mark.parametrize("version", [1, 2])
async def test_a_hot_water_curve_does_not_go_into_a_heating_circuit(tmp_path, version):
    async with bench(tmp_path, "rtm03") as dev:
        if version == 2:
            await dev.backup("--skip", "circuit2.type")
        else:
            dev.file.write_text(
                "version: 1\ndriver: rtm03\nsettings:\n  circuit2.type: hot water\n"
                "  name: RTM-03A\n"
                "  circuit2.curve.base_temperature: 65\n  circuit2.curve.slope1: 1.6\n"
            )
        heating = {"circuit2.curve.base_temperature": 18.0, "circuit2.curve.slope1": 2.0}
        dev.set({"circuit2.type": 2, "name": "New", **heating})
        ran = await dev.restore(code=1)
        assert "left alone: circuit2.type was hot water, is outdoor curve" in ran.out
        assert list(dev.unit.applied) == [("name", "RTM-03A")]
        dev.set({"circuit2.type": 1})
        await dev.restore()
    assert dev.unit.held()["circuit2.hot_water.setpoint"] == {1: 65, 2: 55}[version]


async def test_settings_that_cannot_be_restored_do_not_hold_up_their_block(tmp_path):
    async with bench(tmp_path, "on2") as dev:
        dev.file.write_text(
            "version: 1\ndriver: on2\nsettings:\n  settings.pressure_sensor: analog\n"
            "  settings.tank_low: 55\n  settings.tank_high: 52\n  settings.errors_to_alarm: 7\n"
        )
        dev.set({"settings.pressure_sensor": 1})
        ran = await dev.restore(code=1)
    assert list(dev.unit.applied) == [("settings.errors_to_alarm", 7)]
    assert ran.out.endswith("Restored 1 of 4\n")
    assert "no command selects the analog sensor (writing settings.pressure_sensor)" in ran.err


async def test_what_is_not_saved_is_named_and_the_rest_restores(tmp_path):
    async with bench(tmp_path, "rtm03", line="timeout: 300ms, retries: 0,") as dev:
        receive, silent = dev.unit.receive, bytes.fromhex("01 24 01 00")
        dev.unit.receive = lambda data, now: b"" if data.startswith(silent) else receive(data, now)
        dev.unit._messages["circuit3.pump"] = b"\xff" * 18
        dev.set({"circuit1.pid.proportional_band": 0.0})
        assert "The backup holds the rest" in (await dev.backup(code=1)).err
        assert dev.content["not_saved"] == {
            "circuit1.pid.proportional_band": "cannot be written back: "
            "circuit1.pid.proportional_band: 0.0 is out of range (0.1 to 1000)",
            "all of circuit1.averaging": "not read: dev: no reply",
            "all of circuit3.pump": "absent on this unit, or without a valid value",
        }
        assert "is kept" in (await dev.backup("--force", code=1)).err
        dev.set({"name": "New"})
        silent = bytes.fromhex("01 24 02 00")
        ran = await dev.restore(code=1)
    assert "left alone: not read" in ran.out
    assert "see its not_saved (3)" in ran.err
    assert list(dev.unit.applied) == [("name", "RTM-03A")]


async def test_a_setting_without_a_value_is_restored_and_an_absent_one_is_not(tmp_path):
    async with bench(tmp_path, "rtm03") as dev:
        dev.file.write_text(
            "version: 1\ndriver: rtm03\nsettings:\n  circuit1.pid.integral_time: 70\n"
            "  circuit1.hot_water.setpoint: 55\n  circuit1.curve.slope1: 1.75\n"
            "  circuit3.pump.on_delay: 5\n"
        )
        messages = dev.unit._messages
        messages["circuit1.pid"] = bytes.fromhex("0000807f") + messages["circuit1.pid"][4:]
        messages["circuit3.pump"] = b"\xff" * 18
        ran = await dev.restore()
    assert dict(dev.unit.applied) == {
        "circuit1.pid.integral_time": 70,
        "circuit1.curve.slope1": 1.75,
    }
    assert ran.out.count("left alone: absent on this unit") == 1
    assert "this unit lacks it: circuit1.hot_water.setpoint" in ran.err
    assert ran.out.endswith("Restored 2 of 2\n")


async def test_a_restore_is_incomplete_while_a_value_out_of_range_differs(tmp_path):
    async with bench(tmp_path, "on2") as dev:
        dev.set({"settings.tank_high": 77})
        await dev.backup()
        await dev.restore()
        dev.set({"settings.tank_high": 70, "settings.errors_to_alarm": 9})
        ran = await dev.restore(code=1)
    assert re.search(r"tank_high +70 +77 +psi +left alone: outside the range", ran.out)
    assert [name for name, _ in dev.unit.applied] == ["settings.errors_to_alarm"]


async def test_a_read_goes_on_past_a_silent_block(tmp_path):
    async with bench(tmp_path, "rtm03", line="timeout: 300ms, retries: 0,") as dev:
        receive, silent = dev.unit.receive, bytes.fromhex("01 24 01 00")
        dev.unit.receive = lambda data, now: b"" if data.startswith(silent) else receive(data, now)
        ran = await gateway("read", dev.site, "dev", "*.averaging.room_time", code=1)
    assert re.findall(r"circuit\d", ran.out) == ["circuit2", "circuit3"]
    assert "no reply (reading circuit1.averaging.room_time)" in ran.err


async def test_a_device_without_settings_has_a_backup_that_says_so(tmp_path):
    async with bench(tmp_path, "art01") as dev:
        assert "cannot hold the regulator's settings" in (await dev.backup()).err
        assert "0 of 0" in (await dev.restore()).err
    assert dev.content["serial_number"] == "00005005"
    assert dev.content["reference"] == {
        "circuit1.scheme": "heating",
        "circuit2.scheme": "hot water",
    }


@pytest.fixture
def target(tmp_path):
    rig = Rig(tmp_path)
    rig.save(one_device("rtm03"))
    return find_target(rig.path, "dev")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_cut_anywhere_is_refused_but_edits_are_not(tmp_path, target, encoding):
    file, name = tmp_path / "backup.yaml", "circuit1.curve.max_temperature"
    text = backup_file.dump(target, backup_file.Contents({}, {"name": "Баня", name: 95.0}))
    whole = text.rstrip().encode(encoding)
    for size in range(len(whole.rstrip(b"\0"))):
        file.write_bytes(whole[:size])
        with pytest.raises(ConfigError, match="cut off"):
            backup_file.load(file, target)
    edited = text.replace("95.0", "90").replace('  name: "Баня"\n', "").replace("\n", "\r\n")
    file.write_bytes(edited.encode(encoding))
    assert backup_file.load(file, target).settings == {name: 90}


def test_an_old_backup_that_looks_cut_is_warned_of(tmp_path, target):
    file = tmp_path / "backup.yaml"
    for end, warnings in (("9", 1), ("95.0\n", 0)):
        file.write_text(
            f"version: 1\ndriver: rtm03\nsettings:\n  circuit1.curve.max_temperature: {end}"
        )
        assert (
            sum("may be cut off" in w for w in backup_file.load(file, target).warnings) == warnings
        )
