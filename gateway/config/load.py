"""From a site file to a resolved Site."""

import csv
from pathlib import Path

import tzlocal
from ruamel.yaml import YAML

from gateway.config.mapping_row import MappingRow
from gateway.config.site import DevicePlan, LinePlan, Site
from gateway.config.site_file import DeviceSection, LineSection, SiteFile
from gateway.status import STATUS_POINTS
from southbound import LineSettings, load_driver

# A wheel holds the shipped mappings inside the package; a checkout, beside it.
_PACKAGE = Path(__file__).parents[1]
SHIPPED = (
    _PACKAGE / "mappings" if (_PACKAGE / "mappings").is_dir() else _PACKAGE.parent / "mappings"
)


def load_site(path: Path) -> Site:
    """Raises ConfigError with every problem found."""
    file = SiteFile.model_validate(YAML(typ="base").load(path))
    lines = tuple(_line(path.parent, name, section) for name, section in file.lines.items())
    zone = file.timezone or tzlocal.get_localzone()
    return Site(path, path.parent / file.state, zone, file.modbus, file.opcua, file.web, lines)


def _line(folder: Path, name: str, line: LineSection) -> LinePlan:
    devices = tuple(_device(folder, name, section) for name, section in line.devices.items())
    first = devices[0].driver
    given = line.model_dump(exclude={"port", "devices"}, exclude_none=True)
    settings = LineSettings(**{"baud": first.baud, "parity": first.parity, **given})
    return LinePlan(name, line.port, settings, devices)


def _device(folder: Path, name: str, section: DeviceSection) -> DevicePlan:
    driver = load_driver(section.driver)(section.address, section.options)
    file = folder / section.mapping if section.mapping else driver.mapping_file
    rows = []
    with (file or SHIPPED / f"{driver.name}.csv").open(encoding="utf-8") as text:
        for record in csv.DictReader(text):
            cells = {key: cell for key, cell in record.items() if cell}
            if "register" in cells:
                cells["address"] = cells.pop("register")
            if cells.get("type", "").startswith("text"):
                cells["type"], cells["length"] = "text", cells["type"][4:]
            if "alarm" in cells:
                limits = {word[0]: word[1:] for word in cells["alarm"].split()}
                cells["alarm"] = limits.get("<"), limits.get(">")
            rows.append(MappingRow.model_validate(cells))
    mapped = {row.point for row in rows}
    rows += [MappingRow(point=point) for point in STATUS_POINTS if point not in mapped]
    return DevicePlan(name, section, tuple(rows), driver)
