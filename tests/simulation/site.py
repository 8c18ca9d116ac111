"""The site file and its mappings, made from settings that edits change."""

import hashlib
import json

from tests.simulation import layout
from tests.simulation.layout import DEVICES, LINES, Kind

COLUMNS = "point,register,type,scale,bit,access,history,max,coil,trigger"


def first_settings(rng, slow=False, echoing=False):
    """No address ever belongs to two points, so a frame can miss its point but hit no other."""
    lines = {
        name: {
            "baud": layout.BAUD,
            "timeout": 1.0,
            "latency": rng.choice(layout.LATENCIES) * slow,
            "echo": rng.choice(layout.ECHO_DELAYS) if echoing and name in layout.BUSES else None,
        }
        for name in LINES
    }
    one_unit = rng.random() < 0.6
    devices = {
        name: {
            "present": True,
            "as_bit": False,
            "description": name,
            "unit": 1 if one_unit else number,
            "base": 1000 * number,
            "poll": rng.choice((1, 2)),
            "settings_poll": rng.choice((10, 60)),
            "write_deadline": None,
            "write_budget": rng.choice((2, 600)) if name == "lamp" else 600,
        }
        for number, name in enumerate(DEVICES, 1)
    }
    return {
        "one_unit": one_unit,
        "also_safe": rng.choice(({}, {layout.ABSENT: 50})),
        "timezone": "UTC",
        "writers": [layout.TRUSTED, layout.SUSPECT],
        "lines": lines,
        "devices": devices,
    }


def write_site(folder, settings):
    safe = {
        device: {point: DEVICES[device].points[point].engineering(value)}
        for (device, point), value in layout.SAFE.items()
        if settings["devices"][device]["present"]
    }
    safe[layout.PUSHES] = settings["also_safe"] | safe[layout.PUSHES]
    spare = {"heartbeat_register": layout.SPARE_HEARTBEAT, "timeout": "24h"}
    watchdog = {
        "heartbeat_register": layout.HEARTBEAT,
        "timeout": layout.WATCHDOG_TIMEOUT,
        "setpoints": safe,
    }
    lines = {}
    for name, own in settings["devices"].items():
        if own["present"]:
            line = DEVICES[name].line
            section = _line(line, settings["lines"][line])
            lines.setdefault(line, section)["devices"][name] = _device(name, own)
            (folder / f"{name}.csv").write_text(_mapping(name, own))
    site = {
        "version": 1,
        "timezone": settings["timezone"],
        "modbus": {
            "listen": f"127.0.0.1:{layout.MODBUS_PORT}",
            "rtu_listen": f"127.0.0.1:{layout.RTU_PORT}",
            "writers": [f"{network}0/24" for network in settings["writers"]],
            "max_connections": 500,
            "watchdogs": {"plc": watchdog, "spare": spare},
        },
        "opcua": {
            "listen": f"127.0.0.1:{layout.OPCUA_PORT}",
            "security": ["none"],
            "anonymous": "write",
        },
        "web": {"listen": f"127.0.0.1:{layout.WEB_PORT}", "setup": True},
        "lines": lines,
    }
    (folder / "site.yaml").write_text(json.dumps(site, indent=1))


def write_user(state):
    """With a hash that costs nothing."""
    cost = {"n": 2, "r": 1, "p": 1}
    digest = hashlib.scrypt(layout.PASSWORD.encode(), salt=b"\0", **cost).hex()
    user = {"role": "service", "salt": "00", "scrypt": cost, "hash": digest}
    (state / "users.json").write_text(json.dumps({"version": 1, "users": {layout.USER: user}}))


def _line(name, own):
    """A slow line is told its `latency`, and nothing else about time."""
    modem = {"hello": layout.HELLO, "heartbeat": f"hex:{layout.KEEP_ALIVE.hex()}"}
    return {
        "port": LINES[name],
        "baud": own["baud"],
        **({"latency": own["latency"]} if own["latency"] else {"timeout": own["timeout"]}),
        "echo": own["echo"] is not None,
        **(modem if name == layout.MODEM else {}),
        "devices": {},
    }


def _device(name, own):
    device = DEVICES[name]
    keys = {
        "driver": device.driver,
        "address": device.address,
        "serial_number": device.serial_number,
        **{key: value for key, value in own.items() if key not in ("present", "as_bit")},
        "write_budget": f"{own['write_budget']}/min",
        "options": dict(device.options),
        "mapping": f"{name}.csv",
        "service": True,
        "queued_writes": device.queued,
        "clock_sync": name == layout.SYNCED,
    }
    return {key: value for key, value in keys.items() if value is not None}


def _mapping(name, own):
    rows = [f"{point},{register},uint16,,,r,," for register, point in enumerate(layout.STATUS)]
    for point in DEVICES[name].points.values():
        if point.register is not None:
            bit = 0 if own["as_bit"] and point.name == "command.stop" else point.bit
            kind = "time" if point.kind is Kind.CLOCK else "int16" if bit is None else "bool"
            cells = (
                *(point.name, point.register, kind, None if point.scale == 1 else point.scale, bit),
                "r" if point.kind is Kind.MEASURED else "rw",
                "yes" if (name, point.name) == layout.RECORDED else None,
                max(point.values) if point.name == "pwm_divider" else None,  # to fit its type
                point.coil,
            )
            rows.append(",".join("" if cell is None else str(cell) for cell in cells))
            if point.kind is Kind.COMMAND:
                button = point.register + layout.BUTTONS
                rows.append(f"{point.name},{button},int16,,,rw,,,{button},write")
    return "\n".join((COLUMNS, *rows, ""))
