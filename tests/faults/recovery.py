"""The stated times within which a line comes back, from its settings."""

from tests.faults.layout import REOPEN_AFTER, RETRIES
from tests.faults.oracle import HOST_SLACK

LONGEST_BACKOFF = 5.0
LONGEST_REOPEN_DELAY = 2.0
LONGEST_QUIET = 2.0
REST_FACTOR = 11
# The longest request and reply of any block that the campaign polls.
LONGEST_EXCHANGE = 340


def longest_pause(line):
    """Between two attempts on a device, or on one of its blocks."""
    drivers, timeout = [device.driver for device in line.devices], line.spec.timeout
    resync = max(driver.resync for driver in drivers)
    quiet = max(min(timeout, LONGEST_QUIET), resync)
    failure = (1 + RETRIES) * (resync + timeout + 10 * LONGEST_EXCHANGE / line.baud + quiet)
    return failure + max(LONGEST_BACKOFF, REST_FACTOR * failure * (len(drivers) > 1))


def judge(oracle, line, dead_for, back_after, patience):
    """`dead_for` is the longest that it stayed open while stalled; `back_after` counts from when
    it was sound again. `patience` stretches the limits for a host that is busy with other work."""
    pause = longest_pause(line)
    unnoticed = max(block.max_age or 0 for device in line.devices for block in device.driver.blocks)
    limits = {
        "reopened": (dead_for, unnoticed + REOPEN_AFTER + 3 * pause),
        "good again": (back_after, LONGEST_REOPEN_DELAY + pause),
    }
    for what, (took, limit) in limits.items():
        if took > patience * (limit + HOST_SLACK):
            oracle.fail("slow recovery", line.name, f"{what} after {took:.1f} s, not {limit:.1f}")
