"""Whether the `modbus` section's units, slots and watchdogs agree with the site's devices."""

from collections.abc import Iterator, Mapping
from datetime import datetime

from gateway.config import typed_values
from gateway.config.sections.modbus import ModbusSection, WatchdogSection
from gateway.config.site import DevicePlan
from southbound import InvalidValue, Setpoint, Value

KeyProblem = tuple[tuple[str | int, ...], str]


class BeyondLimit(str):
    """The cause for a watchdog's value that the mapping forbids, and the write path will refuse."""


def modbus_problems(
    section: ModbusSection, devices: Mapping[str, DevicePlan]
) -> Iterator[KeyProblem]:
    """What does not agree with the site's devices: the key's path in `modbus`, and the cause."""
    for key in ("slots", "watchdogs"):
        if getattr(section, key) and section.gateway_unit is None:
            yield (key,), f"`{key}` needs a `gateway_unit`"
    if section.default_unit or section.serial:
        yield from _unit_problems(section, devices)
    owners: dict[int, str] = {}
    for name, slot in section.slots.items():
        if name not in devices:
            yield ("slots", name), f"there is no device {name!r}"
        elif owners.setdefault(slot, name) != name:
            yield ("slots", name), f"slot {slot} is taken by {owners[slot]}"
    owners = {}
    for name, watchdog in section.watchdogs.items():
        register = watchdog.heartbeat_register
        if owners.setdefault(register, name) != name:
            cause = f"register {register} is taken by the watchdog {owners[register]}"
            yield ("watchdogs", name, "heartbeat_register"), cause
        for path, cause in _setpoint_problems(watchdog, devices):
            yield ("watchdogs", name, "setpoints", *path), cause


def fallback_value(device: DevicePlan, name: str, text: str) -> Value:
    """What a watchdog writes to a point. Raises InvalidValue if the point cannot take it."""
    point = device.catalogue.find(name)
    if point is None:
        raise InvalidValue(f"{device.name} has no point {name!r}")
    if not isinstance(point, Setpoint) or point.service:
        kind = "service point" if point.service else point.kind
        raise InvalidValue(f"{name} is a {kind}, and a watchdog writes only ordinary setpoints")
    if point.type is datetime:
        raise InvalidValue(f"{name} is a clock, which a watchdog does not set")
    try:
        typed = typed_values.parse(point, text)
    except InvalidValue as error:
        raise InvalidValue(f"not a value to fall back to: {error}") from None
    return point.accept(typed)


def _unit_problems(
    section: ModbusSection, devices: Mapping[str, DevicePlan]
) -> Iterator[KeyProblem]:
    own = {device.section.unit for device in devices.values()} - {None}
    served = own | {section.gateway_unit}
    if section.default_unit and section.default_unit not in served:
        yield ("default_unit",), f"no device has unit {section.default_unit}"
    if section.default_unit or len(own) == 1:
        served.add(255)
    for unit in (section.serial and section.serial.units) or ():
        if unit not in served:
            cause = (
                "unit 255 needs a `default_unit`" if unit == 255 else f"no device has unit {unit}"
            )
            yield ("serial", "units"), cause


def _setpoint_problems(
    watchdog: WatchdogSection, devices: Mapping[str, DevicePlan]
) -> Iterator[KeyProblem]:
    for device, values in watchdog.setpoints.items():
        if device not in devices:
            yield (device,), f"there is no device {device!r}"
            continue
        for name, text in values.items():
            try:
                value = fallback_value(devices[device], name, text)
            except InvalidValue as error:
                yield (device, name), str(error)
            else:
                if why := _forbidden(devices[device], name, value):
                    yield (device, name), BeyondLimit(f"{name}: {text} {why}")


def _forbidden(device: DevicePlan, name: str, value: Value) -> str | None:
    row = device.catalogue.row_of.get(name)
    if row and isinstance(value, int | float):
        if row.min is not None and value < row.min:
            return f"is below the mapping's min, {row.min:g}"
        if row.max is not None and value > row.max:
            return f"is above the mapping's max, {row.max:g}"
    return "is for a point with a bad limit in the mapping" if row and row.closed else None
