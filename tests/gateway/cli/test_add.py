import asyncio
import contextlib
from unittest import mock

import pytest
from pydantic import create_model

from gateway.commissioning.add import DeviceAdder
from gateway.commissioning.scan import scanner
from gateway.commissioning.scan.planning import Search
from gateway.config.load import load_site
from southbound import SimulatedLine, load_driver
from tests.support.command import gateway
from tests.support.rig import BUILT_IN, TOY, all_read, plant
from tests.support.virtual_port import Notes, unit
from tests.support.waiting import free_port, until

pytestmark = pytest.mark.usefixtures("little_patience")
CODE = "1A2B3C4D"


@pytest.fixture
def site(tmp_path):
    return tmp_path / "site.yaml"


def layout(path):
    return {
        line.name: {device.name: device.section.unit for device in line.devices}
        for line in load_site(path).lines
    }


def add_toy(site, port, addresses, *more, **options):
    return gateway("add", site, port, "--driver", "toy", "--address", addresses, *more, **options)


@contextlib.asynccontextmanager
async def port_with(*units, link=None):
    async with SimulatedLine(units) as bus:
        yield bus.on_pty(link)


async def test_a_site_of_every_driver_is_created(tmp_path):
    site = tmp_path / "new" / "plant.yaml"
    async with contextlib.AsyncExitStack() as stack:
        for name in BUILT_IN:
            kind = load_driver(name)
            variant = {"period": "0.1"} if kind.announces_itself else {}
            port = await stack.enter_async_context(
                port_with(unit(name, kind.example_address, **variant))
            )
            words = ["--address", kind.example_address] if kind.addresses else []
            words += ["--option", f"access_code={CODE}"] if name == "navigator" else []
            ran = await gateway("add", site, port, "--driver", name, *words, stdin="y\n")
            assert ran.rows[0][2] == name
            assert CODE not in ran.out + ran.err
    assert layout(site) == {
        "line1": {"art01_5": 1},
        "line2": {"navigator_1": 2},
        "line3": {"on2_0a1b2c3d4e5f": 3},
        "line4": {"pwm": 4},
        "line5": {"rtm03_1": 5},
    }
    assert "no errors, no warnings" in (await gateway("check", site)).out
    assert sorted(file.name for file in site.parent.iterdir()) == ["plant.yaml", "site.schema.json"]


async def test_ten_devices_one_after_another_or_at_once(site, tmp_path):
    site.write_text("version: 1\nmodbus: {gateway_unit: 3}  # mine\n")
    toys = [unit("toy", address) for address in range(1, 11)]
    async with port_with(*toys, link=tmp_path / "a") as a, port_with(*toys) as b:
        for address in range(1, 11):
            await add_toy(site, a if address % 2 else (tmp_path / "a").resolve(), address, "--yes")
        await add_toy(site, b, "1-10", "--yes")
        before = site.read_text()
        assert "Nothing new" in (await add_toy(site, b, "1-10", "--yes")).err
    assert site.read_text() == before
    assert before.startswith("version: 1\nmodbus: {gateway_unit: 3}  # mine\n")
    first, second = layout(site).values()
    assert list(first) == [f"toy_{address}" for address in range(1, 11)]
    assert list(second) == [f"toy_{address}_2" for address in range(1, 11)]
    assert [*first.values(), *second.values()] == [1, 2, *range(4, 22)]


async def test_commands_that_save_at_once_lose_nothing(site):
    async def found_on(port):
        adder = DeviceAdder(site, Search(port, ["toy"], ["1"]))
        await (scan := scanner.Scan(adder.search)).run(Notes())
        return adder, scan.found

    async with contextlib.AsyncExitStack() as stack:
        ports = [await stack.enter_async_context(port_with(unit("toy", 1))) for _ in range(4)]
        results = await asyncio.gather(*map(found_on, ports))
    await asyncio.gather(*(asyncio.to_thread(adder.save, found) for adder, found in results))
    assert sorted(each.section.unit for each in load_site(site).devices) == [1, 2, 3, 4]
    assert {each.section.serial_number for each in load_site(site).devices} == {"T1"}


async def test_without_a_yes_nothing_is_written(site):
    async with port_with(unit("toy", 1)) as port:
        ran = await add_toy(site, port, 1, code=1)
    assert ran.rows == [["toy_1", "line1", "toy", "1", "1", "serial", "number", "T1"]]
    assert not list(site.parent.iterdir())


async def test_an_edit_made_while_it_asks_is_kept(site):
    mine = "version: 1\nlines:\n  line1: {port: /dev/a, devices: {a: {driver: pwm, unit: 1}}}\n"
    async with port_with(unit("toy", 1)) as port:
        with mock.patch("gateway.cli.terminal.agreed", lambda _: site.write_text(mine)):
            ran = await add_toy(site, port, 1)
    assert "edited meanwhile" in ran.err
    assert site.read_text().startswith(mine)
    assert layout(site) == {"line1": {"a": 1}, "line2": {"toy_1": 2}}


async def test_a_secret_is_written_as_it_was_given_and_passed_on(site, tmp_path, monkeypatch):
    pool = ("--driver", "navigator", "--yes", "--address")
    async with port_with(unit("navigator", 1), unit("navigator", 2)) as port:
        variable = ("--option", "access_code=${POOL}")
        ran = await gateway("add", site, port, *pool, 1, *variable, code=1)
        assert "POOL is not set" in ran.err
        monkeypatch.setenv("POOL", CODE)
        await gateway("add", site, port, *pool, 1, *variable)
        await gateway("add", site, port, *pool, 2)
        plain = tmp_path / "plain.yaml"
        ran = await gateway("add", plain, port, *pool, 1, "--option", f"access_code={CODE}")
    assert site.read_text().count('{access_code: "${POOL}"}') == 2
    assert CODE not in site.read_text()
    assert "access_code stands in the file" in ran.err
    assert plain.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(("mode", "exposed"), [(0o644, True), (0o640, False)])
