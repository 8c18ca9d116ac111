"""Every unit of the site, kept in step with the point store."""

from collections import defaultdict
from collections.abc import Mapping

from gateway.config.point_kinds.status import LONG_MAX, SHORT_MAX
from gateway.config.sections.modbus import ModbusSection
from gateway.core.live_device import LiveDevice
from gateway.core.values.store import PointChange, Store
from gateway.modbus.frame import COILS
from gateway.modbus.registers.gateway_unit import HEARTBEAT, UPTIME, assign_slots, gateway_unit
from gateway.modbus.registers.places import tables_of
from gateway.modbus.registers.unit import Coils, Part, ServerValue, Unit

# What clients send when they take the server for a single device.
ANY_UNIT = (0, 255)


class RegisterMap:
    def __init__(self) -> None:
        self.units: dict[int, Unit] = {}
        """By the id that they answer to."""
        self.gateway = Unit([], stale="hold")
        self._parts_of: dict[Store, list[tuple[Unit, Part]]] = {}
        self._built_with: tuple[str, str] | None = None
        self._heartbeat, self._uptime = ServerValue(), ServerValue()

    def tables(self) -> dict[int, Unit]:
        """The units and their coils, by table number."""
        return self.units | {n + COILS: u.coils for n, u in self.units.items() if u.coils}

    def rebuild(
        self,
        section: ModbusSection,
        devices: Mapping[str, LiveDevice],
        watchdog_registers: Mapping[int, ServerValue],
    ) -> None:
        """Swaps the whole map in one step. Units that have not changed are kept."""
        settings = section.stale, section.encoding
        old = self.units if settings == self._built_with else {}
        units = {
            number: old[number]
            if number in old and old[number].is_of(group)
            else _unit(section, group)
            for number, group in _by_unit(devices).items()
        }
        default = section.default_unit or (next(iter(units)) if len(units) == 1 else None)
        self.gateway = Unit([], stale="hold")
        if section.gateway_unit is not None:
            slots = assign_slots(devices, section.slots)
            values = {HEARTBEAT: self._heartbeat, UPTIME: self._uptime, **watchdog_registers}
            self.gateway = gateway_unit(values, slots)
            units[section.gateway_unit] = self.gateway
        if default:
            units |= dict.fromkeys(ANY_UNIT, units[default])
        self.units, self._built_with, self._parts_of = units, settings, {}
        for unit in dict.fromkeys(self.tables().values()):
            for part in unit.parts:
                self._parts_of.setdefault(part.device.store, []).append((unit, part))

    def show(self, change: PointChange) -> None:
        for unit, part in self._parts_of.get(change.store, ()):
            unit.show_points(part, change.names)

    def show_uptime(self, seconds: int) -> None:
        self._heartbeat.value, self._uptime.value = seconds & SHORT_MAX, seconds & LONG_MAX
        self.show_gateway()

    def show_gateway(self) -> None:
        self.gateway.show(self.gateway.own)


def _unit(section: ModbusSection, devices: list[LiveDevice]) -> Unit:
    registers, coils = [], []
    for device in devices:
        tables, base = tables_of(device.store.catalogue, section.encoding), device.plan.section.base
        registers.append(Part(device, base, tables.registers))
        coils.append(Part(device, base, tables.coils))
    table = Coils(coils, section.stale, devices)
    return Unit(registers, section.stale, devices, table if table.parts else None)


def _by_unit(devices: Mapping[str, LiveDevice]) -> dict[int, list[LiveDevice]]:
    groups = defaultdict(list)
    for device in devices.values():
        if device.plan.section.unit is not None:
            groups[device.plan.section.unit].append(device)
    return groups
