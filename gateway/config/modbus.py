"""The `modbus` section of a site file."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, IPvAnyNetwork

from gateway.config.values import Duration, HostPort, Listen, Section
from southbound import InvalidValue, Point, Setpoint, Value

if TYPE_CHECKING:
    from gateway.config.site import DevicePlan

KeyProblem = tuple[tuple[str | int, ...], str]

# Slots below these are unit ids. The online bits of all slots fit in one read.
EXTRA_SLOTS = range(248, 2000)
WATCHDOG_REGISTERS = range(300, 400)
TRUTH = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _none_if_off(value: Any) -> Any:
    return None if str(value).lower() in ("none", "off") else value


def _check_encoding(name: str) -> str:
    try:
        if "Az09".encode(name) == b"Az09":
            return name
    except (LookupError, ValueError):
        pass
    raise ValueError(f"{name!r} is not an ASCII-based encoding such as utf-8 or windows-1251")


Networks = Annotated[tuple[IPvAnyNetwork, ...], BeforeValidator(_as_list)]
UnitId = Annotated[int, Field(ge=1, le=247)]
Slot = Annotated[int, Field(ge=EXTRA_SLOTS[0], le=EXTRA_SLOTS[-1])]


class WatchdogSection(Section):
    heartbeat_register: int = Field(ge=WATCHDOG_REGISTERS[0], le=WATCHDOG_REGISTERS[-1])
    """The register of the gateway unit, 300 to 399, that the PLC keeps writing."""
    timeout: Duration = Field(gt=0)
    """How long the PLC may go without writing it."""
    setpoints: dict[str, dict[str, str]] = Field(default_factory=dict)
    """By device and point, the values that are then written once, in engineering units."""


class ModbusSection(Section):
    restart_keys = ("listen",)

    listen: Listen = HostPort("127.0.0.1", 5020)
    """The address and port to listen on."""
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

    def site_problems(self, devices: Mapping[str, "DevicePlan"]) -> Iterator[KeyProblem]:
        """What does not agree with the site's devices: the key's path in here, and the cause."""
        for key in ("slots", "watchdogs"):
            if getattr(self, key) and self.gateway_unit is None:
                yield (key,), f"`{key}` needs a `gateway_unit`"
        owners: dict[int, str] = {}
        for name, slot in self.slots.items():
            if name not in devices:
                yield ("slots", name), f"there is no device {name!r}"
            elif owners.setdefault(slot, name) != name:
                yield ("slots", name), f"slot {slot} is taken by {owners[slot]}"
        owners = {}
        for name, watchdog in self.watchdogs.items():
            register = watchdog.heartbeat_register
            if owners.setdefault(register, name) != name:
                cause = f"register {register} is taken by the watchdog {owners[register]}"
                yield ("watchdogs", name, "heartbeat_register"), cause
            for path, cause in _setpoint_problems(watchdog, devices):
                yield ("watchdogs", name, "setpoints", *path), cause


def fallback_value(device: "DevicePlan", name: str, text: str) -> Value:
    """What a watchdog writes to a point. Raises InvalidValue if it may not."""
    point = device.driver.points.get(name)
    if point is None:
        raise InvalidValue(f"{device.name} has no point {name!r}")
    if not isinstance(point, Setpoint) or point.service:
        kind = "service point" if point.service else point.kind
        raise InvalidValue(f"{name} is a {kind}, and a watchdog writes only ordinary setpoints")
    value = point.accept(_parse(point, text))
    row = next((row for row in device.rows if row.point == name), None)
    if row and isinstance(value, int | float):
        if row.min is not None and value < row.min:
            raise InvalidValue(f"{name}: {text} is below the mapping's min, {row.min:g}")
        if row.max is not None and value > row.max:
            raise InvalidValue(f"{name}: {text} is above the mapping's max, {row.max:g}")
    return value


def _parse(point: Point, text: str) -> Value:
    if point.type is str:
        return text
    labels = {label.lower(): number for number, label in point.labels.items()}
    words: Mapping[str, Value] = TRUTH if point.type is bool else labels
    try:
        return words[text.lower()] if text.lower() in words else float(text)
    except ValueError:
        raise InvalidValue(f"{text!r} is not a value of {point.name}") from None


def _setpoint_problems(
    watchdog: WatchdogSection, devices: Mapping[str, "DevicePlan"]
) -> Iterator[KeyProblem]:
    for device, values in watchdog.setpoints.items():
        if device not in devices:
            yield (device,), f"there is no device {device!r}"
            continue
        for name, text in values.items():
            try:
                fallback_value(devices[device], name, text)
            except InvalidValue as error:
                yield (device, name), str(error)
