"""Lines that are paused for service work. A pause outlasts a reload, but not a restart."""

import asyncio
import logging
import math
from dataclasses import dataclass
from time import monotonic

from gateway.core.callers import OK, Caller, Result, Role, permission
from gateway.core.live_device import LiveDevice
from gateway.core.live_lines import LiveLine, LiveLines
from gateway.core.state.audit import Audit, AuditEntry
from gateway.status import Outcome
from southbound import Line

log = logging.getLogger(__name__)

LONGEST = 24 * 3600.0
# A pause may use this share of a device's keep-alive limit, in case the port is handed back late.
SAFE_SHARE = 2 / 3
REASON = "the line is paused for service work"
GATEWAY = Caller("gateway", Role.SERVICE)


@dataclass(eq=False)
class Pause:
    line: str
    place: tuple[str, bytes]
    who: str
    comment: str
    ends: float
    """By the monotonic clock."""
    timer: asyncio.TimerHandle | None = None


class Pauses:
    def __init__(self, live_lines: LiveLines, audit: Audit) -> None:
        self._live_lines = live_lines
        self._audit = audit
        self._pauses: list[Pause] = []
        self._releases: dict[Line, asyncio.Task[None]] = {}
        self._stopped = False

    def of(self, live: LiveLine) -> Pause | None:
        return next((pause for pause in self._pauses if pause.place == live.plan.place), None)

    def is_released(self, live: LiveLine) -> bool:
        return live.line in self._releases and self._releases[live.line].done()

    def longest(self, live: LiveLine) -> float:
        """The most seconds for which the line may be paused from now."""
        return max(min([LONGEST, *map(_bearable, live.devices)]), 0)

    async def begin(self, caller: Caller, live: LiveLine, seconds: float, comment: str) -> Result:
        """Replaces the line's pause, if it has one. Returns once the port is free."""
        result = permission(caller, "a pause", service=True, service_allowed=True)
        if result.ok:
            result = self._objection(live, seconds)
        told = result._replace(message=result.message or comment)
        what = f"pause {live.plan.name}"
        self._audit.record(AuditEntry.now(caller, "", what, told, new=f"{seconds:g} s"))
        if not result.ok:
            return result
        if earlier := self.of(live):
            self._forget(earlier)
        pause = Pause(live.plan.name, live.plan.place, caller.name, comment, monotonic() + seconds)
        pause.timer = asyncio.get_running_loop().call_later(seconds, self._expire, pause)
        self._pauses.append(pause)
        log.warning("line %s is paused for %g s by %s", pause.line, seconds, caller.name)
        self._enforce()
        await asyncio.wait([self._releases[live.line]])
        if not any(each.line == pause.line for each in self._pauses):
            return Result(Outcome.ABANDONED, "the pause ended before the port was free")
        return OK

    def end(self, caller: Caller, live: LiveLine) -> Result:
        result, pause = permission(caller, "resuming", True, service_allowed=True), self.of(live)
        if result.ok and pause:
            self._end(pause, caller, "")
            self._enforce()
            return OK
        if result.ok:
            result = Result(Outcome.REFUSED, f"{live.plan.name} is not paused")
        self._audit.record(AuditEntry.now(caller, "", f"resume {live.plan.name}", result))
        return result

    def follow_site(self) -> None:
        """Before a reloaded site's ports open. A pause stays with its port, or else its name."""
        by_place = {live.plan.place: live for live in self._live_lines.lines.values()}
        for pause in list(self._pauses):
            live = by_place.get(pause.place) or self._live_lines.lines.get(pause.line)
            if live and self.of(live) in (pause, None):
                pause.line, pause.place = live.plan.name, live.plan.place
                if not (verdict := self._objection(live, pause.ends - monotonic())).ok:
                    self._end(pause, GATEWAY, verdict.message)
        self._enforce()

    def stop(self) -> None:
        self._stopped = True
        for pause in list(self._pauses):
            self._forget(pause)

    def _objection(self, live: LiveLine, seconds: float) -> Result:
        if self._stopped:
            return Result(Outcome.BUSY, "the gateway is stopping")
        neediest = min(live.devices, key=_bearable)
        if seconds <= (left := _bearable(neediest)):
            return OK
        advice = f"pause for at most {left:.0f} s" if left >= 1 else "it must answer first"
        return Result(Outcome.REFUSED, f"{neediest.name} needs its keep-alive: {advice}")

    def _expire(self, pause: Pause) -> None:
        self._end(pause, GATEWAY, "the time is up")
        self._enforce()

    def _end(self, pause: Pause, caller: Caller, why: str) -> None:
        self._forget(pause)
        log.info("line %s resumes: %s", pause.line, why or f"asked by {caller.name}")
        entry = AuditEntry.now(caller, "", f"resume {pause.line}", Result(Outcome.OK, why))
        self._audit.record(entry)

    def _forget(self, pause: Pause) -> None:
        self._pauses.remove(pause)
        if pause.timer:
            pause.timer.cancel()

    def _enforce(self) -> None:
        """A line resumes only once it is released, so the two never overlap."""
        paused = {live.line: live for live in self._live_lines.lines.values() if self.of(live)}
        for line in paused.keys() - self._releases.keys():
            line.pause(REASON)
            self._releases[line] = asyncio.create_task(self._release(paused[line]))
            self._releases[line].add_done_callback(lambda _: self._enforce())
        for line in self._releases.keys() - paused.keys():
            if self._releases[line].done() and not self._stopped:
                del self._releases[line]
                line.resume()

    async def _release(self, live: LiveLine) -> None:
        await live.line.release()
        await self._live_lines.vacated(live)
        for device in live.devices:  # a change in flight may have read some of them back
            device.store.mark_all_stale()


def _bearable(device: LiveDevice) -> float:
    """The seconds of silence that a device can still bear, counted from its last answer."""
    driver = device.driver
    if not driver.keep_alive_period:
        return math.inf
    limit = driver.keep_alive_limit
    silence = limit * SAFE_SHARE if limit else driver.keep_alive_period
    return device.health.answered_at + silence - monotonic()
