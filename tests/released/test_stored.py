"""What a release stored opens whole."""

import json
import os
import sqlite3
import zipfile
from contextlib import closing
from io import BytesIO

import pytest
from pymodbus import FramerType
from pymodbus.client import AsyncModbusTcpClient

from southbound import load_driver
from tests.released import RELEASES
from tests.released import stored_site as site
from tests.released.keys import stored, thumbprint
from tests.support.command import gateway, one_device
from tests.support.rig import Rig, plant, started
from tests.support.waiting import until

BACKUPS = [file for release in RELEASES for file in sorted(release.glob("backups/*.yaml"))]
CAPTURES = [file for release in RELEASES for file in sorted(release.glob("captures/*.txt"))]
POOL = {"device_id": site.POOL_UNIT}

# The first release had none of what these tests are about.
later_releases = pytest.mark.parametrize(
    "release", [each for each in RELEASES if each.name != "77e957e"], ids=lambda each: each.name
)


def read_json(path):
    return json.loads(path.read_bytes())


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture
async def rig(release, tmp_path):
    async with site.stored_site(release, tmp_path) as rig:
        yield rig


async def test_the_site_gives_the_same_map_and_limits(release, rig):
    expected = read_json(release / "expected.json")
    # A later release may add status points, which need no row in a mapping and get no register.
    rows = [
        row
        for row in await site.register_map(rig)
        if row in expected["map"] or not (row[1].startswith("status.") and row[3] is None)
    ]
    assert rows == expected["map"]
    async with rig.gateway(), site.scada(rig) as client, site.plc(rig) as plc:
        for node, limits in expected["limits"].items():
            assert await site.limits(client, node) == limits
        target = client.get_node("ns=2;s=pool.Water.Target")
        assert (await target.read_description()).Text.startswith("Вода в бассейне")
        too_warm = await plc.write_register(site.SETPOINT, 221, device_id=site.POOL_UNIT)
        assert too_warm.exception_code == 3
        await plc.write_register(site.SETPOINT, 220, device_id=site.POOL_UNIT)
    assert rig.units["pool"].held()["water.setpoint"] == 32


async def test_users_log_in_and_keys_stay_in_use(rig):
    async with rig.gateway(wait=False), site.scada(rig):
        for user, role in site.USERS.items():
            assert (await site.api(rig, "status", user=user))["role"] == role
    listed = (await gateway("cert", "list", rig.path, "--json")).json
    assert {each["status"]: each["thumbprint"] for each in listed} == {
        status: thumbprint(rig.keys[status][0]) for status in ("own", "trusted", "rejected")
    }
    for name, content in stored(rig.keys).items():
        assert (rig.folder / "state" / name).read_bytes() == content


async def test_every_audit_entry_and_history_value_is_served(release, rig):
    entries = list(map(json.loads, (release / "state/audit.jsonl").read_bytes().splitlines()))
    recorded = read_json(release / "expected.json")["history"]
    with closing(sqlite3.connect(rig.folder / "state/history.sqlite")) as file:
        # 0c4f406 also stored rows without a time, for a point that had never had a value.
        [(count,)] = file.execute("SELECT count(*) FROM samples WHERE time > 0")
    assert entries and sum(map(len, recorded.values())) == count > 0

    async with rig.gateway(wait=False), site.scada(rig) as client:
        served = (await site.api(rig, "audit"))["entries"][::-1]
        for node, values in recorded.items():
            # Not by position: this machine's clock may be behind the one that recorded them.
            assert [each for each in await site.history(client, node) if each in values] == values
    for entry, shown in zip(entries, served[: len(entries)], strict=True):
        del entry["version"]
        assert entry.items() <= shown.items()


async def test_a_held_command_reads_its_value_and_does_not_fire_again(rig):
    pool, unit = rig.units["pool"], {"device_id": site.POOL_UNIT}
    async with rig.gateway(), site.plc(rig) as plc:
        assert (await plc.read_holding_registers(site.COMMAND, **unit)).registers == [7]
        assert not (await plc.write_register(site.COMMAND, 7, **unit)).isError()
        assert not pool.applied
        assert not (await plc.write_register(site.COMMAND, 8, **unit)).isError()
        assert [name for name, _ in pool.applied] == ["command.stop"]


