"""Monitored items: what each one lets through, and its queue."""

import math
from collections import deque
from dataclasses import KW_ONLY, dataclass, field
from time import monotonic
from typing import Protocol

from asyncua import ua

from gateway.core.callers import Caller
from gateway.core.values.store import Cell
from gateway.opcua import limits
from gateway.opcua.events.event import Event
from gateway.opcua.events.filters import EventFilter
from gateway.opcua.samples import Sample
from gateway.opcua.stack.codec import array, uint32
from gateway.opcua.subscriptions.budget import Share

DISABLED, REPORTING = ua.MonitoringMode.Disabled, ua.MonitoringMode.Reporting
Trigger = ua.DataChangeTrigger

OVERFLOW_BITS = 0x480
SEMANTICS_CHANGED = 0x4000
TOO_LARGE = ua.StatusCodes.BadEncodingLimitsExceeded
# About what an event takes in memory. Up to FEW_EVENTS are queued whatever the session holds.
EVENT_SIZE, FEW_EVENTS = 4096, 10
LINK_SIZE = 40
LONG_AGO = -math.inf
PLAIN = ua.DataChangeFilter(Trigger.StatusValue)


class Owner(Protocol):
    """What items, and those who feed them, need of a subscription."""

    interval: float
    items: dict[int, "Item"]
    holding: set["DataItem"]

    @property
    def share(self) -> Share: ...

    @property
    def caller(self) -> Caller: ...


@dataclass(eq=False, slots=True, repr=False)  # a server holds up to 100,000 of these
class Monitored:
    """What items of both kinds have."""

    id: int
    subscription: Owner
    reporting: dict["Item", None]
    """The subscription's items of this kind that have something to report."""
    _: KW_ONLY
    mode: ua.MonitoringMode = REPORTING
    handle: bytes = b""
    reserved: int = 0
    """Bytes of its session's share, without its links."""
    links: tuple[int, ...] = ()
    """The ids of the items that it triggers."""
    triggered: int = 0
    """How many of its queue are to be reported although it only samples."""

    def _trigger_links(self) -> None:
        for number in self.links:
            item = self.subscription.items.get(number)
            if item and item.mode is ua.MonitoringMode.Sampling and item.queue:
                item.triggered = len(item.queue)
                item.reporting[item] = None


@dataclass(eq=False, slots=True, repr=False)
class DataItem(Monitored):
    """The store offers a point's changes as they happen. Other values are fetched in turn."""

    target: ua.ReadValueId
    timestamps: int = 0
    filter: ua.DataChangeFilter = field(default_factory=lambda: PLAIN)
    trigger: ua.DataChangeTrigger = Trigger.StatusValue
    deadband: float = 0.0
    sampling: float = 0.0
    """The revised sampling interval, in seconds."""
    interval: float = 0.0
    """For how long a change is held back; a change of status does not wait."""
    due: float = LONG_AGO
    discard_oldest: bool = True
    queue: list[Sample] = field(default_factory=list)
    """Nearly always short, and even an empty deque takes 600 bytes."""
    queue_size: int = 1
    cell: Cell | None = None
    last: Sample | None = None
    """The last sample let through. Deadbands count from it, so a slow ramp adds up."""
    _held: Sample | None = None
    _gap_at: Sample | None = None
    _meaning: object = None
    _bits: int = 0
    """For the next notification."""

    def pace(self) -> None:
        """Follow a change of its own interval, or of its subscription's."""
        # Where each message has room for one value anyway, that may as well be the latest.
        latest = self.queue_size == 1 and self.sampling <= self.subscription.interval
        self.interval = 0 if latest else self.sampling
        self.due = min(self.due, monotonic() + self.interval)
        if self._held and not self.interval:
            self.take_latest(self._held)

    def means(self, meaning: object) -> None:
        """If it differs from the last, the next value is reported, and says so."""
        if self._meaning not in (None, meaning):
            self._bits, self.last = SEMANTICS_CHANGED, None
        self._meaning = meaning

    def offer(self, sample: Sample) -> None:
        if self.interval:
            now = monotonic()
            self.release(now)
            if now < self.due and self.last and sample.status == self.last.status:
                self._held = sample
                self.subscription.holding.add(self)
                return
            self._held, self.due = None, now + self.interval
        self._take(sample)

    def release(self, now: float) -> bool:
        """Take the sample that came too early, if its time has come. Returns whether none waits."""
        if self._held and now >= self.due:
            self._take(self._held)
            self._held, self.due = None, self.due + self.interval
        return self._held is None

    def take_latest(self, sample: Sample) -> None:
        """Without waiting for the interval."""
        self._held = None
        self._take(sample)

    def _take(self, sample: Sample) -> None:
        last = self.last
        if self.mode is DISABLED or (
            last and last.status == sample.status and self._alike(last, sample)
        ):
            return
        self.last = sample
        self._enqueue(sample)
        if self.mode is REPORTING:
            self.reporting[self] = None
        if self.links:
            self._trigger_links()

    def _enqueue(self, sample: Sample) -> None:
        queue = self.queue
        queue.append(sample)
        if len(queue) > self.queue_size:
            del queue[0 if self.discard_oldest else -2]
            if self.queue_size > 1:
                self._gap_at = queue[0 if self.discard_oldest else -1]

    def resize(self, size: int) -> None:
        """What no longer fits is discarded and marked, as in any overflow."""
        if size != self.queue_size:
            waiting, self.queue, self.queue_size = self.queue, [], size
            for sample in waiting:
                self._enqueue(sample)

    def forget(self) -> None:
        self.queue.clear()
        self.last = self._held = None

    def next_notification(self, room: int, alone: bool) -> bytes | None:
        """None if it does not fit. One that does not even fit `alone` says so, without a value."""
        sample = self.queue[0]
        bits = self._bits | OVERFLOW_BITS if sample is self._gap_at else self._bits
        notification = self.handle + sample.encode(self.timestamps, bits)
        if len(notification) > room:
            if not alone:
                return None
            notification = self.handle + Sample.bad(TOO_LARGE).encode(self.timestamps, bits)
        del self.queue[0]
        self._bits = 0
        return notification

    def _alike(self, last: Sample, sample: Sample) -> bool:
        if self.trigger is Trigger.Status:
            return True
        if self.deadband and sample.value is not None and last.value is not None:
            return bool(abs(sample.value - last.value) <= self.deadband)
        return sample.same_value(last) and (
            self.trigger is Trigger.StatusValue or sample.source_time == last.source_time
        )


