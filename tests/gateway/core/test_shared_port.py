"""Modems on one `listen://` port, through the whole gateway."""

import pytest

from gateway.config.load import load_site
from gateway.core.alarms import duplicate_modems as rival_alarms
from gateway.core.callers import Caller, Role
from gateway.core.values.store import Quality
from southbound import SimulatedLine
from southbound.transport import dial_in
from tests.support.command import gateway
from tests.support.rig import all_read, plant
from tests.support.toy import ToySimulator
from tests.support.waiting import free_port, until

ADMIN = Caller("test", Role.SERVICE, local=True)


def site(*hellos):
    return "lines:\n" + "".join(
        f"  {hello or 'bus'}:\n    port: listen://127.0.0.1:$dial\n    hello: {hello}\n"
        "    timeout: 10s\n    devices:\n"
        f"      toy_{hello}: {{driver: toy, address: 1, poll: 20ms}}\n"
        for hello in hellos
    )


async def test_lines_come_and_go_without_disturbing_the_others(tmp_path):
    async with plant(tmp_path, site("a", "b", "c")) as rig:
        for number, unit in enumerate(rig.units.values()):
            unit.set("temperature", float(number))
        rig.save(site("a", "b"))
        async with rig.gateway() as runtime:
            staying, connection = runtime.devices["toy_b"], rig.buses["b"][0]._connection
            rig.save(site("c", "b"))
            await runtime.reload(ADMIN)
            await until(lambda: all_read(runtime))
            shown = {n: d.store.points["temperature"].value for n, d in runtime.devices.items()}
            assert shown == {"toy_b": 1, "toy_c": 2}
            assert runtime.devices["toy_b"] is staying
            assert not (connection.is_closing() or staying.totals.errors)


async def test_two_modems_raise_an_alarm_and_leave_no_good_value(tmp_path, monkeypatch):
    monkeypatch.setattr(rival_alarms, "PERIOD", 0.05)
    monkeypatch.setattr(dial_in, "SETTLE", 0.05)
    monkeypatch.setattr(dial_in, "TRIAL", 0.1)
    async with (
        plant(tmp_path, site("")) as rig,
        rig.gateway() as runtime,
        SimulatedLine([rival := ToySimulator(1)]) as bus,
    ):
        bus.dial("127.0.0.1", rig.ports["dial"])
        alarm = await until(lambda: runtime.alarms.find(None, "rivals.bus"))
        assert alarm.active
        assert "give each a line with a `hello`" in alarm.message
        assert runtime.devices["toy_"].store.points["temperature"].quality is Quality.STALE
        assert not rival.requests


@pytest.mark.usefixtures("little_patience")
async def test_add_writes_a_line_for_each_modem(tmp_path):
    path, port = tmp_path / "site.yaml", free_port()
    add = "add", path, f"listen://127.0.0.1:{port}", "--driver", "toy", "--address", 1, "--yes"
    for text, hello in (("0012", b"0012"), ("hex:FE01", b"\xfe\x01")):
        async with SimulatedLine([ToySimulator(1)]) as bus:
            bus.dial("127.0.0.1", port, hello)
            await gateway(*add, "--hello", text, "--line", "heartbeat=Q", "--timeout", "10s")
    packets = [(line.settings.hello, line.settings.heartbeat) for line in load_site(path).lines]
    assert packets == [(b"0012", b"Q"), (b"\xfe\x01", b"Q")]
    assert "give a --hello" in (await gateway(*add, code=1)).err
    assert "only for a serial" in (await gateway(*add, "--line", "dtr=off", code=1)).err


@pytest.mark.usefixtures("little_patience")
async def test_add_asks_the_running_gateways_line_with_that_hello(tmp_path):
    async with plant(tmp_path, site("a", "b")) as rig, rig.gateway() as runtime:
        rig.buses["b"][0].simulators.append(ToySimulator(2))
        url = runtime.lines["b"].plan.port
        add = "add", rig.path, url, "--driver", "toy", "--address", 2, "--yes", "--hello"
        await gateway(*add, "b")
        assert runtime.devices["toy_2"].line == "b"
        assert "holds this port for other modems" in (await gateway(*add, "c", code=1)).err


@pytest.mark.parametrize("scheme", ["telnet", "rfc2217"])
async def test_a_site_with_a_telnet_server_is_simulated(tmp_path, scheme):
    async with plant(tmp_path, site("").replace("listen", scheme)) as rig, rig.gateway() as runtime:
        assert runtime.devices["toy_"].store.points["temperature"].value == 21.5
