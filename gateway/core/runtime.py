"""A running site: what the servers see of the core."""

import asyncio
import contextlib
import gc
import logging
from collections.abc import AsyncIterator, Callable, Mapping
from pathlib import Path
from time import monotonic
from typing import Self

from gateway.config.load import load_site
from gateway.config.site import Site
from gateway.core.alarms.alarms import Alarm, Alarms
from gateway.core.alarms.duplicate_modems import watch_duplicate_modems
from gateway.core.alarms.system import SystemAlarm
from gateway.core.alarms.wrong_units import WrongUnitAlarms
from gateway.core.callers import OK, Caller, Client, Result, Trust, permission
from gateway.core.events import Event
from gateway.core.history.recorder import History
from gateway.core.live_device import LiveDevice
from gateway.core.live_lines import LineDraft, LiveLine, LiveLines
from gateway.core.pauses import Pauses
from gateway.core.services import Services
from gateway.core.stalls import Stalls
from gateway.core.state.audit import Audit, AuditEntry
from gateway.core.state.serial_numbers import SerialNumbers
from gateway.core.state.users import Users
from gateway.core.tasks import SupervisedTasks
from gateway.core.values.health import show_counters
from gateway.core.values.store import PointChange
from gateway.core.writes.clock_sync import keep_clock_right
from gateway.core.writes.clock_values import ClockValues
from gateway.formats.problems import ConfigError, Problem
from gateway.status import Outcome
from southbound import Driver

log = logging.getLogger(__name__)

TASK_SEVERITY = 1000
AUDIT_PERIOD = 2.0


