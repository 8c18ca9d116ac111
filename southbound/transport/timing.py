"""A line's own time: every timeout, deadline and age that depends on how slow the line is. No I/O.

Each is what it would be on a cable, plus the round trips that it has to cover.
"""

from dataclasses import dataclass

from southbound.settings import LineSettings

TRIPS_BEFORE_A_CHANGE = 4
"""A write waits for the poll under way, reads the serial number and the block, and unlocks."""
TRIPS_OF_A_WRITE = 8
"""From there it sends the change, looks for its effect, and reads it back."""

WRITE_DEADLINE = 5.0
CLOCK_DEADLINE = 2.0
STEP_PAUSE = 60.0
FRESH = 2.0
MIN_GRACE = 5.0
MAX_SILENCE = 8.0


@dataclass(frozen=True)
class LineTiming:
    latency: float = 0.0
    """The longest round trip, without the device's own time."""
    sharers: int = 1
    """How many devices take turns on the connection."""
    retries: int = 2

    @classmethod
    def of(cls, settings: LineSettings, sharers: int = 1) -> "LineTiming":
        # On a cable the others change nothing, and a reload need not touch a device for them.
        return cls(settings.latency, sharers if settings.latency else 1, settings.retries)

    def reply_timeout(self, own_time: float) -> float:
        return own_time + self.latency

    @property
    def shortest_write_deadline(self) -> float:
        """With less, a write to a healthy device may be dropped."""
        return TRIPS_BEFORE_A_CHANGE * self.latency

    @property
    def write_deadline(self) -> float:
        """The default. It has room for another write to go first, and for meeting the unit anew."""
        return WRITE_DEADLINE + 2 * TRIPS_OF_A_WRITE * self.latency

    @property
    def step_pause(self) -> float:
        """How long after one step of a request the next may be sent. Polls run between the two."""
        return STEP_PAUSE + (TRIPS_OF_A_WRITE + self.sharers) * self.latency

    @property
    def clock_deadline(self) -> float:
        """For `clock_sync`. It is short, since a time that waits is wrong when it arrives."""
        return CLOCK_DEADLINE + (TRIPS_BEFORE_A_CHANGE + 1) * self.latency

    @property
    def clock_lag(self) -> float:
        """How far behind the line can make a clock seem, since it is set late and read late."""
        return self.clock_deadline - CLOCK_DEADLINE + 2 * self.latency

    @property
    def fresh(self) -> float:
        """The age of a reading that still proves that a write of its value is needless."""
        return FRESH + self.latency

    @property
    def max_silence(self) -> float:
        """After this long without a reading, a device is probed."""
        return MAX_SILENCE + 2 * self.latency

    def turn(self, on_a_cable: float) -> float:
        """How long a read of many exchanges may hold the line before others go first."""
        return on_a_cable + 2 * self.latency

    def max_age(self, period: float, blocks: int) -> float:
        """Of a polled value, whose device has so many blocks that are polled at least as often.

        Devices take turns, fast and slow blocks alternate, a block may need a second exchange,
        and a write may come between.
        """
        trips = 4 * blocks * self.sharers + TRIPS_OF_A_WRITE
        return period + max(period, MIN_GRACE) + trips * self.latency

    def max_pushed_age(self, on_a_cable: float) -> float:
        """One status counts as a round trip old when it comes, and the next may come as late."""
        return on_a_cable + 2 * self.latency


def tcp_timeout(settings: LineSettings) -> float:
    """With room for a packet to be lost and sent again."""
    return settings.tcp_timeout + 3 * settings.latency


def reopen_after(settings: LineSettings) -> float:
    """No shorter than `tcp_timeout` by default, or the line would hang up first."""
    return settings.reopen_after + 3 * settings.latency
