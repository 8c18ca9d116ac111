"""Alarms: the state of each condition, and what operators have said of it."""

import itertools
import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from gateway.config.site import DevicePlan
from gateway.core.alarms.conditions import OFFLINE, Condition, Conditions, conditions_of
from gateway.core.events import Event
from gateway.core.live_device import LiveDevice
from gateway.core.values.store import NOT_CURRENT, Cell, PointChange, Quality

log = logging.getLogger(__name__)


class Note(NamedTuple):
    who: str = ""
    text: str = ""
    time: float = 0.0


NO_NOTE = Note()


@dataclass(eq=False, slots=True)
class Alarm:
    device: str | None
    """None for the gateway's own."""
    name: str
    """`offline`, a fault point's name, or a point's name and `.low` or `.high`."""
    message: str
    severity: int = 0
    active: bool = False
    acknowledged: bool = True
    acknowledged_by: str = ""
    comment: str = ""
    """Of the acknowledgement."""
    time: float = 0.0
    """Unix time at which it last came, went or was acknowledged."""
    note: Note = NO_NOTE
    """The latest comment on this occurrence, with or without an acknowledgement."""
    cell: Cell | None = None
    """The point that it watches."""
    side: str = ""
    """`low` or `high` if it watches a limit."""
    limit: float = 0.0
    quality: Quality = Quality.GOOD
    """Of that point."""
    quality_since: float = 0.0
    """When it last changed, or else when this alarm was first met or asked for."""
    revision: int = 0
    """Grows with each announced change. No two alarms have the same."""
    revised_at: float = 0.0
    occurrence: int = 0
    """The revision at which it last became active."""

    @property
    def retained(self) -> bool:
        """Still of interest to an operator."""
        return self.active or not self.acknowledged

    @property
    def own_words(self) -> str | None:
        """The description in the mapping, with which the message begins."""
        return self.cell.row.description if self.cell and self.name != OFFLINE.name else None


class _Watch(NamedTuple):
    device: LiveDevice
    plan: DevicePlan
    """The one that the conditions are from."""
    conditions: Conditions


