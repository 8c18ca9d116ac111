"""Adds the devices that a scan finds on a port to the site file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from gateway.commissioning import ToolError, drivers, new_site, secrets
from gateway.commissioning.editing.draft import EditedMeanwhile, SiteDraft
from gateway.commissioning.editing.saving import check_writable
from gateway.commissioning.scan.planning import Search, addresses_of
from gateway.commissioning.scan.scanner import Found, words
from gateway.commissioning.site_text import device_name, flow
from gateway.config.line_rules import dial_in_apart, same_port
from gateway.config.site import LinePlan, Site
from gateway.formats.yaml_text import parse_yaml
from southbound import Driver
from southbound.settings import can_share

# Seconds to listen if every chosen driver announces itself, so that no probe needs the time.
LISTEN_ONLY = 20.0
SAVE_ATTEMPTS = 20


class Added(NamedTuple):
    line: str
    name: str
    unit: int | None
    found: Found


class DeviceAdder:
    """What to scan a port for, given the site, and how to write what is found into its file."""

    def __init__(self, path: Path, asked: Search, listen: float | None = None) -> None:
        """The options of `asked` are as typed in a file. Raises ConfigError for a faulty site."""
        check_writable(path)
        self.path = path
        self._asked = asked
        draft = self._open()
        self.site = draft.check()
        self.line = self._line_in(self.site)
        search = self._fitted_to(self.line) if self.line else asked
        kinds = drivers.chosen(search.drivers)
        self._typed = replace(search, options={**self._inherited(draft, kinds), **asked.options})
        if listen is None:
            listen = LISTEN_ONLY if all(kind.announces_itself for kind in kinds) else asked.listen
        options = _with_variables(self._typed.options)
        self.search = replace(search, options=options, listen=listen, brief=True)

    @property
    def is_complete(self) -> bool:
        """What the user asks for is in the site, so there is nothing to scan for."""
        if self.line and not _has_room(self.line):
            return True
        kinds = drivers.chosen(self.search.drivers)
        sought = {(kind.name, a) for kind in kinds for a in addresses_of(kind, self.search)}
        known = set(self.search.known)
        if not self._asked.drivers:
            return bool(sought) and {a for _, a in sought} <= {a for _, a in known}
        return bool(sought) and sought <= known

    def preview(self, found: Sequence[Found]) -> list[Added]:
        draft = self._open()
        added = self.add_to(draft, found)
        draft.check()
        return added

    def save(self, found: Sequence[Found]) -> tuple[list[Added], Site]:
        """Adds to the file as it is now, so that an edit made meanwhile stays."""
        for _ in range(SAVE_ATTEMPTS):
            draft = self._open()
            is_new, added = draft.original is None, self.add_to(draft, found)
            if not added:
                return added, draft.check()
            try:
                site = draft.save(private=bool(self.written_secrets(found)))
            except EditedMeanwhile:
                continue
            if is_new:
                new_site.offer_schema(self.path.parent)
            return added, site
        raise ToolError(f"{self.path} keeps being edited, and nothing was added")

    def written_secrets(self, found: Sequence[Found]) -> list[str]:
        """The options that the user has given in the clear, and that go into the file so."""
        return sorted(
            {
                key
                for each in found
                for key, value in self._asked.options_of(type(each.driver)).items()
                if secrets.is_secret(type(each.driver), key) and "${" not in value
            }
        )

    def _open(self) -> SiteDraft:
        return SiteDraft(self.path, new=new_site.head(self.path.name))

    def _line_in(self, site: Site) -> LinePlan | None:
        port = self._asked.site_port
        lines = [line for line in site.lines if same_port(line.port, port)]
        hello = self._asked.wiring.hello
        for line in lines:
            if line.settings.hello == hello:
                return line
            if not can_share(line.settings.hello, hello):
                fix = "give a --hello" if line.settings.hello else "give that one a `hello` first"
                raise ToolError(f"line {line.name} has this port, and must be told apart; {fix}")
        return None

    def _fitted_to(self, line: LinePlan) -> Search:
        """The search, narrowed to the settings of this line and to the drivers that can join it."""
        asked, own = self._asked, line.settings
        contrary = {
            f"baud {own.baud}": asked.bauds and own.baud not in asked.bauds,
            f"parity {own.parity}": asked.parity not in (None, own.parity),
            "no echo": asked.echo and not own.echo,
        } | {
            f"another `{key}`": getattr(own, key) != getattr(asked.wiring, key)
            for key in asked.line_keys
        }
        if setting := next((text for text, differs in contrary.items() if differs), None):
            raise ToolError(f"this port is line {line.name}, with {setting}; change that first")
        there = [type(device.driver) for device in line.devices]
        kinds = drivers.chosen(asked.drivers) if asked.drivers or asked.addresses else there
        if _has_room(line) and there[0].shares_line:
            fitting = [kind for kind in kinds if kind.shares_line]
        else:
            fitting = [kind for kind in kinds if kind in there]
        if asked.drivers and (odd := [kind.name for kind in kinds if kind not in fitting]):
            taken = f"line {line.name}, with {line.devices[0].name}"
            raise ToolError(f"this port is {taken}, and {odd[0]} devices cannot share it")
        fitting.sort(key=lambda kind: kind not in there)
        return replace(
            asked,
            drivers=[kind.name for kind in fitting],
            bauds=[own.baud],
            parity=own.parity,
            wiring=own,
            echo=own.echo,
            timeout=asked.timeout or own.timeout,
            known=[(device.driver.name, device.driver.address) for device in line.devices],
        )

    def _inherited(self, draft: SiteDraft, kinds: Sequence[type[Driver]]) -> dict[str, str]:
        """The plain options of the line's last device of each kind."""
        if not self.line:
            return {}
        last = {type(device.driver): device.name for device in self.line.devices}
        typed = draft.devices(self.line.name)
        return {
            key: value
            for kind in kinds
            if kind in last
            for key, value in (typed[last[kind]].get("options") or {}).items()
            if isinstance(value, str)
        }

    def add_to(self, draft: SiteDraft, found: Sequence[Found]) -> list[Added]:
        line = self._line_in(draft.check())
        there = {(d.driver.name, d.driver.address) for d in line.devices} if line else set()
        new = [each for each in found if (each.driver.name, each.driver.address) not in there]
        new.sort(key=lambda each: (len(address := str(each.driver.address)), address))
        if not new:
            return []
        units = iter(draft.free_units())
        name = line.name if line else draft.free_line_name()
        if line:
            draft.change_line(name, self._line_changes(line, new[0]))
        else:
            keys = {"port": self._asked.site_port, **self._line_keys(new[0])}
            draft.add_line(name, keys)
        added = []
        for each in new:
            driver, unit = each.driver, next(units, None)
            device = draft.free_device_name(device_name(driver.name, driver.address))
            options = self._typed.options_of(type(driver))
            keys = {"driver": driver.name, "address": driver.address, "unit": unit}
            keys["serial_number"] = str(each.facts.get("serial_number", "")).strip() or None
            draft.add_device(name, device, keys | {"options": options}, words(each.facts))
            added.append(Added(name, device, unit, each))
        return added

    def _line_keys(self, found: Found) -> dict[str, object]:
        settings = found.settings
        keys = {"baud": settings.baud, "parity": settings.parity, "echo": settings.echo or None}
        return {**keys, **self._longer_timeout(found.driver.timeout), **self._asked.line_keys}

    def _line_changes(self, line: LinePlan, found: Found) -> dict[str, object]:
        """The line's keys to write out, where the new driver's defaults differ from the old's."""
        keys = {
            key: value
            for key in ("baud", "parity")
            if (value := getattr(line.settings, key)) != getattr(found.driver, key)
            and value == getattr(line.devices[0].driver, key)
        }
        return keys | self._longer_timeout(line.settings.timeout or found.driver.timeout)

    def _longer_timeout(self, otherwise: float) -> dict[str, object]:
        """The scan's timeout as a key, if it is longer: a shorter one only hurried the scan."""
        timeout = self._asked.timeout
        return {"timeout": f"{timeout:g}s"} if timeout and timeout > otherwise else {}


def _has_room(line: LinePlan) -> bool:
    shared = all(device.driver.shares_line for device in line.devices)
    return shared or dial_in_apart(line.port, line.devices, line.settings.hello)


def _with_variables(options: Mapping[str, Any]) -> dict[str, Any]:
    document = parse_yaml(flow(options).encode(errors="replace"), "--option", os.environ)
    if document.problems:
        raise ToolError(f"--option: {document.problems[0].cause}")
    return dict(document.value)
