"""The site's lines and devices as they run. A reload changes only what differs."""

import asyncio
from collections.abc import Hashable, Iterable, Iterator, Sequence
from datetime import tzinfo
from typing import NamedTuple

from gateway.config.site import DevicePlan, LinePlan, Site
from gateway.core.live_device import LiveDevice
from gateway.core.services import Services
from gateway.core.tasks import TaskSet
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


class LineDraft(NamedTuple):
    """A line as far as it can be built without touching anything that runs."""

    plan: LinePlan
    line: Line
    plans: Sequence[DevicePlan]
    """With the drivers that are to run. Empty if the line stays as it is."""
    devices: dict[str, LiveDevice]
    """Those that run already, and on a new line the others too."""


class LiveLines:
    """To follow a site: take all its `drafts`, `arrange` them, and `start` each line."""

    def __init__(self, services: Services) -> None:
        self.lines: dict[str, LiveLine] = {}
        self.devices: dict[str, LiveDevice] = {}
        self._services = services
        self._unopened: set[Line] = set()
        self._opening: dict[Line, asyncio.Task[None]] = {}
        self._closing: dict[asyncio.Task[None], LiveLine] = {}
        self._leaving = TaskSet()

    def drafts(self, site: Site) -> Iterator[LineDraft]:
        """The slow part, a line at a time."""
        matched, running = (
            self._match_running_devices(site),
            {live.plan.place: live for live in self.lines.values()},
        )
        for plan in site.lines:
            yield self._draft(plan, site.timezone, running.pop(plan.place, None), matched)

    def arrange(self, drafts: Iterable[LineDraft], timezone: tzinfo) -> list[LiveLine]:
        """In one step. Returns the lines that are new or have changed."""
        old, before = {live.line: live for live in self.lines.values()}, self.devices.values()
        self.lines, changed = {}, []
        for draft in drafts:
            kept = old.pop(draft.line, None)
            if not kept:
                self._unopened.add(draft.line)
            live = kept if kept and not draft.plans else self._finish(draft, timezone)
            self.lines[live.plan.name] = live
            if live is not kept:
                changed.append(live)
        self.devices = {d.name: d for live in self.lines.values() for d in live.devices}
        staying = set(self.devices.values())
        gone = [device for device in before if device not in staying]
        for device in gone:
            device.stop()
        self._leaving.start(_settled(gone))
        for live in old.values():
            self._close(live)
        return changed

    def start(self, live: LiveLine) -> None:
        if live.line in self._unopened:
            self._unopened.remove(live.line)
            if holders := self._holders(live):
                opening = self._open_after(holders, live.line)
                self._opening[live.line] = asyncio.create_task(
                    opening, name=f"open {live.plan.name}"
                )
            else:
                live.line.open()
        for device in live.devices:
            device.start()

    async def handed_over(self) -> None:
        if tasks := [*self._closing, *self._opening.values()]:
            await asyncio.wait(tasks, timeout=HANDOVER_PATIENCE)

    async def vacated(self, live: LiveLine) -> None:
        """Wait until no line from before a reload has this one's port."""
        while holders := self._holders(live):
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
        await asyncio.gather(*self._closing, *self._leaving, _settled(self.devices.values()))
        dragging.cancel()
        for device in self.devices.values():
            device.stop()

    def _show_stopping(self) -> None:
        for device in self.devices.values():
            device.health.went_offline(LineDown("the gateway is stopping"))

    def _match_running_devices(self, site: Site) -> dict[str, tuple[LiveDevice, bool]]:
        """By new name, the running device that goes on as it, and whether it is the same unit."""
        running = {
            _place(live.plan, device.plan): device
            for live in self.lines.values()
            for device in live.devices
        }
        matched = {
            plan.name: (device, device.plan.section.options == plan.section.options)
            for line in site.lines
            for plan in line.devices
            if (device := running.pop(_place(line, plan), None))
        }
        return {device.name: (device, False) for device in running.values()} | matched

    def _draft(
        self,
        plan: LinePlan,
        timezone: tzinfo,
        kept: LiveLine | None,
        matched: dict[str, tuple[LiveDevice, bool]],
    ) -> LineDraft:
        if kept and kept.plan == plan and kept.devices[0].timezone == timezone:
            return LineDraft(plan, kept.line, (), {})
        plans = [_with_driver(device, *matched.get(device.name, ())) for device in plan.devices]
        drivers = [device.driver for device in plans]
        devices = {own.name: matched[own.name][0] for own in plans if own.name in matched}
        if kept and kept.line.fits(drivers, plan.settings):
            return LineDraft(plan, kept.line, plans, devices)
        line = Line(plan.port, drivers, plan.settings, name=plan.name, timezone=timezone)
        for own, device in zip(plans, line.devices, strict=True):
            if own.name not in devices:
                devices[own.name] = LiveDevice(own, plan.name, device, timezone, self._services)
        return LineDraft(plan, line, plans, devices)

    def _finish(self, draft: LineDraft, timezone: tzinfo) -> LiveLine:
        plan, line, plans, known = draft
        if line not in self._unopened:
            drivers = [own.driver for own in plans]
            line.rearrange(drivers, plan.settings, name=plan.name, timezone=timezone)
        devices = []
        for own, device in zip(plans, line.devices, strict=True):
            live = known.get(own.name) or LiveDevice(
                own, plan.name, device, timezone, self._services
            )
            if live.plan is not own:
                live.follow(own, plan.name, device, timezone)
            devices.append(live)
        return LiveLine(plan, line, tuple(devices))

    def _holders(self, live: LiveLine) -> list[asyncio.Task[None]]:
        return [task for task, old in self._closing.items() if _overlap(old, live)]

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
    plan: DevicePlan, running: LiveDevice | None = None, same_unit: bool = False
) -> DevicePlan:
    """A driver learns as it runs, so each unit keeps its own."""
    return plan.with_driver(running.driver) if running and same_unit else plan.with_new_driver()


def _overlap(old: LiveLine, new: LiveLine) -> bool:
    """Whether two lines may be one port. A device that has moved suggests a second name for it."""
    shared = can_share(old.plan.settings.hello, new.plan.settings.hello)
    return (old.plan.port == new.plan.port and not shared) or not {*old.devices}.isdisjoint(
        new.devices
    )


async def _settled(devices: Iterable[LiveDevice]) -> None:
    for device in devices:
        await device.sender.queue.settled()
