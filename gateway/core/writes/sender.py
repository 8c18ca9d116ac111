"""The life of a write to one device, from its arrival to its answer."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from time import monotonic

from gateway.config.site import DevicePlan
from gateway.core.callers import Result
from gateway.core.services import Services
from gateway.core.values.health import Health
from gateway.core.values.store import Quality, Store
from gateway.core.writes.arrival import Arrival
from gateway.core.writes.budget import WriteBudget
from gateway.core.writes.order import Order
from gateway.core.writes.queue import WriteQueue, too_late
from gateway.core.writes.record import REPEAT_PERIOD, WriteRecord
from gateway.core.writes.repeats import Repeats
from gateway.core.writes.request import Request
from southbound import (
    Block,
    Busy,
    Command,
    Device,
    DeviceError,
    LineDown,
    NoReply,
    OutcomeUnknown,
    Pace,
    Value,
    Written,
)

log = logging.getLogger(__name__)

Results = dict[str, Result]
Ending = dict[str, Written] | DeviceError
"""What became of each point, or of all alike."""
Check = Callable[["Sender", Request], Ending | None]


class Sender:
    def __init__(
        self, plan: DevicePlan, device: Device, store: Store, health: Health, services: Services
    ) -> None:
        self.record = WriteRecord(store, health, services.audit)
        self.queue = WriteQueue()
        self.repeats = Repeats(device, store, services.clock_values)
        self.budget = WriteBudget(plan.section.write_budget, monotonic())
        self.on_tried: Callable[[list[Block]], None] = lambda in_doubt: None
        self._device = device
        self._store = store
        self._health = health
        self._services = services
        self.order = Order()
        self._queued: dict[Request, asyncio.Task[Results]] = {}
        self._timing = plan.timing
        self._met_at = -math.inf
        self._changed_at = -math.inf
        self._throttle_logged_at = -math.inf

    def submit(self, request: Request) -> asyncio.Future[Results]:
        """Gives the write its place in the order at once. It goes on even if nobody waits."""
        if ending := self._first_ending(ON_ARRIVAL, request):
            answer = asyncio.get_running_loop().create_future()
            answer.set_result(self._conclude(request, ending))
            return answer
        task = self.queue.start(self._carry_out(request))
        if request.queued:
            self._replace_queued(request)
            self._queued[request] = task
        return task

    def follow(self, plan: DevicePlan) -> None:
        self._timing = plan.timing
        self.budget.change_rate(plan.section.write_budget, monotonic())

    def use(self, device: Device) -> None:
        """After a reload. Nothing that was meant for one unit may reach another."""
        if device.driver is not self._device.driver:
            self._met_at = monotonic()
            self.repeats = Repeats(device, self._store, self._services.clock_values)
        self._device = device

    def unreachable(self) -> DeviceError | None:
        """A device that is offline is not tried, so that writers cannot spend its line's time."""
        if reason := self._device.line_down:
            return LineDown(reason)
        if error := self._health.offline_because:
            return NoReply(f"the device is offline ({error}); nothing was sent")
        return None

    def reloaded_since(self, arrival: Arrival) -> DeviceError | None:
        if arrival.earliest < self._met_at:
            return Busy("a reload has changed the device since this came; nothing was sent")
        return None

    def note_change(self) -> None:
        """A write may alter other blocks too, so no earlier reading proves a value held."""
        self._changed_at = monotonic()

    async def _carry_out(self, request: Request) -> Results:
        try:
            async with self.queue.take(request.deadline, counted=not request.queued):
                self._queued.pop(request, None)
                ending = (
                    await self._identify(request)
                    or self._first_ending(IN_TURN, request)
                    or await self._send(request)
                )
                results = self._conclude(request, ending, had_turn=True)
        except Busy as busy:
            self._queued.pop(request, None)
            return self._conclude(request, busy)
        if isinstance(ending, dict) and any(written.sent for written in ending.values()):
            await self._services.audit.on_disk()
        return results

    async def _identify(self, request: Request) -> Ending | None:
        """After a redial, readings and repeats may be those of a unit that is no longer there."""
        if self._health.online and self._device._is_unidentified:
            try:
                await self._device._identify(request.deadline.at)
            except DeviceError as error:
                self.on_tried([])
                return error
        return None

    def _first_ending(self, checks: Sequence[Check], request: Request) -> Ending | None:
        return next(filter(None, (check(self, request) for check in checks)), None)

    def _conclude(self, request: Request, ending: Ending, had_turn: bool = False) -> Results:
        if isinstance(ending, DeviceError):
            ending = {name: Written(ending) for name in request.values}
        results = {name: Result.of(ending[name].error) for name in request.values}
        self.record.add(request.caller, request.values, results, ending if had_turn else None)
        return results

    def _replace_queued(self, newer: Request) -> None:
        for older, task in list(self._queued.items()):
            older.values = {n: v for n, v in older.values.items() if n not in newer.values}
            if not older.values:
                task.cancel()
                del self._queued[older]

    def late(self, request: Request) -> Ending | None:
        return too_late() if monotonic() >= request.deadline.at else None

    def misdirected(self, request: Request) -> Ending | None:
        return self.reloaded_since(request.place)

    def overtaken(self, request: Request) -> Ending | None:
        """Ends a write if a newer one has gone ahead. Otherwise notes it as the newest."""
        points = self._device.driver.points
        # Each press of a command counts as a new value. Writing false presses nothing.
        wishes = {
            name: request if isinstance(points[name], Command) else value
            for name, value in request.values.items()
            if value or not isinstance(points[name], Command)
        }
        objection = self.order.objection(request.place, wishes)
        if objection is None:
            self.order.let_through(request.place, wishes)
        return objection

    def held_and_idle(self, request: Request) -> Ending | None:
        must_wait = self.queue.under_way or self._device._is_unidentified
        return None if must_wait else self.held(request)

    def held(self, request: Request) -> Ending | None:
        since = max(monotonic() - self._timing.fresh, self._changed_at)
        if not self._health.online or self._changing(request, since):
            return None
        return {name: Written() for name in request.values} | self._answer_repeats(request)

    def offline(self, _: Request) -> Ending | None:
        return self.unreachable()

    def not_taken_before(self, request: Request) -> Ending | None:
        changing = self._changing(request) if request.caller.cyclic else {}
        failures = [self.repeats.lately_not_taken(name, value) for name, value in changing.items()]
        return failures[0] if failures and all(failures) else None

    def over_budget(self, request: Request) -> Ending | None:
        setpoints, now = self._setpoints(self._changing(request)), monotonic()
        if request.caller.unbudgeted or self.budget.allows(setpoints, now):
            return None
        self._health.throttled += 1
        if now - self._throttle_logged_at > REPEAT_PERIOD:
            self._throttle_logged_at = now
            log.warning(
                "%s: %s keeps changing %s; held to write_budget",
                *(self._store.device, request.caller.name, setpoints[0]),
            )
        return Busy("the device's write budget is used up; nothing was sent")

    async def _send(self, request: Request) -> Ending:
        device, repeats = self._device, self._answer_repeats(request)
        wanted = {name: value for name, value in request.values.items() if name not in repeats}
        commands = device.totals.commands
        awaits_status = any(device.driver.block_of[name].pace is Pace.PUSHED for name in wanted)
        try:
            with self.queue.deadlines_paused() if awaits_status else contextlib.nullcontext():
                written = await device.write(
                    wanted,
                    deadline=request.deadline.at - monotonic(),
                    patience=request.deadline.latest - monotonic(),
                    before_change=partial(self._announce, request, wanted),
                )
        except DeviceError as error:
            sent = device.totals.commands > commands
            written = {name: Written(error, sent=sent) for name in wanted}
        if any(result.sent for result in written.values()):
            self.note_change()
        if device.driver is self._device.driver:
            self._remember(wanted, written)
        return written | repeats

    async def _announce(self, request: Request, wanted: dict[str, Value]) -> None:
        """Put on disk what is about to change. The blocks have just been read, so that is known."""
        if not self.reloaded_since(request.place):
            wanted = self._changing(request) or wanted
        await self.record.intend(request.caller, wanted)
        await self.repeats.about_to_send(wanted)

    def _answer_repeats(self, request: Request) -> dict[str, Written]:
        answers = {}
        for name, value in request.values.items():
            if answer := self.repeats.answer(request.caller, name, value):
                self.repeats.repeated(name, value, answer)
                answers[name] = answer
        return answers

    def _changing(self, request: Request, since: float = -math.inf) -> dict[str, Value]:
        """The values that are not known, by a reading since then, to be held."""
        driver, changing = self._device.driver, {}
        for name, value in request.values.items():
            point, block = driver.points[name], driver.block_of[name]
            if isinstance(point, Command):
                known = not value
            else:
                # Only the driver knows whether an earlier toggle is still taking effect.
                trusted = block.resend or since == -math.inf
                reading = self._store.reading_since(block, since) if trusted else None
                known = reading is not None and point.same(reading.get(name), value)
            if not (known or self.repeats.answer(request.caller, name, value)):
                changing[name] = value
        return changing

    def _setpoints(self, values: Mapping[str, object]) -> list[str]:
        points = self._device.driver.points
        return [name for name in values if not isinstance(points[name], Command)]

    def _remember(self, values: Mapping[str, Value], written: Mapping[str, Written]) -> None:
        block_of, in_doubt = self._device.driver.block_of, []
        setpoints = self._setpoints(values)
        sent = [name for name in setpoints if written[name].sent]
        self.budget.spend(len({block_of[name] for name in sent}), sent, monotonic())
        for name in setpoints:
            self.repeats.remember(name, values[name], written[name])
        for name in sent:
            error = written[name].error
            unknown = isinstance(error, OutcomeUnknown)
            if block_of[name].pace is Pace.NEVER:
                cell = self._store.points.get(name)
                written[name].old = cell.value if cell else None
                if error is None or unknown:
                    self._store.put({name: None if error else values[name]}, Quality.WRITTEN)
            elif unknown:
                in_doubt.append(block_of[name])
        self._store.mark_stale(in_doubt)
        self.on_tried(in_doubt)


# The life of a write. The first check that has an ending ends it, with nothing sent. One that
# passes them all is announced in the audit log, sent, read back, recorded, and only then answered.
ON_ARRIVAL: Sequence[Check] = (
    Sender.late,  # busy
    Sender.misdirected,  # busy
    Sender.overtaken,  # abandoned; busy if a stall hides which is the newer
    Sender.held_and_idle,  # ok
)
IN_TURN: Sequence[Check] = (
    Sender.late,  # busy
    Sender.misdirected,  # busy
    Sender.held,  # ok
    Sender.offline,  # line down, no reply
    Sender.not_taken_before,  # read back different
    Sender.over_budget,  # busy
)
