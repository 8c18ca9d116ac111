"""Saves a change of several files so that it takes effect whole or not at all, and can be undone.

A change replaces one file. Any other is created before that, while nothing refers to it yet, or
removed after it, so the site is whole at whichever moment the power fails.
"""

import base64
import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from gateway.commissioning import ToolError
from gateway.commissioning.editing.draft import EditedMeanwhile
from gateway.commissioning.editing.saving import replace_if_unchanged
from gateway.core.state.files import load_json, save_json
from gateway.formats.problems import ConfigError

UNDO_FILE = "setup_undo.json"
VERSION = 1


class Swap(NamedTuple):
    name: str
    """The file's path, relative to the site's folder."""
    old: bytes | None
    new: bytes | None
    """None means that the file does not exist, in `old` as in `new`."""


def reverse(swaps: Sequence[Swap]) -> list[Swap]:
    return [Swap(name, new, old) for name, old, new in reversed(swaps)]


def save(folder: Path, swaps: Sequence[Swap]) -> None:
    """Raises ToolError, with the files as they were."""
    for done, (name, old, new) in enumerate(swaps):
        file = folder / name
        try:
            if new is None:
                with contextlib.suppress(OSError):  # a file that nothing refers to does no harm
                    if file.read_bytes() == old:
                        file.unlink()
            elif not replace_if_unchanged(file, old, new, private=False):
                raise EditedMeanwhile(f"{name} was edited meanwhile, and is left as it is")
        except (ToolError, OSError) as error:
            save(folder, reverse(swaps[:done]))
            if isinstance(error, OSError):
                raise CannotSave(f"{name} cannot be saved: {error.strerror}") from None
            raise


class CannotSave(ToolError):
    """The fault is the disk's, and not the edit's."""


class LastChange:
    """Kept in the state folder, since it may hold secrets."""

    def __init__(self, state: Path) -> None:
        self._file = state / UNDO_FILE

    def load(self) -> list[Swap]:
        try:
            return [
                Swap(str(name), *(None if t is None else base64.b64decode(t) for t in texts))
                for name, *texts in load_json(self._file, VERSION).get("files", ())
            ]
        except (ConfigError, TypeError, ValueError):
            return []

    def keep(self, swaps: Sequence[Swap]) -> None:
        files = [
            [name, *(None if data is None else base64.b64encode(data).decode() for data in both)]
            for name, *both in swaps
        ]
        try:
            save_json(self._file, VERSION, {"files": files})
        except OSError as error:
            raise CannotSave(f"the last version cannot be kept: {error.strerror}") from None