@later_releases
async def test_each_new_key_and_column_takes_effect(release, rig):
    assert await site.mapping_cells(rig) == read_json(release / "expected.json")["cells"]
    master, slave = os.openpty()
    (rig.folder / "panel").symlink_to(os.ttyname(slave))
    rtu = AsyncModbusTcpClient(
        "127.0.0.1", port=rig.ports["rtu"], framer=FramerType.RTU, timeout=30
    )
    # Once every point is read, the modem, telnet and RFC 2217 lines have all been used.
    with os.fdopen(master, "wb", 0) as panel, os.fdopen(slave):
        async with rig.gateway(), rtu:
            assert (await rtu.read_holding_registers(site.SETPOINT, **POOL)).registers == [
                180
            ]  # 28 °C
            assert (await rtu.read_coils(1000, **POOL)).bits[0]
            for _ in range(2):
                assert not (await rtu.write_register(site.BUTTON, 1, **POOL)).isError()
            assert [name for name, _ in rig.units["pool"].applied] == ["command.stop"] * 2

            async def is_open():
                return "modbus_serial" not in await active_alarms(rig)

            await until(is_open)
            panel.write(bytes.fromhex("02 06 03f2 00c8 29d8"))  # 200 to the setpoint
            await until(lambda: rig.units["pool"].held()["water.setpoint"] == 30)


async def active_alarms(rig):
    return [each["name"] for each in (await site.api(rig, "alarms"))["alarms"] if each["active"]]


@later_releases
async def test_held_and_refused_words_and_a_held_time_send_nothing(rig):
    pool, heat = rig.units["pool"], rig.units["heat"]
    async with rig.gateway(), site.plc(rig) as plc:
        assert not (await plc.write_register(site.ON_255, 3, device_id=255)).isError()
        assert not (await plc.write_coil(site.COIL, True, **POOL)).isError()
        for register, value in ((site.REFUSED, 9), (site.REFUSED_AGAIN, 5)):
            assert (await plc.write_register(register, value, **POOL)).exception_code == 4
        clock = {"address": site.CLOCK, "device_id": site.HEAT_UNIT}
        assert not (await plc.write_registers(values=site.SET_TIME, **clock)).isError()
        assert not (pool.applied or heat.applied)

        assert not (await plc.write_register(site.CLEARED, 4, **POOL)).isError()
        assert not (await plc.write_registers(values=[site.SET_TIME[0], 0], **clock)).isError()
        assert [name for name, _ in (*pool.applied, *heat.applied)] == ["command.stop", "clock"]


@later_releases
async def test_a_write_that_was_under_way_enters_the_audit_log(release, rig):
    _, entry = map(json.loads, (release / "state/audit.pending").read_bytes().rstrip().splitlines())
    del entry["version"]
    assert entry["outcome"] == "outcome unknown"
    for _ in range(2):  # and only once
        async with rig.gateway(wait=False):
            served = (await site.api(rig, "audit"))["entries"]
        assert sum(entry.items() <= shown.items() for shown in served) == 1
    assert entry["message"] in (rig.folder / "state/audit.jsonl").read_text("utf-8")


@later_releases
async def test_summarised_history_gives_the_same_plot(release, rig):
    plot = read_json(release / "expected.json")["plot"]
    with closing(sqlite3.connect(rig.folder / "state/history.sqlite")) as file:
        for table in ("summaries", "marks"):
            assert file.execute(f"SELECT * FROM {table}").fetchall()
    async with rig.gateway(wait=False):
        assert plot["rows"] and await site.plot(rig, plot["query"]) == plot["rows"]


@later_releases
async def test_the_last_change_in_set_up_can_be_undone(release, rig):
    async with rig.gateway(wait=False):
        assert (await site.api(rig, "devices/lights"))["description"] == "Теплица"
        assert (await site.api(rig, "setup/undo", {}, user="boris"))["applied"]
        assert not (await site.api(rig, "devices/lights"))["description"]
    assert rig.path.read_text("utf-8") == read_json(release / "expected.json")["before_set_up"]


