"""A device while the gateway runs: its store, poller and sender, put together."""

import asyncio
import math
from collections.abc import Iterable, Mapping
from datetime import datetime, tzinfo
from time import monotonic
from typing import Any

from gateway.config.site import DevicePlan
from gateway.core.callers import Caller, Result, permission
from gateway.core.identity import Identity
from gateway.core.services import Services
from gateway.core.state.audit import AuditEntry
from gateway.core.values.health import Health
from gateway.core.values.poller import Poller
from gateway.core.values.store import Store
from gateway.core.writes.arrival import Arrival
from gateway.core.writes.sender import Sender
from gateway.status import Outcome
from southbound import Action, Block, Device, DeviceError, NotSupported, Pace, Record, Value
from southbound.deadline import Deadline


class LiveDevice:
    """It outlasts reloads, and with it its counters, results, values and work in flight."""

    def __init__(
        self, plan: DevicePlan, line: str, device: Device, timezone: tzinfo, services: Services
    ) -> None:
        self.line = line
        self.plan = plan
        self.timezone = timezone
        self.driver = device.driver
        self.totals = device.totals
        self.actions = {action.name: action for action in device.driver.actions}
        self.store = Store(plan)
        self.health = Health(device, self.store)
        self.sender = Sender(plan, device, self.store, self.health, services)
        self.progress: tuple[str, int, int] | None = None
        """The action under way, if it tells how far it is: name, done, total."""
        self.store.announce = services.announce
        self.health.on_offline = lambda: self.sender.repeats.forget()
        self.sender.on_tried = self._after_trying
        self._device = device
        self._services = services
        self._poller = Poller(plan, device, self.store, self.health, services.stalls)
        self._polling: asyncio.Task[None] | None = None
        self.identity = Identity(self.store, self.health, self.sender, services)
        self.identity.follow(plan, line, device, self._poller)

    @property
    def name(self) -> str:
        return self.plan.name

    def start(self) -> None:
        """Start polling, unless that runs already."""
        if not self._polling:
            self._polling = self._services.tasks.start(f"poll {self.name}", self._poller.run())

    def stop(self) -> None:
        """Leaves no cycle, or removed devices would pile up until a long garbage collection."""
        self.store.close()
        self.identity.detach()
        self.stop_reading()
        self.health.on_offline = lambda: None
        self.sender.on_tried = lambda in_doubt: None

    def stop_reading(self) -> None:
        self._poller.detach()
        if self._polling:
            self._polling.cancel()
        self._polling = None

    def follow(self, plan: DevicePlan, line: str, device: Device, timezone: tzinfo) -> None:
        """Take on a reloaded site, and then `start`. A new driver means another unit."""
        before, same_unit = self.plan, device.driver is self.driver
        self.line, self.driver, device.totals = line, device.driver, self.totals
        if plan != before or not same_unit:
            self.plan = plan
            self.store.rearrange(plan, same_unit)
            self.sender.follow(plan)
        if plan.name != before.name:
            self._services.clock_values.rename(before.name, plan.name)
        if not same_unit:
            self.actions = {action.name: action for action in device.driver.actions}
            self.health.meet_anew()
        if device is not self._device or (plan.polling, plan.timing) != (
            before.polling,
            before.timing,
        ):
            self.stop_reading()
            self._device = device
            self.sender.use(device)
            poller = Poller(plan, device, self.store, self.health, self._services.stalls)
            if same_unit:
                poller.take_over_from(self._poller)
            self._poller = poller
        self.identity.follow(plan, line, device, self._poller)
        if timezone != self.timezone:
            self.timezone = timezone
            timed = [b for b in self.driver.blocks if any(p.type is datetime for p in b.points)]
            self.store.mark_stale(timed)
            self._after_trying(timed)

    async def read_now(self, names: Iterable[str]) -> dict[str, Value | None]:
        """Read points afresh, mapped or not; None is absent. Raises DeviceError."""
        names, catalogue, device = list(names), self.plan.catalogue, self._device
        if unknown := [name for name in names if name not in catalogue.sources]:
            raise NotSupported(f"{self.name} has no point {unknown[0]!r}")
        blocks = {name: catalogue.sources[name].block for name in names}
        values: dict[str, Value | None] = {}
        try:
            for block in dict.fromkeys(blocks.values()):
                if block and block.pace is not Pace.NEVER:
                    if error := self.sender.unreachable():
                        raise error
                    values |= await device.read(block)
        finally:
            self._poller.probe_after_failure()
        cells = self.store.points
        values |= {name: cells[name].value for name in names if not blocks[name] and name in cells}
        return {name: values.get(name) for name in names}

    def deadline(
        self, arrival: Arrival, seconds: float | None = None, patience: float = math.inf
    ) -> Deadline:
        """When a change must have begun. `patience` is how much longer its caller waits."""
        due = arrival.earliest + (self.plan.write_deadline if seconds is None else seconds)
        status_wait = max(block.max_age or 0 for block in self.driver.blocks)
        return Deadline(due, min(due + status_wait, monotonic() + patience))

    async def call(
        self,
        caller: Caller,
        name: str,
        arguments: Mapping[str, object],
        patience: float = math.inf,
        arrival: Arrival | None = None,
    ) -> tuple[Result, list[Record]]:
        """Run an action. One that changes something goes on if the caller is cancelled."""
        action = self.actions.get(name)
        if action is None:
            return Result(Outcome.NOT_SUPPORTED, f"{self.name} has no action {name!r}"), []
        allowed = self.may_call(caller, action)
        if not allowed.ok:
            self._services.audit.record(AuditEntry.now(caller, self.name, name, allowed))
            return allowed, []
        if action.read_only:
            return await self.run_action(action, arguments)
        arrival = arrival or Arrival.now()
        deadline = self.deadline(arrival, patience=patience)
        work = self._change(caller, action, arguments, arrival, deadline)
        return await asyncio.shield(self.sender.queue.start(work))

    def may_call(self, caller: Caller, action: Action) -> Result:
        return permission(caller, action.name, action.service, self.plan.section.service)

    async def run_action(
        self, action: Action, arguments: Mapping[str, object], **options: Any
    ) -> tuple[Result, list[Record]]:
        """Without permission or record: for the gateway's own reading of archives."""

        def report(done: int, total: int) -> None:
            self.progress = action.name, done, total

        try:
            if action.needs_connect and (error := self.sender.unreachable()):
                raise error
            records = await self._device.call(action.name, arguments, progress=report, **options)
        except DeviceError as error:
            return Result.of(error), []
        finally:
            self.progress = None
            self._poller.probe_after_failure()
        warning = records.doubt and f"the result may be incomplete: {records.doubt}"
        return Result(Outcome.OK, warning), records

    async def _change(
        self,
        caller: Caller,
        action: Action,
        arguments: Mapping[str, object],
        arrival: Arrival,
        deadline: Deadline,
    ) -> tuple[Result, list[Record]]:
        audit, sent = self._services.audit, False
        intent = AuditEntry.intent(caller, self.name, action.name, None, arguments)
        try:
            async with self.sender.queue.take(deadline):
                if error := self.sender.reloaded_since(arrival):
                    raise error
                commands = self.totals.commands
                result, records = await self.run_action(
                    action,
                    arguments,
                    deadline=deadline.at - monotonic(),
                    before_change=lambda: audit.intend(arrival, [intent]),
                )
                if sent := self.totals.commands > commands:
                    self.sender.note_change()
                    self.sender.repeats.forget()
                    self._poller.read_everything_again()
        except DeviceError as error:
            result, records = Result.of(error), []
        entry = AuditEntry.now(caller, self.name, action.name, result, new=arguments)
        audit.record(entry._replace(sent=sent), concludes=arrival)
        await audit.on_disk()
        return result, records

    def _after_trying(self, in_doubt: list[Block]) -> None:
        for block in in_doubt:
            self._poller.read_again(block)
        self._poller.probe_after_failure()
