"""The simulated site: its lines, devices and points. All values are in register units."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

MODBUS_PORT, OPCUA_PORT, WEB_PORT, CONTROL = 502, 4840, 8080, "control.sock"
RTU_PORT = 5021
BUTTONS = 20
"""So far above its register, a command is a button too."""
GATEWAY_UNIT, HEARTBEAT, WATCHDOG_TIMEOUT = 247, 300, 8.0
SPARE_HEARTBEAT = 301
"""Of a watchdog that never fires: a register whose writes are answered at once."""
USER, PASSWORD = "anna", "simulated"
TRUSTED, SUSPECT = "192.0.2.", "198.51.100."
"""Clients' networks. Reloads take the second off the list of writers, and put it back."""
ZONES = {"UTC": 0, "Europe/Minsk": 3 * 3600}
STATUS = ("status.online", "status.write_result", "status.write_sequence")
"""In the first registers of each device."""


class Kind(Enum):
    MEASURED = auto()
    SETPOINT = auto()
    BLIND = auto()
    """A setpoint that cannot be read back."""
    CLOCK = auto()
    COMMAND = auto()
    ACTION = auto()


class Point(NamedTuple):
    name: str
    kind: Kind
    register: int | None = None
    values: Sequence[int] = (0, 1)
    scale: float = 1
    bit: int | None = None
    live: bool = False
    """It is read every `poll`, not every `settings_poll`."""
    action: str | None = None
    """The action that sets it, if clients do not write it."""

    @property
    def is_flag(self):
        return self.values == (0, 1)

    @property
    def coil(self):
        has_one = self.is_flag and self.register is not None
        return self.register + (self.bit or 0) if has_one else None

    def engineering(self, value):
        if self.is_flag:
            return bool(value)
        return value if self.scale == 1 else round(value * self.scale, 6)

    def raw(self, value):
        return None if value is None else round(value / self.scale)


FIRST_VALUE = 10
"""From this register on, without a gap, come the points that a scanner reads."""
TIMES = range(1_900_000_020, 1_990_000_000, 433 * 60)
POINTS = {
    "art01": (
        Point("temperature4", Kind.MEASURED, 10, range(-100, 100), live=True),
        Point("valve.manual", Kind.BLIND, 30),
        Point("clock", Kind.CLOCK, 32, TIMES),
    ),
    "rtm03": (
        Point("correction1", Kind.SETPOINT, 10, range(-200, 200), 0.25),
        Point("correction2", Kind.SETPOINT, 11, range(-200, 200), 0.25),
        Point("makeup.function.pump", Kind.SETPOINT, 30, bit=0),
        Point("makeup.function.standby", Kind.SETPOINT, 30, bit=1),
    ),
    "navigator": (
        Point("supply.voltage3", Kind.MEASURED, 10, range(256), live=True),
        Point("water.setpoint", Kind.SETPOINT, 11, range(151, 500), 0.1),
        Point("water.hysteresis", Kind.SETPOINT, 12, range(1, 99), 0.1),
        Point("command.stop", Kind.COMMAND, 40),
        Point("command.auto", Kind.COMMAND, 41),
        Point("command.filtration", Kind.COMMAND, 42),
    ),
    "pwm": (
        Point("channel1.brightness", Kind.SETPOINT, 10, range(110, 1000), 0.1, live=True),
        Point("channel2.brightness", Kind.SETPOINT, 11, range(110, 1000), 0.1, live=True),
        Point("pwm_divider", Kind.SETPOINT, 12, range(1, 3000)),
        Point("clock_calibration", Kind.SETPOINT, None, range(-31, 32),
              action="set_clock_calibration"),
    ),
    "on2": (
        Point("pressure2", Kind.MEASURED, 10, range(300), live=True),
        Point("running", Kind.SETPOINT, 11, live=True),
        Point("settings.low_limit_time", Kind.SETPOINT, 12, range(10, 99)),
        Point("reset_hours", Kind.ACTION),
        Point("upload_firmware", Kind.ACTION),
    ),
}  # fmt: skip


class Device(NamedTuple):
    line: str
    driver: str
    address: object = None
    options: tuple = ()
    variant: tuple = ()
    queued: bool = False
    serial_number: str | None = None

    @property
    def points(self):
        return {point.name: point for point in POINTS[self.driver]}


_POOL = (("model", "master"), ("access_code", "1A2B3C4D"))
_ONE_CIRCUIT = (("circuits", "1"),)
DEVICES = {
    "heat": Device("cellar", "art01", 1, serial_number="00005001"),
    "boiler": Device("cellar", "rtm03", 2, variant=_ONE_CIRCUIT, serial_number="03000002"),
    "meter": Device("annex", "rtm03", 3, variant=_ONE_CIRCUIT, queued=True),
    "attic": Device("annex", "art01", 4),
    "pool": Device("pool", "navigator", 1, _POOL),
    "spa": Device("spa", "navigator", 2, _POOL, (("change_delay", "0.3"),)),
    "tub": Device("spa", "navigator", 3, _POOL),
    "lamp": Device("lamp", "pwm", variant=(("boot_time", "3"),)),
    "oxygen": Device("oxygen", "on2", "0A1B2C3D0001", variant=(("period", "3"),)),
}
LINES = {
    "cellar": "listen://127.0.0.1:4001",
    "annex": "tcp://127.0.0.1:4002",
    "pool": "tcp://127.0.0.1:4003",
    "spa": "tcp://127.0.0.1:4004",
    "lamp": "listen://127.0.0.1:4005",
    "oxygen": "tcp://127.0.0.1:4006",
}
BUSES = ("cellar", "annex", "pool", "spa")
"""RS-485, which may echo."""
MODEM, HELLO, KEEP_ALIVE = "cellar", "CELLAR-7731", b"\xfe"
"""The line whose modem names itself and sends heartbeats. Its devices have a `serial_number`."""
LATENCIES = (0, 0.3, 1.2, 1.2, 2, 3, 8, 10)
ECHO_DELAYS = (0, 0.02, 0.1)
BAUD = 9600
SYNCED = "attic"
"""The device with `clock_sync`. No client writes its clock."""
PUSHES = "oxygen"
RECORDED = "heat", "temperature4"
"""The point with a history."""
SAFE = {
    ("oxygen", "settings.low_limit_time"): 99,
    ("pool", "water.setpoint"): 150,
    ("spa", "water.setpoint"): 150,
    ("tub", "water.setpoint"): 150,
}
"""What the watchdog writes. No client writes these values."""
ABSENT = "settings.high_limit_time"
"""The watchdog may have to write it too, but the station does not have it."""


def devices_on(line):
    return [name for name, device in DEVICES.items() if device.line == line]
