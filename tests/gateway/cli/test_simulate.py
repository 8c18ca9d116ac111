import asyncio
import contextlib
import re
import shlex
import signal
from pathlib import Path

import aiohttp
import pytest

from gateway import demo, simulation
from gateway.commissioning import simulate
from gateway.config.load import load_site
from gateway.web import server as web_server
from southbound import load_driver, simulated_line
from tests.support.command import gateway
from tests.support.rig import run, started
from tests.support.waiting import free_port, until


@contextlib.asynccontextmanager
async def simulating(tmp_path, driver, addresses, place, **variant):
    """Yields a site file made of the printed lines."""
    site = tmp_path / "site.yaml"
    task = asyncio.create_task(
        simulate.simulate(
            *(load_driver(driver), addresses, {}, variant, place),
            baud=115200,
            paced=True,
            on_ready=lambda lines: site.write_text(f"version: 1\n{lines}"),
            reporter=None,
        )
    )
    try:
        await until(lambda: site.exists() or (task.done() and task.result()))
        yield site
    finally:
        task.cancel()
        await asyncio.wait([task])


async def test_the_command_serves_a_link_until_it_is_stopped(tmp_path):
    link, site = tmp_path / "port", tmp_path / "site.yaml"
    arguments = ("navigator", "--address", "1-2", "--link", link, "--variant", "mode=auto")
    async with started(
        "simulate", *arguments, "--option", "model=profi", ready="Ctrl-C"
    ) as process:
        site.write_text("version: 1\n" + process.output.partition("Simulating")[0])
        assert load_site(site).lines[0].devices[1].driver.options.model == "profi"
        assert (await gateway("read", site, "navigator_2", "mode")).rows == [["mode", "automatic"]]
        await gateway("write", site, "navigator_1", "command.stop")
        await until(lambda: "navigator_1 took command.stop" in process.output)
        assert "exists" in (await gateway("simulate", *arguments, code=1)).err
    assert process.returncode == 0
    assert not link.is_symlink()


async def test_without_pseudo_terminals_it_serves_tcp(tmp_path, monkeypatch):
    monkeypatch.setattr(simulated_line, "HAS_PTY", False)
    async with simulating(tmp_path, "art01", [], simulate.Place(), serial="123") as site:
        assert "tcp://127.0.0.1:" in site.read_text()
        ran = await gateway("read", site, "art01_5", "serial_number", "--json")
    assert ran.json == {"serial_number": "00000123"}


async def test_stations_dial_in_one_by_one(tmp_path):
    ids, place = ["000000000001", "000000000002"], simulate.Place(dial=str(free_port()))
    async with simulating(tmp_path, "on2", ids, place, period="0.1") as site:
        ran = await gateway("read", site, "on2_000000000002", "serial_number", "--json")
    assert ran.json == {"serial_number": ids[1]}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["on2", "--address", "000000000001,000000000002"], "cannot share a line"),
        (["art01", "--address", "200"], "from 0 to 127"),
        (["art01", "--variant", "layout=odd"], "layout: "),
        (["toy", "--variant", "layout=odd"], "layout"),
        (["art01", "--tcp", "0", "--link", "port"], "only one of"),
        (["art01", "--tcp", "nowhere"], "not an address"),
    ],
)
async def test_bad_input_is_explained(arguments, cause):
    assert cause in (await gateway("simulate", *arguments, code=1)).err


def spare_ports():
    return {server: free_port() for server in ("modbus", "opcua", "web")}


async def test_all_that_the_demo_suggests_works():
    ports = spare_ports()
    options = [word for server, port in ports.items() for word in (f"--{server}-port", port)]
    async with started("demo", *options, ready="Ctrl-C stops the demo") as process:
        site = Path(re.search(r"Site file +(.*)", process.output)[1])
        units = [(plan.section.unit, plan.driver.name) for plan in load_site(site).devices]
        assert units == list(enumerate(["art01", "rtm03", "navigator", "pwm", "on2"], 1))
        assert "SIMULATED" in process.output
        suggested = re.findall(r"(?m)^  ([^ #].*)", process.output.partition("Try these")[2])
        assert len(suggested) >= 5
        for words in map(shlex.split, suggested):
            if words[1:3] == ["-m", "gateway"] and words[3] != "write":
                await gateway(*words[3:])
            else:
                assert (await run(*words))[0] == 0, words
        assert (await gateway("read", site, "pool", "water.setpoint")).rows[0][1] == "27.5"
        password = re.search(r"password (\w+)", process.output)[1]
        async with aiohttp.ClientSession(f"http://127.0.0.1:{ports['web']}") as http:
            assert (await (await http.get("/api/v1/status")).json())["simulated"]
            assert (
                await http.post("/api/v1/session", json={"user": "demo", "password": password})
            ).ok
        process.send_signal(signal.SIGINT)
        assert await process.wait() == 0
    assert not site.parent.exists()
    assert "Traceback" not in process.output


async def test_the_demo_works_without_pseudo_terminals(monkeypatch):
    monkeypatch.setattr(simulation, "HAS_PTY", False)
    monkeypatch.delattr("os.openpty")
    ports, tours, marked, serve = spare_ports(), [], [], web_server.serve
    monkeypatch.setattr(web_server, "serve", lambda r: marked.append(r.simulated) or serve(r))
    running = asyncio.create_task(demo.run_demo(ports, tours.append))
    try:
        await until(lambda: tours or (running.done() and running.result()), timeout=90)
        assert marked == [True]  # before the console shows anything
        for unit in range(1, 6):
            poll = ("-1", "-0", "-p", ports["modbus"], "-a", unit, "-r", 0, "127.0.0.1")
            assert re.search(r"\[0\]:\s+1\n", (await run("mbpoll", *poll))[1])
    finally:
        running.cancel()
        await asyncio.wait([running])
