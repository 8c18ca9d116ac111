"""The times that the gateway is allowed, and how they grow on a slow line.

Trips are round trips, from the table under "Slow networks" in docs/lines.md. A round is one trip
for each device on the line. On an instant line both take no time.
"""

from tests.simulation.layout import DEVICES, PUSHES, devices_on

WRITE_DEADLINE, DEADLINE_TRIPS = 5.0, 16
"""The default. One that the site file gives is obeyed as written."""
BEGUN, WRITE_TRIPS = 6.0, 8
"""A write that has begun by its deadline may take so much longer to send its change."""
GRACE, TRIPS_PER_BLOCK = 5.0, 4
"""So long after its poll was due, a value is stale. One write may come between, too."""
POLLED_BLOCKS = {"art01": 2, "rtm03": 2, "navigator": 2, "pwm": 2, "on2": 1}
"""That the mappings here need. At most one is live. A stated serial number is one more."""
MAX_AGE_PUSHED, PUSHED_TRIPS = 30.0, 2
OFFLINE_WITHIN, PROBE_TRIPS, ATTEMPTS = 10.0, 2, 3
CLOCK_ERROR, CLOCK_TRIPS = 4.0, 5
"""Of a time that `clock_sync` sends, as it leaves the host. The docs' 7 are these, and 2 to
arrive and be read."""

# The docs give no time for the following. Each device on the line gets a write and the polls
# around it, or as many of those as the job takes.
SETTLED, SETTLED_ROUNDS = 40.0, 6
"""So long after a fault, the gateway may still be busy with it."""
SAFE_WITHIN, SAFE_ROUNDS = 12.0, 10
CLOCK_WITHIN, CLOCK_ROUNDS = 75.0, 10
RECOVERY, RECOVERY_ROUNDS = 100.0, 30
RESTORE_PATIENCE, RESTORE_ROUNDS = 135.0, 20
"""It reads first, and then waits two minutes for a busy device."""

LATE_REPLY = 5.0
"""A reply is used even if it may answer a request from so long before its poll."""
AGE_ERROR = 0.5
"""By so much an age may fall short of the time since the reading's request."""
REPLY_TIME = 1.5
"""These devices take up to so long."""
OWN_TIMEOUTS = {"pwm": 6.0}
"""Of the drivers that wait longer than any `timeout` here. A slow line is given none."""


class Bounds:
    """Those of one line."""

    def __init__(self, record, line):
        self._record, self._line = record, line
        self.latency = record.sites[0].what["lines"][line]["latency"]
        self.round = self.latency * len(devices_on(line))
        self.default_deadline = WRITE_DEADLINE + DEADLINE_TRIPS * self.latency
        self.begun = BEGUN + WRITE_TRIPS * self.latency
        self.late_reply = LATE_REPLY + self.latency + REPLY_TIME
        self.settled = SETTLED + SETTLED_ROUNDS * self.round
        self.safe_within = SAFE_WITHIN + SAFE_ROUNDS * self.round
        self.clock_within = CLOCK_WITHIN + CLOCK_ROUNDS * self.round
        self.clock_error = CLOCK_ERROR + CLOCK_TRIPS * self.latency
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
            slowness = PUSHED_TRIPS * self.latency + self._held(since, until)
            return MAX_AGE_PUSHED + slowness + REPLY_TIME
        period = self._record.most(device, "poll" if point.live else "settings_poll", since, until)
        own = DEVICES[device]
        blocks = 1 if point.live else POLLED_BLOCKS[own.driver] + bool(own.serial_number)
        slowness = WRITE_TRIPS * self.latency + TRIPS_PER_BLOCK * blocks * self.round
        return period + max(period, GRACE) + slowness + REPLY_TIME

    def offline_within(self, device, since, until):
        timeout = max(
            s["lines"][self._line]["timeout"] for s in self._record.settings(since, until)
        )
        if self.latency:
            timeout = max(timeout, OWN_TIMEOUTS.get(DEVICES[device].driver, 0)) + self.latency
        # A timeout is followed by as long a quiet, in case the reply comes late.
        attempt = 2 * timeout + REPLY_TIME
        if len(devices_on(self._line)) > 1:  # a neighbour's write may go ahead of each
            attempt += WRITE_TRIPS * self.latency
        return OFFLINE_WITHIN + PROBE_TRIPS * self.latency + ATTEMPTS * attempt

    def on_the_way(self, since, until):
        """The longest that bytes may have spent in the network."""
        return self.latency + self._held(since, until)

    def _held(self, since, until):
        holds = self._record.troubles(since - self.latency, until, self._line, ("held bytes",))
        return sum(min(hold.until, until) - hold.since for hold in holds)


def of(record, device):
    return Bounds(record, DEVICES[device].line)
