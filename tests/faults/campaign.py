"""A campaign: rounds of a storm of faults, each followed by a calm in which all must recover."""

import asyncio
import contextlib
import itertools
import json
import math
import random
import statistics
from collections import Counter
from dataclasses import dataclass
from time import monotonic

from gateway.simulation import plug_in
from tests.faults import flatness, layout, recovery, sharing
from tests.faults.clients import OpcUa
from tests.faults.injector import FAULTS, FaultyLine
from tests.faults.layout import Layout, Role
from tests.faults.oracle import Oracle
from tests.faults.process import BUG, Gateway
from tests.faults.sharing import MeteredLine
from tests.faults.unit import Unit
from tests.faults.workload import SHORTEST_SESSION, Watched, Workload

RATES = {Role.STORM: 0.08, Role.RUSH: 0.001}
CLOCK_OFFSETS = (-3600, 86400, -20 * 365 * 86400, 30, -5, 365 * 86400)
HOST_FAULTS = ("clock step", "driver bug")
GIVE_UP = 90.0


@dataclass(frozen=True)
class Plan:
    lines: tuple
    storm: float
    """Seconds in each round."""
    rounds: int = 1
    """The most rounds."""
    exchanges: int = 0
    """If given, the run ends once it has made this many, and fails if it cannot or is not flat."""
    seconds: float = math.inf
    """No round begins after this long."""
    busy_host: bool = False
    """Other work may hold either process up, so times get a margin."""


SHORT = Plan(layout.SHORT, storm=10, busy_host=True)
LONG = Plan(layout.LONG, storm=30, rounds=6)
SOAK = Plan(layout.SOAK, storm=30, rounds=40, exchanges=1_000_000, seconds=1800)


