"""From a device's keys to its plan: the driver, and the mapping checked against it."""

import functools
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gateway.config.catalogue import PointCatalogue
from gateway.config.findings import Findings, without_empty_values
from gateway.config.mapping import exported
from gateway.config.mapping.dialects import EXPORT
from gateway.config.mapping.header import Header
from gateway.config.mapping.reader import read_mapping
from gateway.config.mapping.rules import ResolvedMapping, default_mapping, resolve
from gateway.config.mapping.table import MappingFile
from gateway.config.sections.site_file import DeviceSection
from gateway.config.site import DevicePlan
from gateway.config.unit_rules import Placed
from gateway.formats.problems import ConfigError, did_you_mean, quoted
from gateway.formats.yaml_text import KeyPath
from southbound import Driver, driver_names, load_driver
from southbound.identity import serial_block

# A wheel holds the shipped mappings inside the package; a checkout, beside it.
_PACKAGE = Path(__file__).parents[1]
SHIPPED = (
    _PACKAGE / "mappings" if (_PACKAGE / "mappings").is_dir() else _PACKAGE.parent / "mappings"
)


def shipped_mapping(driver: Driver | type[Driver]) -> Path | None:
    built_in = SHIPPED / f"{driver.name}.csv"
    return driver.mapping_file or (built_in if built_in.is_file() else None)


@functools.cache
def _filled_gaps(driver: str) -> tuple[range, ...]:
    gaps = tomllib.loads((SHIPPED / "filled_gaps.toml").read_text("utf-8"))
    return tuple(range(first, last + 1) for first, last in gaps.get(driver, ()))


