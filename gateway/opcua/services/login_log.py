"""Logins and refusals for the audit log, rationed so that nobody can flood it."""

import logging
from collections import Counter, defaultdict
from time import monotonic

from gateway.core.callers import Caller, Result, Role
from gateway.core.state.audit import Audit, AuditEntry
from gateway.status import Outcome

log = logging.getLogger(__name__)

LOGIN = "login"
PERIOD = 3600.0
# In a period: of each user, and of all refusals together; and of entries that say the same.
MOST, MOST_ALIKE = 30, 5
REFUSALS = "refusals"


class LoginLog:
    def __init__(self, audit: Audit) -> None:
        self._audit = audit
        self._listed: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._unlisted: Counter[str] = Counter()
        self._since = monotonic()

    def accepted(self, caller: Caller, user: str | None, host: str) -> None:
        group = f"logins of {user}" if user else "anonymous logins"
        if self._has_room(group, host):
            log.info("opcua: %s logged in from %s", user or "anonymous", host)
            self._record(caller, Outcome.OK, f"from {host} as {caller.role.name.lower()}")

    def refused(self, host: str, why: str) -> None:
        """The audit log copies every refusal to the log."""
        if self._has_room(REFUSALS, f"{host} {why}"):
            self._record(Caller(f"opcua {host}", Role.VIEWER), Outcome.NOT_PERMITTED, why)

    def sum_up_if_due(self) -> None:
        if monotonic() - self._since > PERIOD:
            self.sum_up()

    def sum_up(self) -> None:
        for group, count in self._unlisted.items():
            outcome = Outcome.NOT_PERMITTED if group == REFUSALS else Outcome.OK
            self._record(Caller("opcua", Role.VIEWER), outcome, f"{group} not listed: {count}")
        self._listed.clear()
        self._unlisted.clear()
        self._since = monotonic()

    def _has_room(self, group: str, what: str) -> bool:
        listed = self._listed[group]
        if listed.total() >= MOST or listed[what] >= MOST_ALIKE:
            self._unlisted[group] += 1
            return False
        listed[what] += 1
        return True

    def _record(self, caller: Caller, outcome: Outcome, message: str) -> None:
        self._audit.record(AuditEntry.now(caller, "", LOGIN, Result(outcome, message)))
