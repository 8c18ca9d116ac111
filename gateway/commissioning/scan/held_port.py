"""A scan of a port that a running gateway holds: each probe takes its turn among the polls."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from gateway.commissioning import drivers
from gateway.commissioning.scan import planning
from gateway.commissioning.scan.hazards import Hazards, harm
from gateway.commissioning.scan.planning import Plan, Probe, Search
from gateway.commissioning.scan.port import Heard, identify
from gateway.core.live_lines import LiveLine
from southbound import Address, LineDown, NotSupported, Refused
from southbound.identity import WrongUnit
from southbound.settings import Endpoint


async def probe_beside(
    line: LiveLine, driver: str, address: Address, options: Mapping[str, Any]
) -> dict[str, object]:
    """As `identify`. Raises Refused if it is not safe to ask, and ToolError for bad arguments."""
    settings = replace(line.plan.settings, retries=0)
    probe = await planning.probe(drivers.load(driver), address, options, settings)
    if not all(each.shares_line for each in (probe.driver, *(d.driver for d in line.plan.devices))):
        raise NotSupported(f"{probe.driver.name} cannot be asked for on line {line.plan.name}")
    # A device with a hazard has its line to itself, so any other that answers rules it out.
    risks = Hazards(Endpoint.parse(line.plan.port)).of_probe(probe)
    answering = (
        d.health.online or isinstance(d.health.offline_because, WrongUnit) for d in line.devices
    )
    if risks and not any(answering):
        kind = risks[0].kind
        raise Refused(
            f"no device of line {line.plan.name} answers, so a {kind.title} may be there, "
            f"and {harm(kind)}; stop the gateway first"
        )
    with line.line.guest(probe.driver) as device:
        return await identify(device)


class HeldPort(ABC):
    """A `ScanPort` that goes through the gateway, which refuses a probe that could do harm."""

    taken = False

    def __init__(self, search: Search, plan: Plan) -> None:
        self.heard: list[Heard] = []
        self._search = search
        self._announcers = [each for each in plan.unaddressed if each[0].announces_itself]

    @abstractmethod
    async def _strangers(self) -> list[str]:
        """The addresses of the stations that have dialled in and are not in the site."""

    @abstractmethod
    async def _probe(
        self, driver: str, address: Address, options: Mapping[str, Any]
    ) -> dict[str, object]:
        """As `probe_beside`."""

    def time_to_begin(self) -> float:
        return self._search.listen if self._announcers else 0.0

    def time_to_clear(self, probe: Probe) -> float:
        return 0.0

    async def begin(self) -> None:
        await asyncio.sleep(self.time_to_begin())
        for kind, settings in self._announcers:
            self.heard += [Heard(kind, each, settings) for each in await self._strangers()]

    async def ask(self, probe: Probe) -> dict[str, object]:
        driver = probe.driver
        return await self._probe(driver.name, driver.address, self._search.options_of(type(driver)))

    facts_of = ask

    async def close(self) -> None:  # noqa: B027
        """The port stays the gateway's."""


class LivePort(HeldPort):
    """For a scan that runs inside the gateway."""

    def __init__(
        self, lines: Callable[[], Iterable[LiveLine]], place: object, search: Search, plan: Plan
    ) -> None:
        super().__init__(search, plan)
        self._lines = lines
        self._place = place

    async def _strangers(self) -> list[str]:
        return sorted(map(str, self._line().line.strangers))

    async def _probe(
        self, driver: str, address: Address, options: Mapping[str, Any]
    ) -> dict[str, object]:
        return await probe_beside(self._line(), driver, address, options)

    def _line(self) -> LiveLine:
        """A reload may replace it at any time."""
        for line in self._lines():
            if line.plan.place == self._place:
                return line
        raise LineDown("the site no longer has this line")
