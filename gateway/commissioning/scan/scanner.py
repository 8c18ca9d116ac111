"""Finds the devices on a port. It listens, and asks each driver's probe; it never writes."""

import asyncio
import contextlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby
from time import monotonic
from typing import NamedTuple

from gateway.commissioning import Reporter, ToolError, drivers, secrets
from gateway.commissioning.scan import planning
from gateway.commissioning.scan.hazards import harm
from gateway.commissioning.scan.own_port import OwnPort
from gateway.commissioning.scan.planning import Plan, Probe, Search
from gateway.commissioning.scan.port import ScanPort
from gateway.commissioning.site_text import DeviceEntry, lines_section
from southbound import Address, CorruptReply, DeviceError, Driver, LineSettings, NoReply, Refused

# Once a unit is known, a brief scan always asks the NEIGHBOURS addresses above each unit. It stops
# asking the other low addresses when it has found a new unit and has run for BRIEF seconds.
NEIGHBOURS = 4
BRIEF = 20.0
PROGRESS_PERIOD = 0.1


class Found(NamedTuple):
    driver: Driver
    settings: LineSettings
    facts: Mapping[str, object]


class Scan:
    """`found` is of use even after `run` has failed or been cancelled."""

    _reporter: Reporter
    _plan: Plan
    _port: ScanPort

    def __init__(self, search: Search, reach: Callable[[Search, Plan], ScanPort] = OwnPort) -> None:
        self.found: list[Found] = []
        self.search = search
        self._reach = reach
        self._started = self._total = 0.0
        self._troubles: dict[str, list[Probe]] = {}

    async def run(self, reporter: Reporter) -> None:
        self._reporter, self._started = reporter, monotonic()
        self._plan = await planning.plan(self.search, reporter)
        self._port = self._reach(self.search, self._plan)
        self._announce()
        ticking = asyncio.create_task(self._tick())
        try:
            await self._port.begin()
            await self._sweep()
            await self._meet_heard()
        except DeviceError as error:
            raise ToolError(f"the scan cannot go on: {error}") from None
        finally:
            ticking.cancel()
            await self._port.close()
            for trouble, probes in self._troubles.items():
                reporter.note(f"{_listed(probes)}: {trouble}")
        reporter.progress("scan", self._total, self._total)

    def site_lines(self) -> str:
        line = self.found[0].settings
        settings: dict[str, object] = {"baud": line.baud, "parity": line.parity}
        entries = []
        for driver, own, facts in self.found:
            if own.baud != line.baud:
                facts = {**facts, "but only at baud": own.baud}
            entries.append(
                DeviceEntry(driver.name, driver.address, self._shown(driver), words(facts))
            )
        settings |= {"echo": True} if line.echo else {}
        settings |= self.search.line_keys
        return lines_section(self.search.site_port, settings, entries)

    def records(self) -> list[dict[str, object]]:
        return [
            {"driver": driver.name, "address": driver.address, "baud": settings.baud, **facts}
            for driver, settings, facts in self.found
        ]

    def _shown(self, driver: Driver) -> dict[str, str]:
        """A secret becomes the name of an environment variable."""
        return {
            key: f"${{{key.upper()}}}" if secrets.is_secret(type(driver), key) else value
            for key, value in self.search.options_of(type(driver)).items()
        }

    def _announce(self) -> None:
        waiting = self._port.time_to_begin()
        self._total = waiting + sum(probe.seconds for probe in self._plan.probes)
        if self.search.brief:
            self._reporter.note(f"Scanning {self.search.port}, with reads only")
            return
        if waiting:
            self._reporter.note(f"listening, and asking who is there: {duration(waiting)}")
        for sweep in _sweeps(self._plan.probes):
            self._reporter.note(f"{_listed(sweep)}: {duration(sum(p.seconds for p in sweep))}")
        self._reporter.note(
            f"Scanning {self.search.port}, with reads only, takes about {duration(self._total)}. "
            "Ctrl-C ends it with what it has found."
        )

    async def _tick(self) -> None:
        """Also takes note of stations as they dial in."""
        while True:
            await asyncio.sleep(PROGRESS_PERIOD)
            elapsed = monotonic() - self._started
            soon_over = self.search.brief and (elapsed < BRIEF or self.found)
            total = min(self._total, BRIEF) if soon_over else self._total
            self._reporter.progress("scan", min(elapsed, 0.99 * total), total)
            self._note_announced()

    async def _sweep(self) -> None:
        pending = list(self._plan.probes)
        while not self._port.taken and (probe := self._next(pending)):
            pending.remove(probe)
            try:
                facts = await self._port.ask(probe)
            except NoReply:
                continue
            except CorruptReply:
                trouble = (
                    "bytes came, but no valid reply. Suspect the baud rate, swapped wires, "
                    "two units at one address, or an adapter that needs --echo."
                )
                self._troubles.setdefault(trouble, []).append(probe)
                continue
            except Refused as reason:
                self._troubles.setdefault(f"not asked, since {reason}", []).append(probe)
                continue
            if facts is not None:
                self._add(Found(probe.driver, probe.settings, facts))
                if not probe.driver.shares_line:
                    return
                pending = [each for each in pending if self._may_be_beside(each)]
        if pending and not self._port.taken:
            self._troubles["not asked; name them with --address"] = pending

    def _may_be_beside(self, probe: Probe) -> bool:
        first = self.found[0]
        if self.search.brief and type(probe.driver) is not type(first.driver):
            return False
        # Of several baud rates to try, the first that works is the line's.
        return not self.search.bauds or probe.settings.baud == first.settings.baud

    def _next(self, pending: Sequence[Probe]) -> Probe | None:
        sought = {probe.driver.name for probe in pending}
        there = [(name, address) for name, address in self._there() if name in sought]
        if not (self.search.brief and there):
            return next(iter(pending), None)
        near = {
            (name, address + step)
            for name, address in there
            if isinstance(address, int)
            for step in range(1, NEIGHBOURS + 1)
        }
        probe = next((p for p in pending if (p.driver.name, p.driver.address) in near), None)
        if probe or self.search.addresses:
            return probe or pending[0]
        probe = pending[0]
        ends = monotonic() + self._port.time_to_clear(probe) + probe.seconds
        in_time = not self.found or ends < self._started + BRIEF
        return probe if probe.likely and in_time else None

    def _there(self) -> set[tuple[str, Address]]:
        return {*self.search.known, *((f.driver.name, f.driver.address) for f in self.found)}

    def _is_sought(self, kind: type[Driver]) -> bool:
        return any(kind is sought for sought, _ in self._plan.unaddressed)

    def _note_announced(self) -> None:
        for kind, address, settings in self._port.heard:
            new = kind.announces_itself and (kind.name, address) not in self._there()
            if new and self._is_sought(kind):
                driver = drivers.make(kind, address, self.search.options_of(kind))
                self._add(Found(driver, settings, {}))

    async def _meet_heard(self) -> None:
        self._note_announced()
        for kind, address, settings in self._port.heard:
            if not self._is_sought(kind) and (kind.hazard or not kind.shares_line):
                danger = f", and {harm(kind)}" if kind.hazard else ""
                raise ToolError(
                    f"the scan has stopped: this port is taken by the {kind.title}{danger}; "
                    f"use --driver {kind.name}"
                )
            if kind.hazard:
                probe = await planning.probe(kind, address, self.search.options_of(kind), settings)
                facts: dict[str, object] = {"answer": "late or damaged"}
                with contextlib.suppress(NoReply, CorruptReply):
                    facts = await self._port.facts_of(probe)
                self._add(Found(probe.driver, settings, facts))

    def _add(self, found: Found) -> None:
        self.found.append(found)
        address = {} if found.driver.address is None else {"address": found.driver.address}
        self._reporter.note(f"Found {words({found.driver.name: '', **address, **found.facts})}")


def _sweeps(probes: Iterable[Probe]) -> list[list[Probe]]:
    """Those of one driver at one baud rate, together."""
    sweeps: dict[object, list[Probe]] = {}
    for probe in probes:
        sweeps.setdefault((probe.driver.name, probe.settings), []).append(probe)
    return list(sweeps.values())


def _listed(probes: Iterable[Probe]) -> str:
    texts = []
    for sweep in _sweeps(probes):
        text = f"{sweep[0].driver.name} at {sweep[0].settings.baud} baud"
        spans = _spans([each.driver.address for each in sweep if each.driver.address is not None])
        texts.append(f"{text}, address {spans}" if spans else text)
    return "; ".join(texts)


def _spans(addresses: Sequence[int | str]) -> str:
    """As `--address` takes them."""
    numbers = sorted(address for address in addresses if isinstance(address, int))
    spans = [address for address in addresses if isinstance(address, str)]
    for _, group in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        first, *rest = (number for _, number in group)
        spans.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ",".join(spans)


def words(facts: Mapping[str, object]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {fact}".strip() for name, fact in facts.items())


def duration(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
