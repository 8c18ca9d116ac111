"""The installed service: on the kernel's serial drivers, and under systemd."""

import base64
import json
import re
from contextlib import closing
from http.client import HTTPConnection

import pytest

from tests.host import parts
from tests.host.machine import running
from tests.host.plant import (
    LINES,
    SERVERS,
    SITE_FILE,
    TEMPERATURE,
    TEMPERATURES,
    commission,
    read,
    wait_until,
    wait_until_served,
)

# Without OPC UA, which takes most of a start.
SITE = re.sub("opcua.*\n", "", SERVERS) + LINES
BROKEN = SITE.replace("address: 5, unit: 1", "adress: 5, unit: 1")
AS_A_USER = "setpriv --reuid nobody --regid dialout --clear-groups"


@pytest.fixture(scope="module")
def host(folder, plant):
    with running(folder, parts.disk("installed", parts.KIT), plant) as machine:
        machine.run("systemctl stop gateway")
        commission(machine, SITE)
        machine.run("systemctl start gateway")
        yield machine
        assert "Traceback" not in machine.run("journalctl --unit gateway --output cat")


@pytest.fixture
def machine(host):
    """With the usual site."""
    wait_until(lambda: host.service("ActiveState") == "active")
    if host.run(f"cat {SITE_FILE}") != SITE.strip():
        apply(host, SITE)
    wait_until_served(host)
    return host


def apply(machine, site):
    """By signal, which spares the guest the start of a second Python."""
    before = revision(machine)
    machine.write(SITE_FILE, site)
    machine.run("systemctl kill --signal HUP --kill-whom main gateway")
    wait_until(lambda: revision(machine) != before)


def revision(machine):
    return machine.run("stat -c %y /var/lib/gateway/last_site.json")


def journal(machine):
    return machine.run("journalctl --sync && journalctl --boot --unit gateway --output cat")


def test_names_hold_when_adapters_are_replugged_in_the_other_order(machine):
    def ttys():
        return machine.attempt("readlink /dev/gateway/{boiler_room,substation}")[1].split()

    pid, before = machine.service("MainPID"), ttys()
    lines = [line for _, line in sorted(zip(before, ["boiler_room", "substation"], strict=True))]
    for line in lines:
        machine.unplug(line)
    wait_until(lambda: all(read(machine, unit, 0) == 0 for unit in TEMPERATURES))
    assert [read(machine, unit, TEMPERATURE) for unit in TEMPERATURES] == [None, None]
    for line in reversed(lines):
        machine.plug(line)
        wait_until(lambda line=line: machine.attempt(f"ls /dev/gateway/{line}")[0] == 0)
    assert ttys() == before[::-1]
    wait_until_served(machine)
    assert machine.service("MainPID") == pid


def uart(machine):
    """Parity, DTR and RTS, from the line and modem control registers of ttyS1."""
    line, modem = (int(machine.monitor(f"i/b {port}").split()[-1], 16) for port in (0x2FB, 0x2FC))
    return {0: "none", 1: "odd", 3: "even"}[line >> 3 & 7], bool(modem & 1), bool(modem & 2)


def ftdi(machine, line):
    """The same, from the requests that the adapter has had."""
    [address] = re.findall(rf"Device \d+\.(\d+),.*ID: {line}", machine.monitor("info usb"))
    requests = rf"dev \d+:{address} got control 0x400([14]), value (\w+)"
    parity = dtr = rts = None
    for request, text in re.findall(requests, (machine.folder / "usb").read_text()):
        value = int(text, 16)
        if request == "4":
            parity = ["none", "odd", "even"][value >> 8 & 7]
        else:
            dtr = bool(value & 1) if value & 0x100 else dtr
            rts = bool(value & 2) if value & 0x200 else rts
    return parity, dtr, rts


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (["parity: even", "dtr: off", "rts: on"], ("even", False, True)),
        (["parity: odd", "dtr: on", "rts: off"], ("odd", True, False)),
    ],
)
def test_parity_and_signals_reach_the_chip(host, keys, expected):
    apply(host, SITE.replace("timeout: 5s", "\n    ".join(["timeout: 5s", *keys])))
    wait_until(lambda: (uart(host), ftdi(host, "boiler_room")) == (expected, expected))
    wait_until_served(host)
    assert (uart(host), ftdi(host, "boiler_room")) == (expected, expected)


