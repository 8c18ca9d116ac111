"""Value types of the site file. Each takes text, since that is how the file is read."""

import re
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, IPvAnyNetwork

from southbound.settings import MAX_PACKET

SECONDS_IN = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86400}
LIKELY_MILLISECONDS = 100
"""From here up, a bare number for a poll or a wait was hardly meant as seconds."""


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    restart_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that a reload cannot change."""


def parse_duration(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(ms|s|min|h|d)?", value.strip().lower())
    if not match:
        raise ValueError(f"{value!r} is not a time such as 500ms, 2s, 5min, 1h or 7d")
    return float(match[1]) * SECONDS_IN[match[2] or "s"]


Duration = Annotated[float, BeforeValidator(parse_duration), Field(ge=0)]


def parse_hexadecimal(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch("0x[0-9a-f]{1,8}", value.strip().lower()):
        return int(value, 16)
    return value


Address = Annotated[int, BeforeValidator(parse_hexadecimal)]


class HostPort(NamedTuple):
    host: str
    port: Annotated[int, Field(ge=1, le=65535)]

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_host_port(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    host, _, port = value.strip().rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError(f"{value!r} is not an address such as 127.0.0.1:5020")
    return HostPort(host.strip("[]"), int(port))


Listen = Annotated[HostPort, BeforeValidator(parse_host_port)]


class Rate(NamedTuple):
    times: Annotated[int, Field(ge=1)]
    seconds: Annotated[float, Field(gt=0)]


def parse_rate(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"([1-9]\d*)\s*/\s*(s|min|h|d)", value.strip().lower())
    if not match:
        raise ValueError(f"{value!r} is not a rate such as 60/min or 500/h")
    return Rate(int(match[1]), SECONDS_IN[match[2]])


Budget = Annotated[Rate, BeforeValidator(parse_rate)]


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Networks = Annotated[tuple[IPvAnyNetwork, ...], BeforeValidator(as_list)]


def parse_packet(value: Any) -> bytes:
    """Text, or `hex:` and pairs of digits."""
    if not isinstance(value, str):
        raise ValueError("write it as text, or like hex:FE01")
    try:
        is_hex = value.lower().startswith("hex:")
        packet = bytes.fromhex(value[4:]) if is_hex else value.encode()
    except ValueError:
        raise ValueError("write it as text, or as hex: and pairs of digits") from None
    if not 0 < len(packet) <= MAX_PACKET:
        raise ValueError(f"give it 1 to {MAX_PACKET} bytes")
    return packet


def packet_text(packet: bytes) -> str:
    """What `parse_packet` reads as these bytes."""
    text = packet.decode("latin-1")
    is_plain = re.fullmatch("[!-#%-~]+", text) and not text.lower().startswith("hex:")
    return text if is_plain else f"hex:{packet.hex()}"


Packet = Annotated[bytes, BeforeValidator(parse_packet)]