class Runtime:
    """Use as an async context manager. The state folder must exist."""

    def __init__(self, site: Site, load: Callable[[Path], Site] = load_site) -> None:
        self.site = site
        self.changed: Event[PointChange] = Event()
        self.reloaded: Event[None] = Event()
        """`site`, `lines` and `devices` have just changed."""
        self.audit = Audit(site.state)
        self.users = Users(site.state)
        self.alarms = Alarms()
        self._dead_task = SystemAlarm(self.alarms, "task", "A task has ended", TASK_SEVERITY)
        self.tasks = SupervisedTasks(
            lambda name: self._dead_task.show(f"{name}; restart the gateway")
        )
        self.client_lists: list[Callable[[], list[Client]]] = []
        """Each server adds the function that lists its clients."""
        self.trust: Trust | None = None
        """Set by the server that knows clients by their certificates."""
        self.ready = False
        """Every server is listening."""
        self.simulated = False
        """The devices are simulators, as in the demo."""
        self.started = monotonic()
        self.stalls = Stalls()
        self._audit_alarm = SystemAlarm(self.alarms, "audit", "The audit log cannot be written")
        self.history = History(self)
        """It records only while it is entered."""
        self._load = load
        self._reloading = asyncio.Lock()
        self._stopping = False
        self._clock_values = clocks = ClockValues(site.state)
        self._serial_numbers = numbers = SerialNumbers(site.state)
        refusal_changed: Event[None] = Event()
        wrong_units = WrongUnitAlarms(self.alarms)
        for event in (refusal_changed, self.reloaded):
            event.listen(lambda _: wrong_units.show(self.devices))
        self._live_lines = LiveLines(
            Services(
                self.audit,
                clocks,
                self.tasks,
                self.stalls,
                self.changed.emit,
                numbers,
                refusal_changed,
            )
        )
        self.pauses = Pauses(self._live_lines, self.audit)
        self._clock_syncs: dict[tuple[LiveDevice, Driver], asyncio.Task[None]] = {}
        self._own_tasks: list[asyncio.Task[None]] = []
        self.changed.listen(self.alarms.evaluate)
        self.stalls.noticed.listen(self._expire_values)
        self._live_lines.arrange(list(self._live_lines.drafts(site)), site.timezone)
        self.alarms.watch(self.devices.values())

    @property
    def lines(self) -> Mapping[str, LiveLine]:
        return self._live_lines.lines

    @property
    def devices(self) -> Mapping[str, LiveDevice]:
        return self._live_lines.devices

    async def __aenter__(self) -> Self:
        tasks = {"stalls": self.stalls.watch(), "audit": self._watch_audit()}
        tasks["rivals"] = watch_duplicate_modems(lambda: self.lines, self.alarms)
        tasks["counters"] = show_counters(lambda: [d.health for d in self.devices.values()])
        self._own_tasks = [self.tasks.start(name, work) for name, work in tasks.items()]
        for live in self.lines.values():
            self._live_lines.start(live)
        self._follow_clock_syncs()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop_lines()
        for task in self._own_tasks:
            task.cancel()
        await self._clock_values.saved()
        await self._serial_numbers.saved()
        await asyncio.to_thread(self.audit.close)

    async def stop_lines(self) -> None:
        """Let writes in flight finish, and take no more."""
        self.ready, self._stopping = False, True
        self.pauses.stop()
        async with self._reloading:
            for task in self._clock_syncs.values():
                task.cancel()
            await self._live_lines.stop()

    @property
    def healthy(self) -> bool:
        """The gateway's own tasks run. Devices may be offline all the same."""
        return not self._dead_task.active

    def acknowledge(self, caller: Caller, alarm: Alarm, comment: str = "") -> Result:
        result = permission(caller, "acknowledging", service=False, service_allowed=False)
        if result.ok:
            self.alarms.acknowledge(alarm, caller.name, comment)
        what = f"acknowledge {alarm.name}"
        self.audit.record(AuditEntry.now(caller, alarm.device or "", what, result, new=comment))
        return result

    def comment(self, caller: Caller, alarm: Alarm, text: str) -> Result:
        result = permission(caller, "commenting", service=False, service_allowed=False)
        if result.ok:
            self.alarms.comment(alarm, caller.name, text)
        what = f"comment {alarm.name}"
        self.audit.record(AuditEntry.now(caller, alarm.device or "", what, result, new=text))
        return result

    async def reload(self, caller: Caller, expected: Site | None = None) -> None:
        """Read the files again. If bad, or not as `expected`: ConfigError, and nothing changes."""
        await asyncio.shield(self._reload(caller, expected))

    async def _reload(self, caller: Caller, expected: Site | None) -> None:
        async with self._reloading, _collector_paused():
            try:
                site = await asyncio.to_thread(self._load, self.site.path)
                if self._stopping:
                    raise ConfigError([Problem(site.path, None, "the gateway is stopping")])
                if problems := _needing_restart(self.site, site):
                    raise ConfigError(problems)
                if expected and not site.runs_like(expected):
                    raise ConfigError([Problem(site.path, None, "it was edited meanwhile")])
            except ConfigError as error:
                refusal = Result(Outcome.INVALID_VALUE, str(error.problems[0]))
                self.audit.record(AuditEntry.now(caller, "", "reload", refusal))
                raise
            await self._apply(site, caller)
            await self._live_lines.handed_over()

    async def _apply(self, site: Site, caller: Caller) -> None:
        """Lines are built and started one at a time, so polls go on. The switch is one step."""
        drafts = []
        for draft in self._live_lines.drafts(site):
            drafts.append(draft)
            await asyncio.sleep(0)
        changed = self._switch(site, drafts)
        self.audit.record(AuditEntry.now(caller, "", "reload", OK))
        for live in changed:
            self._live_lines.start(live)
            await asyncio.sleep(0)
        for warning in site.warnings:
            log.warning("%s", warning)
        log.info("reloaded: %d devices on %d lines", len(self.devices), len(self.lines))

    def _switch(self, site: Site, drafts: list[LineDraft]) -> list[LiveLine]:
        self.site = site
        changed = self._live_lines.arrange(drafts, site.timezone)
        self.alarms.watch(self.devices.values())
        self.pauses.follow_site()
        self.reloaded.emit(None)
        self._follow_clock_syncs()
        return changed

    def _follow_clock_syncs(self) -> None:
        wanted = {(d, d.driver) for d in self.devices.values() if d.plan.section.clock_sync}
        for gone in self._clock_syncs.keys() - wanted:
            self._clock_syncs.pop(gone).cancel()
        for device in self.devices.values():
            if (key := (device, device.driver)) in wanted and key not in self._clock_syncs:
                work = keep_clock_right(device, self.alarms)
                self._clock_syncs[key] = self.tasks.start(f"clock of {device.name}", work)

    def _expire_values(self, _: None) -> None:
        for device in self.devices.values():
            device.store.expire()

    async def _watch_audit(self) -> None:
        """Also tries again what a full disk has held back."""
        await self.audit.on_disk()
        while True:
            if self.audit.trouble:
                await self.audit.on_disk()
            self._audit_alarm.show(self.audit.trouble)
            await self._clock_values.saved()
            await self._serial_numbers.saved()
            await asyncio.sleep(AUDIT_PERIOD)


@contextlib.asynccontextmanager
async def _collector_paused() -> AsyncIterator[None]:
    """What a reload reads is soon freed. Looking through it doubles a big site's longest stall."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def _needing_restart(old: Site, new: Site) -> list[Problem]:
    keys = ["state"] if old.state != new.state else []
    for name in ("modbus", "opcua", "web"):
        before, after = getattr(old, name), getattr(new, name)
        if before and after:
            changed = (k for k in before.restart_keys if getattr(before, k) != getattr(after, k))
            keys += [f"{name}.{key}" for key in changed]
        elif before or after:
            keys.append(name)
    fix = "restart the gateway, or undo the change"
    return [Problem(new.path, None, f"a reload cannot change `{key}`", fix) for key in keys]
