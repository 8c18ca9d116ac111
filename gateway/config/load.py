"""From a site file to a resolved Site, or to all that is wrong with it."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from gateway.config import line_rules
from gateway.config.devices import SHIPPED, DeviceReader
from gateway.config.findings import Findings
from gateway.config.host_zone import host_zone
from gateway.config.mapping.header import Header
from gateway.config.mapping.table import CLOSING
from gateway.config.modbus_rules import BeyondLimit, modbus_problems
from gateway.config.sections.history import HistorySection
from gateway.config.sections.modbus import ModbusSection
from gateway.config.sections.site_file import NAME, OWN_KEYS, VERSION, LineSection, SiteFile
from gateway.config.site import DevicePlan, LinePlan, Site
from gateway.config.typing_slips import report_missing_scheme, report_slips
from gateway.config.unit_rules import Placed, fit_units
from gateway.formats.problems import ConfigError, Problem, quoted, refusal
from gateway.formats.text import read_file
from gateway.formats.yaml_text import Document, KeyPath, parse_yaml
from southbound.settings import Endpoint
from southbound.transport.timing import LineTiming

__all__ = ["SHIPPED", "Report", "check_site", "load_site"]

# Lines and devices are validated one by one, so that a bad one hides no other problem.
_ANY_DEVICES = {"device": {"driver": ""}}


@dataclass(frozen=True)
class Report:
    site: Site | None
    """None if there is any error."""
    problems: list[Problem]
    """Errors and warnings: the site file's, then each mapping's, in the order of their lines."""
    mappings: Mapping[Path, Header] = field(default_factory=dict)
    """The header of each that could be read."""

    @property
    def errors(self) -> list[Problem]:
        return [problem for problem in self.problems if not problem.warning]


def load_site(path: Path, read: Callable[[Path], bytes] = read_file) -> Site:
    """Raises ConfigError with every error found. `read` fetches the file and its mappings."""
    report = check_site(path, read=read)
    if report.site is None:
        raise ConfigError(report.errors)
    return report.site


def check_site(
    path: Path, data: bytes | None = None, read: Callable[[Path], bytes] = read_file
) -> Report:
    """`data` stands in for the content of the site file."""
    try:
        document = parse_yaml(read(path) if data is None else data, path, os.environ)
        _check_version(document)
    except ConfigError as error:
        return Report(None, error.problems)
    return _SiteReader(path, document, cache(read)).read()


def _check_version(document: Document) -> None:
    if not isinstance(document.value, dict):
        cause = "the file is empty" if document.value is None else "this is not a site file"
        raise refusal(document.name, document.line(()), cause, "`gateway init` writes one")
    version = str(document.value.get("version"))
    if re.fullmatch("[0-9]{1,9}", version) and int(version) > VERSION:
        cause = f"the file's format is version {version}, and this gateway reads version {VERSION}"
        raise refusal(document.name, document.line(["version"]), cause, "upgrade the gateway")


def _completed(line: LinePlan, narrowed: Mapping[str, DevicePlan]) -> LinePlan:
    """With the devices as they fit into their Modbus units, each knowing the line's timing."""
    apart = line_rules.dial_in_apart(line.port, line.devices, line.settings.hello)
    timing = LineTiming.of(line.settings, 1 if apart else len(line.devices))
    devices = (replace(narrowed.get(each.name, each), timing=timing) for each in line.devices)
    return replace(line, devices=tuple(devices))


