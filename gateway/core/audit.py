"""The audit log: who changed what, from what to what, and how it ended."""

import contextlib
import json
import logging
import math
import os
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from gateway.core.callers import Caller, Result
from gateway.core.events import Event
from southbound import Table

log = logging.getLogger(__name__)

VERSION = 1
MAX_FILE_SIZE = 5_000_000
OLD_FILES = 9
RECENT = 1000
MAX_TEXT = 200
MAX_UNWRITTEN = 10_000


class AuditEntry(NamedTuple):
    """Every field is plain JSON."""

    time: str
    who: str
    device: str
    what: str
    """A point, an action, or an event of the gateway's own."""
    old: Any
    new: Any
    outcome: str
    message: str
    sent: bool = False
    """A native write went out."""

    @classmethod
    def now(
        cls,
        caller: Caller,
        device: str,
        what: str,
        result: Result,
        old: object = None,
        new: object = None,
    ) -> "AuditEntry":
        moment = datetime.fromtimestamp(time.time(), UTC).isoformat(timespec="milliseconds")
        label, message = result.outcome.label, result.message[: 2 * MAX_TEXT]
        return cls(
            moment, caller.name, device, what[:MAX_TEXT], plain(old), plain(new), label, message
        )


def plain(value: object) -> Any:
    """A value as short, valid JSON."""
    match value:
        case None | bool():
            return value
        case int() | float() if abs(value) < 1e300 and math.isfinite(value):
            return value
        case datetime():
            return value.isoformat()
        case bytes():
            return f"{len(value)} bytes"
        case Table():
            return f"{len(value.rows)} rows"
        case Mapping():
            return {str(key)[:MAX_TEXT]: plain(item) for key, item in list(value.items())[:32]}
    return str(value)[:MAX_TEXT]


class Audit:
    """JSON lines in `audit.jsonl`, written off the event loop and rotated by size."""

    def __init__(self, state: Path) -> None:
        self.recorded: Event[AuditEntry] = Event()
        self._path = state / "audit.jsonl"
        self.recent: deque[AuditEntry] = deque(self._read_tail(), maxlen=RECENT)
        self._unwritten: deque[AuditEntry] = deque(maxlen=MAX_UNWRITTEN)
        self._disk = ThreadPoolExecutor(1, "audit")
        self._flush_due = False
        self._failing = False

    def record(self, entry: AuditEntry) -> None:
        if entry.sent or entry.outcome not in ("ok", "abandoned"):
            why = f" ({entry.message})" if entry.message else ""
            log.info(
                "%s: %s %s: %r -> %r: %s%s",
                *(entry.who, entry.device, entry.what, entry.old, entry.new, entry.outcome, why),
            )
        self.recent.append(entry)
        self._unwritten.append(entry)
        if not self._flush_due:
            self._flush_due = True
            with contextlib.suppress(RuntimeError):  # closed: a client's last words at shutdown
                self._disk.submit(self._flush)
        self.recorded.emit(entry)

    def close(self) -> None:
        self._disk.shutdown()

    def _flush(self) -> None:
        self._flush_due = False
        entries = [self._unwritten.popleft() for _ in range(len(self._unwritten))]
        lines = (json.dumps({"version": VERSION, **entry._asdict()}) + "\n" for entry in entries)
        try:
            self._append("".join(lines).encode())
        except OSError as error:
            self._unwritten.extendleft(reversed(entries))  # for the next attempt
            if not self._failing:
                log.error("the audit log cannot be written: %s", error)
            self._failing = True
        else:
            self._failing = False

    def _append(self, data: bytes) -> None:
        if self._path.exists() and self._path.stat().st_size >= MAX_FILE_SIZE:
            files = [self._path, *(self._old(n) for n in range(1, OLD_FILES + 1))]
            for newer, older in reversed(list(pairwise(files))):
                if newer.exists():
                    newer.replace(older)
        with self._path.open("ab+") as file:
            if file.tell():
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":  # a power cut tore the last line
                    file.write(b"\n")
            file.write(data)
            file.flush()
            os.fsync(file.fileno())

    def _old(self, number: int) -> Path:
        return self._path.with_name(f"audit.{number}.jsonl")

    def _read_tail(self) -> list[AuditEntry]:
        entries = []
        for path in (self._old(1), self._path):
            with contextlib.suppress(OSError), path.open("rb") as file:
                for line in deque(file, maxlen=RECENT):
                    with contextlib.suppress(ValueError, KeyError, TypeError):
                        fields = json.loads(line)
                        entries.append(AuditEntry(*(fields[key] for key in AuditEntry._fields)))
        return entries