class Campaign:
    def __init__(self, folder, plan, seed, progress=lambda text: None):
        self.plan, self.seed = plan, seed
        self.oracle = Oracle(layout.POLL, progress)
        self.layout = Layout(folder, plan.lines)
        self.gateway = Gateway(self.layout.path)
        self.buses, self.watched = {}, {}
        self.host_faults = Counter()
        self.recoveries = {}
        """By line: the longest that it stayed stalled, and the longest until all was good."""
        self.shares, self.levels, self.samples = {}, {}, []
        self.began = self.ended = monotonic()
        self._progress = progress
        self._rng = random.Random(seed)
        self._storming = False
        for line in self.layout.lines:
            self._equip(line)
        everyone = [each for watched in self.watched.values() for each in watched]
        self.workload = Workload(self.layout.ports, everyone, self.oracle, seed)
        self.units = [each.unit for each in everyone]
        for line in self.lines(*RATES):
            self.buses[line.name].strangers = self._strangers(line)

    def lines(self, *roles):
        return [line for line in self.layout.lines if line.spec.role in roles]

    @property
    def injected(self):
        return sum(
            (self.buses[line.name].injected for line in self.lines(*RATES)), self.host_faults
        )

    async def run(self):
        async with contextlib.AsyncExitStack() as stack:
            for line in self.layout.lines:
                await plug_in(await stack.enter_async_context(self.buses[line.name]), line.port)
            stack.callback(asyncio.create_task(self._move_plant()).cancel)
            await stack.enter_async_context(self.gateway.running())
            async with self.workload.running():
                await self._rounds()
                await self._judge_sharing()
        self.ended = monotonic()
        entries = audit_entries(self.layout.state)
        self.oracle.read_audit([e for e in entries if e["who"].startswith("opcua")], OpcUa.name)
        self.oracle.review(self.units)
        self._judge_process()
        for fault in {*FAULTS, *HOST_FAULTS} - set(+self.injected):
            self.oracle.fail("not tested", fault, "it was never injected")
        return self

    def _equip(self, line):
        if line.spec.role in (Role.DEAD, Role.CLEAR):
            self.buses[line.name] = MeteredLine([line.devices[0].simulator()], line.baud)
            return
        units = [
            Unit(each.name, each.driver, each.simulator(), [row["point"] for row in each.rows])
            for each in line.devices
        ]
        rng, spec = random.Random(f"{self.seed} {line.name}"), line.spec
        bus = FaultyLine(units, line.port, rng, timeout=spec.timeout, echoes=spec.echo)
        self.buses[line.name] = bus
        pause = 1.5 if spec.role is Role.RUSH else 0.15
        pairs = zip(line.devices, units, strict=True)
        self.watched[line.name] = [Watched(device, unit, pause) for device, unit in pairs]

    def _strangers(self, line):
        """Of the same protocol, unless that has no address to tell them apart by."""
        own = self.buses[line.name].simulators
        others = [unit for unit in self.units if unit not in own and unit.driver.address]
        return [unit for unit in others if unit.driver.name in line.spec.drivers] or others

    async def _move_plant(self):
        moved = [(w.unit, w.device.kind.moved) for line in self.watched.values() for w in line]
        for step in itertools.count():
            for unit, (point, values) in (pair for pair in moved if pair[1]):
                unit.set(point, values[step % len(values)])
            await asyncio.sleep(0.5)

    async def _rounds(self):
        plan = self.plan
        await asyncio.gather(*(self._until_good(line, 0) for line in self.lines(*RATES, Role.CALM)))
        calm_since = monotonic()
        for number in range(1, plan.rounds + 1):
            await self._round()
            async with self.workload.without_writes():
                self.samples.append(sample := await flatness.sample(self.layout.ports["web"]))
            self._progress(
                f"round {number}: {monotonic() - self.began:.0f} s, {sample.exchanges:,.0f} "
                f"exchanges, {sample.memory / 1e6:.1f} MB, {sample.descriptors:.0f} descriptors, "
                f"{sample.tasks:.0f} tasks, {len(self.oracle.violations)} violations"
            )
            enough = 0 < plan.exchanges <= sample.exchanges and number >= flatness.MIN_SAMPLES
            if enough or monotonic() - self.began > plan.seconds:
                break
        for line in self.lines(Role.CALM):
            judge_bystanders(self.oracle, self.watched[line.name][:-1], calm_since)
        if plan.exchanges:
            self.levels = flatness.judge(self.oracle, self.samples)
            if sample.exchanges < plan.exchanges:
                self.oracle.fail("not tested", "soak", f"only {sample.exchanges:,.0f} exchanges")

    async def _round(self):
        self._storming = self.workload.churning = True
        async with asyncio.TaskGroup() as tasks:
            for line in self.lines(*RATES):
                tasks.create_task(self._weather(line))
            tasks.create_task(self._upset_host())
            await asyncio.sleep(self.plan.storm)
            # A slow host gets more time, so that it too meets every fault.
            await wait_for(lambda: set(FAULTS) <= set(+self.injected), GIVE_UP / 3)
            self._storming = self.workload.churning = False
            for line in self.lines(*RATES):
                self.buses[line.name].rate = 0.0
            if self.plan.exchanges:  # so that no sample counts what abandoned sessions hold
                await asyncio.sleep(2.5 * SHORTEST_SESSION)

    async def _weather(self, line):
        bus, rng = self.buses[line.name], random.Random(f"{self.seed} {line.name} spells")
        bus.rate, dead_for = RATES[line.spec.role], 0.0
        between = (1, 6) if line.spec.role is Role.STORM else (10, 60)
        while not await wait_for(lambda: not self._storming, rng.uniform(*between)):
            dead_for = max(dead_for, await bus.spell(GIVE_UP))
        await wait_for(lambda: bus.drained and not self.gateway.broken_driver, GIVE_UP)
        sound_at = monotonic()
        back_after = await self._until_good(line, sound_at) - sound_at
        recovery.judge(self.oracle, line, dead_for, back_after, 3 if self.plan.busy_host else 1)
        longest = self.recoveries.get(line.name, (0, 0))
        self.recoveries[line.name] = max(longest[0], dead_for), max(longest[1], back_after)

    async def _until_good(self, line, since):
        """When all its devices had good values again. A write to each must follow."""
        watched = self.watched[line.name]
        good = await wait_for(
            lambda: all(w.good_at > max(since, w.bad_at) for w in watched), GIVE_UP
        )
        good_at = monotonic() if good else math.inf
        if not await wait_for(lambda: all(w.written_at > since for w in watched), GIVE_UP):
            self.oracle.fail("slow recovery", line.name, "no write succeeds any more")
        return good_at

    async def _upset_host(self):
        gateway = self.gateway
        [calm] = self.lines(Role.CALM)
        stormy = [device.name for line in self.lines(Role.STORM) for device in line.devices]
        while self._storming:
            for victim in (calm.devices[-1].name, self._rng.choice(stormy), ""):
                gateway.clock_offset = self._rng.choice(CLOCK_OFFSETS)
                gateway.broken_driver = victim
                gateway.turn_knobs()
                self.host_faults.update(HOST_FAULTS[: 1 + bool(victim)])
                await wait_for(lambda: not self._storming, self._rng.uniform(1, 3))
        await self._until_good(calm, monotonic())

    async def _judge_sharing(self):
        [clear] = (self.buses[line.name].answered for line in self.lines(Role.CLEAR))
        # A host that stalls can only lengthen a hold, so there the best attempt is the true one.
        typical = min if self.plan.busy_host else statistics.median
        for line in self.lines(Role.DEAD):

            def holds(bus=self.buses[line.name]):
                return bus.holds()[1 + layout.RETRIES :]  # once it is known to be offline

            def shown():
                return min(sharing.shares(holds()), default=1) <= sharing.MAX_SHARE

            await wait_for(shown, self.began + GIVE_UP - monotonic())
            self.shares[line.name] = sharing.judge(self.oracle, line.name, holds(), clear, typical)

    def _judge_process(self):
        log = self.gateway.log.read_text(errors="replace")
        judge_log(self.oracle, log)
        if BUG not in log:
            self.oracle.fail("not tested", "driver bug", "no driver raised")
        if code := self.gateway.process.returncode:
            self.oracle.fail("crash", "gateway", f"it ended with code {code}")


def audit_entries(state):
    """Oldest first, without a line that a kill has torn."""
    for path in [*sorted(state.glob("audit.*.jsonl"), reverse=True), state / "audit.jsonl"]:
        for line in path.read_bytes().splitlines():
            with contextlib.suppress(ValueError):
                yield json.loads(line)


def judge_bystanders(oracle, watched, since):
    for each in watched:
        if each.bad_at > since:
            detail = "it went stale through no fault of its own"
            oracle.fail("not confined", each.device.name, detail, each.bad_at)


def judge_log(oracle, log):
    """Every traceback but the planted one is a bug."""
    for trace in log.split("Traceback (most recent call last)")[1:]:
        lines = trace.splitlines()[1:]
        ending = [line.strip() for line in itertools.takewhile(lambda text: text[:1] == " ", lines)]
        if not any(BUG in line for line in ending):
            oracle.fail("crash", "gateway", f"a traceback in its log: {' '.join(ending[-3:])}")


async def wait_for(condition, seconds):
    """Whether it came true in time."""
    give_up = monotonic() + seconds
    while not (met := condition()) and monotonic() < give_up:
        await asyncio.sleep(0.05)
    return met
