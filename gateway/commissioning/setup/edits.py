"""What may be asked of the lines and devices of a site, and the limits on it."""

import re
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from gateway.commissioning import ToolError, drivers, names
from gateway.commissioning.editing.draft import SiteDraft
from gateway.commissioning.setup import forms
from gateway.commissioning.setup.folder import Folder
from gateway.commissioning.site_text import flow
from gateway.config.sections.site_file import NAME
from gateway.config.site import Site
from gateway.formats.problems import quoted
from gateway.formats.yaml_text import read_yaml
from southbound import Driver

MAX_TEXT = 500
MAX_DEPTH = 4
# The keys that decide who is at the other end of a line.
PEER_KEYS = ("port", "hello")


class Edit(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    op: Literal["add", "change", "remove"]
    line: str | None = None
    device: str | None = None
    """Without one, the edit is of the line."""
    rename: str | None = None
    keys: dict[str, Any] = Field(default_factory=dict, repr=False)
    """Only those that change. None or an empty text removes one."""


class DraftEditor:
    """Each method raises ToolError. The draft is then to be thrown away."""

    def __init__(self, draft: SiteDraft, folder: Folder, kinds: Mapping[str, type[Driver]]) -> None:
        """`kinds` has the driver of each device, which the file may name by a variable."""
        self.draft = draft
        self.kinds = dict(kinds)
        self.typed: set[tuple[str, str]] = set()
        """The devices and keys whose values the user has just given, and so knows."""
        self._folder = folder

    def apply(self, edit: Edit) -> None:
        if edit.device is not None:
            self._device(edit, edit.device)
        elif edit.line is not None:
            self._line(edit, edit.line)
        else:
            raise ToolError("an edit names a line or a device")
        there = {name for line in self.draft.lines for name in self.draft.devices(line)}
        self.typed = {pair for pair in self.typed if pair[0] in there}

    def _line(self, edit: Edit, name: str) -> None:
        keys = checked(edit.keys, forms.line_keys())
        if keys.get("port") is not None:
            self._folder.check_port(str(keys["port"]))
        if edit.op == "add":
            self.draft.add_line(_new_name(name), keys)
            return
        name = names.find("line", name, self.draft.lines)
        if edit.op == "remove":
            self.draft.remove_line(name)
            return
        before = self.draft.lines[name]
        self.draft.change_line(name, keys)
        after = self.draft.lines[name]
        if any(before.get(key) != after.get(key) for key in PEER_KEYS):
            self._check_move(name)
        if edit.rename not in (None, name):
            self.draft.rename_line(name, _new_name(edit.rename))

    def _check_move(self, line: str) -> None:
        """Refuses to send a secret to a new port, unless the user has just typed it."""
        for name, keys in self.draft.devices(line).items():
            known = forms.option_keys(self.kinds[name])
            for key, value in {"address": keys.get("address"), **_options(keys)}.items():
                hidden = (key in known and known[key].kind == "secret") or "${" in flow(value)
                if hidden and value is not None and (name, key) not in self.typed:
                    raise ToolError(
                        f"the `{key}` of {name} would be sent to another port; type it again"
                    )

    def _device(self, edit: Edit, name: str) -> None:
        given = dict(edit.keys)
        if edit.op == "add":
            kind = drivers.load(str(given.pop("driver", "")))
        else:
            there = [each for line in self.draft.lines for each in self.draft.devices(line)]
            kind = self.kinds[name := names.find("device", name, there)]
            if given.pop("driver", kind.name) != kind.name:
                raise ToolError("a device keeps its driver; remove it, and add another")
        if edit.op == "remove":
            self.draft.remove_device(name)
            return
        options = given.pop("options", {})
        if not isinstance(options, dict):
            raise ToolError("`options` must hold keys")
        keys = checked(given, forms.device_keys())
        if keys.get("mapping") is not None:
            self._folder.table(str(keys["mapping"]))
        if options := checked(options, forms.option_keys(kind)):
            keys["options"] = options
        if edit.op == "add":
            line = names.find("line", edit.line or "", self.draft.lines)
            self.draft.add_device(line, self._unused(name), {"driver": kind.name, **keys})
        else:
            self.draft.change_device(name, keys)
        typed = {*keys, *options, *(key for device, key in self.typed if device == name)}
        if edit.op == "change" and edit.rename not in (None, name):
            self.draft.rename_device(name, name := self._unused(edit.rename))
        self.kinds[name] = kind
        self.typed |= {(name, key) for key in typed}

    def _unused(self, name: str | None) -> str:
        name = _new_name(name)
        if any(name in self.draft.devices(line) for line in self.draft.lines):
            raise ToolError(f"there is already a device named {name}")
        return name


def check_allow(old: Site, new: Site) -> None:
    """Raises ToolError. It judges the outcome, so no series of edits can lose an `allow`."""
    kept = {(line.port, line.settings.hello, line.settings.allow) for line in new.lines}
    for line in old.lines:
        if (
            line.settings.allow
            and (line.port, line.settings.hello, line.settings.allow) not in kept
        ):
            raise ToolError(
                f"the `allow` of {line.name} says who may connect, so only the site file can "
                "remove that line, or change its `allow`, `port` or `hello`"
            )
    guarded = {line.port for line in old.lines if line.settings.allow}
    guarded -= {line.port for line in old.lines if not line.settings.allow}
    known = {(line.port, line.settings.allow) for line in old.lines}
    for line in new.lines:  # lines that share a port write it alike
        if line.port in guarded and (line.port, line.settings.allow) not in known:
            raise ToolError(
                f"`allow` says who may connect to this port; give {line.name} that of a line there"
            )


def checked(given: Mapping[str, Any], known: Mapping[str, forms.Key]) -> dict[str, Any]:
    """The given keys as plain data. Raises ToolError for one that is unknown, locked or bad."""
    keys = {}
    for word, value in given.items():
        key = known[names.find("key", word, known)]
        if key.locked:
            raise ToolError(f"only the site file can set `{key.name}`")
        if key.kind == "list" and isinstance(value, str) and value.lstrip()[:1] in ("[", "{"):
            value = read_yaml(value.encode(errors="replace"), key.name).value
        if key.kind != "list" and isinstance(value, list | dict):
            raise ToolError(f"`{key.name}` must be a single value")
        keys[key.name] = _plain(key.name, value, 0)
    return keys


def _plain(key: str, value: Any, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise ToolError(f"`{key}` is nested too deeply")
    if isinstance(value, list):
        return [_plain(key, item, depth + 1) for item in value]
    if isinstance(value, dict):
        if not all(re.fullmatch(r"[\w.-]+", inner) for inner in value):
            raise ToolError(f"the keys within `{key}` must be words")
        return {inner: _plain(key, item, depth + 1) for inner, item in value.items()}
    if not isinstance(value, str):
        return value
    if "${" in value:
        raise ToolError(f"`{key}`: only the site file can name a variable, so leave out `${{`")
    if len(value) > MAX_TEXT:
        raise ToolError(f"`{key}` is longer than {MAX_TEXT} characters")
    return int(value) if re.fullmatch("0|[1-9][0-9]{0,8}", value) else value or None


def _options(keys: Mapping[str, Any]) -> dict[str, Any]:
    return keys.get("options") or {}


def _new_name(name: str | None) -> str:
    if name is None or not re.fullmatch(NAME, name):
        fix = "use up to 64 Latin letters, digits, _ and -"
        raise ToolError(f"{quoted(name or '')} cannot be a name; {fix}")
    return name
