"""The offline kit on a bare host, and what the service may do there."""

import pytest

from tests.deploy.kit import http_status
from tests.host import parts
from tests.host.machine import running
from tests.host.plant import SETPOINT, commission, wait_until_served, write


@pytest.fixture(scope="module")
def machine(folder, plant):
    with running(folder, parts.disk("bare"), plant, carry=parts.KIT) as machine:
        assert machine.attempt("python3 -m pip --version")[0] != 0
        machine.run("bash /media/install.sh")
        yield machine


def test_the_sample_site_is_served_on_loopback_alone(machine):
    assert machine.service("ActiveState") == "active"
    assert machine.service("UnitFileState") == "enabled"
    listeners = machine.run("""awk '$4 == "0A" {print $2}' /proc/net/tcp /proc/net/tcp6""")
    assert set(listeners.split()) == {f"0100007F:{port:04X}" for port in (502, 4840, 8080)}


def test_the_service_has_one_privilege_and_one_folder(machine):
    pid = machine.service("MainPID")
    lines = machine.run(f"cat /proc/{pid}/status").splitlines()
    status = {name: value.strip() for name, _, value in (line.partition(":") for line in lines)}
    assert set(status["Uid"].split()) == {machine.run("id -u gateway")}
    assert int(status["CapEff"], 16) == int(status["CapBnd"], 16) == 1 << 10  # NET_BIND_SERVICE
    assert (status["NoNewPrivs"], status["Seccomp"]) == ("1", "2")
    machine.run(f"test -w /proc/{pid}/root/var/lib/gateway")
    for folder in ("/etc/gateway", "/opt/gateway", "/var/lib"):
        assert "Read-only" in machine.attempt(f"touch /proc/{pid}/root{folder}/new")[1]


def test_a_plc_reaches_each_kind_of_port_through_502(machine, plant):
    commission(machine)
    machine.run("systemctl restart gateway")
    wait_until_served(machine)
    assert write(machine, SETPOINT, 275) == 0
    assert plant.pool.held()["water.setpoint"] == 27.5
    assert http_status(machine.ports["web"], "/readyz") == 200
    assert "16550A" in machine.run("grep '^1:' /proc/tty/driver/serial")
    assert "ftdi_sio" in machine.run("readlink /sys/class/tty/ttyUSB0/device/driver")
    assert "Traceback" not in machine.run("journalctl -u gateway")
