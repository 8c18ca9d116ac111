"""Writes the setpoints that the site file lists, once, when a PLC's heartbeat stops."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from enum import IntEnum
from time import monotonic

from gateway.config.modbus_rules import fallback_value
from gateway.config.sections.modbus import WatchdogSection
from gateway.core.callers import OK, Caller, Result, Role
from gateway.core.runtime import Runtime
from gateway.core.state.audit import AuditEntry
from gateway.core.writes.arrival import Arrival
from gateway.core.writes.write_path import Item, write
from gateway.modbus.registers.unit import ServerValue
from gateway.status import Outcome

log = logging.getLogger(__name__)

SEVERITY = 900
STATE_REGISTER_OFFSET = 100
LAST_LOOK = 0.1
# A setpoint with one of these outcomes may have failed only because another in its write did.
WORTH_TRYING_ALONE = (
    Outcome.ABANDONED,
    Outcome.NOT_SUPPORTED,
    Outcome.INVALID_VALUE,
    Outcome.REFUSED,
)


class State(IntEnum):
    WAITING = 0
    """No heartbeat has come yet. A PLC that was never seen has not stopped."""
    RUNNING = 1
    EXPIRED = 2


class Watchdog:
    def __init__(self, name: str, section: WatchdogSection, owner: "Watchdogs") -> None:
        self.name = name
        self.section = section
        self.heartbeat = ServerValue()
        self.state = ServerValue(State.WAITING)
        self.alarm = owner.runtime.alarms.declare(
            f"watchdog.{name}", f"The Modbus heartbeat of {name} has stopped", SEVERITY
        )
        self._owner = owner
        self._now = owner.runtime.stalls.running_time
        self._timer: asyncio.TimerHandle | None = None
        self._fed_at = 0.0

    def feed(self, value: int) -> None:
        self.heartbeat.value, self._fed_at = value, self._now()
        self._enter(State.RUNNING)
        self.set_timer()

    def set_timer(self) -> None:
        self.stop()
        if self.state.value == State.RUNNING:
            left = self._fed_at + self.section.timeout - self._now()
            self._timer = asyncio.get_running_loop().call_later(max(left, 0), self._look_again)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _look_again(self) -> None:
        """Give the loop time to read heartbeats that a stall has left in their socket."""
        self._timer = asyncio.get_running_loop().call_later(LAST_LOOK, self._expire)

    def _expire(self) -> None:
        if self._now() < self._fed_at + self.section.timeout:
            self.set_timer()
            return
        self._enter(State.EXPIRED)
        self._owner.fall_back(self)

    def _enter(self, state: State) -> None:
        self.state.value = state
        self._owner.runtime.alarms.set(self.alarm, state is State.EXPIRED)
        self._owner.show()


class Watchdogs:
    """A reload leaves a watchdog running if its name stays."""

    def __init__(self, runtime: Runtime, show: Callable[[], None]) -> None:
        self.runtime = runtime
        self.show = show
        self.at: dict[int, Watchdog] = {}
        """By heartbeat register."""
        self._writes: set[asyncio.Task[None]] = set()

    def registers(self) -> dict[int, ServerValue]:
        heartbeats = {address: each.heartbeat for address, each in self.at.items()}
        return heartbeats | {at + STATE_REGISTER_OFFSET: each.state for at, each in self.at.items()}

    def configure(self, sections: Mapping[str, WatchdogSection]) -> None:
        old, self.at = {watchdog.name: watchdog for watchdog in self.at.values()}, {}
        for name, section in sections.items():
            watchdog = old.pop(name, None) or Watchdog(name, section, self)
            watchdog.section = section
            watchdog.set_timer()
            self.at[section.heartbeat_register] = watchdog
        for watchdog in old.values():
            watchdog.stop()
            self.runtime.alarms.set(watchdog.alarm, False)

    def fall_back(self, watchdog: Watchdog) -> None:
        # A PLC that has used up the write budget must not keep the plant from its safe values.
        caller = Caller(f"watchdog {watchdog.name}", Role.OPERATOR, local=True, unbudgeted=True)
        why = OK._replace(message=f"no heartbeat for {watchdog.section.timeout:g} s")
        self.runtime.audit.record(AuditEntry.now(caller, "", "heartbeat stopped", why))
        for name, texts in watchdog.section.setpoints.items():
            device = self.runtime.devices[name]
            items = [Item(device, n, fallback_value(device.plan, n, t)) for n, t in texts.items()]
            task = asyncio.create_task(_write_each(caller, items, Arrival.now()))
            self._writes.add(task)
            task.add_done_callback(self._writes.discard)

    async def finish(self) -> None:
        for watchdog in self.at.values():
            watchdog.stop()
        if self._writes:
            await asyncio.wait(self._writes)


async def _write_each(caller: Caller, items: list[Item], arrival: Arrival) -> None:
    """Write all together, since limits may be linked; then failed ones alone, while that helps."""

    async def failures(some: list[Item]) -> dict[str, Result]:
        deadline = monotonic() - arrival.earliest + some[0].device.plan.section.write_deadline
        results = await write(caller, some, deadline, arrival=arrival)
        return {item.name: r for item, r in zip(some, results, strict=True) if not r.ok}

    failed = await failures(items) if items else {}
    helped = len(items) > 1
    while helped:
        again = [i for i in items if failed.get(i.name, OK).outcome in WORTH_TRYING_ALONE]
        before = len(failed)
        for item in again:
            del failed[item.name]
            failed |= await failures([item])
        helped = len(failed) < before and any(
            r.outcome is Outcome.INVALID_VALUE for r in failed.values()
        )
    for name, result in failed.items():
        log.error(
            "%s: %s could not set %s: %s", items[0].device.name, caller.name, name, result.message
        )
