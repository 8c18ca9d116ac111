"""Each stretch that is recorded as good held a value that the unit had, within its stated age.

The recorded value changes every few seconds, so a freeze or an outage that is no gap shows too.
"""

import math
from itertools import pairwise

from tests.simulation.layout import DEVICES, RECORDED
from tests.simulation.oracle import bounds

STEP_BACK = 10.0
"""Rows from after a small step back of the host's clock may lie so far before that step."""
ROUNDING = 0.001


def check(record, verdict):
    """Up to the first step of the host's clock, after which a row's time is ambiguous."""
    device, name = RECORDED
    point, (first, *steps) = DEVICES[device].points[name], record.host_clock
    allowed = bounds.of(record, device)
    end = steps[0].at - STEP_BACK if steps else math.inf
    rows = [(time - first.value, value, quality) for time, value, quality in record.history]
    for (since, value, quality), (until, _, _) in pairwise(rows):
        if quality != "good" or not first.at <= since < end:
            continue
        until = min(until, end)
        what = f"{device} {name}={value} from {since:.3f} to {until:.3f}"
        # A row begins with the earliest request that its reply may have answered.
        read_by = max(until + ROUNDING, since + allowed.late_reply)
        left = record.left(device, name, point.raw(value), read_by)
        if left is None:
            verdict.fail("history has a value that was never held", what, since)
        elif left.at < until:
            over = until - left.at - allowed.good_for(device, point, left.at, until)
            if over > 0:
                verdict.fail("history has no gap", f"{what}, {over:.1f} s too long", until)
