"""Finds a site's state folder without a site file that can be loaded."""

import contextlib
import os
import re
from pathlib import Path

from gateway.config.sections.site_file import SiteFile
from gateway.core.state.files import load_json, save_json
from gateway.formats.problems import ConfigError
from gateway.formats.text import read_file
from gateway.formats.yaml_text import parse_yaml

VERSION = 1


def leave_signposts(path: Path, state: Path) -> None:
    """Blocks. Notes where the gateway on this site file keeps its state."""
    for signpost in _signposts(path):
        if _signed(signpost) != str(state.absolute()):
            with contextlib.suppress(OSError):  # the site's folder is often read-only
                save_json(signpost, VERSION, {"state": str(state.absolute())})


def state_folders(path: Path) -> list[Path]:
    """Where a gateway on this site file may keep its state, likeliest first.

    The file may be broken or gone, or have come to name another folder.
    """
    signed = map(_signed, _signposts(path))
    names = [*signed, _named_state(path), _service_folder(), SiteFile.model_fields["state"].default]
    folders = (path.parent / name for name in names if name and isinstance(name, str | Path))
    return list(dict.fromkeys(f.absolute() for f in folders if os.path.isdir(f)))  # noqa: PTH112


def _named_state(path: Path) -> object:
    try:
        data = read_file(path)
    except ConfigError:
        return None
    for text in (data, *re.findall(rb"(?m)^state *:.*", data)[:1]):
        with contextlib.suppress(ConfigError):
            value = parse_yaml(text, path, os.environ).value
            if isinstance(value, dict):
                return value.get("state")
    return None


def _service_folder() -> Path | None:
    """The one that systemd gives the unit."""
    folder = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    return Path(folder) if folder else None


def _signposts(path: Path) -> list[Path]:
    """Files that name the state folder, in the places that are known without reading the site."""
    return [folder / f".{path.name}.state" for folder in (_service_folder(), path.parent) if folder]


def _signed(signpost: Path) -> object:
    try:
        return load_json(signpost, VERSION).get("state")
    except ConfigError:
        return None
