"""A scan's own hold on a port. It hears every byte, and asks before it sends a harmful one."""

import asyncio
import math
from collections.abc import Awaitable, Iterable, Sequence
from time import monotonic
from typing import TypeVar

from gateway.commissioning import ToolError, drivers
from gateway.commissioning.scan.hazards import Hazards, Risk, harm
from gateway.commissioning.scan.passive import hear_callers
from gateway.commissioning.scan.planning import Plan, Probe, Search
from gateway.commissioning.scan.port import Heard, identify
from southbound import (
    Address,
    Block,
    Driver,
    Line,
    LineSettings,
    Link,
    Pace,
    Reading,
    Refused,
)

T = TypeVar("T")

# A full wait for a device that a probe could harm counts for CLEAR_FOR seconds. Within that time,
# it is asked again for only GLANCE seconds before each such probe.
CLEAR_FOR = 30.0
GLANCE = 0.5
ASK_PERIOD = 2.5
KEPT_BYTES = 1024
# An RS-485 bus can give these bytes when a sender releases it, so they count as no answer.
IDLE_BYTES = b"\x00\xff"
SHORTEST_ANSWER = 3


class _Ear(Driver):
    """Sits on the line beside the probes: it sends what it is given, and is told all that comes."""

    name = title = "scan"
    blocks = (Block("heard", Pace.PUSHED, ()),)

    def __init__(self, kinds: Sequence[type[Driver]], settings: LineSettings) -> None:
        super().__init__()
        self.question = self.answer = self._received = b""
        self.heard: dict[Heard, None] = {}
        self.taken = asyncio.Event()
        """A device was heard that has the line to itself."""
        self._kinds = kinds
        self._settings = settings

    async def read(self, link: Link, block: Block) -> Reading:
        if self.question:
            await link.send(self.question)
        return Reading({})

    def overhear(self, data: bytes) -> Iterable[tuple[Block, Reading]]:
        self.answer = (self.answer + data)[-KEPT_BYTES:]
        self._received = (self._received + data)[-KEPT_BYTES:]
        for kind in self._kinds:
            address = kind.sender(self._received)
            if address is not None or (kind.hazard and kind.hazard.is_answer(self._received)):
                self.heard[Heard(kind, address, self._settings)] = None
                if kind.hazard or not kind.shares_line:
                    self.taken.set()
        return ()


