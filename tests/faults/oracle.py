"""Holds what clients were told against the simulators' own record."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from dataclasses import dataclass
from enum import StrEnum
from time import monotonic
from typing import NamedTuple

from southbound import Command, Pace

# The stated limits, written out so that a change to the product cannot move them unnoticed.
GRACE = 5.0
REPLY_LAG = 5.0
FRESH = 2.0
# What a busy host may add between one process and the other.
HOST_SLACK = 3.0
MAX_SHOWN = 40


class Told(StrEnum):
    DONE = "done"
    REFUSED = "refused or unsent"
    UNKNOWN = "unknown"


@dataclass(eq=False)
class Write:
    unit: object
    point: str
    value: object
    via: str
    began: float
    ended: float = math.inf
    told: Told = Told.UNKNOWN
    answer: str = ""

    def __str__(self):
        return f"{self.point} = {self.value} over {self.via}, answered {self.answer}"


class Violation(NamedTuple):
    rule: str
    subject: str
    detail: str
    at: float


def stated_age(block, period):
    """The oldest that a good value of this block can be."""
    return block.max_age if block.pace is Pace.PUSHED else period + max(period, GRACE) + REPLY_LAG


class Oracle:
    def __init__(self, period, tell=lambda text: None):
        """`period` is that of all polls. `tell` hears of each violation as it is found."""
        self.violations = []
        self.apart = Counter()
        """What would be a violation, but for a cause that no gateway can see."""
        self.values = Counter()
        """Good values checked, by protocol."""
        self.oldest = Counter()
        """The greatest age of a good value, by protocol."""
        self.writes = defaultdict(list)
        self._period = period
        self._tell = tell

    def fail(self, rule, subject, detail, at=None):
        self.violations.append(Violation(rule, subject, detail, at or monotonic()))
        if len(self.violations) <= MAX_SHOWN:
            self._tell(f"{rule}: {subject}: {detail}")

    def served(self, unit, point, value, asked_at, via):
        """A client that asked at `asked_at` has just been given this value as good."""
        protocol = unit.driver.name
        self.values[protocol] += 1
        held_at = unit.last_held(point, value)
        if held_at is not None and held_at >= asked_at:
            return
        age = math.inf if held_at is None else asked_at - held_at
        block = unit.driver.block_of[point]
        limit = stated_age(block, self._period)
        if block.pace is Pace.PUSHED:
            limit += _longest_delay(unit, asked_at - limit - HOST_SLACK) + HOST_SLACK
        if age <= limit:
            if not _damaged_unseen(unit, asked_at - limit):
                self.oldest[protocol] = max(self.oldest[protocol], age)
        elif _damaged_unseen(unit, asked_at - limit):
            self.apart["values served from a frame that passed its 8-bit checksum"] += 1
        elif held_at is None:
            self.fail("never held", unit.name, f"{point} = {value} over {via}")
        else:
            self.fail("stale", unit.name, f"{point} = {value} over {via} is {age:.1f} s old")

    def begin(self, unit, point, value, via):
        """Writes to one point follow each other, so the time tells whose an effect is."""
        write = Write(unit, point, value, via, monotonic())
        self.writes[unit, point].append(write)
        return write

    def end(self, write, told, answer):
        write.ended, write.told, write.answer = monotonic(), told, answer
        if told is Told.DONE and not _was_applied(write):
            self._blame("done, but not applied", write.unit, str(write), write.began, write.ended)

    def read_audit(self, entries, via):
        """Neither server can tell "no reply" from "outcome unknown", but the audit log and
        `status.write_result` do, and only the second leaves open whether a write was applied.
        `entries` are those of the writes that came `via` one server, which must all be there."""
        recorded = defaultdict(list)
        for entry in entries:
            recorded[entry["device"], entry["what"]].append(entry["outcome"])
        for (unit, point), writes in self.writes.items():
            own, outcomes = [w for w in writes if w.via == via], recorded[unit.name, point]
            if [w.told is Told.DONE for w in own] != [outcome == "ok" for outcome in outcomes]:
                self.fail("not on record", unit.name, f"the audit log differs on writes to {point}")
                continue
            for write, outcome in zip(own, outcomes, strict=True):
                if write.told is Told.UNKNOWN and outcome != "outcome unknown":
                    write.told, write.answer = Told.REFUSED, f"{write.answer} ({outcome})"

    def review(self, units):
        """At the end, since a line may deliver a request long after its write was answered."""
        for unit in units:
            runs = Counter()
            for effect in unit.effects:
                writes = self.writes.get((unit, effect.point), [])
                index = bisect_right(writes, effect.sent_at, key=lambda write: write.began)
                write = writes[index - 1] if index else None
                runs[write] += 1
                if rule := _broken_rule(unit, effect, write, runs[write]):
                    if _crossed_a_restart(unit, effect):
                        self.apart["changes that crossed a restart of their device"] += 1
                    else:
                        detail = f"{effect.point} became {effect.value}; the last write was {write}"
                        self._blame(rule, unit, detail, effect.sent_at, effect.at)

    def _blame(self, rule, unit, detail, began, ended):
        if _damaged_unseen(unit, began - FRESH - REPLY_LAG, ended + REPLY_LAG):
            self.apart["writes misled by a frame that passed its 8-bit checksum"] += 1
        else:
            self.fail(rule, unit.name, detail, ended)


def _longest_delay(unit, since):
    """A pushed frame carries no time, so nobody can tell for how long the line held it."""
    return max((age for at, age in unit.delays if at >= since), default=0)


def _damaged_unseen(unit, since, until=math.inf):
    return any(since <= at <= until for at in unit.unseen_damage)


def _was_applied(write):
    unit, point = write.unit, write.point
    for effect in reversed(unit.effects):
        if effect.sent_at < write.began:
            break
        if (effect.point, effect.value) == (point, write.value):
            return True
    if isinstance(unit.driver.points[point], Command):
        return False
    # The device held it already, by a reading that is recent enough.
    since = write.began
    if unit.driver.block_of[point].pace is Pace.PUSHED:
        since -= FRESH + HOST_SLACK + _longest_delay(unit, since - FRESH - HOST_SLACK)
    elif _lost(unit, point, write.value, since - FRESH - REPLY_LAG, write.ended):
        return True
    held_at = unit.last_held(point, write.value)
    return held_at is not None and held_at >= since


def _broken_rule(unit, effect, write, runs):
    if write is None or effect.value != write.value:
        return "not asked for"
    if effect.sent_at > write.ended + HOST_SLACK:
        return "sent late"
    undone = _lost(unit, effect.point, effect.value, effect.at, write.ended)
    if write.told is Told.REFUSED and not undone:
        return "refused, but applied"
    if runs > 1 and not unit.driver.block_of[effect.point].resend:
        return "ran twice"
    return None


def _crossed_a_restart(unit, effect):
    """The device restarted after it was read, and the change brought the old value back."""
    if isinstance(unit.driver.points.get(effect.point), Command):
        return False
    since = effect.sent_at - FRESH - _longest_delay(unit, effect.sent_at - FRESH)
    return _lost(unit, effect.point, effect.value, since, effect.at)


def _lost(unit, point, value, since, until):
    return any(
        since <= loss.at <= until and (loss.point, loss.value) == (point, value)
        for loss in unit.losses
    )
