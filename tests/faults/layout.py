"""The campaign's site: which devices sit on which lines, and what clients write to them."""

import csv
import itertools
import json
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from enum import Enum, auto
from typing import NamedTuple

from southbound import load_driver
from tests.support.rig import ROOT
from tests.support.waiting import free_port

POLL = 0.2
REOPEN_AFTER = 1.0
RETRIES = 1


class Kind(NamedTuple):
    blocks: tuple[str, ...]
    """The rows of these blocks are taken from the shipped mapping."""
    writes: dict[str, object]
    """By point, the values to choose from. Some break a range or a linked limit."""
    moved: tuple[str, range] | None = None
    """A measurement that the plant keeps changing, so that a stale value shows."""
    options: dict[str, object] | None = None
    variant: dict[str, str] | None = None


def _steps(low, high, step):
    return [round(low + n * step, 2) for n in range(round((high - low) / step) + 1)]


TIMES = [datetime(2030, 1, 1, tzinfo=UTC) + timedelta(hours=7 * n) for n in range(500)]
KINDS = {
    "art01": Kind(
        ("live", "clock", "valve"),
        {"valve.manual": (True, False), "clock": TIMES},
        ("temperature4", range(-100, 100)),
    ),
    "rtm03": Kind(
        ("clock", "corrections", "circuit1.pid"),
        {
            "correction1": _steps(-55, 55, 0.25),
            "correction2": _steps(-50, 50, 0.25),
            "circuit1.pid.integral_time": _steps(1, 200, 1.0),
        },
        variant={"circuits": "1"},
    ),
    "navigator": Kind(
        ("status", "water", "filtration_type", "commands"),
        {
            "water.setpoint": _steps(14, 50, 0.1),
            "water.hysteresis": _steps(0.1, 9.9, 0.1),
            "filtration.type": (0, 1),
            "command.stop": (True,),
            "command.filtration": (True,),
            "command.auto": (True,),
        },
        ("supply.voltage3", range(256)),
        {"model": "master", "access_code": "1A2B3C4D"},
        {"receipt": "bare", "change_delay": "0.1"},
    ),
    "pwm": Kind(
        ("mode", "brightness", "temperature", "divider"),
        {
            "channel1.brightness": _steps(11, 105, 0.05),
            "channel2.brightness": _steps(11, 100, 0.05),
            "pwm_divider": range(1, 60_000),
        },
        ("temperature", range(20, 120)),
        variant={"boot_time": "0", "command_time": "0.01"},
    ),
    "on2": Kind(
        ("live", "settings"),
        {
            "running": (False, True),
            "settings.low_limit_time": range(10, 100),
            "settings.low_limit": _steps(80, 96, 0.1),
        },
        ("pressure2", range(300)),
        {"max_age": 1.5, "toggle_time": 1.0},
        {"period": "0.3"},
    ),
}
# The driver concludes it from other points, so the simulator's record has no word on it.
INFERRED = ("restarted",)


class Role(Enum):
    STORM = auto()
    RUSH = auto()
    """Polled without a pause and spoiled less often, to pile up exchanges."""
    CALM = auto()
    """No faults but a driver that raises, in its last device. The others must never notice."""
    DEAD = auto()
    """Its last device never answers; the first takes all the time that is left."""
    CLEAR = auto()
    """One device, polled without a pause: the yardstick for what other lines cost it."""


class LineSpec(NamedTuple):
    role: Role
    scheme: str
    drivers: tuple[str, ...]
    timeout: float = 0.1
    echo: bool = False


def _storm(scheme, *drivers, **settings):
    return LineSpec(Role.STORM, scheme, drivers, **settings)


