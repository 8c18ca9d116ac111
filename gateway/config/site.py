"""A site with its drivers and mappings resolved. A reload keeps the lines that compare equal."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path

from gateway.config.catalogue import PointCatalogue, Polling
from gateway.config.mapping.row import MappingRow
from gateway.config.sections.history import HistorySection
from gateway.config.sections.modbus import ModbusSection
from gateway.config.sections.opcua import NAMESPACE, OpcUaSection
from gateway.config.sections.site_file import DeviceSection
from gateway.config.sections.web import WebSection
from southbound import Driver, LineSettings
from southbound.identity import serial_block
from southbound.transport.timing import LineTiming


@dataclass(frozen=True)
class DevicePlan:
    name: str
    section: DeviceSection
    driver: Driver = field(compare=False)
    catalogue: PointCatalogue = field(compare=False)
    timing: LineTiming = field(default_factory=LineTiming)
    rows: tuple[MappingRow, ...] = field(init=False)
    """Those of the catalogue, by which two plans compare."""
    polling: Polling = field(init=False, compare=False)
    """Worked out here, and so not in the one step in which a reload switches."""

    def __post_init__(self) -> None:
        section = self.section
        watched = serial_block(self.driver) if section.serial_number else None
        polling = self.catalogue.polling(section.poll, section.settings_poll, self.timing, watched)
        object.__setattr__(self, "rows", self.catalogue.rows)
        object.__setattr__(self, "polling", polling)

    @property
    def write_deadline(self) -> float:
        return self.section.write_deadline or self.timing.write_deadline

    def with_driver(self, driver: Driver) -> "DevicePlan":
        return replace(self, driver=driver, catalogue=self.catalogue.for_driver(driver))

    def with_new_driver(self) -> "DevicePlan":
        """Each running line has its own drivers, since they learn as they run."""
        return self.with_driver(type(self.driver)(self.section.address, self.section.options))

    def on_wire(self, address: int | None) -> int | None:
        """A row's register or coil as clients address it. None if it is not on Modbus."""
        return None if address is None or self.section.unit is None else self.section.base + address

    def node_identifier(self, point: str) -> str:
        """The point's name in OPC UA, within its namespace."""
        row = self.catalogue.row_of.get(point)
        return f"{self.name}.{(row and row.node) or point}"

    def node_id(self, point: str) -> str:
        """As OPC UA clients write it."""
        return f"ns={NAMESPACE};s={self.node_identifier(point)}"


@dataclass(frozen=True)
class LinePlan:
    name: str
    port: str
    settings: LineSettings
    devices: tuple[DevicePlan, ...]
    load: float = field(default=0.0, compare=False)
    """An estimate of the share of the line's time that its polls take."""

    @property
    def place(self) -> tuple[str, bytes]:
        """What a line is known by: lines that share a port differ in their hello."""
        return self.port, self.settings.hello


@dataclass(frozen=True)
class Site:
    path: Path
    state: Path
    timezone: tzinfo
    modbus: ModbusSection | None
    opcua: OpcUaSection | None
    web: WebSection | None
    lines: tuple[LinePlan, ...]
    warnings: tuple[str, ...] = ()
    history: HistorySection | None = None
    """None if nothing is recorded."""

    @property
    def devices(self) -> Iterator[DevicePlan]:
        return (device for line in self.lines for device in line.devices)

    def runs_like(self, other: "Site") -> bool:
        """Whether the files of the two differ in nothing that counts, such as comments."""
        return replace(self, warnings=()) == replace(other, warnings=())