class Alarms:
    """Only a good value raises or ends an alarm. Without one, nothing is known to have changed.

    A site can have 100,000 conditions. Each gets its `Alarm` when it is first met or asked for,
    and keeps that object for as long as it exists, across reloads too.
    """

    def __init__(self) -> None:
        self.changed: Event[Alarm] = Event()
        self.retained: dict[Alarm, None] = {}
        """Those that are active or unacknowledged."""
        self._made: dict[str | None, dict[str, Alarm]] = {None: {}}
        self._watches: dict[str | None, _Watch] = {}
        self._revisions = itertools.count(1)

    def declare(self, name: str, message: str, severity: int) -> Alarm:
        """One of the gateway's own."""
        alarm = self._make(None, name, message)
        alarm.severity = severity
        return alarm

    def find(self, device: str | None, name: str) -> Alarm | None:
        alarm, watch = self._made.get(device, {}).get(name), self._watches.get(device)
        if alarm is None and watch and name in watch.conditions.named:
            alarm = self._alarm_for(watch, watch.conditions.named[name])
            self._evaluate(watch, watch.conditions.named[name])
        return alarm

    def of(self, device: str | None) -> list[Alarm]:
        watch = self._watches.get(device)
        names = watch.conditions.named if watch else self._made.get(device, {})
        return [alarm for name in names if (alarm := self.find(device, name))]

    def active_of(self, device: str) -> list[Alarm]:
        return [alarm for alarm in self._made.get(device, {}).values() if alarm.active]

    def set(self, alarm: Alarm, active: bool) -> None:
        if active == alarm.active:
            return
        alarm.active, alarm.time = active, time.time()
        if active:
            alarm.acknowledged, alarm.acknowledged_by, alarm.comment = False, "", ""
            alarm.note, alarm.occurrence = NO_NOTE, next(self._revisions)
        if alarm.name != OFFLINE.name:  # a device's health logs that
            level, state = (logging.WARNING, "alarm") if active else (logging.INFO, "alarm over")
            log.log(level, "%s: %s: %s", alarm.device or "gateway", state, alarm.message)
        self._announce(alarm)

    def reword(self, alarm: Alarm, message: str) -> None:
        """An operator who still sees the alarm must not be left with its old cause."""
        if message != alarm.message:
            alarm.message = message
            if alarm.retained:
                self._announce(alarm)

    def acknowledge(self, alarm: Alarm, who: str, comment: str) -> None:
        alarm.acknowledged, alarm.acknowledged_by, alarm.comment = True, who, comment
        alarm.time = time.time()
        if comment or not alarm.note.text:
            alarm.note = Note(who, comment, alarm.time)
        self._announce(alarm)

    def comment(self, alarm: Alarm, who: str, text: str) -> None:
        alarm.note = Note(who, text, time.time())
        self._announce(alarm)

    def watch(self, devices: Iterable[LiveDevice]) -> None:
        """Follow the conditions of these devices, and retire all others."""
        before, self._watches, changed = self._watches, {}, []
        for device in devices:
            watch = before.get(device.name)
            if not watch or watch.plan is not device.plan:
                watch = _Watch(device, device.plan, conditions_of(device.store.catalogue))
                changed.append(watch)
                self._made.setdefault(device.name, {})
            self._watches[device.name] = watch
        earlier = {watch.device: watch for watch in before.values()}
        renamed = {
            d: self.active_of(w.plan.name) for d, w in earlier.items() if d.name != w.plan.name
        }
        for name, watch in before.items():
            if self._watches.get(name) is not watch:
                self._retire_gone(name)
        for watch in changed:
            self._take_on(watch, earlier.get(watch.device))
            self._inherit(watch, renamed.get(watch.device, ()))

    def evaluate(self, change: PointChange) -> None:
        watch = self._watches.get(change.store.device)
        # In the middle of a reload it has none yet; `watch` will catch up.
        if watch and watch.plan is watch.device.plan and watch.device.store is change.store:
            self._evaluate_points(watch, change.names)

    def _evaluate_points(self, watch: _Watch, names: Iterable[str]) -> None:
        moved_by = watch.conditions.moved_by
        for name in names:
            for condition in moved_by.get(name, ()):
                self._evaluate(watch, condition)

    def _evaluate(self, watch: _Watch, condition: Condition) -> None:
        alarm = self._made[watch.plan.name].get(condition.name)
        active = bool(alarm and alarm.active)
        if condition is OFFLINE:
            quality, active = Quality.GOOD, watch.device.health.offline_because is not None
        else:
            value, quality = watch.device.store.shown(condition.point)
            # No value, as off a sensor's scale, proves nothing. NaN is unequal to itself.
            if quality not in NOT_CURRENT and value is not None and value == value:
                active = condition.is_met(value, active)
        if alarm or active:
            self._follow(alarm or self._alarm_for(watch, condition), quality, active)

    def _take_on(self, watch: _Watch, before: _Watch | None) -> None:
        """Evaluate a new or reloaded device. Unchanged conditions without an alarm are skipped."""
        made, conditions = self._made[watch.plan.name], watch.conditions
        for name, alarm in list(made.items()):
            message, revision = alarm.message, alarm.revision
            self._alarm_for(watch, conditions.named[name])
            self._evaluate(watch, conditions.named[name])
            # Only after the evaluation, or a new limit would be announced with the old one's state.
            if alarm.retained and alarm.message != message and alarm.revision == revision:
                self._announce(alarm)
        if before:
            for condition in sorted(conditions.all - before.conditions.all):
                self._evaluate(watch, condition)
        else:
            self._evaluate_points(watch, watch.device.store.not_waiting())

    def _inherit(self, watch: _Watch, were_active: Iterable[Alarm]) -> None:
        """A renamed device's alarms are judged anew, unless their points have no good value."""
        for old in were_active:
            alarm = self.find(watch.plan.name, old.name)
            if alarm and alarm.quality in (Quality.STALE, Quality.ABSENT):
                self.set(alarm, True)

    def _retire_gone(self, device: str | None) -> None:
        watch = self._watches.get(device)
        made = self._made[device] if watch else self._made.pop(device)
        for name in [name for name in made if not (watch and name in watch.conditions.named)]:
            if (alarm := made.pop(name)).retained:
                alarm.active = False
                self.acknowledge(alarm, "reload", "the condition no longer exists")

    def _make(self, device: str | None, name: str, message: str) -> Alarm:
        if (alarm := self._made[device].get(name)) is None:
            alarm = self._made[device][name] = Alarm(device, name, message)
            alarm.occurrence = alarm.revision = next(self._revisions)
        return alarm

    def _alarm_for(self, watch: _Watch, condition: Condition) -> Alarm:
        name, point, message, severity, side, limit, _ = condition
        alarm = self._make(watch.plan.name, name, message)
        alarm.cell, alarm.severity = watch.device.store.cell(point), severity
        alarm.side, alarm.limit = side, limit
        alarm.message, alarm.quality_since = message, alarm.quality_since or time.time()
        return alarm

    def _follow(self, alarm: Alarm, quality: Quality, active: bool) -> None:
        """A change of quality alone is news only while the alarm is of interest."""
        if differs := quality is not alarm.quality:
            alarm.quality, alarm.quality_since = quality, time.time()
        if active != alarm.active:
            self.set(alarm, active)
        elif differs and alarm.retained:
            self._announce(alarm)

    def _announce(self, alarm: Alarm) -> None:
        alarm.revision, alarm.revised_at = next(self._revisions), time.time()
        if alarm.retained:
            self.retained[alarm] = None
        else:
            self.retained.pop(alarm, None)
        self.changed.emit(alarm)