@pytest.mark.parametrize("line", ["pool", "boiler_room"])
def test_a_held_port_is_closed_to_other_programs(machine, line):
    assert "resource busy" in machine.attempt(f"{AS_A_USER} stty -F /dev/gateway/{line}")[1]


def test_a_killed_gateway_frees_its_ports_and_comes_back(machine):
    machine.run(f"""
        pid=$(systemctl show --property MainPID --value gateway)
        kill -KILL $pid && tail --pid $pid -f /dev/null -s 0.1
        for port in /dev/gateway/*; do {AS_A_USER} stty -F $port; done
    """)
    wait_until_served(machine)


def test_the_watchdog_restarts_a_frozen_gateway(machine):
    assert "Watchdog timeout" not in journal(machine)
    pid = machine.service("MainPID")
    machine.run(f"kill -STOP {pid}")
    wait_until_served(machine)
    assert machine.service("MainPID") != pid
    assert "Watchdog timeout (limit 1min)" in journal(machine)


def test_a_refused_reload_fails_and_changes_nothing(machine):
    pid = machine.service("MainPID")
    for site, problem in [(BROKEN, "adress"), (SITE.replace(":502", ":503"), "restart")]:
        seen = len(journal(machine))
        machine.write(SITE_FILE, site)
        assert machine.attempt("systemctl reload gateway")[0] != 0
        assert problem in journal(machine)[seen:]
    wait_until_served(machine)
    machine.write(SITE_FILE, SITE)
    machine.run("systemctl reload gateway")
    assert machine.service("MainPID") == pid


def test_add_finds_a_device_on_a_port_that_the_service_holds(machine):
    port = "/dev/gateway/boiler_room"
    machine.run(f"gateway-admin add {SITE_FILE} {port} --driver art01 --address 6 --yes")
    wait_until(lambda: read(machine, 4, TEMPERATURE) == 20)
    assert machine.run("find /var/lib/gateway ! -user gateway") == ""


def edit_in_the_console(machine):
    edits = [{"op": "change", "device": "heat2", "keys": {"unit": 9}}]
    login = base64.b64encode(b"anna:a long password").decode()
    headers = {"Content-Type": "application/json", "Authorization": f"Basic {login}"}
    with closing(HTTPConnection("127.0.0.1", machine.ports["web"], timeout=300)) as console:
        console.request("POST", "/api/v1/setup/edit", json.dumps({"edits": edits}), headers)
        answer = console.getresponse()
        return answer.status, answer.read().decode()


def test_set_up_saves_once_the_owner_has_allowed_it(machine):
    machine.run(f"gateway-admin user add {SITE_FILE} anna --role service <<<'a long password'")
    apply(machine, SITE.replace(':8080"', ':8080", setup: true'))
    status, text = edit_in_the_console(machine)
    assert status == 409, text

    machine.run("""
        chown root:gateway /etc/gateway && chmod 1775 /etc/gateway
        chown gateway /etc/gateway/site.yaml
        printf '[Service]\\nReadWritePaths=/etc/gateway\\n' \
            >/etc/systemd/system/gateway.service.d/override.conf
        systemctl daemon-reload && systemctl restart gateway
    """)
    status, text = edit_in_the_console(machine)
    assert status == 200, text
    assert "unit: 9" in machine.run(f"cat {SITE_FILE}")
    wait_until(lambda: read(machine, 9, TEMPERATURE) == TEMPERATURES[2])


def test_a_bad_site_file_at_boot_starts_the_last_good_site(machine):
    machine.write(SITE_FILE, BROKEN)
    machine.run("sync")
    machine.off()
    machine.boot()
    wait_until_served(machine)
    wait_until(lambda: machine.service("ActiveState") == "active")
    assert "adress" in journal(machine)