class _SiteReader:
    def __init__(self, path: Path, document: Document, read: Callable[[Path], bytes]) -> None:
        self._path = path
        self._findings = Findings(document)
        self._devices = DeviceReader(path.parent, self._findings, read)
        self._ports = line_rules.Ports()
        self._placed: list[Placed] = []
        self._names: dict[tuple[str, str], KeyPath] = {}
        self._complete = True
        """Every device has a plan."""

    def read(self) -> Report:
        given = self._findings.document.value
        top = {key: value for key, value in given.items() if not key.startswith(OWN_KEYS)}
        if "lines" in top and isinstance(top["lines"], dict | None):
            top["lines"] = {}
        if top.get("version") is None:
            self._findings.report((), "`version` is missing", f"start with `version: {VERSION}`")
            top["version"] = VERSION
        stand_ins = {"version": VERSION, "lines": {}}
        file, _ = self._findings.validate(SiteFile, top, (), stand_ins)
        file = file or SiteFile.model_validate(stand_ins)
        self._claim_server_ports(file)
        file = self._with_slave_port(file)
        lines = [self._line(keys, path) for keys, path in self._entries(given, ("lines",), "line")]
        narrowed = fit_units(self._placed, file.modbus, self._findings)
        plans = tuple(_completed(line, narrowed) for line in filter(None, lines))
        if file.modbus and self._complete:
            self._check_modbus(file.modbus)
        zone, history = file.timezone or host_zone(self._findings), self._history(file)
        report_slips(self._findings)
        problems = sorted(
            dict.fromkeys(self._findings.problems),
            key=lambda each: (each.file != self._path, str(each.file), each.line or 0),
        )
        if zone is None or not all(problem.warning for problem in problems):
            return Report(None, problems, self._devices.headers)
        state = self._path.parent / file.state
        servers = file.modbus, file.opcua, file.web
        site = Site(self._path, state, zone, *servers, plans, tuple(map(str, problems)), history)
        return Report(site, problems, self._devices.headers)

    def _check_modbus(self, modbus: ModbusSection) -> None:
        devices = {placed.device.name: placed.device for placed in self._placed}
        lenient = {placed.device.name for placed in self._placed if placed.lenient & CLOSING}
        for path, cause in modbus_problems(modbus, devices):
            if warning := isinstance(cause, BeyondLimit) and path[-2] in lenient:
                cause += ", so the watchdog will not write it"
            fix = f"correct or remove `{path[-1]}`"
            self._findings.report(("modbus", *path), cause, fix, warning=warning)

    def _history(self, file: SiteFile) -> HistorySection | None:
        if not (file.history or file.opcua or file.web):
            return None
        keys = file.history.model_dump(exclude_unset=True) if file.history else {}
        for key in HistorySection.model_fields:
            if file.opcua and (alias := f"history_{key}") in file.opcua.model_fields_set:
                if key in keys:
                    cause = f"`{alias}` and `history.{key}` are the same setting"
                    self._findings.report(("opcua", alias), cause, f"remove `{alias}`")
                keys[key] = getattr(file.opcua, alias)
        return HistorySection(**keys)

    def _claim_server_ports(self, file: SiteFile) -> None:
        for name in ("modbus", "opcua", "web"):
            if section := getattr(file, name):
                self._claim(Endpoint("listen", *section.listen), (name, "listen"), f"`{name}`")
        if file.modbus and (rtu := file.modbus.rtu_listen):
            self._claim(Endpoint("listen", *rtu), ("modbus", "rtu_listen"), "`modbus.rtu_listen`")

    def _with_slave_port(self, file: SiteFile) -> SiteFile:
        if not (file.modbus and (serial := file.modbus.serial)):
            return file
        path = "modbus", "serial", "port"
        if "://" in serial.port:
            fix = "name a serial port; for RTU over TCP, use `modbus.rtu_listen`"
            self._findings.report(path, f"{quoted(serial.port)} is no serial port", fix)
            return file
        port = self._port(serial.port, path, b"", "`modbus.serial`")
        modbus = file.modbus.model_copy(update={"serial": serial.model_copy(update={"port": port})})
        return file.model_copy(update={"modbus": modbus})

    def _claim(self, endpoint: Endpoint, path: KeyPath, owner: str, hello: bytes = b"") -> None:
        if clash := self._ports.claim(endpoint, owner, hello):
            earlier, fix = clash
            self._findings.report(path, f"{owner} has the same port as {earlier}", fix)

    def _entries(self, parent: Any, path: KeyPath, kind: str) -> Iterator[tuple[Any, KeyPath]]:
        """The lines, or a line's devices, with their names checked."""
        entries = parent.get(path[-1]) if isinstance(parent, dict) else None
        for name, keys in entries.items() if isinstance(entries, Mapping) else ():
            here = (*path, name)
            # Some file systems ignore case.
            first = self._names.setdefault((kind, name.lower()), here)
            if not re.fullmatch(NAME, name):
                fix = "use up to 64 Latin letters, digits, _ and -"
                self._findings.report(here, f"{quoted(name)} cannot be a {kind}'s name", fix)
            elif first != here:
                line = self._findings.document.line(first)
                cause = f"there is already a {kind} named {first[-1]}, on line {line}"
                self._findings.report(here, cause, "rename one of them")
            yield keys, here

    def _line(self, given: Any, path: KeyPath) -> LinePlan | None:
        name, findings, own = str(path[-1]), self._findings, given
        if isinstance(given, dict) and given.get("devices") and isinstance(given["devices"], dict):
            own = given | {"devices": _ANY_DEVICES}
        section, _ = findings.validate(LineSection, own, path, {"devices": _ANY_DEVICES})
        entries = self._entries(given, (*path, "devices"), "device")
        read = [self._devices.read(keys, place) for keys, place in entries]
        placed = list(filter(None, read))
        self._placed += placed
        self._complete &= bool(read) and all(read)
        hello = (section and section.hello) or b""
        port = self._port(section.port, (*path, "port"), hello) if section else None
        devices = tuple(each.device for each in placed)
        apart = port is not None and line_rules.dial_in_apart(port, devices, hello)
        addressed = [p.device for p in placed if p.path not in self._devices.unaddressed]
        line_rules.check_sharing(name, addressed, apart, findings)
        if not (section and port and placed):
            return None
        for key, cause in line_rules.misplaced_keys(section, port).items():
            findings.report((*path, key), cause, "remove it")
        if not apart and Endpoint.parse(port).scheme == "listen":
            line_rules.check_strangers(name, section, devices, findings)
        settings = line_rules.line_settings(name, section, devices, findings)
        load = line_rules.estimate_load(settings, devices, apart)
        line_rules.check_load(name, load, findings)
        line_rules.check_write_time(name, port, settings, devices, findings)
        return LinePlan(name, port, settings, devices, load)

    def _port(self, port: str, path: KeyPath, hello: bytes, owner: str = "") -> str | None:
        port = port.strip()
        report_missing_scheme(port, path, self._findings)
        # A bare name such as COM3 is not a path.
        if "://" not in port and "/" in port[1:] and not port.startswith("/"):
            port = str(self._path.parent.absolute() / port)
        try:
            self._claim(Endpoint.parse(port), path, owner or f"line {path[1]}", hello)
        except ValueError as error:
            fix = "write it like /dev/ttyUSB0, COM3, tcp://host:4001 or listen://0.0.0.0:4001"
            self._findings.report(path, f"the port cannot be used: {error}", fix)
            return None
        return port
