"""The Dockerfile's image under Docker Compose, with the compose file as it is shipped."""

import re

import pytest

from tests.deploy.kit import DEPLOY, wait_for
from tests.host import parts
from tests.host.machine import PATIENCE, running
from tests.host.plant import (
    CODE,
    POOL,
    SETPOINT,
    SITE,
    SITE_FILE,
    TEMPERATURE,
    TEMPERATURES,
    name_ports,
    read,
    wait_until,
    write,
)

SET_UP = """
install -D /media/docker-compose /usr/local/lib/docker/cli-plugins/docker-compose
echo '{"dns": ["127.0.0.1"]}' >/etc/docker/daemon.json # or Docker would name public servers
systemctl start docker
docker load --input /media/image.tar
mkdir -p /root/container/site
"""
# The pool, which takes writes, changes places with an adapter: the compose file allows no 16550A.
PLACES = {"pool": "substation", "substation": "pool", "boiler_room": "boiler_room"}
MOVED = re.sub(r"/dev/gateway/(\w+)", lambda port: f"/host/dev/gateway/{PLACES[port[1]]}", SITE)
INSIDE = MOVED.replace(":502", ":5020")


def compose(machine, command):
    return machine.run(f"cd /root/container && docker compose {command}")


@pytest.fixture(scope="module")
def machine(folder, plant):
    """Started as the docs say, with the pool's adapter missing at first."""
    plant.wires = {place: plant.wires[line] for line, place in PLACES.items()}
    with running(folder, parts.disk("bare"), plant, carry=parts.image()) as machine:
        machine.run(SET_UP)
        for source, target in [
            ("host/70-gateway-ports.rules", "/etc/udev/rules.d/70-gateway-ports.rules"),
            ("container/compose.yaml", "/root/container/compose.yaml"),
        ]:
            machine.write(target, (DEPLOY / source).read_text())
        name_ports(machine)
        machine.write("/root/container/site/site.yaml", INSIDE)
        machine.write("/root/container/secrets.env", f"POOL_CODE='{CODE}'")
        compose(machine, f"run --rm -T gateway check {SITE_FILE}")
        machine.unplug(PLACES["pool"])
        compose(machine, "up -d")
        wait_until(lambda: read(machine, 1, TEMPERATURE) == TEMPERATURES[1])
        machine.plug(PLACES["pool"])
        wait_until(lambda: read(machine, POOL, SETPOINT) is not None)
        yield machine
        assert "Traceback" not in compose(machine, "logs")


def test_a_plc_writes_to_an_adapter_that_came_after_the_start(machine, plant):
    assert write(machine, SETPOINT, 275) == 0, "`writers` must see the client's own address"
    assert plant.pool.held()["water.setpoint"] == 27.5


def test_it_takes_a_reload_as_soon_as_it_is_marked_healthy(machine):
    health = "docker inspect --format '{{.State.Health.Status}}' gateway"
    # Seldom, since each question takes seconds from the gateway's start.
    wait_for(lambda: machine.run(health) == "healthy", PATIENCE, pause=15)
    machine.write("/root/container/site/site.yaml", INSIDE.replace("unit: 1,", "unit: 9,"))
    compose(machine, f"exec -T gateway gateway reload {SITE_FILE}")
    wait_until(lambda: read(machine, 9, TEMPERATURE) == TEMPERATURES[1])


def test_it_has_no_privilege_and_no_other_port(machine):
    status = machine.run("docker exec gateway cat /proc/1/status")
    assert re.search(r"Uid:\t10001\t.*CapBnd:\t0+\n.*NoNewPrivs:\t1", status, re.S)
    assert "Read-only" in machine.attempt("docker exec gateway touch /var/tmp/new")[1]
    assert "/dev/gateway/pool: Operation not permitted" in compose(machine, "logs")


def test_it_stops_cleanly_and_a_new_container_finds_its_state(machine):
    compose(machine, f"exec -T gateway gateway user add {SITE_FILE} anna <<<'a long password'")
    compose(machine, "stop")
    assert machine.run("docker wait gateway") == "0"
    assert "anna" in compose(machine, f"run --rm -T gateway user list {SITE_FILE}")
