"""Answers a repeated write without sending it, where no reading can show that it is needless.

That is so for setpoints that cannot be read back, for toggles, and for clocks.
"""

import math
from dataclasses import dataclass
from datetime import datetime
from time import monotonic

from gateway.core.callers import Caller
from gateway.core.values.store import Store
from gateway.core.writes.clock_values import ClockValues
from southbound import Busy, Device, DeviceError, NotTaken, OutcomeUnknown, Pace, Value, Written
from southbound.transport.timing import FRESH

# The same value after a longer pause than this is a new write, and not a repeat.
MAX_PAUSE = 5.0
# How long a PLC's repeats of a value that the device did not take are answered without a write.
NOT_TAKEN_REST = 600.0


@dataclass
class _Stream:
    value: Value
    began: float
    last: float
    failed_exchanges: int
    """The device's count when it began. One more, and the device may have lost its power."""
    unsaved: bool
    """A time that the clock showed anyway. It is worth a disk write only if a PLC holds it."""


class Repeats:
    """Of one device. It starts afresh when the device is another."""

    def __init__(self, device: Device, store: Store, clocks: ClockValues) -> None:
        self._device = device
        self._store = store
        self._clocks = clocks
        self._streams: dict[str, _Stream] = {}
        self._not_taken: dict[str, tuple[Value, float, DeviceError]] = {}

    def answer(self, caller: Caller, name: str, value: Value) -> Written | None:
        """What to say without asking the device, if this merely repeats a write."""
        now, stream = monotonic(), self._streams.get(name)
        if stream and (stream.value != value or now - stream.last > MAX_PAUSE):
            stream = None
        if isinstance(value, datetime):
            return self._answer_for_clock(value) if caller.cyclic or stream else None
        if stream is None or stream.failed_exchanges != self._device.totals.errors.total():
            return None
        block = self._device.driver.block_of[name]
        if block.pace is Pace.NEVER:
            holds = caller.cyclic or now - stream.began <= FRESH
        else:  # a toggle, whose next status may be many seconds away
            holds = (self._store.reading_since(block, -math.inf) or {}).get(name) == value
        return Written(old=value) if holds else None

    def repeated(self, name: str, value: Value, answer: Written) -> None:
        """Note that a repeat was given this answer."""
        if isinstance(value, datetime):
            self._clocks.note(self._store.device, value, taken=answer.error is None)
        stream = self._streams.get(name)
        if stream and stream.value == value:
            stream.last = monotonic()
            if stream.unsaved and stream.last - stream.began > MAX_PAUSE:
                stream.unsaved = False
                self._clocks.save()

    def lately_not_taken(self, name: str, value: Value) -> DeviceError | None:
        last, written_at, error = self._not_taken.get(name, (None, 0.0, None))
        return error if last == value and monotonic() - written_at < NOT_TAKEN_REST else None

    async def about_to_send(self, values: dict[str, Value]) -> None:
        if times := [value for value in values.values() if isinstance(value, datetime)]:
            for time in times:
                self._clocks.note(self._store.device, time, taken=False)
            self._clocks.save()
            await self._clocks.saved()

    def remember(self, name: str, value: Value, result: Written) -> None:
        """Note how a write of a setpoint ended, in order to answer its repeats."""
        block, now, error = self._device.driver.block_of[name], monotonic(), result.error
        if isinstance(value, datetime):
            self._remember_clock(value, result)
        if result.sent:
            self._not_taken.pop(name, None)
            if isinstance(error, NotTaken):
                self._not_taken[name] = value, now, error
        if result.sent or error is None:
            self._streams.pop(name, None)
        unreadable = block.pace is Pace.NEVER or isinstance(value, datetime)
        if error is None and (unreadable or not block.resend):
            failures = self._device.totals.errors.total()
            unsaved = isinstance(value, datetime) and not result.sent
            self._streams[name] = _Stream(value, now, now, failures, unsaved)

    def forget(self) -> None:
        """The device may have restarted or been reset, so all but a time is sent again."""
        self._streams = {n: s for n, s in self._streams.items() if isinstance(s.value, datetime)}
        self._not_taken.clear()

    def _answer_for_clock(self, time: datetime) -> Written | None:
        taken = self._clocks.taken(self._store.device, time)
        if taken is False:
            return Written(OutcomeUnknown("this time was sent before, and is not sent again"))
        return Written(old=time) if taken else None

    def _remember_clock(self, time: datetime, result: Written) -> None:
        device = self._store.device
        if result.error is None or (result.sent and not isinstance(result.error, Busy)):
            self._clocks.note(device, time, taken=result.error is None)
            if result.sent:
                self._clocks.save()
        elif self._clocks.taken(device, time) is False:
            self._clocks.drop(device, time)
