"""The audit log on disk. Everything here blocks, and belongs to one thread."""

import contextlib
import json
import os
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from gateway.core.state.files import sync_data, sync_folder

VERSION = 1
MAX_FILE_SIZE = 5_000_000
OLD_FILES = 9
PENDING_SIZE = 512_000

Fields = dict[str, Any]


class AuditFiles:
    """`audit.jsonl`, and `audit.pending` for what is not in it yet.

    That one has its room set aside and is written in place, so that a full disk still takes it.
    """

    def __init__(self, state: Path) -> None:
        self._path = state / "audit.jsonl"
        self._pending = state / "audit.pending"
        self._pending_used = 0

    def tail(self, count: int) -> list[Fields]:
        lines: deque[bytes] = deque(maxlen=count)
        for path in (self._old(1), self._path):
            with contextlib.suppress(OSError), path.open("rb") as file:
                lines.extend(file)
        return _parsed(lines)

    def left_pending(self) -> list[Fields]:
        """What the last run had not got into the log when it ended."""
        try:
            used = self._pending.read_bytes().rstrip()
        except OSError:
            return []
        self._pending_used = len(used)
        heading, *left = _parsed(used.splitlines()) or [{}]
        for logged in self._logged_since(heading.get("log_size")):
            same = (each for each in left if _subject(each) == _subject(logged))
            if done := next(same, None):
                left.remove(done)
        return left

    def append(self, entries: Sequence[Fields]) -> None:
        """All or nothing. Raises OSError."""
        size, data = self._size(), b"".join(map(_line, entries))
        if size >= MAX_FILE_SIZE:
            self._rotate()
            size = 0
        try:
            with self._path.open("ab+") as file:
                if size:
                    file.seek(-1, os.SEEK_END)
                    if file.read(1) != b"\n":  # a power cut tore the last line
                        data = b"\n" + data
                file.write(data)
                file.flush()
                sync_data(file.fileno())
        except OSError:
            with contextlib.suppress(OSError):
                os.truncate(self._path, size)
            raise
        if not size:
            sync_folder(self._path.parent)

    def keep_pending(self, entries: Sequence[Fields]) -> int:
        """Replace what is pending. Returns how many of these had room. Raises OSError."""
        data, kept = bytearray(_line({"log_size": self._size()})), 0
        for line in map(_line, entries):
            if len(data) + len(line) > PENDING_SIZE:
                break
            data += line
            kept += 1
        with os.fdopen(os.open(self._pending, os.O_RDWR | os.O_CREAT, 0o666), "r+b") as file:
            size = os.fstat(file.fileno()).st_size
            blanked, self._pending_used = self._pending_used, max(self._pending_used, len(data))
            file.write(data.ljust(blanked if size >= PENDING_SIZE else PENDING_SIZE))
            file.flush()
            if entries:
                sync_data(file.fileno())
        self._pending_used = len(data)
        if size < PENDING_SIZE:
            sync_folder(self._pending.parent)
        return kept

    def _logged_since(self, size: object) -> list[Fields]:
        with contextlib.suppress(OSError), self._path.open("rb") as file:
            if isinstance(size, int) and size >= 0:
                file.seek(size if size <= self._size() else 0)  # a smaller log has been rotated
                return _parsed(file)
        return []

    def _rotate(self) -> None:
        files = [self._path, *(self._old(n) for n in range(1, OLD_FILES + 1))]
        for newer, older in reversed(list(pairwise(files))):
            if newer.exists():
                newer.replace(older)

    def _size(self) -> int:
        try:
            return self._path.stat().st_size
        except FileNotFoundError:
            return 0

    def _old(self, number: int) -> Path:
        return self._path.with_name(f"audit.{number}.jsonl")


def _line(fields: Fields) -> bytes:
    return json.dumps({"version": VERSION, **fields}).encode() + b"\n"


def _parsed(lines: Iterable[bytes]) -> list[Fields]:
    found = []
    for line in lines:
        with contextlib.suppress(ValueError):
            found.append(json.loads(line))
    return [fields for fields in found if isinstance(fields, dict)]


def _subject(fields: Fields) -> list[object]:
    return [fields.get(key) for key in ("who", "device", "what", "new", "sent")]
