"""Puts a device's writes on the record: its write status, and the audit log."""

from collections import Counter
from collections.abc import Mapping
from time import monotonic
from typing import NamedTuple

from gateway.core.callers import Caller, Result, overall
from gateway.core.state.audit import Audit, AuditEntry
from gateway.core.values.health import Health
from gateway.core.values.store import Store
from gateway.status import Outcome
from southbound import Written

# How often a failure that a PLC repeats every scan is logged again.
REPEAT_PERIOD = 60.0
MAX_REMEMBERED = 256


class _Seen(NamedTuple):
    values: list[str]
    outcomes: list[Outcome]
    logged_at: float


class WriteRecord:
    def __init__(self, store: Store, health: Health, audit: Audit) -> None:
        self.outcomes: Counter[Outcome] = Counter()
        """Requests by outcome, without a PLC's repeats."""
        self._store = store
        self._health = health
        self._audit = audit
        self._seen: dict[tuple[str, ...], _Seen] = {}

    async def intend(self, caller: Caller, values: Mapping[str, object]) -> None:
        """Note a write on disk before it is sent, so that no crash can hide it."""
        entries = [
            AuditEntry.intent(caller, self._store.device, name, self._shown(name), value)
            for name, value in values.items()
        ]
        await self._audit.intend(self, entries)

    def add(
        self,
        caller: Caller,
        values: Mapping[str, object],
        results: Mapping[str, Result],
        written: Mapping[str, Written] | None = None,
    ) -> None:
        """Record a write, unless a PLC merely repeats it. One that had its turn gives `written`."""
        news = self._is_news(caller, values, results, written or {})
        entries = [
            self._entry(caller, name, value, results[name], (written or {}).get(name, Written()))
            for name, value in values.items()
            if news
        ]
        self._audit.record(*entries, concludes=self if written else None)

    def _is_news(
        self,
        caller: Caller,
        values: Mapping[str, object],
        results: Mapping[str, Result],
        written: Mapping[str, Written],
    ) -> bool:
        """Also updates the write status."""
        now, outcomes = monotonic(), [results[name].outcome for name in values]
        seen = _Seen([repr(value) for value in values.values()], outcomes, now)
        key = (caller.name, *values)
        last = self._seen.pop(key, None) if caller.cyclic else None
        worst = overall(list(results.values()))
        if last and (last.outcomes != outcomes or any(w.sent for w in written.values())):
            last = None
        new = last is None or last.values != seen.values
        if new:
            self.outcomes[worst.outcome] += 1
            # A client without permission must not overwrite the result that a PLC is waiting for.
            if worst.outcome is not Outcome.NOT_PERMITTED:
                self._health.write_finished(worst.outcome)
        news = last is None or (new if worst.ok else now - last.logged_at >= REPEAT_PERIOD)
        if caller.cyclic:
            self._seen[key] = seen if news or not last else seen._replace(logged_at=last.logged_at)
            if len(self._seen) > MAX_REMEMBERED:
                del self._seen[next(iter(self._seen))]
        return news

    def _entry(
        self, caller: Caller, name: str, value: object, result: Result, detail: Written
    ) -> AuditEntry:
        old = self._shown(name) if detail.old is None and not detail.sent else detail.old
        entry = AuditEntry.now(caller, self._store.device, name, result, old, value)
        return entry._replace(sent=detail.sent)

    def _shown(self, name: str) -> object:
        cell = self._store.points.get(name)
        return cell.value if cell else None