class OwnPort:
    """A `ScanPort` that the scan opens itself."""

    _ear: _Ear

    def __init__(self, search: Search, plan: Plan) -> None:
        self._search = search
        self._plan = plan
        self._scheme = search.endpoint.scheme
        self._stations_dial = self._scheme == "listen" and not search.wiring.hello
        """Stations dial in without a modem's `hello`, each on a connection of its own."""
        self._hazards = Hazards(search.endpoint)
        self._kinds = [k for k in drivers.chosen(()) if k.hazard or k.announces_itself]
        self._ears: list[_Ear] = []
        self._callers: list[Heard] = []
        self._line: Line | None = None
        self._asked: dict[object, tuple[float, bool]] = {}
        """By risk: when its last patient question ended, and whether the line stayed quiet."""
        self._speaker: type[Driver] | None = None
        self._quiet_since = monotonic()

    @property
    def heard(self) -> list[Heard]:
        return self._callers + [each for ear in self._ears for each in ear.heard]

    @property
    def taken(self) -> bool:
        return bool(self._callers) or any(ear.taken.is_set() for ear in self._ears)

    def time_to_begin(self) -> float:
        dialling = self._search.listen if self._stations_dial and self._announcers() else 0
        return dialling + sum(seconds for _, _, seconds in self._watches())

    def time_to_clear(self, probe: Probe) -> float:
        risks = self._hazards.of_probe(probe)
        return sum(GLANCE if self._is_fresh(risk) else risk.hazard.patience for risk in risks)

    async def begin(self) -> None:
        """While the line is still quiet: listens, and asks for what the probes could harm."""
        if self._stations_dial and (announcers := self._announcers()):

            def heard(kind: type[Driver], address: Address) -> None:
                self._callers.append(Heard(kind, address, announcers[kind]))

            await hear_callers(self._search.endpoint, announcers, self._search.listen, heard)
        for settings, risks, seconds in self._watches():
            await self._watch_patiently(settings, risks, seconds)

    async def ask(self, probe: Probe) -> dict[str, object] | None:
        for risk in self._hazards.of_probe(probe):
            if not await self._is_clear(risk) and not self.taken:
                raise Refused(
                    f"something garbled answers where a {risk.kind.title} would, "
                    f"and {harm(risk.kind)}"
                )
        if self.taken:
            return None
        line = await self._open(probe.settings)
        if self._speaker is not type(probe.driver):
            quiet_for = monotonic() - self._quiet_since
            await self._unless_taken(asyncio.sleep(probe.driver.resync - quiet_for))
        device = next(each for each in line.devices if each.driver is probe.driver)
        try:
            return await self._unless_taken(identify(device))
        finally:
            self._speaker, self._quiet_since = type(probe.driver), monotonic()

    async def facts_of(self, probe: Probe) -> dict[str, object]:
        await self.close()
        async with Line(self._search.port, [probe.driver], probe.settings) as line:
            await self._await_caller(line)
            return await identify(line.devices[0])

    async def close(self) -> None:
        line, self._line = self._line, None
        if line:
            await line.close()

    def _announcers(self) -> dict[type[Driver], LineSettings]:
        return {kind: each for kind, each in self._plan.unaddressed if kind.announces_itself}

    def _watches(self) -> list[tuple[LineSettings, list[Risk], float]]:
        """One for each setting of the port, with all its questions and its listening at once."""
        risks = [r for p in self._plan.probes if p.likely for r in self._hazards.of_probe(p)]
        waits = []
        for kind, settings in self._plan.unaddressed:
            if kind.hazard:
                risks += self._hazards.of_question(kind, settings)
            elif not self._stations_dial:
                waits.append((settings, self._search.listen))
        waits = [(risk.settings, risk.hazard.patience) for risk in risks] + waits
        watches = []
        for key in dict.fromkeys(self._key(settings) for settings, _ in waits):
            here = [wait for wait in waits if self._key(wait[0]) == key]
            asked = {risk.kind: risk for risk in risks if self._key(risk.settings) == key}
            watches.append((here[0][0], list(asked.values()), max(s for _, s in here)))
        return watches

    def _key(self, settings: LineSettings) -> object:
        """Only a port that sets them has to be opened anew for other settings."""
        return settings if self._search.endpoint.sets_baud else None

    def _last_asked(self, risk: Risk) -> tuple[float, bool]:
        return self._asked.get((risk.kind, self._key(risk.settings)), (-math.inf, False))

    def _is_fresh(self, risk: Risk) -> bool:
        return monotonic() - self._last_asked(risk)[0] < CLEAR_FOR

    async def _is_clear(self, risk: Risk) -> bool:
        if self._is_fresh(risk):
            if not self._last_asked(risk)[1]:
                return False
            if await self._watch(risk.settings, [risk], GLANCE):
                return True
        await self._watch_patiently(risk.settings, [risk], risk.hazard.patience)
        return self._last_asked(risk)[1]

    async def _watch_patiently(
        self, settings: LineSettings, risks: Sequence[Risk], seconds: float
    ) -> None:
        quiet = await self._watch(settings, risks, seconds)
        for risk in risks:
            self._asked[risk.kind, self._key(settings)] = monotonic(), quiet

    async def _watch(self, settings: LineSettings, risks: Sequence[Risk], seconds: float) -> bool:
        """Asks again and again, for a device that missed it. True if nothing came back."""
        if self.taken:
            return False
        line = await self._open(settings)
        ear, questions = self._ear, [risk.hazard.question for risk in risks]
        ear.answer = b""

        async def keep_asking() -> None:
            rounds = math.ceil(seconds / ASK_PERIOD)
            for _ in range(rounds):
                for ear.question in questions or [b""]:
                    await line.devices[0].read(ear.blocks[0])
                self._speaker, self._quiet_since = None, monotonic()
                await asyncio.sleep(seconds / rounds)

        await self._unless_taken(keep_asking())
        answer = ear.answer.replace(settings.heartbeat, b"")
        for question in questions:  # from an adapter that echoes
            answer = answer.replace(question, b"")
        return len(answer.translate(None, IDLE_BYTES)) < SHORTEST_ANSWER

    async def _unless_taken(self, work: Awaitable[T]) -> T | None:
        working = asyncio.ensure_future(work)
        taken = asyncio.create_task(self._ear.taken.wait())
        try:
            if not self.taken:
                await asyncio.wait([working, taken], return_when=asyncio.FIRST_COMPLETED)
            if not self.taken:
                return working.result()
        finally:
            taken.cancel()
            if not working.cancel():
                working.exception()
        await self.close()  # or a probe that has begun would send its next request
        return None

    async def _open(self, settings: LineSettings) -> Line:
        key = self._key(settings)
        if not (self._line and self._key(self._line.settings) == key):
            await self.close()
            self._ear = _Ear(self._kinds, settings)
            self._ears.append(self._ear)
            units = [each.driver for each in self._plan.probes if self._key(each.settings) == key]
            self._line = Line(self._search.port, [self._ear, *units], settings)
            self._line.open()
            await self._await_caller(self._line)
        return self._line

    async def _await_caller(self, line: Line) -> None:
        if self._scheme == "listen":
            for _ in range(math.ceil(self._search.listen * 10)):
                await asyncio.sleep(0.1)
                if not line.down:
                    return
            raise ToolError(f"no device was found on {self._search.port}: {line.down}, in vain")
