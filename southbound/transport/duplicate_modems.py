"""Detects two modems that claim the same line, as opposed to one that redials. No I/O."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

# A modem that is turned away dials again within this time. A monitor's probes come more rarely.
REDIAL_WITHIN = 30.0
# For so long, an address that has lost the line is remembered.
HOST_MEMORY = 300.0
# The conflict ends after this long without evidence, or twice the redial period if that is longer.
QUIET_TIME = 15.0
HOSTS_KEPT = 16


@dataclass
class _Evidence:
    """Counts events: `proof` of them, each `within` seconds of the last, show a second modem."""

    proof: int
    within: float
    count: int = 0
    latest: float = -math.inf


class DuplicateModems:
    def __init__(self) -> None:
        self.hosts = ""
        """The two modems' addresses, worded for a message."""
        self._refusals = _Evidence(3, REDIAL_WITHIN)
        self._returns = _Evidence(2, HOST_MEMORY)
        self._left: deque[tuple[str, float]] = deque(maxlen=HOSTS_KEPT)
        self._present = ""
        self._ends_at = -math.inf

    def turned_away(self, holder: str, caller: str, now: float) -> bool:
        """Note a caller refused while the holder answered. True if that proves a duplicate."""
        return self._note(self._refusals, holder, caller, now)

    def moved(self, old: str, new: str, now: float) -> bool:
        """Note a change of address. True if returns to earlier addresses prove a duplicate."""
        if old == new:
            return False
        returned = any(host == new and now - left < HOST_MEMORY for host, left in self._left)
        self._left.append((old, now))
        return returned and self._note(self._returns, old, new, now)

    def is_over(self, present: Sequence[str], now: float) -> bool:
        """Whether the conflict has ended. Call it often, with the addresses now connected."""
        if len(present) > 1:
            self._ends_at = max(self._ends_at, now + QUIET_TIME)
        elif present:
            self.moved(self._present, present[0], now)
            self._present = present[0]
        return now > self._ends_at

    def _note(self, evidence: _Evidence, old: str, new: str, now: float) -> bool:
        pause, evidence.latest = now - evidence.latest, now
        evidence.count = evidence.count + 1 if pause <= evidence.within else 1
        if evidence.count < evidence.proof:
            return False
        self._ends_at, self._present = now + max(QUIET_TIME, 2 * pause), new
        self.hosts = f"both from {old}" if old == new else f"from {old} and {new}"
        return True
