"""Which of a device's blocks to read next. Pure: the time is an argument."""

import math
from collections.abc import Mapping

from southbound import Block

BACKOFF = (0.5, 1.0, 2.0, 5.0)
# A failed read waits this many times as long as it held the line, so that a dead device takes under
# a tenth of the line's time. Ten is too few, since the line also stays quiet after a timeout.
REST_FACTOR = 11


def rest_after(failures: int, line_time: float) -> float:
    """How long to leave alone what has failed so many times running, last at this cost."""
    return max(BACKOFF[min(failures, len(BACKOFF)) - 1], REST_FACTOR * line_time)


class Schedule:
    """Fast and slow blocks take turns when both are due, so that neither starves the other."""

    def __init__(self, periods: Mapping[Block, float | None], slow: float, phase: float) -> None:
        """A period of None is once. `phase`, 0 to 1, keeps devices from all polling at once."""
        self._periods = periods
        self._phase = phase
        fast = [b for b, period in periods.items() if period is not None and period < slow]
        self._turns = [turn for turn in (fast, [b for b in periods if b not in fast]) if turn]
        self._due = dict.fromkeys(periods, -math.inf)

    def restart(self) -> None:
        """Make every block due."""
        self._due = dict.fromkeys(self._periods, -math.inf)

    def next(self, now: float) -> Block | None:
        for turn in self._turns:
            block = min(turn, key=self._due.__getitem__)
            if self._due[block] <= now:
                if turn is self._turns[0]:
                    self._turns.reverse()
                return block
        return None

    @property
    def next_due(self) -> float:
        return min(self._due.values(), default=math.inf)

    def done(self, block: Block, now: float) -> None:
        if block not in self._periods:
            return
        period = self._periods[block]
        if period is None:
            self._due[block] = math.inf
        elif self._due[block] == -math.inf:
            self._due[block] = now + period * (1 - self._phase / 2)
        elif self._due[block] <= now:
            # Keep the beat, but never catch up in a burst.
            self._due[block] = max(self._due[block] + period, now)

    def postpone(self, block: Block, until: float) -> None:
        if block in self._periods:
            self._due[block] = until
