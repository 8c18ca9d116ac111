"""What the deployment tests share. `test_*` files are quick; `check_*` are `make check-deploy`."""

import http.client
import os
import subprocess
import time
from contextlib import closing, contextmanager

from pymodbus.client import ModbusTcpClient

from tests.support.rig import ROOT
from tests.support.waiting import free_port

DEPLOY = ROOT / "deploy"
UNIT = DEPLOY / "host/gateway.service"
# Nothing may lead an installed gateway back to the checkout.
OUTSIDE = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def attempt(*command, stdin="", **environment):
    """Runs a program outside the checkout; `.stdout` holds its errors too."""
    return subprocess.run(
        command,
        input=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd="/",
        env=OUTSIDE | environment,
    )


def succeed(*command, **options):
    done = attempt(*command, **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


def wait_for(check, timeout=300, pause=0.1):
    give_up = time.monotonic() + timeout
    while not check():
        assert time.monotonic() < give_up, f"still not true after {timeout} s"
        time.sleep(pause)


def online(port, unit):
    """Register 0 of each shipped mapping is status.online."""
    with ModbusTcpClient("127.0.0.1", port=port, timeout=30) as client:
        return client.read_holding_registers(0, device_id=unit).registers == [1]


def http_status(port, path):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request("GET", path)
        return connection.getresponse().status


@contextmanager
def serving(command, folder, ready, **environment):
    """The command, once it has printed `ready`. It must stop cleanly afterwards."""
    log = folder / f"{time.monotonic_ns()}.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            command, stdout=output, stderr=output, cwd=folder, env=OUTSIDE | environment
        )
    try:
        wait_for(lambda: ready in log.read_text() or process.poll() is not None)
        assert process.poll() is None
        yield
    finally:
        process.terminate()
        try:
            process.wait(75)
        finally:
            process.kill()
            print(log.read_text())
    assert process.returncode == 0


def try_demo(gateway, folder, **environment):
    """All five devices come online, and the console and the probes answer."""
    ports = {server: free_port() for server in ("modbus", "opcua", "web")}
    options = [f"--{server}-port={port}" for server, port in ports.items()]
    with serving([*gateway, "demo", *options], folder, "ready:", **environment):
        wait_for(lambda: all(online(ports["modbus"], unit) for unit in range(1, 6)))
        for path in ("/", "/healthz", "/readyz"):
            assert http_status(ports["web"], path) == 200
