"""The lines and devices of a site file as they may be shown: as typed, and without secrets."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from gateway.commissioning.editing.draft import SiteDraft
from gateway.commissioning.secrets import is_secret
from gateway.commissioning.site_text import flow
from southbound import Driver

HIDDEN = "•••"
"""In place of a secret."""

Outline = dict[str, dict[str, Any]]


class KeyChange(NamedTuple):
    line: str
    device: str | None
    old: dict[str, str] | None
    new: dict[str, str] | None
    """The keys that differ. None where there is no such line or device."""


def of(draft: SiteDraft, kinds: Mapping[str, type[Driver]]) -> Outline:
    """A variable stays `${NAME}`."""
    return {
        line: {
            "keys": _texts(keys, without="devices"),
            "devices": {
                name: _device(own, kinds[name]) for name, own in draft.devices(line).items()
            },
        }
        for line, keys in draft.lines.items()
    }


def differences(old: Outline, new: Outline, typed: Collection[tuple[str, str]]) -> list[KeyChange]:
    """A secret that was `typed` always counts as changed, so a right guess is not confirmed."""
    before, after = _flat(old), _flat(new)
    found = []
    for line, device in {**before, **after}:
        was, now = before.get((line, device)), after.get((line, device))
        if was is not None and now is not None:
            retyped = {key for key in now if now[key] == HIDDEN and (device, key) in typed}
            keys = [key for key in was | now if was.get(key) != now.get(key) or key in retyped]
            was, now = ({key: each.get(key, "") for key in keys} for each in (was, now))
        if (was, now) != ({}, {}):
            found.append(KeyChange(line, device, was, now))
    return found


def _device(keys: Mapping[str, Any], kind: type[Driver]) -> dict[str, Any]:
    options = _texts(keys.get("options") or {})
    return {
        "driver": kind.name,
        "keys": _texts(keys, without="options"),
        "options": {key: HIDDEN if is_secret(kind, key) else text for key, text in options.items()},
    }


def _texts(keys: Mapping[str, Any], without: str = "") -> dict[str, str]:
    given = ((key, value) for key, value in keys.items() if key != without and value is not None)
    return {key: value if isinstance(value, str) else flow(value) for key, value in given}


def _flat(lines: Outline) -> dict[tuple[str, str | None], dict[str, str]]:
    flat: dict[tuple[str, str | None], dict[str, str]] = {}
    for line, own in lines.items():
        flat[line, None] = own["keys"]
        flat |= {(line, name): d["keys"] | d["options"] for name, d in own["devices"].items()}
    return flat
