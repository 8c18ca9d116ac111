"""Packs the support file. Of the state folder, with its keys and passwords, it reads nothing."""

import asyncio
import io
import json
import platform
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from time import monotonic, time
from typing import Any, NamedTuple, cast

from gateway import DISTRIBUTION
from gateway.commissioning import secrets
from gateway.commissioning.capture import file as capture
from gateway.commissioning.capture.writer import Piece, Writer, header, name_of
from gateway.commissioning.support.site_copy import WITHHELD, SiteCopy
from gateway.config.catalogue import PointCatalogue
from gateway.config.line_rules import dial_in_apart
from gateway.config.mapping.row import MappingRow
from gateway.config.site import DevicePlan
from gateway.core.live_lines import LiveLine
from gateway.core.runtime import Runtime
from gateway.formats.sheets import Cell, Format, Sheet, render
from southbound import Driver
from southbound.transport.traffic import Passage

VERSION = 1
LOGIN_IN_URL = re.compile(r"(?<=://)[^/\s]*@")
COLUMNS = [name for name in MappingRow.model_fields if name != "description"]


class _Frames(NamedTuple):
    line: LiveLine
    opening: list[tuple[str, Any]]
    pieces: list[Piece]


class _Running(NamedTuple):
    """A gateway at one moment, for a thread to work on."""

    health: dict[str, Any]
    frames: list[_Frames]
    devices: list[DevicePlan]


async def pack(path: Path, runtime: Runtime | None) -> bytes:
    """A ZIP file. Without a running gateway it has no health and no frames."""
    running = None
    if runtime:
        frames = [_frames(line, runtime) for line in runtime.lines.values()]
        running = _Running(_health(runtime), frames, list(runtime.site.devices))
    return await asyncio.to_thread(_zipped, path, running)


class _Scrubber:
    """The second line of defence: what is known to be secret is taken out of every text."""

    def __init__(self, known: Iterable[str], variables: Mapping[str, str]) -> None:
        stand_ins = dict.fromkeys(known, WITHHELD)
        stand_ins |= {value.strip(): f"${{{name}}}" for name, value in variables.items()}
        self._stand_ins = {
            text.lower(): new for text, new in stand_ins.items() if len(text) >= secrets.SHORTEST
        }
        texts = sorted(self._stand_ins, key=len, reverse=True)
        self._pattern = re.compile("|".join(map(re.escape, texts)) or "(?!)", re.IGNORECASE)

    def text(self, text: str) -> str:
        text = self._pattern.sub(
            lambda found: self._stand_ins.get(found[0].lower(), WITHHELD), text
        )
        return LOGIN_IN_URL.sub("", text)

    def data(self, value: Any) -> Any:
        """Before it is JSON, whose escapes would hide a text from `text`."""
        if isinstance(value, dict):
            return {self.text(key): self.data(inner) for key, inner in value.items()}
        if isinstance(value, list | tuple):
            return list(map(self.data, value))
        return self.text(value) if isinstance(value, str) else value


def _zipped(path: Path, running: _Running | None) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in _members(SiteCopy(path), running):
            archive.writestr(name, text)
    return packed.getvalue()


def _members(copy: SiteCopy, running: _Running | None) -> Iterator[tuple[str, str]]:
    on_disk = list(copy.site.devices) if copy.site else []
    devices = running.devices if running else on_disk
    known = copy.secrets | secrets.secrets_of(device.driver for device in (*devices, *on_disk))
    scrub = _Scrubber(known, copy.variables)
    mappings: dict[PointCatalogue, str] = {}
    for device in devices:
        if device.catalogue not in mappings:
            mappings[device.catalogue] = name = scrub.text(f"mappings/{device.name}.csv")
            yield name, scrub.text(_mapping(device))
    about = {
        "version": VERSION,
        "made": datetime.now(UTC).isoformat(timespec="seconds"),
        "running": running is not None,
        "problems": scrub.data(copy.problems),
        "mappings": scrub.data({device.name: mappings[device.catalogue] for device in devices}),
    }
    yield "about.json", _json(about | _versions())
    yield "site.yaml", scrub.text(copy.text)
    if running:
        yield "health.json", _json(scrub.data(running.health))
        for line, opening, pieces in running.frames:
            text = "".join(capture.entry(key, scrub.data(value)) for key, value in opening)
            text += capture.LEGEND + scrub.text("".join(Writer(line).lines(pieces)))
            text += capture.entry("end", "the latest frames that the gateway had kept")
            yield scrub.text(f"frames/{line.plan.name}.txt"), text


def _json(value: object) -> str:
    return json.dumps(value, indent=1, default=str) + "\n"


def _versions() -> dict[str, Any]:
    packages = {each.name: each.version for each in metadata.distributions() if each.name}
    return {
        "gateway": metadata.version(DISTRIBUTION),
        "python": platform.python_version(),
        "system": platform.platform(),
        "packages": dict(sorted(packages.items())),
    }


def _mapping(device: DevicePlan) -> str:
    """As the gateway understood it: the file itself has comments, and columns of its owner's."""

    def cell(value: Any) -> Cell:
        return str(value) if isinstance(value, tuple) else cast(Cell, value)

    rows = [[cell(getattr(row, column)) for column in COLUMNS] for row in device.rows]
    return str(render([Sheet(device.name, COLUMNS, rows)], Format.CSV))


def _health(runtime: Runtime) -> dict[str, Any]:
    return {
        "uptime": round(monotonic() - runtime.started),
        "healthy": runtime.healthy,
        "lines": {name: {"down": line.line.down} for name, line in runtime.lines.items()},
        "devices": {
            name: {
                "online": device.health.online,
                "message": device.store.cell("status.message").value,
                "exchanges": device.totals.exchanges,
                "errors": dict(device.totals.errors),
                "qualities": dict(device.store.qualities()),
            }
            for name, device in runtime.devices.items()
        },
        "alarms": [
            {"device": alarm.device, "name": alarm.name, "time": alarm.time}
            for alarm in runtime.alarms.retained
            if alarm.active
        ],
    }


def _frames(line: LiveLine, runtime: Runtime) -> _Frames:
    kept = line.line.traffic.after(0)
    start = kept[0].time if kept else time()
    started = datetime.fromtimestamp(start, runtime.site.timezone)
    # Stations that dial in have a wire each.
    apart = dial_in_apart(line.plan.port, line.plan.devices, line.plan.settings.hello)
    pieces = [
        Piece(
            max(frame.time - start, 0),
            name_of(line, cast(Driver | None, frame.speaker)) if apart else None,
            Passage.SENT if frame.outgoing else Passage.RECEIVED,
            cast(Driver | None, frame.speaker),
            frame.data,
        )
        for frame in kept
    ]
    return _Frames(line, list(header(line, started, runtime.simulated)), pieces)
