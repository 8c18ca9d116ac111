"""What a dead device costs its own line and the others, as measured on the wire."""

import statistics
from array import array
from bisect import bisect_left
from itertools import pairwise
from time import monotonic
from typing import NamedTuple

from southbound import SimulatedLine

MAX_SHARE = 0.10
# A line that had to wait for another would do next to nothing meanwhile.
MIN_PACE = 0.5


class Hold(NamedTuple):
    start: float
    seconds: float


class MeteredLine(SimulatedLine):
    """Its one simulator is polled without a pause, so any time that it lacks went to another."""

    def __init__(self, simulators, baud):
        super().__init__(simulators, baud)
        self.answered = array("d")
        self._unanswered = []

    def hear(self, data):
        before = len(self.answered)
        super().hear(data)
        if len(self.answered) == before and before and before not in self._unanswered[-1:]:
            self._unanswered.append(before)

    def say(self, data):
        self.answered.append(monotonic())
        super().say(data)

    def holds(self):
        """Each pause around unanswered requests, less the time of the neighbour's own exchange."""
        times = self.answered
        if len(times) < 2:
            return []
        usual = statistics.median(later - earlier for earlier, later in pairwise(times[-500:]))
        return [
            Hold(times[index - 1] + usual, times[index] - times[index - 1] - usual)
            for index in self._unanswered
            if index < len(times)
        ]


def shares(holds):
    """For each attempt on the dead device, its part of the time until the next."""
    return [hold.seconds / (then.start - hold.start) for hold, then in pairwise(holds)]


def pace_during(holds, answered):
    """Another line's rate of exchanges while these holds last, against its usual rate."""
    within = sum(
        bisect_left(answered, hold.start + hold.seconds) - bisect_left(answered, hold.start)
        for hold in holds
    )
    usual = len(answered) / (answered[-1] - answered[0])
    return within / sum(hold.seconds for hold in holds) / usual


def judge(oracle, line, holds, clear, typical):
    """Returns both figures. `typical` picks the share that stands for all attempts."""
    if len(holds) < 2:
        oracle.fail("dead device", line, "it was not tried twice, so its share is unknown")
        return None
    share, pace = typical(shares(holds)), pace_during(holds, clear)
    if share > MAX_SHARE:
        oracle.fail("dead device", line, f"it takes {share:.1%} of the line's time")
    if pace < MIN_PACE:
        oracle.fail("dead device", line, f"it slows another line to {pace:.0%} of its rate")
    return share, pace
