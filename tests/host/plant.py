"""The devices at the far end of the guest's serial ports, and a site that serves them."""

import asyncio
import json
import threading
from contextlib import AsyncExitStack, contextmanager, suppress

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from southbound import SimulatedLine, load_driver
from tests.deploy.kit import wait_for
from tests.host.machine import PATIENCE

CODE = "1A2B3C4D"
# Both regulators have one address, so only a value shows which of them a line has reached.
TEMPERATURES = {1: 61, 2: 42}
POOL = 3
TEMPERATURE, SETPOINT, STOP = 14, 200, 1201

SERVERS = """\
version: 1
state: /var/lib/gateway
timezone: UTC
modbus: {listen: "0.0.0.0:502", writers: [10.0.2.2]}
opcua: {listen: "0.0.0.0:4840"}
web: {listen: "0.0.0.0:8080"}
"""
LINES = """\
lines:
  boiler_room:
    port: /dev/gateway/boiler_room
    timeout: 5s
    devices:
      heat1: {driver: art01, address: 5, unit: 1, poll: 3s}
  substation:
    port: /dev/gateway/substation
    timeout: 5s
    devices:
      heat2: {driver: art01, address: 5, unit: 2, poll: 3s}
  pool:
    port: /dev/gateway/pool
    timeout: 5s
    devices:
      pool:
        driver: navigator
        address: 1
        unit: 3
        poll: 3s
        write_budget: 100/s
        options: {model: master, access_code: "${POOL_CODE}"}
"""
SITE = SERVERS + LINES
SITE_FILE = "/etc/gateway/site.yaml"

# The edits that the rules file asks of its owner.
NAME_PORTS = r"""
path=$(udevadm info --query=property /dev/serial/by-id/*FT0002* | sed -n 's/^ID_PATH=//p')
sed -i -e s/YOUR_SERIAL/FT0001/ -e "/YOUR_PATH/{s/YOUR_PATH/$path/;s/pool/substation/}" \
    -e '/YOUR_PORT/{s/YOUR_PORT/ttyS1/;s/greenhouse/pool/}' /etc/udev/rules.d/70-gateway-ports.rules
udevadm control --reload && udevadm trigger --subsystem-match=tty --settle
ls -l /dev/gateway/
"""


class Wire(SimulatedLine):
    """Keeps all that it hears, and tells `listener` before the devices can answer."""

    def __init__(self, simulators):
        super().__init__(simulators)
        self.heard = bytearray()
        self.listener = lambda: None

    def hear(self, data):
        self.heard += data
        self.listener()
        super().hear(data)


class Plant:
    def __init__(self):
        pool = load_driver("navigator")(1, {"model": "master", "access_code": CODE})
        self.pool = pool.simulator()
        self.lines = {
            "boiler_room": Wire([_regulator(5, TEMPERATURES[1]), _regulator(6, 20)]),
            "substation": Wire([_regulator(5, TEMPERATURES[2])]),
            "pool": Wire([self.pool]),
        }
        self.wires = {}

    def stops(self):
        """How many stop commands have been on the pool's wire."""
        return self.lines["pool"].heard.count(b"STOP")

    async def connect(self, stack):
        for name, line in self.lines.items():
            await stack.enter_async_context(line)
            self.wires[name] = int((await line.on_tcp()).rpartition(":")[2])


def _regulator(address, temperature):
    simulator = load_driver("art01")(address).simulator()
    simulator.set("temperature1", temperature)
    return simulator


@contextmanager
def simulated():
    plant, stack, loop = Plant(), AsyncExitStack(), asyncio.new_event_loop()
    loop.run_until_complete(plant.connect(stack))
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield plant
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.run_until_complete(stack.aclose())
        loop.close()


def name_ports(machine):
    wait_until(lambda: machine.attempt("ls /dev/serial/by-id/*FT000{1,2}*")[0] == 0)
    machine.run(NAME_PORTS)


def commission(machine, site=SITE):
    """What an owner does after the install, short of the restart."""
    name_ports(machine)
    machine.write("/etc/gateway/secrets.env", f"POOL_CODE='{CODE}'")
    machine.write(SITE_FILE, site)


def wait_until(check):
    wait_for(check, PATIENCE / 3, pause=1)


def plc(machine, timeout=60):
    return ModbusTcpClient("127.0.0.1", port=machine.ports["modbus"], timeout=timeout, retries=0)


def read(machine, unit, register):
    """None for an exception, or no answer."""
    with suppress(ModbusException, OSError), plc(machine, timeout=5) as client:
        answer = client.read_holding_registers(register, device_id=unit)
        return None if answer.isError() else answer.registers[0]


def write(machine, register, value):
    """To the pool. The exception code, or 0."""
    with plc(machine) as client:
        return client.write_register(register, value, device_id=POOL).exception_code


def wait_until_served(machine):
    """Each line is up, and has reached its own device."""
    wait_until(lambda: read(machine, POOL, SETPOINT) is not None)
    for unit, temperature in TEMPERATURES.items():
        wait_until(lambda unit=unit: read(machine, unit, TEMPERATURE) is not None)
        assert read(machine, unit, TEMPERATURE) == temperature


def audit(machine):
    return [
        json.loads(line) for line in machine.run("cat /var/lib/gateway/audit.jsonl").splitlines()
    ]
