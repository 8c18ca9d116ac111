"""The site's lines and devices as they run. A reload changes only what differs."""

import asyncio
from collections.abc import Coroutine, Hashable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from gateway.config.site import DevicePlan, LinePlan, Site
from gateway.core.live_device import LiveDevice
from gateway.core.services import Services
from southbound import Line, LineDown
from southbound.settings import can_share

# A reload waits this long for ports to change hands. An upload makes that take longer.
HANDOVER_PATIENCE = 2.0
# A stop that takes longer shows its devices as offline, since nothing polls them any more.
BRIEF_STOP = 1.0


class LiveLine(NamedTuple):
    plan: LinePlan
    line: Line
    devices: tuple[LiveDevice, ...]


class Layout:
    def __init__(self, services: Services) -> None:
        self.lines: dict[str, LiveLine] = {}
        self.devices: dict[str, LiveDevice] = {}
        self._services = services
        self._unopened: list[LiveLine] = []
        self._opening: dict[Line, asyncio.Task[None]] = {}
        self._closing: dict[asyncio.Task[None], LiveLine] = {}
        self._leaving: set[asyncio.Task[None]] = set()

    def arrange(self, site: Site) -> None:
        """In one step; `start` must follow."""
        heirs, before = self._heirs(site), dict.fromkeys(self.devices.values())
        old = {live.plan.place: live for live in self.lines.values()}
        lines = [self._line(site, plan, old, heirs) for plan in site.lines]
        self.lines = {live.plan.name: live for live in lines}
        self.devices = {device.name: device for live in lines for device in live.devices}
        for device in before.keys() - self.devices.values():
            device.stop()
            _keep(self._leaving, device.sender.turns.settled())
        for live in old.values():
            self._close(live)

    def start(self) -> None:
        for live in self._unopened:
            if holders := [task for task, old in self._closing.items() if _overlap(old, live)]:
                name = f"open {live.plan.name}"
                self._opening[live.line] = asyncio.create_task(
                    self._open_after(holders, live.line), name=name
                )
            else:
                live.line.open()
        self._unopened = []
        for device in self.devices.values():
            device.start()

    async def handed_over(self) -> None:
        if tasks := [*self._closing, *self._opening.values()]:
            await asyncio.wait(tasks, timeout=HANDOVER_PATIENCE)

    async def vacated(self, live: LiveLine) -> None:
        """Wait until no line from before a reload has this one's port."""
        while holders := [task for task, old in self._closing.items() if _overlap(old, live)]:
            await asyncio.wait(holders)

    async def stop(self) -> None:
        """Let writes in flight finish, and take no more."""
        for device in self.devices.values():
            device.stop_reading()
        for task in self._opening.values():
            task.cancel()
        dragging = asyncio.get_running_loop().call_later(BRIEF_STOP, self._show_stopping)
        lines = [*self.lines.values(), *self._closing.values()]
        await asyncio.gather(*(live.line.close() for live in lines))
        settling = (device.sender.turns.settled() for device in self.devices.values())
        await asyncio.gather(*self._closing, *self._leaving, *settling)
        dragging.cancel()
        for device in self.devices.values():
            device.stop()

    def _show_stopping(self) -> None:
        for device in self.devices.values():
            device.health.went_offline(LineDown("the gateway is stopping"))

    def _heirs(self, site: Site) -> dict[str, tuple[LiveDevice, bool]]:
        """By new name, the running device that goes on as it, and whether it is the same unit."""
        running = {
            _place(live.plan, device.plan): device
            for live in self.lines.values()
            for device in live.devices
        }
        heirs = {
            plan.name: (device, device.plan.section.options == plan.section.options)
            for line in site.lines
            for plan in line.devices
            if (device := running.pop(_place(line, plan), None))
        }
        return {device.name: (device, False) for device in running.values()} | heirs

    def _line(
        self,
        site: Site,
        plan: LinePlan,
        old: dict[tuple[str, bytes], LiveLine],
        heirs: dict[str, tuple[LiveDevice, bool]],
    ) -> LiveLine:
        """Takes the line that it keeps out of `old`."""
        kept = old.get(plan.place)
        if kept and kept.plan == plan and kept.devices[0].timezone == site.timezone:
            return old.pop(plan.place)
        plans = [_with_driver(device, *heirs.get(device.name, ())) for device in plan.devices]
        drivers = [device.driver for device in plans]
        if kept and kept.line.fits(drivers, plan.settings):
            line = old.pop(plan.place).line
            line.rearrange(drivers, plan.settings, name=plan.name, timezone=site.timezone)
        else:
            line = Line(plan.port, drivers, plan.settings, name=plan.name, timezone=site.timezone)
        devices = []
        for own, device in zip(plans, line.devices, strict=True):
            if own.name in heirs:
                devices.append(heirs[own.name][0])
                devices[-1].follow(own, plan.name, device, site.timezone)
            else:
                devices.append(LiveDevice(own, plan.name, device, site.timezone, self._services))
        live = LiveLine(plan, line, tuple(devices))
        if not kept or line is not kept.line:
            self._unopened.append(live)
        return live

    def _close(self, live: LiveLine) -> None:
        """However long its change in flight takes: a firmware upload must not be cut."""
        if opening := self._opening.pop(live.line, None):
            opening.cancel()
        task = asyncio.create_task(live.line.close(grace=None))
        self._closing[task] = live
        task.add_done_callback(self._closing.pop)

    async def _open_after(self, holders: Iterable[asyncio.Task[None]], line: Line) -> None:
        await asyncio.wait(holders)
        del self._opening[line]
        line.open()


def _place(line: LinePlan, device: DevicePlan) -> Hashable:
    return line.place, device.section.driver, device.driver.address


def _with_driver(
    plan: DevicePlan, heir: LiveDevice | None = None, same_unit: bool = False
) -> DevicePlan:
    """A driver learns as it runs, so each unit keeps its own."""
    return replace(plan, driver=heir.driver) if heir and same_unit else plan.with_new_driver()


def _overlap(old: LiveLine, new: LiveLine) -> bool:
    """A device that has moved may have only found another name for the same port."""
    shared = can_share(old.plan.settings.hello, new.plan.settings.hello)
    return (old.plan.port == new.plan.port and not shared) or not {*old.devices}.isdisjoint(
        new.devices
    )


def _keep(tasks: set[asyncio.Task[None]], work: Coroutine[Any, Any, None]) -> None:
    task = asyncio.create_task(work)
    tasks.add(task)
    task.add_done_callback(tasks.discard)
