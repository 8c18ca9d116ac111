import asyncio
import contextlib
import signal

import pytest

from gateway.commissioning.scan import own_port, scanner
from gateway.commissioning.scan.estimate import against_silence
from gateway.commissioning.scan.planning import Search
from gateway.config.load import load_site
from southbound import Line, LineSettings, SimulatedLine, load_driver
from tests.support.command import gateway
from tests.support.rig import BUILT_IN, started
from tests.support.virtual_port import Notes, Wire, unit
from tests.support.waiting import free_port, until

CODE = ("--option", "access_code=1A2B3C4D")
pytestmark = pytest.mark.usefixtures("little_patience")


async def test_the_printed_lines_make_a_site(tmp_path, monkeypatch):
    async with SimulatedLine([unit("art01", 2), unit("art01", 3), unit("navigator", 2)]) as bus:
        port = bus.on_pty(tmp_path / "port")
        drivers = ("--driver", "art01", "--driver", "navigator")
        bauds = ("--baud", 9600, "--baud", 19200)
        ran = await gateway("scan", port, *drivers, *bauds, "--address", "2-3", *CODE)
    assert "takes about" in ran.err
    assert "1A2B3C4D" not in ran.out + ran.err
    monkeypatch.setenv("ACCESS_CODE", "1A2B3C4D")
    (tmp_path / "site.yaml").write_text(f"version: 1\n{ran.out}")
    (line,) = load_site(tmp_path / "site.yaml").lines
    found = [(plan.driver.name, plan.driver.address, plan.section.unit) for plan in line.devices]
    assert (line.port, found) == (port, [("art01", 2, 1), ("art01", 3, 2), ("navigator", 2, 3)])


@pytest.mark.parametrize("driver", BUILT_IN)
def test_a_scan_for_every_driver_changes_no_device(driver, monkeypatch):
    lines = []
    monkeypatch.setattr(own_port, "Line", lambda *given: lines.append(Line(*given)) or lines[-1])
    kind = load_driver(driver)
    simulator = unit(driver, address := 1 if kind.addresses else kind.example_address)
    wire = Wire(simulator, at=(kind.baud, kind.parity))
    found = wire.scan(drivers=BUILT_IN, addresses=["1"], options={"access_code": "1A2B3C4D"})
    assert (found, list(simulator.applied)) == ([(driver, address)], [])
    totals = [device.totals for line in lines for device in line.devices]
    assert any(each.exchanges for each in totals)
    assert not any(each.commands for each in totals)


async def test_stations_that_dial_in_are_heard():
    port, ids = free_port(), ["000000000001", "0A1B2C3D4E5F"]
    async with contextlib.AsyncExitStack() as stack:
        for station in ids:
            bus = SimulatedLine([unit("on2", station, period="0.1")])
            (await stack.enter_async_context(bus)).dial("127.0.0.1", port)
        scan, notes = scanner.Scan(Search(f"listen://127.0.0.1:{port}", listen=60)), Notes()
        scanning = asyncio.create_task(scan.run(notes))
        await until(lambda: len(scan.found) == len(ids))
        scanning.cancel()
        await asyncio.wait([scanning])
    assert sorted(found["address"] for found in scan.records()) == ids
    assert "navigator is skipped: it needs --option access_code=..." in notes


async def test_a_device_server_that_dials_in_is_scanned():
    port = free_port()
    async with SimulatedLine([unit("toy", 4)]) as bus:
        bus.dial("127.0.0.1", port)
        ran = await gateway(
            "scan", f"listen://127.0.0.1:{port}", "--driver", "toy", "--address", 4, "--json"
        )
    assert ran.json == [{"driver": "toy", "address": 4, "baud": 9600, "serial_number": "T4"}]


async def test_garbage_is_reported_and_is_no_device():
    class Noisy(SimulatedLine):
        def hear(self, data):
            self.say(b"\xff\x00")

    async with Noisy([]) as bus:
        search = ("--driver", "toy", "--address", 3, "--timeout", "700ms")
        ran = await gateway("scan", bus.on_pty(), *search, code=1)
    assert "address 3: bytes came, but no valid reply" in ran.err
    assert ran.out == ""


async def test_ctrl_c_prints_what_was_found():
    async with (
        SimulatedLine([unit("toy", 1)]) as bus,
        started("scan", bus.on_pty(), "--driver", "toy", ready="Found") as process,
    ):
        process.send_signal(signal.SIGINT)
        assert await process.wait() == 130
    assert process.output.endswith("{driver: toy, address: 1, unit: 1}  # serial number T1\n")


@pytest.mark.parametrize(("options", "requests"), [({}, 2), ({"crc_order": "big"}, 1)])
async def test_the_estimate_counts_each_request_to_a_silent_address(options, requests):
    settings = LineSettings(timeout=10, retries=0)
    seconds, _ = await against_silence(load_driver("rtm03")(1, options), settings)
    assert seconds == pytest.approx(10 * requests, abs=0.2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--driver", "toy"], "the scan cannot go on"),
        (["--driver", "on2"], "the scan cannot go on"),
        (["--driver", "navigator"], "nothing to scan for"),
        (["--driver", "toy", "--address", "100"], "none of these addresses"),
        (["--option", "acess_code=1"], "did you mean `access_code`"),
        (["--option", "access_code=secret"], "must be 8 digits"),
        (["--timeout", "soon"], "not a time"),
    ],
)
async def test_bad_input_is_explained(tmp_path, arguments, cause):
    ran = await gateway("scan", tmp_path / "missing", *arguments, code=1)
    assert cause in ran.err
    assert "secret" not in ran.err
