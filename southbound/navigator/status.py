"""What a unit reports: its status word, its statistics, and the commands that it takes now."""

from enum import IntEnum
from functools import cache

from southbound import Field, Measurement
from southbound.navigator.codecs import Bit, Choice, Number, Scaled, Sixties, Text, lenient

DEFAULT_ENCODING = "cp1251"
DEFAULT_CURRENT_SCALE = 1.0
LINE_SIZE = 20
PHASES = (1, 2, 3)
PUMPS = range(1, 9)
HEX_BYTE = Number(2, base=16)


class Mode(IntEnum):
    AUTOMATIC = 0
    STOPPED = 1
    CONTINUOUS_FILTRATION = 2
    PERIODIC_FILTRATION = 3
    BACKWASH = 4
    RINSE = 5
    DRAINING = 6
    RECIRCULATION = 7
    CHANGING = 8

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


MODE_CODES = (b"AO", b"SP", b"FC", b"FP", b"WH", b"CN", b"EY", b"RE", b"CE")

# In the order of their bits, with the severity of those that mean trouble.
LEDS = {
    "filtration": 0,
    "backwash": 0,
    "draining": 0,
    "heating": 0,
    "disinfection": 0,
    "refill": 0,
    "overflow": 400,
    "maximum": 0,
    "minimum": 0,
    "dry": 700,
    "alarm": 800,
}


def _flags(offset: int, points: list[Measurement]) -> list[Field]:
    return [Field(point, offset + n // 4, Bit(n % 4)) for n, point in enumerate(points)]


def _count(name: str, what: str, offset: int) -> Field:
    point = Measurement(f"installed.{name}", int, f"Number of {what}", min=0, max=15)
    return Field(point, offset, Number(1, base=16))


def _byte(name: str, description: str, unit: str = "", fault: int = 0) -> Measurement:
    return Measurement(name, int, description, unit=unit, min=0, max=255, fault=fault)


@cache
def status_fields(encoding: str, current_scale: float) -> tuple[Field, ...]:
    """The options change how fields are decoded, never which points there are."""
    mode = Measurement("mode", int, "Operating mode", labels={m.value: m.label for m in Mode})
    valves = Measurement("valve_type", int, "Type of valve", labels={0: "automatic", 1: "manual"})
    leds = [
        Measurement(f"led.{name}", bool, f"Panel lamp: {name}", fault=severity)
        for name, severity in LEDS.items()
    ]
    return lenient(
        Field(mode, 110, Choice(MODE_CODES)),
        Field(_byte("error_code", "The unit's error code; 0 is none", fault=700), 114, HEX_BYTE),
        Field(Measurement("flow", bool, "The flow sensor is on"), 85, Bit(0)),
        *(
            Field(_byte(f"supply.voltage{n}", f"Mains voltage, L{n}", "V"), 84 + 2 * n, HEX_BYTE)
            for n in PHASES
        ),
        *(
            Field(
                Measurement(
                    f"supply.current{n}",
                    float,
                    f"Load current, L{n}",
                    unit="A",
                    min=0,
                    max=round(0xFF * current_scale, 6),
                ),
                90 + 2 * n,
                Scaled(HEX_BYTE, current_scale),
            )
            for n in PHASES
        ),
        *_flags(83, [Measurement(f"pump{n}.running", bool, f"Pump {n} is on") for n in PUMPS]),
        *_flags(80, leds),
        _count("pumps", "pumps", 98),
        _count("valves", "valves", 99),
        _count("auxiliaries", "auxiliary devices", 100),
        Field(valves, 109, Choice((b"A", b"M"))),
        Field(_byte("service_register", "Undocumented service register"), 112, HEX_BYTE),
        *(
            Field(
                Measurement(f"display.line{n}", str, f"Line {n} of the display", length=LINE_SIZE),
                (n - 1) * LINE_SIZE,
                Text(LINE_SIZE, encoding),
            )
            for n in range(1, 5)
        ),
    )


PROCESSES = ("filtration", "heating", "disinfection", "refill", "backwash")


def _statistics(process: str, offset: int) -> tuple[Field, ...]:
    name = f"statistics.{process}"
    count = Measurement(f"{name}.count", int, f"Sessions of {process}", min=0, max=999_999)
    total = Measurement(
        f"{name}.duration", int, f"Total time of {process}", unit="min", min=0, max=5_999_999
    )
    return lenient(Field(count, offset, Number(6)), Field(total, offset + 6, Sixties(7)))


STATISTICS_FIELDS = tuple(
    field for n, process in enumerate(PROCESSES) for field in _statistics(process, 13 * n)
)

# By native command, in the order in which ENCD lists them.
AVAILABLE = {
    command: Measurement(f"available.{name}", bool, f"{what} is possible now ({command})")
    for command, name, what in (
        ("AUTO", "auto", "Automatic mode"),
        ("STOP", "stop", "Manual stop"),
        ("FILT", "filtration", "Manual filtration"),
        ("WSHG", "backwash", "Manual backwash"),
        ("TEMP", "water", "Writing the water setpoint"),
        ("TIME", "clock", "Setting the clock"),
        ("FLTT", "filtration_type", "Writing the filtration type"),
        ("LSFT", "shift_length", "Writing the shift length"),
        ("LWSH", "backwash_times", "Writing the backwash times"),
        ("PFLT", "filtration_pumps", "Writing the filtration pumps"),
        ("PSFT", "shift_pumps", "Writing the shifts' pumps"),
        ("PVWH", "backwash_groups", "Writing the backwash groups"),
        ("SFLT", "filtration_schedule", "Writing the filtration schedule"),
        ("SWHG", "backwash_schedule", "Writing a backwash schedule"),
        ("SDEQ", "auxiliary_schedule", "Writing the auxiliary schedule"),
    )
}
