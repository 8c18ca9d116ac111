"""The serial number that each device had last, so that a change is noticed across a restart."""

import asyncio
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from gateway.core.state.files import DISK_PATIENCE, load_json, save_json
from gateway.formats.problems import ConfigError

log = logging.getLogger(__name__)

VERSION = 1


@dataclass
class KnownUnit:
    place: str
    """Line, driver and address: finds a device that was renamed while the gateway was stopped."""
    seen: str | None = None
    """Of the unit that answered last."""
    served: str | None = None
    """Of the last unit that was not refused."""
    name: Annotated[str, Field(exclude=True)] = ""
    """Under which it is kept."""


_STORED = TypeAdapter(dict[str, KnownUnit])


class SerialNumbers:
    """`serial_numbers.json`. Without the file, a change during a stop goes unnoticed."""

    def __init__(self, state: Path) -> None:
        self._path = state / "serial_numbers.json"
        self._saving: asyncio.Task[None] | None = None
        self._unsaved = self._failing = False
        self._of: dict[str, KnownUnit] = {}
        """By device."""
        try:
            self._of = _STORED.validate_python(load_json(self._path, VERSION).get("devices", {}))
        except (ConfigError, ValidationError):
            log.warning("%s cannot be read, and starts afresh", self._path)
        for name, unit in self._of.items():
            unit.name = name
        self._at = {unit.place: unit for unit in reversed(self._of.values())}

    def find(self, device: str, place: str) -> KnownUnit | None:
        here = self._at.get(place)
        is_there = here and here.place == place and self._of.get(here.name) is here
        return self._of.get(device) or (here if is_there else None)

    def keep(self, device: str, unit: KnownUnit) -> None:
        """Under this name alone. It reaches the disk at the next `saved`."""
        if self._of.get(unit.name) is unit:
            del self._of[unit.name]
        self._of[device] = self._at[unit.place] = unit
        unit.name, self._unsaved = device, True

    async def saved(self) -> None:
        """Also tries again after a failure."""
        if self._unsaved and (not self._saving or self._saving.done()):
            self._saving = asyncio.create_task(self._save())
        if self._saving and not self._saving.done():
            await asyncio.wait([self._saving], timeout=DISK_PATIENCE)

    async def _save(self) -> None:
        while self._unsaved:
            self._unsaved, content = False, {"devices": _STORED.dump_python(self._of, mode="json")}
            try:
                await asyncio.to_thread(save_json, self._path, VERSION, content)
            except OSError as error:
                if not self._failing:
                    log.error("%s cannot be written: %s", self._path, error)
                self._unsaved = self._failing = True
                return
            self._failing = False
