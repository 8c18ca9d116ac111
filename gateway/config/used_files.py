"""Whether a site needs a file, so that no command writes over it."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gateway.config.devices import SHIPPED, shipped_mapping
from gateway.config.mapping.dialects import PLAIN
from gateway.config.mapping.reader import read_mapping
from gateway.config.mapping.table import PLACING
from gateway.config.sections.site_file import SiteFile
from gateway.formats.problems import ConfigError
from gateway.formats.text import read_file
from gateway.formats.yaml_text import parse_yaml
from southbound import driver_names, load_driver

INSTALLED_SITES = Path("/etc/gateway")
# An installed gateway can write nowhere but in its state folder, so a new export may go there,
# unless the gateway could take it for a file of its own.
STATE_SUFFIXES = ("", ".json", ".jsonl", ".db", ".sqlite", ".sock", ".pem", ".der", ".crl")


def use_of(file: Path, site: Path | None = None) -> str | None:
    """What the file is to `site` or to a site nearby, in words; None if it is nothing to them."""
    file = _real(file)
    if file.parent == _real(SHIPPED) or any(_same(file, each) for each in _shipped()):
        return "among the mappings that come with the gateway"
    for path in dict.fromkeys([site, *_nearby(file)]):
        if path and (use := _use_by(path, file)):
            return use
    return "a mapping, which a site elsewhere may use" if _is_mapping(file) else None


def _is_mapping(file: Path) -> bool:
    """One that somebody wrote. An earlier export may be replaced."""
    try:
        header = read_mapping(read_file(file), file).header
    except ConfigError:
        return False
    placed = any(column in header.columns for column in PLACING)
    return header.dialect is PLAIN and placed and "point" not in header.renamed


def used_by_another_site(file: Path, site: Path) -> bool:
    file = _real(file)
    return any(not _same(other, site) and _use_by(other, file) for other in _nearby(file))


def _shipped() -> Iterator[Path]:
    for name in driver_names():
        with contextlib.suppress(ValueError):
            if mapping := shipped_mapping(load_driver(name)):
                yield mapping


def _nearby(file: Path) -> Iterator[Path]:
    """What may be site files: a command such as `points` is given none."""
    if file.exists():
        for folder in (*file.parents[:3], Path(), INSTALLED_SITES):
            with contextlib.suppress(OSError):
                yield from sorted([*folder.glob("*.yaml"), *folder.glob("*.yml")])


def _use_by(site: Path, file: Path) -> str | None:
    """The site is not validated: one with a mistake in it needs its files too."""
    try:
        keys = parse_yaml(read_file(site), site, os.environ).value
    except ConfigError:
        return None
    if not isinstance(keys, dict) or "lines" not in keys:
        return None
    if _same(file, site):
        return "a site file"
    for key, text in _texts(keys):
        if key != "description" and _same(file, site.parent / text):
            return f"the `{key}` of {site}"
    state = _real(site.parent / str(keys.get("state") or SiteFile.model_fields["state"].default))
    if file.is_relative_to(state):
        kept = file.exists() or file.suffix in STATE_SUFFIXES
    else:
        kept = file.exists() and any(_same(file, each) for each in _files_in(state))
    return f"in the state folder of {site}" if kept else None


def _files_in(folder: Path) -> Iterator[Path]:
    """Any of them may be a link to a file elsewhere."""
    for parent, _, names in os.walk(folder):
        yield from (Path(parent, name) for name in names)


def _texts(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Every value with its key, so that no key that names a file can be forgotten here."""
    if isinstance(value, dict):
        for inner_key, inner in value.items():
            yield from _texts(inner, inner_key)
    elif isinstance(value, list):
        for inner in value:
            yield from _texts(inner, key)
    elif value:
        yield key, value


def _real(path: Path) -> Path:
    return Path(os.path.realpath(str(path).replace("\0", "")))


def _same(one: Path, other: Path) -> bool:
    """Also through symbolic and hard links."""
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False
