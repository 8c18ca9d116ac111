"""Writes the setpoints that the site file lists when a PLC's heartbeat stops."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from enum import IntEnum
from itertools import chain, repeat

from gateway.config.modbus_rules import fallback_value
from gateway.config.sections.modbus import WatchdogSection
from gateway.core.callers import OK, Caller, Result, Role
from gateway.core.runtime import Runtime
from gateway.core.state.audit import AuditEntry
from gateway.core.tasks import TaskSet
from gateway.core.writes.arrival import Arrival
from gateway.core.writes.write_path import Item, write
from gateway.modbus.registers.unit import ServerValue
from gateway.status import Outcome
from southbound.transport.ports import is_set_within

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
# With these, nothing has changed at the device.
WORTH_TRYING_AGAIN = (Outcome.BUSY, Outcome.NO_REPLY, Outcome.CORRUPT_REPLY)
# They grow, since each try is an entry in the audit log.
RETRY_PAUSES = (0.25, 1.0, 1.0, 2.0, 4.0, 8.0, 15.0)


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
        self.called_off = asyncio.Event()
        """Set when the safe values of its last expiry are no longer wanted."""

    def feed(self, value: int) -> None:
        self.heartbeat.value, self._fed_at = value, self._now()
        self.called_off.set()
        self._enter(State.RUNNING)
        self.set_timer()

    def set_timer(self) -> None:
        self._cancel_timer()
        if self.state.value == State.RUNNING:
            left = self._fed_at + self.section.timeout - self._now()
            self._timer = asyncio.get_running_loop().call_later(max(left, 0), self._look_again)

    def stop(self) -> None:
        self.called_off.set()
        self._cancel_timer()

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _look_again(self) -> None:
        """Give the loop time to read heartbeats that a stall has left in their socket."""
        self._timer = asyncio.get_running_loop().call_later(LAST_LOOK, self._expire)

    def _expire(self) -> None:
        if self._now() < self._fed_at + self.section.timeout:
            self.set_timer()
            return
        self.called_off = asyncio.Event()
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
        self._writes = TaskSet()

    def registers(self) -> dict[int, ServerValue]:
        heartbeats = {address: each.heartbeat for address, each in self.at.items()}
        return heartbeats | {at + STATE_REGISTER_OFFSET: each.state for at, each in self.at.items()}

    def configure(self, sections: Mapping[str, WatchdogSection]) -> None:
        old, self.at = {watchdog.name: watchdog for watchdog in self.at.values()}, {}
        for name, section in sections.items():
            watchdog = old.pop(name, None) or Watchdog(name, section, self)
            if watchdog.section.setpoints != section.setpoints:
                watchdog.called_off.set()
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
            if items:
                self._writes.start(_write_until_done(caller, items, watchdog.called_off))

    async def finish(self) -> None:
        for watchdog in self.at.values():
            watchdog.stop()
        await self._writes.finished()


async def _write_until_done(caller: Caller, items: list[Item], called_off: asyncio.Event) -> None:
    """A device that answers is tried again while it is busy or a frame gets lost.

    Every try keeps the first one's place in the order, so a newer write ends it.
    """
    device, place = items[0].device, Arrival.now()
    results: dict[str, Result] = {}
    for pause in chain(RETRY_PAUSES, repeat(RETRY_PAUSES[-1])):
        results |= await _write_each(caller, items, place)
        items = [item for item in items if results[item.name].outcome in WORTH_TRYING_AGAIN]
        answers = device.health.online and not device.sender.reloaded_since(place)
        if not (items and answers) or await is_set_within(called_off, pause):
            break
    for name, result in results.items():
        if not result.ok:
            log.error("%s: %s could not set %s: %s", device.name, caller.name, name, result.message)


async def _write_each(caller: Caller, items: list[Item], place: Arrival) -> dict[str, Result]:
    """Write all together, since limits may be linked; then failed ones alone, while that helps."""
    results: dict[str, Result] = {}

    async def attempt(some: list[Item]) -> None:
        for item, result in zip(some, await write(caller, some, place=place), strict=True):
            results[item.name] = result

    await attempt(items)
    helped = len(items) > 1
    while helped:
        again = [item for item in items if results[item.name].outcome in WORTH_TRYING_ALONE]
        for item in again:
            await attempt([item])
        outcomes = {results[item.name].outcome for item in again}
        helped = {Outcome.OK, Outcome.INVALID_VALUE} <= outcomes
    return results
