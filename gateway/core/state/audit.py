"""The audit log: who changed what, from what to what, and how it ended."""

import asyncio
import contextlib
import json
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from gateway.core.callers import Caller, Result
from gateway.core.events import Event
from gateway.core.state.audit_files import AuditFiles, Fields
from gateway.core.state.files import DISK_PATIENCE
from gateway.status import Outcome
from southbound import Table

log = logging.getLogger(__name__)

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

    @classmethod
    def intent(
        cls, caller: Caller, device: str, what: str, old: object, new: object
    ) -> "AuditEntry":
        """What the log says if the gateway ends between sending this and learning the outcome."""
        unknown = Result(Outcome.OUTCOME_UNKNOWN, "the gateway ended before it knew the outcome")
        return cls.now(caller, device, what, unknown, old, new)._replace(sent=True)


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
    """Written off the event loop. A failing disk delays entries, and never the plant."""

    def __init__(self, state: Path) -> None:
        self.recorded: Event[AuditEntry] = Event()
        self.trouble = ""
        """Why the log cannot be written now."""
        self._files = AuditFiles(state)
        left = _entries(self._files.left_pending())
        self.recent = deque([*_entries(self._files.tail(RECENT)), *left], maxlen=RECENT)
        self._unwritten = deque(left, maxlen=MAX_UNWRITTEN)
        self._intents: dict[object, list[AuditEntry]] = {}
        self._lock = threading.Lock()
        self._pending: list[AuditEntry] | None = None
        """As last put on disk."""
        self._disk = ThreadPoolExecutor(1, "audit")
        self._next_flush: Future[None] | None = None
        self._stuck = False

    async def intend(self, owner: object, entries: list[AuditEntry]) -> None:
        """These enter the log at the next start, unless a record `concludes` the owner's work."""
        with self._lock:
            self._intents[owner] = entries
        await self.on_disk()

    def record(self, *entries: AuditEntry, concludes: object = None) -> None:
        with self._lock:
            concluded = self._intents.pop(concludes, None)
            self._unwritten.extend(entries)
        if entries or concluded:
            self._flush_soon()
        for entry in entries:
            if entry.sent or entry.outcome not in ("ok", "abandoned"):
                log.info("%s: %s", entry.who, _told(entry))
            self.recent.append(entry)
            self.recorded.emit(entry)

    async def on_disk(self) -> None:
        """Wait until all so far is on disk, or has failed to get there, or the disk seems stuck."""
        if (flush := self._flush_soon()) and not self._stuck:
            _, late = await asyncio.wait([asyncio.wrap_future(flush)], timeout=DISK_PATIENCE)
            self._stuck = bool(late) and not flush.done()

    def close(self) -> None:
        self._disk.shutdown()
        if self._unwritten:
            self._flush()
            if lost := [entry for entry in self._unwritten if entry not in (self._pending or ())]:
                text = json.dumps([entry._asdict() for entry in lost])
                log.error("these audit entries have no place on disk: %s", text)

    def _flush_soon(self) -> Future[None] | None:
        waiting = self._next_flush
        if waiting and not (waiting.running() or waiting.done()):
            return waiting
        with contextlib.suppress(RuntimeError):  # closed: a client's last words at shutdown
            self._next_flush = self._disk.submit(self._flush)
        return self._next_flush

    def _flush(self) -> None:
        with self._lock:
            entries = list(self._unwritten)
            self._unwritten.clear()
            intents = [entry for each in self._intents.values() for entry in each]
        trouble = ""
        try:
            if entries:
                self._files.append([entry._asdict() for entry in entries])
        except OSError as error:
            trouble = str(error)
            with self._lock:
                self._unwritten = deque([*entries, *self._unwritten], maxlen=MAX_UNWRITTEN)
        pending = [*entries, *intents] if trouble else intents
        try:
            if pending != self._pending:
                kept = self._files.keep_pending([entry._asdict() for entry in pending])
                self._pending = pending[:kept]
        except OSError as error:
            trouble = trouble or str(error)
        if trouble and not self.trouble:
            log.error("the audit log cannot be written: %s", trouble)
        self.trouble, self._stuck = trouble, False


def _entries(found: Iterable[Fields]) -> list[AuditEntry]:
    names = AuditEntry._fields
    return [AuditEntry(*(each[n] for n in names)) for each in found if each.keys() >= {*names}]


def _told(entry: AuditEntry) -> str:
    what = f"{entry.device} {entry.what}".lstrip()
    if entry.old is not None or entry.new is not None:
        what += f": {entry.old!r} -> {entry.new!r}"
    why = f" ({entry.message})" if entry.message else ""
    return f"{what}: {entry.outcome}{why}"
