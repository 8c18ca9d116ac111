"""Files of the state folder, written so that a power cut leaves the old one or the new one."""

import json
import os
from pathlib import Path
from typing import Any

from gateway.formats.problems import ConfigError, Problem

# A write to the plant waits this long for its record, so that a stuck disk does not stop it.
DISK_PATIENCE = 1.0


def write_atomically(path: Path, data: bytes) -> None:
    """Blocks until the data is on disk. Only the folder's owner can read the file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.new")
    descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
    with os.fdopen(descriptor, "wb") as file:
        if os.name == "posix" and os.geteuid() == 0:  # a command run with sudo, for the service
            folder = path.parent.stat()
            os.fchown(descriptor, folder.st_uid, folder.st_gid)
        file.write(data)
        file.flush()
        os.fsync(descriptor)
    temporary.replace(path)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Blocks until the names in it are on disk."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def sync_data(descriptor: int) -> None:
    """As `os.fsync`, but not of the file's times, for which a file system commits its journal."""
    getattr(os, "fdatasync", os.fsync)(descriptor)


def save_json(path: Path, version: int, content: dict[str, Any]) -> None:
    write_atomically(path, json.dumps({"version": version, **content}, indent=1).encode())


def load_json(path: Path, version: int) -> dict[str, Any]:
    """Empty if there is no such file. Raises ConfigError if it cannot be understood."""
    try:
        content = json.loads(path.read_bytes())
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, RecursionError) as error:
        raise ConfigError([Problem(path, None, f"cannot be read: {error}")]) from None
    if not isinstance(content, dict) or content.get("version") != version:
        cause = f"is not in format version {version}"
        raise ConfigError([Problem(path, None, cause, "use the release that wrote it")])
    return content
