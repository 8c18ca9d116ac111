"""A device's settings as a YAML file that a person can read and edit."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from gateway.commissioning import ToolError, names, values
from gateway.commissioning.device.session import Target
from gateway.commissioning.site_text import yaml_string
from gateway.formats.problems import ConfigError, Problem, quoted
from gateway.formats.sheets import text_of
from gateway.formats.text import printable, read_file
from gateway.formats.yaml_text import Document, read_yaml
from southbound import Driver, Pace, Point, Setpoint, Value

MAX_PROBLEMS = 100  # finding what a misspelt name means takes milliseconds
VERSIONS = ("1", "2")
# The version comes first, so that any part of a backup shows that it needs an end.
FIRST_LINE, LAST_LINE = f"version: {VERSIONS[-1]}", "end: of backup"
IDENTITY = ("serial_number", "model", "firmware")


class Contents(NamedTuple):
    identity: Mapping[str, Value]
    settings: Mapping[str, Value]
    reference: Mapping[str, Value | None] = {}
    """None could not be read."""
    not_saved: Mapping[str, str] = {}
    cannot_hold: Sequence[str] = ()


class Backup(NamedTuple):
    serial_number: str | None
    settings: dict[str, Value]
    reference: dict[str, str]
    """As written: what the points held on which settings may depend."""
    unwritable: dict[str, Value]
    """Settings that the unit held, with values that the gateway does not write."""
    warnings: list[str]
    document: Document

    def problem(self, name: str, cause: str) -> Problem:
        return self.document.problem(("settings", name), cause, "correct or delete the line")


def setting_names(driver: Driver) -> list[str]:
    return [
        name
        for name, point in driver.points.items()
        if isinstance(point, Setpoint)
        and point.setting
        and driver.block_of[name].pace is not Pace.NEVER
    ]


def dump(target: Target, contents: Contents) -> str:
    sections = {
        "cannot_hold": [f"- {yaml_string(what)}" for what in contents.cannot_hold],
        "not_saved": [f"{name}: {yaml_string(why)}" for name, why in contents.not_saved.items()],
        "reference": [_line(target, *each) for each in contents.reference.items()],
    }
    lines = [
        FIRST_LINE,
        "# A device's settings, for `gateway restore`. Delete a line to leave a setting alone.",
        "# Keep the last line: it shows that the file is whole.",
        f"driver: {target.driver.name}",
        f"device: {yaml_string(target.name)}",
        *(f"{key}: {yaml_string(str(fact))}" for key, fact in contents.identity.items()),
        f"saved: {datetime.now(target.zone).isoformat(timespec='seconds')}",
    ]
    for key, entries in sections.items():
        lines += [f"{key}:", *(f"  {entry}" for entry in entries)] if entries else []
    lines += ["settings:", *(f"  {_line(target, *each)}" for each in contents.settings.items())]
    return "\n".join([*lines, LAST_LINE, ""])


def load(path: Path, target: Target) -> Backup:
    """Raises ConfigError with the problems."""
    return parse(read_file(path), path, target)


def parse(data: bytes, path: Path | str, target: Target) -> Backup:
    """`path` is for messages. Raises ConfigError with the problems."""
    # Before parsing, which a cut can upset. Without its zeros, UTF-16 shows the same marks.
    marks = data.replace(b"\0", b"").decode("ascii", "ignore")
    _check_whole(marks, path)
    document = read_yaml(data, path)
    _check_heading(document, target)
    top = document.value
    settings = top["settings"] or {}
    # Version 1 has no reference, but holds the same points among its settings.
    reference = {**settings, **(top.get("reference") or {})}
    backup = Backup(
        top.get("serial_number"),
        {},
        {name: str(text) for name, text in reference.items()},
        {},
        list(_warnings(top, marks, path)),
        document,
    )
    known, problems = set(setting_names(target.driver)), list[Problem]()
    for name, text in settings.items():
        if len(problems) == MAX_PROBLEMS:
            problems.append(backup.problem(name, "the settings from here on were not checked"))
            break
        if name not in known:
            problems.append(
                document.problem(
                    ("settings", name), names.unknown("setting", name, known, "delete the line")
                )
            )
        elif not isinstance(text, str):
            problems.append(backup.problem(name, f"{name} needs one value"))
        else:
            try:
                backup.settings[name] = values.parse(target.driver.points[name], text, target.zone)
            except ToolError as error:
                problems.append(backup.problem(name, str(error)))
    if problems:
        raise ConfigError(problems)
    rules = target.driver.backup_rules
    only_recorded = known.difference(settings, rules.reference, rules.depends_on.values())
    for name, text in backup.reference.items():
        if name in only_recorded:
            with contextlib.suppress(ToolError):  # a reference never refuses the file
                backup.unwritable[name] = values.parse(
                    target.driver.points[name], text, target.zone
                )
    return backup


def _check_whole(marks: str, path: Path | str) -> None:
    needs_end = FIRST_LINE.startswith(marks) or re.search(rf"^{FIRST_LINE}\b", marks, re.M)
    if needs_end and not re.search(rf"^{LAST_LINE}\b", marks, re.M):
        cause = f"the backup is cut off: its last line, `{LAST_LINE}`, is missing"
        raise ConfigError([Problem(path, marks.count("\n") + 1, cause, "use a whole copy")])


def _warnings(top: Mapping[str, Any], marks: str, path: Path | str) -> Iterator[str]:
    if top["version"] == "1" and not marks.endswith("\n"):
        yield f"Warning: {path} ends within a line, so it may be cut off. Check its last value."
    if missing := top.get("not_saved"):
        yield f"The backup is without some settings: see its not_saved ({len(missing)})"


def _is_section(content: object) -> bool:
    """One whose lines were all deleted is still a section."""
    return isinstance(content, dict) or not content


def _check_heading(document: Document, target: Target) -> None:
    top = document.value
    if not (isinstance(top, dict) and "settings" in top and _is_section(top["settings"])):
        problem = document.problem((), "this is not a backup", "`gateway backup` writes one")
    elif top.get("version") not in VERSIONS:
        cause = f"the backup is not in format version {' or '.join(VERSIONS)}"
        problem = document.problem(["version"], cause, "use the release that wrote it")
    elif top.get("driver") != target.driver.name:
        cause = f"this is a backup for the driver {quoted(str(top.get('driver')))}"
        problem = document.problem(["driver"], cause, f"{target.name} has {target.driver.name}")
    elif not isinstance(top.get("serial_number"), str | None):
        cause = "serial_number needs one value"
        problem = document.problem(["serial_number"], cause, "correct or delete the line")
    elif not _is_section(top.get("reference")):
        cause = "reference needs points with their values"
        problem = document.problem(["reference"], cause, "correct or delete it")
    else:
        return
    raise ConfigError([problem])


def _line(target: Target, name: str, value: Value | None) -> str:
    point = target.driver.points[name]
    if value is None:
        return f"{name}: unknown"
    remark = "service: not restored" if point.service else point.unit
    comment = f"  # {printable(remark)}" if remark else ""
    return f"{name}: {_scalar(point, value, target)}{comment}"


def _scalar(point: Point, value: Value, target: Target) -> str:
    shown = values.readable(point, value, target.zone)
    match shown:
        case str():
            return yaml_string(shown)
        case datetime():
            return shown.isoformat()
        case float():
            return repr(shown)
    return text_of(shown)