@dataclass(eq=False, slots=True, repr=False)
class EventItem(Monitored):
    notifier: ua.NodeId
    filter: EventFilter = field(init=False)
    queue: deque[Event] = field(default_factory=deque)
    _overflowed: bool = False

    def offer(self, event: Event) -> None:
        if self.filter.passes(event):
            self.enqueue(event)

    def enqueue(self, event: Event) -> None:
        """Whatever the filter says."""
        if self.mode is DISABLED:
            return
        account, length = self.subscription.share.events, len(self.queue)
        if length >= limits.EVENT_QUEUE_SIZE or (
            length >= FEW_EVENTS and account.room < EVENT_SIZE
        ):
            self._overflowed = True
            self.queue.popleft()
        else:
            account.charge(EVENT_SIZE)
        self.queue.append(event)
        if self.mode is REPORTING:
            self.reporting[self] = None
        self._trigger_links()

    def forget(self) -> None:
        self.subscription.share.events.charge(-EVENT_SIZE * len(self.queue))
        self.queue.clear()
        self._overflowed = False

    def next_notification(self, room: int, alone: bool) -> bytes | None:
        """None if it does not fit. If it does not even fit `alone`, its largest fields give way."""
        event = self.queue[0]
        if self._overflowed:
            event = Event(ua.ObjectIds.EventQueueOverflowEventType, None, "Events were lost", 500)
        fields = self.filter.select(event, self.subscription.caller.language)
        if (excess := 8 + sum(map(len, fields)) - room) > 0:
            if not alone:
                return None
            fields = _shrunk(fields, excess)
        if self._overflowed:
            self._overflowed = False
            self.triggered += 1  # this one was not of the queue
        else:
            self.queue.popleft()
            self.subscription.share.events.charge(-EVENT_SIZE)
        return self.handle + array(fields)


def _shrunk(fields: list[bytes], excess: int) -> list[bytes]:
    """Fields become a status, or null if that is not enough."""
    for stand_in in (bytes([ua.VariantType.StatusCode.value]) + uint32(TOO_LARGE), b"\x00"):
        for index in sorted(range(len(fields)), key=lambda n: -len(fields[n])):
            if excess > 0 and len(fields[index]) > len(stand_in):
                excess -= len(fields[index]) - len(stand_in)
                fields[index] = stand_in
    return fields


Item = DataItem | EventItem
