"""The scan of `gateway add`, run inside a gateway for someone who asks now and then how it goes."""

import asyncio
import logging
import re
import secrets
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from gateway.commissioning import ToolError, drivers, line_keys
from gateway.commissioning.add import DeviceAdder
from gateway.commissioning.scan.held_port import LivePort
from gateway.commissioning.scan.own_port import OwnPort
from gateway.commissioning.scan.planning import Search
from gateway.commissioning.scan.scanner import Scan
from gateway.commissioning.setup import forms
from gateway.commissioning.setup.edits import MAX_TEXT, DraftEditor, Edit, checked
from gateway.commissioning.setup.folder import Folder
from gateway.commissioning.site_text import device_name
from gateway.config.line_rules import same_port
from gateway.config.site import Site
from gateway.core.live_lines import LiveLine

log = logging.getLogger(__name__)

KEYS = ("baud", "parity", "echo", "timeout", *line_keys.KEYS)


class ScanRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    port: str | None = Field(None, max_length=MAX_TEXT)
    line: str | None = None
    """In place of `port`, that of this line."""
    drivers: list[str] = Field(default_factory=list)
    addresses: str = Field("", max_length=60)
    options: dict[str, str] = Field(default_factory=dict, repr=False)
    keys: dict[str, str] = Field(default_factory=dict)
    """The line's keys, such as `baud`."""


def adder_for(site: Site, asked: ScanRequest) -> DeviceAdder:
    """Blocks. Raises ToolError or ConfigError."""
    known = forms.line_keys()
    given = checked(asked.keys, {name: known[name] for name in KEYS})
    line = next((line for line in site.lines if line.name == asked.line), None)
    port = line.port if line else str(checked({"port": asked.port}, known)["port"] or "").strip()
    if not line:
        Folder(site).check_port(port)
    keys = {key: _text(value) for key, value in given.items() if value is not None}
    typed = {key: keys.pop(key) for key in line_keys.KEYS if key in keys}
    with drivers.explained("the line"):
        section = line_keys.section_of(port, keys)
    kinds = drivers.chosen(asked.drivers)
    declared = {name: key for kind in kinds for name, key in forms.option_keys(kind).items()}
    options = {k: _text(v) for k, v in checked(asked.options, declared).items() if v is not None}
    search = Search(
        port,
        asked.drivers,
        drivers.addresses([asked.addresses] if asked.addresses.strip() else []),
        options,
        [section.baud] if section.baud else [],
        section.parity,
        section.echo,
        section.timeout,
        wiring=line.settings if line else line_keys.wiring(port, typed),
        line_keys={} if line else typed,
    )
    adder = DeviceAdder(site.path, search)
    if not adder.line and any(same_port(each.port, port) for each in site.lines):
        raise ToolError("the gateway holds this port for other modems; add the line by hand")
    return adder


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


class PortScan:
    """A scan that starts when it is made. What it has found can be added even if it fails."""

    def __init__(self, adder: DeviceAdder, lines: Callable[[], Iterable[LiveLine]]) -> None:
        self.id = secrets.token_hex(4)
        self._adder = adder
        reach = partial(LivePort, lines, adder.line.place) if adder.line else OwnPort
        self._scan = Scan(adder.search, reach)
        self._notes: list[str] = []
        self._progress = 0.0, 0.0
        self._failure = ""
        self._task = asyncio.create_task(self._run(), name="scan")

    @property
    def is_running(self) -> bool:
        return not self._task.done()

    async def stop(self) -> None:
        """Returns once the port is free."""
        if not self._task.cancelling():
            self._task.cancel()
        await asyncio.wait([self._task])

    def describe(self, site: Site) -> dict[str, Any]:
        ended = "cancelled" if self._task.cancelled() else "failed" if self._failure else "done"
        search = self._adder.search
        there = {
            (device.driver.name, device.driver.address)
            for line in site.lines
            if same_port(line.port, search.site_port) and line.settings.hello == search.wiring.hello
            for device in line.devices
        }
        return {
            "id": self.id,
            "port": self._adder.line.name if self._adder.line else search.port,
            "held": bool(self._adder.line),
            "state": "running" if self.is_running else ended,
            "done": self._progress[0],
            "total": self._progress[1],
            "message": self._failure,
            "notes": self._notes,
            "found": [
                {
                    "name": device_name(driver.name, driver.address),
                    "driver": driver.name,
                    "address": driver.address,
                    "baud": settings.baud,
                    "facts": {name: str(fact) for name, fact in facts.items()},
                    "added": (driver.name, driver.address) in there,
                }
                for driver, settings, facts in self._scan.found
            ],
        }

    def add(self, editor: DraftEditor, index: int, name: str | None) -> None:
        """Blocks. The device goes into the draft as `gateway add` would write it."""
        if not 0 <= index < len(self._scan.found):
            raise ToolError("the scan has not found this device")
        for added in self._adder.add_to(editor.draft, [self._scan.found[index]]):
            editor.kinds[added.name] = type(added.found.driver)
            editor.apply(Edit(op="change", device=added.name, rename=name))

    def note(self, message: str) -> None:
        if not message.startswith(("Scanning", "Found")):  # `describe` tells both
            self._notes.append(_without_flags(message))

    def progress(self, task: str, done: float, total: float) -> None:
        self._progress = done, total

    async def _run(self) -> None:
        try:
            if not self._adder.is_complete:
                await self._scan.run(self)
        except ToolError as error:
            self._failure = _without_flags(str(error))
        except Exception:
            log.exception("the scan failed")
            self._failure = "the gateway failed; see its log"


def _without_flags(message: str) -> str:
    """Rewords the command's flags as the form's fields: --baud becomes `baud`."""
    return re.sub(r"--(?:option )?(\w+)(?:=\.\.\.)?", r"`\1`", message)