class DeviceReader:
    """Checks each mapping once for each kind of device that uses it."""

    def __init__(self, folder: Path, findings: Findings, read: Callable[[Path], bytes]) -> None:
        """`read` must give the same for a file each time."""
        self.headers: dict[Path, Header] = {}
        self.unaddressed: set[KeyPath] = set()
        """Devices whose address is bad. Their drivers have a stand-in."""
        self._folder = folder
        self._read = read
        self._findings = findings
        self._kept: dict[Path, MappingFile | None] = {}
        self._resolved: dict[tuple[object, ...], ResolvedMapping] = {}
        self._catalogues: dict[ResolvedMapping, PointCatalogue] = {}
        self._named: set[tuple[object, ...]] = set()

    def read(self, given: Any, path: KeyPath) -> Placed | None:
        """A plan as far as one can be made; it is fit to run only if nothing was reported."""
        section, bad = self._findings.validate(DeviceSection, given, path)
        if not section or not (kind := self._kind(section.driver, (*path, "driver"))):
            return None
        options = without_empty_values(section.options, kind.options_model)
        section = section.model_copy(update={"options": options})
        if not (driver := self._driver(kind, section, path, bad)):
            return None
        name, mapping = str(path[-1]), self._mapping(section, driver, path)
        clock = driver.points.get("clock") if section.clock_sync else None
        if section.clock_sync and not (clock and clock.writable):
            cause = f"{driver.name} devices have no clock that can be set"
            self._findings.report((*path, "clock_sync"), cause, "remove `clock_sync`")
        if section.serial_number and not serial_block(driver):
            cause = f"{driver.name} devices tell no serial number"
            self._findings.report((*path, "serial_number"), cause, "remove `serial_number`")
        if mapping.service_points and not section.service:
            cause = f"{name} maps service points ({', '.join(mapping.service_points[:5])})"
            fix = "writes to them are refused unless the device has `service: true`"
            self._findings.report(path, cause, fix, warning=True)
        if section.unit and (others := mapping.units - {section.unit}):
            cause = f"the mapping of {name} names unit {min(others)}, but only `unit` counts"
            self._findings.report((*path, "unit"), cause, "make them agree", warning=True)
        spans = () if bad & {"base", "mapping"} else mapping.spans
        gaps = () if section.mapping or driver.mapping_file else _filled_gaps(driver.name)
        lenient = mapping.lenient if section.mapping or driver.mapping_file else frozenset()
        if mapping not in self._catalogues:
            self._catalogues[mapping] = PointCatalogue(driver, mapping.rows)
        plan = DevicePlan(name, section, driver, self._catalogues[mapping].for_driver(driver))
        return Placed(plan, path, spans, mapping.coils, gaps, lenient)

    def _kind(self, name: str, path: KeyPath) -> type[Driver] | None:
        try:
            return load_driver(name)
        except ValueError as error:
            if name in driver_names():
                self._findings.report(path, str(error), "reinstall its package")
            else:
                fix = did_you_mean(name, driver_names())
                self._findings.report(path, f"unknown driver {quoted(name)}", fix)
            return None

    def _driver(
        self, kind: type[Driver], section: DeviceSection, path: KeyPath, bad: set[object]
    ) -> Driver | None:
        report = self._findings.report
        address: Any = section.address
        try:
            kind.parse_address(address)
        except ValueError as error:
            if "address" not in bad:
                verb = "remove" if kind.example_address is None else "set"
                report((*path, "address"), str(error), f"{verb} `address`")
            address = kind.example_address
            self.unaddressed.add(path)
        options, bad_options = self._findings.validate(
            kind.options_model, section.options, (*path, "options"), kind.example_options
        )
        if options is None:
            return None
        good = {key: value for key, value in section.options.items() if key not in bad_options}
        try:
            return kind(address, {**kind.example_options, **good} if bad_options else good)
        except Exception as error:  # a driver from another package may raise anything
            cause = str(error) if isinstance(error, ValueError) else repr(error)
            report((*path, "options"), cause, f"see the options of {kind.name}")
            return None

    def _mapping(self, section: DeviceSection, driver: Driver, path: KeyPath) -> ResolvedMapping:
        # Options can add points. Secrets cannot, and this shows them all alike.
        kind = type(driver), repr(driver.options.model_dump())
        if kind not in self._named:
            self._named.add(kind)
            for problem in driver.naming_problems():
                cause = f"the {driver.name} driver has a bad name: {problem}"
                self._findings.report((*path, "driver"), cause, "tell its author")
        key = *kind, section.mapping
        if key in self._resolved:
            return self._resolved[key]
        file = self._folder / section.mapping if section.mapping else shipped_mapping(driver)
        table = self._table(file, path) if file else None
        if table and table.header.dialect is EXPORT:  # each device has rows of its own in it
            return self._resolve(self._own_rows(table, path), driver)
        self._resolved[key] = self._resolve(table, driver)
        return self._resolved[key]

    def _resolve(self, table: MappingFile | None, driver: Driver) -> ResolvedMapping:
        mapping = resolve(table, driver) if table else default_mapping(driver)
        self._findings.problems += mapping.problems
        return mapping

    def _own_rows(self, export: MappingFile, path: KeyPath) -> MappingFile | None:
        if not (rows := exported.rows_for(export, str(path[-1]))):
            names = ", ".join(map(quoted, exported.devices_in(export)[:5]))
            cause = f"{export.name} has rows for {names}, and none for {path[-1]}"
            self._findings.report((*path, "mapping"), cause, "export one device, with --device")
        return rows

    def _table(self, file: Path, path: KeyPath) -> MappingFile | None:
        """A table takes megabytes, so it is kept only once it has been needed twice."""
        if file in self._kept:
            return self._kept[file]
        if file in self.headers:
            self._kept[file] = read_mapping(self._read(file), file)
            return self._kept[file]
        data = None
        try:
            table = read_mapping(data := self._read(file), file)
        except ConfigError as error:
            if data is None:
                cause = f"the mapping {file} {error.problems[0].cause}"
                fix = "check the path; a relative one starts at the site file"
                self._findings.report((*path, "mapping"), cause, fix)
            else:
                self._findings.problems += error.problems
            self._kept[file] = None
            return None
        self.headers[file] = table.header
        self._findings.problems += table.problems
        return table
