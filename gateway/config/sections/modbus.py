"""The `modbus` section of a site file."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from gateway.config.sections.values import Duration, HostPort, Listen, Networks, Section, as_list
from southbound.settings import LineSettings, Parity, Rs485

# Slots 1 to 247 belong to the unit ids. Below 2000, one read can fetch every slot's online bit.
EXTRA_SLOTS = range(248, 2000)
WATCHDOG_REGISTERS = range(300, 400)


def _none_if_off(value: Any) -> Any:
    return None if str(value).lower() in ("none", "off") else value


def _check_encoding(name: str) -> str:
    try:
        if "Az09".encode(name) == b"Az09":
            return name
    except (LookupError, ValueError):
        pass
    raise ValueError(f"{name!r} is not an ASCII-based encoding such as utf-8 or windows-1251")


UnitId = Annotated[int, Field(ge=1, le=247)]
SerialUnit = Annotated[int, Field(ge=1, le=255)]
Slot = Annotated[int, Field(ge=EXTRA_SLOTS[0], le=EXTRA_SLOTS[-1])]


class WatchdogSection(Section):
    heartbeat_register: int = Field(ge=WATCHDOG_REGISTERS[0], le=WATCHDOG_REGISTERS[-1])
    """The register of the gateway unit, 300 to 399, that the PLC keeps writing."""
    timeout: Duration = Field(gt=0)
    """How long the PLC may go without writing it."""
    setpoints: dict[str, dict[str, str]] = Field(default_factory=dict)
    """By device and point, the values that are then written once, in engineering units."""


class SerialSection(Section):
    port: str
    """The serial port on which the gateway is a slave."""
    baud: int = Field(9600, ge=50, le=4_000_000)
    """As the master has it."""
    parity: Parity = "none"
    """As the master has it."""
    stop_bits: int = Field(1, ge=1, le=2)
    """There are always 8 data bits."""
    echo: bool = False
    """The adapter returns what is sent."""
    rs485: Rs485 = "off"
    """The level of RTS while sending, for UARTs that must switch a transceiver."""
    units: Annotated[tuple[SerialUnit, ...], BeforeValidator(as_list)] | None = None
    """The unit ids to answer; by default the devices', without 255 and the gateway unit."""
    writes: bool = False
    """Let the master write."""
    answer_within: Duration = Field(0.8, gt=0, le=60)
    """A reply that cannot start by then is not sent. Keep it below the master's timeout."""

    @property
    def settings(self) -> LineSettings:
        return LineSettings(self.baud, self.parity, self.stop_bits, rs485=self.rs485)


class ModbusSection(Section):
    restart_keys = ("listen", "rtu_listen")

    listen: Listen = HostPort("127.0.0.1", 5020)
    """The address and port to listen on."""
    rtu_listen: Listen | None = None
    """An address and port for RTU frames over TCP; off if left out."""
    serial: SerialSection | None = None
    """A serial port on which to be an RTU slave; off if left out."""
    readers: Networks | None = None
    """Addresses or networks that may connect, beside the writers; by default anyone."""
    writers: Networks = ()
    """Addresses or networks that may write; by default nobody."""
    stale: Literal["exception", "hold", "marker"] = "exception"
    """What a read of a stale point gives."""
    encoding: Annotated[str, AfterValidator(_check_encoding)] = "utf-8"
    """Of text in registers."""
    gateway_unit: Annotated[UnitId | None, BeforeValidator(_none_if_off)] = 247
    """The unit id of the gateway's own registers, or `none`."""
    default_unit: UnitId | None = None
    """The unit that also answers 0 and 255; by default the only one, if there is only one."""
    slots: dict[str, Slot] = Field(default_factory=dict)
    """By device, a place (248 to 1999) in the gateway unit, for devices that share a unit."""
    watchdogs: dict[str, WatchdogSection] = Field(default_factory=dict)
    """By name, what to do when a PLC stops writing its heartbeat."""
    max_connections: int = Field(64, ge=1, le=1000)
    """One more closes the connection that has been idle longest."""
    idle_timeout: Duration = 600.0
    """A connection without a request for this long is closed; 0 is never."""
    keep_alive: Duration = Field(30.0, ge=1, le=7200)
    """Silence after which TCP probes whether a client is still there."""