SHORT = (
    _storm("serial", "art01"),
    _storm("tcp", "art01", echo=True),
    _storm("serial", "rtm03", "rtm03", echo=True),
    _storm("tcp", "rtm03"),
    _storm("serial", "navigator", "navigator"),
    _storm("tcp", "navigator", echo=True),
    _storm("serial", "pwm", timeout=0.2),
    _storm("tcp", "pwm", timeout=0.2),
    _storm("serial", "on2"),
    _storm("listen", "on2"),
    LineSpec(Role.CALM, "serial", ("rtm03", "navigator", "navigator"), timeout=5),
    LineSpec(Role.CLEAR, "serial", ("art01",), timeout=5),
    *(LineSpec(Role.DEAD, "serial", (name, name), 0.25) for name in ("rtm03", "navigator")),
    *(LineSpec(Role.DEAD, "serial", (name, "art01"), 0.15) for name in ("art01", "rtm03")),
)
# An ART-01 that shares a line rests for too long after a fault to suit a short run.
LONG = (
    *SHORT,
    _storm("serial", "art01", "art01"),
    _storm("tcp", "art01", "rtm03", "navigator"),
    _storm("listen", "pwm", timeout=0.2, echo=True),
    _storm("tcp", "on2", echo=True),
    LineSpec(Role.DEAD, "serial", ("art01", "rtm03"), 0.25),
)
# Most exchanges come from the protocols that cost the least to simulate.
RUSHED = {"art01": 24, "pwm": 8, "on2": 2, "navigator": 1, "rtm03": 1}
SOAK = (
    *LONG,
    *(
        LineSpec(Role.RUSH, ("serial", "tcp")[number % 2], (name,), 0.25)
        for name, lines in RUSHED.items()
        for number in range(lines)
    ),
)


class DeviceSpec(NamedTuple):
    name: str
    unit: int
    driver: object
    rows: list[dict[str, str]]

    @property
    def kind(self):
        return KINDS[self.driver.name]

    def simulator(self):
        return self.driver.simulator(**self.kind.variant or {})


class Placed(NamedTuple):
    name: str
    spec: LineSpec
    port: str
    baud: int
    devices: list[DeviceSpec]


class Layout:
    """Writes the site file and its mappings into `folder`."""

    def __init__(self, folder, specs):
        self.path = folder / "site.yaml"
        self.state = folder / "state"
        self.ports = {server: free_port() for server in ("modbus", "opcua", "web")}
        self._units = itertools.count(1)
        self._addresses = defaultdict(lambda: itertools.count(1))
        self.lines = [self._place(number, spec) for number, spec in enumerate(specs, 1)]
        listen = {server: {"listen": f"127.0.0.1:{port}"} for server, port in self.ports.items()}
        site = {
            "version": 1,
            "timezone": "UTC",
            "modbus": listen["modbus"] | {"writers": ["127.0.0.1"], "max_connections": 1000},
            "opcua": listen["opcua"] | {"security": ["none"], "anonymous": "write"},
            "web": listen["web"],
            "lines": {line.name: _line_section(line) for line in self.lines},
        }
        self.path.write_text(json.dumps(site, indent=1))

    def _place(self, number, spec):
        name = f"{spec.role.name.lower()}{number}"
        port = str(self.path.with_name(name))
        if spec.scheme != "serial":
            port = f"{spec.scheme}://127.0.0.1:{free_port()}"
        baud = 19200 if spec.role in (Role.DEAD, Role.CLEAR) else 115200
        return Placed(name, spec, port, baud, [self._device(name, each) for each in spec.drivers])

    def _device(self, line, protocol):
        """No two share an address, so that a stray reply is always another device's."""
        number, unit, kind = next(self._addresses[protocol]), next(self._units), KINDS[protocol]
        address = {"pwm": None, "on2": f"0A1B2C3D{number:04X}"}.get(protocol, number)
        driver = load_driver(protocol)(address, kind.options)
        with (ROOT / "mappings" / f"{protocol}.csv").open(encoding="utf-8") as shipped:
            table = csv.DictReader(shipped)
            rows = [row for row in table if _is_wanted(driver, row["point"])]
        with self.path.with_name(f"{protocol}.csv").open("w", encoding="utf-8") as mapping:
            writer = csv.DictWriter(mapping, table.fieldnames)
            writer.writeheader()
            writer.writerows(rows)
        return DeviceSpec(f"{line}_{protocol}_{number}", unit, driver, rows)


def _is_wanted(driver, point):
    block = driver.block_of.get(point)
    return block and block.name in KINDS[driver.name].blocks and point not in INFERRED


def _line_section(line):
    poll = POLL if line.spec.role in (Role.STORM, Role.CALM) else 0
    return {
        "port": line.port,
        "baud": line.baud,
        "timeout": line.spec.timeout,
        "retries": RETRIES,
        "echo": line.spec.echo,
        "reopen_after": REOPEN_AFTER,
        "devices": {device.name: _device_section(device, poll) for device in line.devices},
    }


def _device_section(device, poll):
    driver = device.driver
    return {
        "driver": driver.name,
        **({} if driver.address is None else {"address": driver.address}),
        "options": device.kind.options or {},
        "mapping": f"{driver.name}.csv",
        "unit": device.unit,
        "poll": poll,
        "settings_poll": poll,
        "write_budget": "1000/s",
    }