@later_releases
async def test_the_last_site_runs_when_its_files_are_broken_or_gone(release, rig):
    # A copy serves only the paths from which it was made, so it is told of their new place.
    copy = rig.folder / "state/last_site.json"
    text = copy.read_text("utf-8")
    for key, name in read_json(release / "expected.json")["last_site"].items():
        text = text.replace(key, site.last_site_key(rig.folder / name))
        (rig.folder / name).unlink()
    # In a folder that only the signpost names.
    copy.unlink()
    (rig.folder / "signed/state").mkdir(parents=True)
    (rig.folder / "signed/state/last_site.json").write_text(text, "utf-8")
    signpost = (release / "signpost.json").read_text("utf-8")
    (rig.folder / ".site.yaml.state").write_text(
        signpost.replace("${PORTS}", f"{rig.folder}/signed")
    )
    rig.path.write_text("lines: [")
    async with rig.process("--fallback", **rig.variables):
        assert "fallback" in await active_alarms(rig)
        served = {
            (device["name"], point["name"], place["address"])
            for device in (await site.api(rig, "devices"))["devices"]
            for point in (await site.api(rig, f"devices/{device['name']}"))["points"]
            for place in point["registers"]
        }
    rows = read_json(release / "expected.json")["map"]
    assert served == {(row[0], row[1], row[3]) for row in rows if row[3] is not None}


@pytest.mark.parametrize("file", CAPTURES, ids=lambda file: f"{file.parts[-3]}-{file.stem}")
async def test_a_capture_replays_its_values(file, tmp_path):
    values = read_json(file.parents[1] / "expected.json")["captures"][file.stem]
    assert await replayed(file, values, tmp_path) == values


async def replayed(capture, points, folder):
    lines = capture.read_text("utf-8").splitlines()
    [device] = (json.loads(line[7:]) for line in lines if line.startswith("device:"))
    rig, driver = Rig(folder), device["driver"]
    rig.save(one_device(driver, line="timeout: 10s,", address=device["address"]))
    options = ("--replay", capture, "--link", folder / "port")
    async with started("simulate", driver, *options, ready="devices:"):
        return (await gateway("read", rig.path, "dev", *points, "--json")).json


@later_releases
async def test_a_support_file_can_be_worked_from_and_todays_has_all_its_parts(release, rig):
    async with rig.gateway():
        today = zipfile.ZipFile(BytesIO(await site.download(rig, "support", {}, user="boris")))
    with zipfile.ZipFile(release / "support.zip") as packed:
        assert {*packed.namelist()} <= {*today.namelist()}
        for name in ("about.json", "health.json"):
            assert json.loads(packed.read(name)).keys() <= json.loads(today.read(name)).keys()
        packed.extractall(folder := rig.folder / "support")
    values = read_json(release / "expected.json")["captures"]["substation"]
    assert await replayed(folder / "frames/substation.txt", values, folder) == values


@pytest.mark.parametrize("file", BACKUPS, ids=lambda file: f"{file.parts[-3]}-{file.stem}")
async def test_a_backup_restores_every_value(file, tmp_path):
    saved = read_json(file.with_suffix(".json"))
    points = load_driver(file.stem).example().points
    async with plant(tmp_path, one_device(file.stem, write_budget="1000/s")) as rig:
        unit = rig.units["dev"]
        for name, value in saved.items():
            unit.set(name, another(points[name], value))
        held = unit.held()
        assert saved and [name for name in saved if held[name] == saved[name]] == []
        await gateway("restore", rig.path, "dev", file, "--yes")
    held = unit.held()
    assert {name: held[name] for name in saved} == saved


def another(point, value):
    if point.type is bool:
        return not value
    if point.type is str:
        return "1" if value != "1" else "2"
    step = point.step or 1
    near = [*point.labels] or [value + step, value - step, point.min, point.max]
    return point.accept(next(n for n in near if n != value and (point.labels or point.in_range(n))))
