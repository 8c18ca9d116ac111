"""Replaces a user's file whole or not at all, and only if it is still the one that was read."""

import contextlib
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from gateway.commissioning import ToolError
from gateway.core.state.files import sync_folder


def check_writable(path: Path) -> None:
    """Renaming would get past a read-only file, which its owner has made so for a reason."""
    real = path.resolve()
    folder = next(each for each in real.parents if each.exists())
    for needed in (real, folder):
        if needed.exists() and not os.access(needed, os.W_OK):
            raise ToolError(f"{needed} cannot be written; run the command as its owner")


def replace_if_unchanged(path: Path, old: bytes | None, new: bytes, private: bool) -> bool:
    """`old` is None for a file that must not exist yet. A link to the file stays a link."""
    check_writable(path)
    real = path.resolve()
    real.parent.mkdir(parents=True, exist_ok=True)
    temporary = real.with_name(f".{real.name}.{secrets.token_hex(4)}")
    mode = 0o600 if private or old is not None else 0o666
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(new)
            file.flush()
            os.fsync(file.fileno())
        if real.exists():
            _copy_access(real, temporary)
        done = _create(real, temporary) if old is None else _replace(real, temporary, old)
    finally:
        temporary.unlink(missing_ok=True)
    sync_folder(real.parent)
    return done


def _create(file: Path, temporary: Path) -> bool:
    try:
        os.link(temporary, file)  # unlike a rename, it fails if another has come first
    except OSError:  # or the file system has no links
        if file.exists():
            return False
        temporary.replace(file)
    return True


def _replace(file: Path, temporary: Path, old: bytes) -> bool:
    with contextlib.suppress(FileNotFoundError), _alone_with(file):
        if file.read_bytes() == old:
            temporary.replace(file)
            return True
    return False


def _copy_access(source: Path, copy: Path) -> None:
    """Or the service could no longer read a file that root has edited."""
    if sys.platform != "win32":
        owner = source.stat()
        for user, group in ((-1, owner.st_gid), (owner.st_uid, -1)):
            with contextlib.suppress(PermissionError):
                os.chown(copy, user, group)
    shutil.copystat(source, copy)
    os.utime(copy)


@contextlib.contextmanager
def _alone_with(file: Path) -> Iterator[None]:
    """Keeps out other drafts, in any process. Not by the folder: a gateway locks its state's."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with file.open("rb") as held:
        with contextlib.suppress(OSError):  # a network file system may refuse
            fcntl.flock(held, fcntl.LOCK_EX)
        yield
