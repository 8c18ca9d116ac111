import asyncio
import contextlib
import json
import re
import zipfile
from datetime import datetime

import pytest

from gateway.commissioning.capture import file
from gateway.core.callers import Caller, Role
from gateway.core.state import users
from southbound import load_driver
from tests.support.command import gateway, one_device
from tests.support.rig import TOY, plant, started
from tests.support.waiting import until

CODE = "Q7W9Z3K5"
POOL = one_device("navigator", options={"access_code": CODE})

both_ways = pytest.mark.parametrize("running", [False, True], ids=["direct", "gateway"])


def swap_unit(rig, driver, options):
    kind = load_driver(driver)
    [bus] = rig.buses["bus"]
    bus.simulators[:] = [kind(kind.example_address, options).simulator()]


@both_ways
async def test_verify_names_the_crc_of_a_station_that_dials_in(tmp_path, monkeypatch, running):
    monkeypatch.setattr("southbound.survey.EXTRA_PATIENCE", 0.2)
    site = one_device("on2", "listen://127.0.0.1:$station", "retries: 0, timeout: 100ms,")
    async with plant(tmp_path, site) as rig, contextlib.AsyncExitStack() as stack:
        kind = load_driver("on2")
        odd = kind(kind.example_address, {"crc_covers_start": False}).simulator(period="0.1")
        rig.buses["bus"][0].simulators[:] = [odd]
        if running:
            runtime = await stack.enter_async_context(rig.gateway(wait=False))
            await until(lambda: runtime.devices["dev"].totals.exchanges)
        ran = await gateway("verify", rig.path, "dev", code=1)
        assert "Fails\n  crc_coverage: The CRC covers the start character\n" in ran.out
        assert ran.out.endswith("  options: {crc_covers_start: false}\n")
        if running:
            assert not runtime.devices["dev"].health.online
            assert runtime.devices["dev"].store.points["state"].value is None


async def test_polls_go_on_and_no_value_of_a_trial_reaches_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(load_driver("rtm03"), "gap", 0)
    mapping = "point,poll\nclock,10ms\ncircuit1.sensors.supply,\n"
    site = one_device("rtm03", mapping="dev.csv")
    async with plant(tmp_path, site, dev_csv=mapping) as rig:
        swap_unit(rig, "rtm03", {"first_circuit": 0})
        [bus] = rig.buses["bus"]
        bus.simulators[0].set("circuit1.sensors.supply", 7)
        async with rig.gateway() as runtime:
            cell = runtime.devices["dev"].store.points["circuit1.sensors.supply"]
            shown, heard, hear = {cell.value}, [], bus.hear
            runtime.changed.listen(lambda cells: shown.add(cell.value))

            def slowly(data):
                heard.append(data[1])
                asyncio.get_running_loop().call_later(0.002, hear, data)

            bus.hear = slowly
            report = (await gateway("verify", rig.path, "dev", "--json", code=1)).json
    mends = [each["mend"] for each in report["assumptions"] if each["mend"]]
    assert mends == ["options: {first_circuit: 0}"]
    values = {name: v for each in report["assumptions"] for name, v in each["values"].items()}
    assert values["circuit1.sensors.supply"] == "7"
    assert shown == {1}
    between = heard[heard.index(0x20) : heard.index(0x2D)]
    assert between.count(0x07) > 5


@both_ways
async def test_a_navigator_capture_has_no_secret_and_replays(tmp_path, running):
    output = tmp_path / "pool.txt"
    async with plant(tmp_path, POOL) as rig, contextlib.AsyncExitStack() as stack:
        rig.units["dev"].set("water.setpoint", 31.5)
        if running:
            await stack.enter_async_context(rig.gateway())
        ran = await gateway("capture", rig.path, "bus", "--for", "100ms", "--verify", "-o", output)
    assert re.search(r"Wrote .*: \d\d frames, complete", ran.err)
    assert CODE.encode() not in b"".join(row.data for row in file.load(output).rows)
    assert CODE not in output.read_text()
    if running:
        link = tmp_path / "port"
        async with started(
            "simulate", "navigator", "--replay", output, "--link", link, ready="Ctrl"
        ):
            read = await gateway("read", rig.path, "dev", "water.setpoint", "--json")
        assert read.json == {"water.setpoint": 31.5}


async def test_a_capture_alone_sets_no_clock(tmp_path):
    async with plant(tmp_path, one_device("art01", clock_sync=True)) as rig:
        rig.units["dev"].set("clock", datetime(2020, 1, 1))
        await gateway("capture", rig.path, "bus", "--for", "1s", "-o", tmp_path / "c.txt")
        assert not rig.units["dev"].applied


@pytest.mark.parametrize("cause", ["a reload", "an interruption"])
async def test_a_capture_that_is_cut_short_says_so_and_keeps_what_it_has(tmp_path, cause):
    output = tmp_path / "c.txt"
    async with plant(tmp_path, TOY) as rig, contextlib.AsyncExitStack() as stack:
        runtime = await stack.enter_async_context(rig.gateway())
        arguments = "capture", rig.path, "bus", "--for", "60s", "-o", output
        capturing = asyncio.create_task(gateway(*arguments, code=1))
        await until(lambda: output.exists() and ">>" in output.read_text())
        if cause == "a reload":
            rig.save(TOY.replace("port:", "baud: 19200\n    port:"))
            await runtime.reload(Caller("test", Role.SERVICE))
        else:
            await stack.aclose()
        await capturing
    capture = file.load(output)
    assert capture.rows
    assert capture.entries["end"][0].startswith(f"cut short by {cause}")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("buss", "--for", "1s"), "did you mean"),
        (("bus", "--for", "soon"), "soon"),
        (("bus", "--for", "1s", "--max-size", "1GB"), "max_size"),
        (("bus", "--for", "1s", "--verify", "--passive"), "either"),
    ],
)
async def test_a_bad_wish_for_a_capture_writes_nothing(tmp_path, arguments, message):
    async with plant(tmp_path, TOY) as rig:
        ran = await gateway("capture", rig.path, *arguments, "-o", tmp_path / "c.txt", code=1)
    assert message in ran.err
    assert not (tmp_path / "c.txt").exists()


async def test_the_support_file_of_a_running_gateway_whose_site_file_broke(tmp_path, monkeypatch):
    monkeypatch.setattr(users, "SCRYPT_COST", {"n": 16, "r": 1, "p": 1})
    monkeypatch.setenv("POOL_CODE", CODE)
    output = tmp_path / "support.zip"
    site = "state: elsewhere\n" + POOL.replace(CODE, "${POOL_CODE}")
    async with plant(tmp_path, site) as rig, rig.gateway() as runtime:
        runtime.users.add("anna", "correct horse", Role.SERVICE)
        rig.save(f"state: elsewhere\nlines: [{CODE}")
        await gateway("support", rig.path, "-o", output)
        assert "--force" in (await gateway("support", rig.path, "-o", output, code=1)).err
    archive = zipfile.ZipFile(output)
    members = {name: archive.read(name).decode() for name in archive.namelist()}
    assert json.loads(members["health.json"])["devices"]["dev"]["online"]
    frames = file.parse(members["frames/bus.txt"], "frames").rows
    assert b"*M21SWRDxxxxxxxxxxxx#" in [row.data for row in frames]
    assert "mappings/dev.csv" in members
    stored = re.findall(r'"([^"]{16,})"', (tmp_path / "elsewhere/users.json").read_text())
    assert stored
    assert [secret for secret in (CODE, *stored) if secret in repr(members)] == []
