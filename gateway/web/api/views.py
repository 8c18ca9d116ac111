"""The API's JSON objects. Each field is named here, so no driver option can slip out."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from gateway.commissioning.values import localised
from gateway.config.site import Site
from gateway.core.alarms.alarms import Alarm
from gateway.core.callers import Caller
from gateway.core.live_device import LiveDevice
from gateway.core.live_lines import LiveLine
from gateway.core.values.store import Cell, Quality
from gateway.core.writes.write_path import may_write
from gateway.translation import Texts
from gateway.web.memory.trends import live_points
from gateway.web.wire import encode
from southbound import Action, Command, Point, Table

Json = dict[str, Any]

HEADLINES = 4
TYPE_NAMES = {str: "text", datetime: "time", Table: "table"}


def state_of(device: LiveDevice) -> str:
    if device.health.online:
        return "online"
    return "offline" if device.health.offline_because else "connecting"


def line(live: LiveLine, load: float | None, texts: Texts) -> Json:
    settings = live.plan.settings
    return {
        "name": live.plan.name,
        "port": live.plan.port,
        "baud": settings.baud,
        "parity": settings.parity,
        "stop_bits": settings.stop_bits,
        "down": live.line.down and texts(live.line.down),
        "load": load,
        "devices": len(live.devices),
        "online": sum(device.health.online for device in live.devices),
        "exchanges": sum(device.totals.exchanges for device in live.devices),
        "errors": sum(device.totals.errors.total() for device in live.devices),
    }


def device(live: LiveDevice, texts: Texts) -> Json:
    return {
        "name": live.name,
        "description": live.plan.section.description,
        "line": live.line,
        "driver": live.driver.name,
        "title": texts(live.driver.title),
        "address": live.driver.address,
        "unit": live.plan.section.unit,
    } | health(live, texts)


def health(live: LiveDevice, texts: Texts) -> Json:
    return {
        "state": state_of(live),
        "message": texts(str(live.store.cell("status.message").value)),
    }


def headlines(live: LiveDevice, alarms: Iterable[Alarm], texts: Texts) -> list[Json]:
    """A few values that stand for the device: those with history, then live, then any."""
    store, points, often = live.store, live.store.catalogue.points, live_points(live)
    ranked = dict.fromkeys(
        (*store.catalogue.recorded, *filter(often.__contains__, points), *points)
    )
    telling = (
        store.cell(name)
        for name in ranked
        if (points[name].unit or points[name].labels)
        and store.shown(name)[1] is not Quality.ABSENT
        and not store.catalogue.sources[name].diagnostic
    )
    marks = in_alarm(alarms)
    return [
        point(cell.point, texts)
        | {"description": cell.row.description or texts(cell.point.description)}
        | reading(live, cell)
        | marks.get(cell.point.name, {})
        for cell in itertools.islice(telling, HEADLINES)
    ]


def in_alarm(alarms: Iterable[Alarm]) -> dict[str, Json]:
    """By point, what its reading gains while one of these alarms is active."""
    return {a.cell.point.name: {"alarm": a.side or "fault"} for a in alarms if a.active and a.cell}


def folders(live: LiveDevice, texts: Texts) -> dict[str, str]:
    """A title for each part of a name under which the console may group points."""
    parts = {part for name in live.store.points for part in name.split(".")[:-1][:2]}
    return {part: texts(re.sub(r"_|(?<=[a-z])(?=\d)", " ", part)) for part in sorted(parts)}


def reading(live: LiveDevice, cell: Cell) -> Json:
    value, age = encode(localised(cell.value, live.timezone)), round(cell.age, 1)
    return {"value": value, "quality": cell.quality, "age": None if age == math.inf else age}


def point(about: Point, texts: Texts) -> Json:
    return {
        "name": about.name,
        "kind": about.kind,
        "type": TYPE_NAMES.get(about.type, about.type.__name__),
        "description": texts(about.description),
        "symbol": about.symbol,
        # A time of day is worked out from its unit, which is never shown.
        "unit": about.unit if about.time_of_day else texts(about.unit),
        "min": about.min,
        "max": about.max,
        "also": about.also,
        "step": about.step,
        "length": about.length,
        "labels": {number: texts(label) for number, label in about.labels.items()},
        "service": about.service,
        "irreversible": about.irreversible,
        "fault": about.fault,
        "time_of_day": about.time_of_day,
    }


def addresses(site: Site, live: LiveDevice) -> dict[str, dict[str, list[Json]]]:
    """Each point's registers and coils. A mapping may serve one at several addresses."""
    section = live.plan.section
    found: dict[str, dict[str, list[Json]]] = defaultdict(lambda: {"registers": [], "coils": []})
    for row in live.plan.rows if site.modbus and section.unit else ():
        own, point = found[row.point], live.plan.catalogue.points[row.point]
        trigger = {"trigger": row.trigger} if isinstance(point, Command) else {}
        if row.address is not None:
            layout = {key: getattr(row, key) for key in ("type", "scale", "offset", "order", "bit")}
            own["registers"].append({"address": section.base + row.address, **layout, **trigger})
        if row.coil is not None:
            own["coils"].append({"address": section.base + row.coil, **trigger})
    return found


def mapped_point(site: Site, live: LiveDevice, cell: Cell, caller: Caller, texts: Texts) -> Json:
    """The point as its row in the mapping narrows it."""
    about, row = cell.point, cell.row
    low = max((limit for limit in (about.min, row.min) if limit is not None), default=None)
    high = min((limit for limit in (about.max, row.max) if limit is not None), default=None)
    return point(about, texts) | {
        "description": row.description or texts(about.description),
        "min": low,
        "max": high,
        "also": [
            number
            for number in about.also
            if (row.min is None or number >= row.min) and (row.max is None or number <= row.max)
        ],
        "history": bool(site.history and row.history),
        "node": live.plan.node_id(about.name) if site.opcua else None,
        "writable": about.writable and may_write(caller, live, about.name).ok,
    }


def action(live: LiveDevice, about: Action, caller: Caller, texts: Texts) -> Json:
    return {
        "name": about.name,
        "description": texts(about.description),
        "arguments": [
            point(arg, texts) | {"default": encode(arg.default)} for arg in about.arguments
        ],
        "returns": [point(column, texts) for column in about.returns],
        "archive": about.is_archive,
        "read_only": about.read_only,
        "service": about.service,
        "irreversible": about.irreversible,
        "callable": live.may_call(caller, about).ok,
    }


def alarm(condition: Alarm, message: str) -> Json:
    return {
        "device": condition.device,
        "name": condition.name,
        "message": message,
        "severity": condition.severity,
        "active": condition.active,
        "acknowledged": condition.acknowledged,
        "acknowledged_by": condition.acknowledged_by,
        "comment": condition.comment,
        "time": condition.time,
    }
