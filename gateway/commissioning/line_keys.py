"""Keys of a line that are given on the command line, as in a site file."""

from collections.abc import Mapping

from pydantic import ValidationError

from gateway.commissioning import ToolError, drivers, names
from gateway.config.line_rules import misplaced_keys
from gateway.config.sections.site_file import LineSection
from southbound import LineSettings

KEYS = ("hello", "heartbeat", "allow", "latency", "tcp_timeout", "dtr", "rts")


def section_of(port: str, keys: Mapping[str, object]) -> LineSection:
    """A line that has no devices yet. Raises ValidationError."""
    return LineSection.model_validate({"port": port, "devices": {"any": {"driver": ""}}, **keys})


def wiring(port: str, typed: Mapping[str, str]) -> LineSettings:
    """Default settings, but for these keys. Raises ToolError."""
    keys = {names.find("line key", key, KEYS): value for key, value in typed.items()}
    try:
        section = section_of(port, keys)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ")
        raise ToolError(f"{first['loc'][0]}: {cause}") from None
    with drivers.explained(port):
        misplaced = misplaced_keys(section, port)
    if misplaced:
        raise ToolError("; ".join(misplaced.values()))
    return LineSettings(**{key: getattr(section, key) for key in keys})
