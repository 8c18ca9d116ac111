"""Lines of a site file, written as a person would."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gateway.formats.text import printable

PLAIN = re.compile(r"[A-Za-z/][\w/.-]*|(tcp|telnet|rfc2217|listen)://[\w.-]+:[0-9]+", re.ASCII)
# Modbus unit 247 is the gateway's own by default.
LAST_UNIT = 246


class DeviceEntry(NamedTuple):
    driver: str
    address: int | str | None
    options: Mapping[str, object]
    comment: str = ""


def lines_section(port: str, settings: Mapping[str, object], entries: Sequence[DeviceEntry]) -> str:
    lines = ["lines:", "  line1:"]
    lines += [f"    {key}: {flow(value)}" for key, value in {"port": port, **settings}.items()]
    lines.append("    devices:")
    for unit, entry in enumerate(entries, 1):
        keys = {"driver": entry.driver, "address": entry.address}
        keys["unit"] = unit if unit <= LAST_UNIT else None
        given = {key: value for key, value in keys.items() if value is not None}
        text = flow(given | {"options": entry.options} if entry.options else given)
        comment = f"  # {printable(entry.comment)}" if entry.comment else ""
        lines.append(f"      {device_name(entry.driver, entry.address)}: {text}{comment}")
    return "\n".join(lines) + "\n"


def device_name(driver: str, address: int | str | None) -> str:
    return re.sub(r"[^a-z0-9]", "_", driver if address is None else f"{driver}_{address}".lower())


def flow(value: object) -> str:
    """As YAML on one line."""
    match value:
        case None:
            return "null"
        case bool():
            return str(value).lower()
        case str():
            return (
                value if PLAIN.fullmatch(value) and value.lower() != "null" else yaml_string(value)
            )
        case Mapping():
            pairs = (f"{flow(key)}: {flow(item)}" for key, item in value.items())
            return f"{{{', '.join(pairs)}}}"
        case list() | tuple():
            return f"[{', '.join(map(flow, value))}]"
    return str(value)


def yaml_string(text: str) -> str:
    """In quotes, and of printable characters only."""
    return json.dumps(text, ensure_ascii=not text.isprintable())
