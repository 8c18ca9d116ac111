"""The times that the gateway is allowed, and how they grow on a slow line.

A round is one round trip for each device on the line. On an instant line it is 0.
"""

from tests.simulation.layout import DEVICES, PUSHES, devices_on

WRITE_DEADLINE, DEADLINE_ROUNDS = 5.0, 8
"""The default. One that the site file gives is obeyed as written."""
BEGUN, BEGUN_ROUNDS = 6.0, 8
"""A write that has begun by its deadline may take so much longer to send its change."""
GRACE, GRACE_ROUNDS = 5.0, 6
"""So long after its poll was due, a value is stale."""
SETTLED, SETTLED_ROUNDS = 40.0, 6
"""So long after a fault, the gateway may still be busy with it."""
SAFE_WITHIN, SAFE_ROUNDS = 12.0, 10
CLOCK_WITHIN, CLOCK_ROUNDS = 75.0, 10
RECOVERY, RECOVERY_ROUNDS = 100.0, 30
OFFLINE_WITHIN, OFFLINE_ROUNDS, ATTEMPTS = 10.0, 4, 3
CLOCK_ERROR, CLOCK_ERROR_ROUNDS = 4.0, 2
"""Of a time that `clock_sync` sends, as it leaves the host."""
MAX_AGE_PUSHED = 30.0
AGE_ERROR = 0.5
"""By so much an age may fall short of the time since the reading's request."""
REPLY_TIME = 1.5
"""These devices take up to so long."""
OWN_TIMEOUTS = {"pwm": 6.0}
"""Of the drivers that wait longer than any `timeout` here. A slow line is given none."""
RESTORE_PATIENCE, RESTORE_ROUNDS = 135.0, 20
"""It reads first, and then waits two minutes for a busy device."""


class Bounds:
    """Those of one line."""

    def __init__(self, record, line):
        self._record, self._line = record, line
        self.latency = record.sites[0].what["lines"][line]["latency"]
        self.round = self.latency * len(devices_on(line))
        self.default_deadline = WRITE_DEADLINE + DEADLINE_ROUNDS * self.round
        self.begun = BEGUN + BEGUN_ROUNDS * self.round
        self.settled = SETTLED + SETTLED_ROUNDS * self.round
        self.safe_within = SAFE_WITHIN + SAFE_ROUNDS * self.round
        self.clock_within = CLOCK_WITHIN + CLOCK_ROUNDS * self.round
        self.clock_error = CLOCK_ERROR + CLOCK_ERROR_ROUNDS * self.round
        self.recovery = RECOVERY + RECOVERY_ROUNDS * self.round
        self.restore_patience = RESTORE_PATIENCE + RESTORE_ROUNDS * self.round

    def deadline(self, device, since, until):
        given = (
            s["devices"][device]["write_deadline"] for s in self._record.settings(since, until)
        )
        return max(deadline or self.default_deadline for deadline in given)

    def good_for(self, device, point, since, until):
        """After the device has ceased to hold a value."""
        if point.live and device == PUSHES:
            return MAX_AGE_PUSHED + REPLY_TIME + self.on_the_way(since, until)
        period = self._record.most(device, "poll" if point.live else "settings_poll", since, until)
        return period + max(period, GRACE) + GRACE_ROUNDS * self.round + REPLY_TIME

    def offline_within(self, device, since, until):
        timeout = max(
            s["lines"][self._line]["timeout"] for s in self._record.settings(since, until)
        )
        if self.latency:
            timeout = max(timeout, OWN_TIMEOUTS.get(DEVICES[device].driver, 0)) + self.latency
        # A timeout is followed by as long a quiet, in case the reply comes late.
        attempt = 2 * timeout + REPLY_TIME
        return OFFLINE_WITHIN + OFFLINE_ROUNDS * self.round + ATTEMPTS * attempt

    def on_the_way(self, since, until):
        """The longest that bytes may have spent in the network."""
        holds = self._record.troubles(since - self.latency, until, self._line, ("held bytes",))
        return self.latency + sum(min(hold.until, until) - hold.since for hold in holds)


def of(record, device):
    return Bounds(record, DEVICES[device].line)