async def test_it_tells_who_could_read_a_secret_before_it_asks(site, mode, exposed):
    site.write_text("version: 1\nlines: {a: {port: COM9, devices: {d: {driver: toy, address: 1}}}}")
    site.chmod(mode)
    pool = ("--driver", "navigator", "--address", 1, "--option", f"access_code={CODE}")
    async with port_with(unit("navigator", 1)) as port:
        told = (await gateway("add", site, port, *pool, code=1)).err.partition("[y/N]")[0]
    assert "as plain text" in told
    assert ("every user" in told) == exposed
    assert CODE not in site.read_text()


async def test_a_secret_that_its_driver_declares_as_plain_text_is_one_too(site, monkeypatch):
    kind = load_driver("toy")
    model = create_model("Options", __base__=kind.options_model, password=(str, ""))
    monkeypatch.setattr(kind, "options_model", model)
    search = ("--driver", "toy", "--address", 1, "--option", f"password={CODE}")
    async with port_with(unit("toy", 1)) as port:
        assert '{password: "${PASSWORD}"}' in (await gateway("scan", port, *search)).out
        ran = await gateway("add", site, port, *search, "--yes")
    assert "password stands in the file" in ran.err
    assert site.stat().st_mode & 0o077 == 0


async def test_another_driver_joins_a_line_at_its_baud_rate_and_keeps_its_secret(tmp_path):
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        rig.buses["bus"][0].simulators.append(unit("navigator", 1))
        pool = ("--driver", "navigator", "--address", 1, "--option", f"access_code={CODE}")
        await gateway("add", rig.path, tmp_path / "bus", *pool, code=1)
        frames = b"".join(frame.data for frame in runtime.lines["bus"].line.frames())
        assert b"SWRD" in frames
        assert CODE.encode() not in frames
        await gateway("add", rig.path, tmp_path / "bus", *pool, "--yes")
    [line] = load_site(rig.path).lines
    assert (line.settings.baud, len(line.devices)) == (9600, 2)


async def test_a_port_that_the_gateway_holds_is_scanned_through_it(tmp_path, monkeypatch):
    monkeypatch.setattr(scanner, "BRIEF", 0)
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        rig.buses["bus"][0].simulators.append(unit("toy", 2))
        ran = await gateway("add", rig.path, tmp_path / "bus", "--yes")
        assert "has reloaded" in ran.err
        assert list(runtime.devices) == ["toy1", "toy_2"]
        async with port_with(unit("toy", 1)) as port:
            await add_toy(rig.path, port, 1, "--yes")
            await until(lambda: len(runtime.devices) == 3 and all_read(runtime))


async def test_the_gateway_sends_nothing_harmful_on_a_line_where_nobody_answers(tmp_path):
    heard = []
    async with plant(tmp_path, TOY.replace("address: 1", "address: 5")) as rig:
        rig.buses["bus"][0].hear = heard.append
        async with rig.gateway(wait=False):
            search = ("--driver", "rtm03", "--address", 1, "--yes")
            ran = await gateway("add", rig.path, tmp_path / "bus", *search, code=1)
    assert "stop the gateway first" in ran.err
    assert not any(request.startswith(b"\x01") for request in heard)


async def test_a_station_that_dials_in_to_the_gateway_is_added(tmp_path):
    port, station = free_port(), "000000000002"
    url = f"listen://127.0.0.1:{port}"
    text = (
        f"lines:\n  o2: {{port: '{url}', devices: {{a: {{driver: on2, address: 0A1B2C3D4E5F}}}}}}"
    )
    async with (
        plant(tmp_path, text) as rig,
        rig.gateway(wait=False) as runtime,
        SimulatedLine([unit("on2", station, period="0.1")]) as bus,
    ):
        bus.dial("127.0.0.1", port)
        await until(lambda: runtime.lines["o2"].line.strangers)
        await gateway("add", rig.path, url, "--listen", "1ms", "--yes")
        await until(lambda: runtime.devices[f"on2_{station}"].health.online)


async def test_a_refused_reload_is_reported(tmp_path):
    async with plant(tmp_path, TOY) as rig, rig.gateway(), port_with(unit("toy", 1)) as port:
        rig.save(TOY + "modbus:\n")
        ran = await add_toy(rig.path, port, 1, "--yes", code=1)
    assert "cannot change `modbus`" in ran.err
    assert "the file is written, but the gateway has not taken it" in ran.err


@pytest.mark.parametrize(
    ("device", "arguments", "code", "cause"),
    [
        ("driver: pwm", [], 0, "already has a on this port"),
        ("driver: pwm", ["--driver", "art01"], 1, "art01 devices cannot share it"),
        ("driver: toy, address: 1", ["--driver", "pwm"], 1, "pwm devices cannot share it"),
        ("driver: toy, address: 1", ["--address", "1"], 0, "Nothing new"),
        ("driver: toy, address: 1", ["--baud", "300"], 1, "with baud 9600"),
        ("driver: toy, address: 1", [], 1, "cannot open /nowhere"),
        ("driver: toy", [], 1, "site.yaml:3: toy devices need an address"),
    ],
)
async def test_what_cannot_be_added_is_explained(site, device, arguments, code, cause):
    text = f"version: 1\nlines:\n  bus: {{port: /nowhere, devices: {{a: {{{device}}}}}}}\n"
    site.write_text(text)
    assert cause in (await gateway("add", site, "/nowhere", "--yes", *arguments, code=code)).err
    assert site.read_text() == text
