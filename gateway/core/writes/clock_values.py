"""The times that clocks were set to. A PLC may rewrite one for years, and it is sent only once."""

import asyncio
import logging
from datetime import datetime
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from gateway.core.state.files import DISK_PATIENCE, load_json, save_json
from gateway.core.tasks import TaskSet
from gateway.formats.problems import ConfigError

log = logging.getLogger(__name__)

VERSION = 1
KEPT = 16

Times = dict[datetime, bool]
"""Whether the device is known to have taken each; the one written last comes last."""
_STORED = TypeAdapter(dict[str, Times])


class ClockValues:
    """`clock_values.json`. Without the file, a restart lets each value be sent once more."""

    def __init__(self, state: Path) -> None:
        self._path = state / "clock_values.json"
        self._saving = asyncio.Lock()
        self._saves = TaskSet()
        self._failing = False
        self._of: dict[str, Times] = {}
        """By device."""
        try:
            self._of = _STORED.validate_python(load_json(self._path, VERSION).get("devices", {}))
        except (ConfigError, ValidationError):
            log.warning("%s cannot be read, and starts afresh", self._path)

    def taken(self, device: str, time: datetime) -> bool | None:
        """None for a time that the device has not been given."""
        return self._of.get(device, {}).get(time)

    def note(self, device: str, time: datetime, taken: bool) -> None:
        times = self._of.setdefault(device, {})
        times.pop(time, None)
        times[time] = taken
        if len(times) > KEPT:
            del times[next(iter(times))]

    def drop(self, device: str, time: datetime) -> None:
        """It was not sent after all."""
        del self._of[device][time]
        self.save()

    def doubt(self, device: str) -> None:
        """Another unit has taken none of these times, and they are too old to be sent to it."""
        if device in self._of:
            self._of[device] = dict.fromkeys(self._of[device], False)
            self.save()

    def rename(self, old: str, new: str) -> None:
        if old in self._of:
            self._of[new] = self._of.get(new, {}) | self._of[old]
            self.save()

    def save(self) -> None:
        self._saves.start(self._save())

    async def saved(self) -> None:
        """Also tries again after a failure."""
        if self._failing and not self._saves:
            self.save()
        if self._saves:
            await asyncio.wait(self._saves, timeout=DISK_PATIENCE)

    async def _save(self) -> None:
        async with self._saving:
            content = {"devices": _STORED.dump_python(self._of, mode="json")}
            try:
                await asyncio.to_thread(save_json, self._path, VERSION, content)
            except OSError as error:
                if not self._failing:
                    log.error("%s cannot be written: %s", self._path, error)
                self._failing = True
            else:
                self._failing = False
