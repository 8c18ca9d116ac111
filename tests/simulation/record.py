"""All that can be seen from outside the gateway. The oracle gets nothing else."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple


class Told(StrEnum):
    DONE = "done"
    QUEUED = "queued"
    BUSY = "busy"
    REFUSED = "refused"
    UNKNOWN = "unknown"


@dataclass(eq=False, slots=True)
class Request:
    """One frame that asks for a change. A retry is another."""

    device: str
    point: str
    value: int
    arrived: float
    """When it lay in the gateway's socket."""
    via: str = "Modbus"
    source: str = ""
    connection: int = 0
    life: int = 0
    """Which start of the gateway it reached."""
    wish: object = None
    """Requests for a command that share this are one press of its button."""
    patience: float = 0
    """For so long its writer tries again by itself, as a restore and the watchdog do."""
    answered: float = math.inf
    told: Told = Told.UNKNOWN
    answer: str = "nothing"

    def __str__(self):
        asked = f"{self.point}={self.value} ({self.via} #{self.connection}, at {self.arrived:.3f})"
        when = f" at {self.answered:.3f}" if self.answered < math.inf else ""
        return f"{asked}, answered {self.answer}{when}"


class Effect(NamedTuple):
    """A command that a device ran, or a setpoint that a frame changed."""

    device: str
    point: str
    value: int
    at: float
    sent: float
    """When its frame left the gateway's host."""
    life: int = 0

    def __str__(self):
        sent = f" (sent at {self.sent:.3f})" if self.sent < self.at else ""
        return f"{self.device} got {self.point}={self.value} at {self.at:.3f}{sent}"


class Change(NamedTuple):
    at: float
    value: int | None
    by_gateway: bool = False


@dataclass
class Period:
    """Of a fault, of a life of the gateway, or of a version of the site."""

    what: object
    since: float
    until: float = math.inf
    line: str | None = None
    """None stands for all."""

    def overlaps(self, since, until):
        return self.since <= until and since <= self.until


@dataclass
class Record:
    requests: list[Request] = field(default_factory=list)
    effects: list[Effect] = field(default_factory=list)
    held: dict = field(default_factory=lambda: defaultdict(list))
    """By device and point, its Changes."""
    unheard: dict = field(default_factory=lambda: defaultdict(list))
    """By device, when its line carried a request while it had no power."""
    hang_ups: dict = field(default_factory=lambda: defaultdict(list))
    """By line, when its connection ended."""
    sent: dict = field(default_factory=lambda: defaultdict(list))
    """By line, when the gateway sent it anything."""
    others: "Record | None" = None
    """What the units held and did that took the configured ones' places for a while."""
    insisted: list[list[Request]] = field(default_factory=list)
    """Tries in a row by a patient client, none of which was done."""
    pauses: list[Period] = field(default_factory=list)
    """While the gateway had promised to leave a line alone."""
    host_clock: list[Change] = field(default_factory=list)
    """The host's time of day, less the time on this record."""
    wrong_clocks: list[float] = field(default_factory=list)
    """When the clock that `clock_sync` keeps was set back."""
    history: list = field(default_factory=list)
    """The recorded point's rows at the end: time of day, value and quality."""
    heartbeats: list[tuple[float, int]] = field(default_factory=list)
    """When each arrived, and in which life."""
    faults: list[Period] = field(default_factory=list)
    lives: list[Period] = field(default_factory=list)
    """`what` is how it ended."""
    sites: list[Period] = field(default_factory=list)
    """From when it was written, until the gateway was known to run a later one."""
    reloads: list[Period] = field(default_factory=list)
    audit: list[str] = field(default_factory=list)
    operations: Counter = field(default_factory=Counter)

    def settings(self, since, until):
        """Each version of the site that may have been in force."""
        return [site.what for site in self.sites if site.overlaps(since, until)]

    def most(self, device, key, since, until):
        return max(site["devices"][device][key] for site in self.settings(since, until))

    def always_present(self, device, since, until):
        return all(site["devices"][device]["present"] for site in self.settings(since, until))

    def troubles(self, since, until, line=None, kinds=None):
        return [
            fault
            for fault in self.faults
            if fault.overlaps(since, until)
            and fault.line in (None, line)
            and (kinds is None or fault.what in kinds)
        ]

    def left(self, device, point, value, before):
        """The Change that last ended this value. It is at infinity if the value still stood."""
        ended = Change(math.inf, None)
        for change in reversed(self.held[device, point]):
            if change.at <= before and change.value == value:
                return ended
            if change.at <= before:
                ended = change
        return None
