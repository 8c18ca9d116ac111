"""One run: a plant, its clients and its bad luck, all drawn from one seed."""

import asyncio
import contextlib
import itertools
import logging
import random
import re
from time import monotonic

from tests.simulation import cast, edits, faults, oracle, readers, site
from tests.simulation.client import PATIENT, Client
from tests.simulation.layout import DEVICES, LINES, MODEM, SYNCED, Kind, devices_on
from tests.simulation.line import Line
from tests.simulation.machine import stdlib
from tests.simulation.machine.disk import Disk
from tests.simulation.machine.network import Host
from tests.simulation.oracle import bounds
from tests.simulation.oracle.reads import Reads
from tests.simulation.oracle.verdict import Verdict
from tests.simulation.plant import Unit
from tests.simulation.process import Process
from tests.simulation.protocols.http import Web
from tests.simulation.protocols.modbus import Modbus
from tests.simulation.record import Change, Period, Record

WRITE_BACK = 30
SLOW_NAVIGATOR = 0.8
THUMBPRINT = re.compile("[0-9A-F]{40}")


class World:
    def __init__(self, seed, clock, folder, without=()):
        self.seed, self.clock, self.folder, self.without = seed, clock, folder, without
        self.record, self.verdict, self.notes = Record(others=Record()), Verdict(), []
        self.reads = Reads(self.record, self.verdict)
        self.disk = Disk(folder / "state", self.random("disk"))
        self._outside = Host(clock, {})
        self._outside.set_exception_handler(self._own_bug)
        self.process = Process(
            self._outside, self.disk, folder / "site.yaml", self.record, self.random("process")
        )
        self._values = {}
        self._finished = self._outside.create_future()

    def run(self, seconds):
        """It takes over the standard library, so a process can run only one."""
        stdlib.use_randomness(self.random("urandom"))
        stdlib.use_pools(self.random("threads"), self.disk.busy_for)
        stdlib.use_network()
        stdlib.use_time_service()
        stdlib.use_disk(self.disk)
        handler = logging.Handler(logging.INFO)
        handler.emit = self._logged
        logging.basicConfig(handlers=[handler], level=logging.INFO, force=True)
        self._spawn(self._story(seconds))
        self.process.run_until(self._finished)
        self._finished.result()
        for file in sorted(self.disk.folder.glob("audit*.jsonl")):
            self.record.audit += file.read_text(errors="replace").splitlines()
        oracle.review(self.record, self.verdict)

    def random(self, purpose):
        return random.Random(f"{self.seed} {purpose}")

    def has(self, hardship, chance):
        """Whether this run has it. Leaving one out does not change the draw of any other."""
        return hardship not in self.without and self.random(f"has {hardship}").random() < chance

    def step_clock(self, step):
        self.clock.offset += step
        self.record.host_clock.append(Change(monotonic(), self.clock.offset))

    def note(self, text):
        self.notes.append((self.clock.now, text))

    def new_value(self, device, point):
        """One that has not been used for long, so that it tells who wrote it."""
        if (device, point) not in self._values:
            values = DEVICES[device].points[point].values
            drawn = self.random(f"{device} {point}").sample(values, len(values))
            self._values[device, point] = itertools.cycle(drawn)
        return next(self._values[device, point])

    @contextlib.contextmanager
    def fault(self, what, line=None):
        period = Period(what, monotonic(), line=line)
        self.record.faults.append(period)
        self.note(f"begins: {what} {line or ''}")
        try:
            yield
        finally:
            period.until = monotonic()
            self.note(f"ends: {what} {line or ''}")

    def intend(self, settings):
        self.settings = settings
        self.record.sites.append(Period(settings, monotonic()))

    def write_files(self):
        site.write_site(self.folder, self.settings)

    def in_force(self):
        for older in self.record.sites[:-1]:
            older.until = min(older.until, monotonic())

    async def _story(self, seconds):
        rng = self.random("story")
        slow, echoing = self.has("slow_lines", 0.5), self.has("line_echo", 0.4)
        self.intend(site.first_settings(rng, slow, echoing))
        self.step_clock(0)
        self._build_plant(rng)
        keeper = self._spawn(self._keep_running(self.random("supervisor")))
        people = [*cast.company(self), edits.engineer(self, self.random("engineer"))]
        tasks = [self._spawn(work) for work in people]
        # What the gateway owes a healthy device shows only where little goes wrong.
        share, until = rng.choice((0.5, 0.5, 0.1)), monotonic() + seconds
        kinds = [fault for fault in faults.FAULTS if self.has(fault.__name__, share)]
        await asyncio.gather(
            asyncio.sleep(seconds),
            *(faults.keep_happening(f, self, self.random(f.__name__), until) for f in kinds),
        )
        for task in tasks:
            task.cancel()
        await edits.finish(self, rng)
        await self._recover(rng)
        # The heartbeat has ended with its client, so the watchdog has its work to do.
        longest = max(bounds.Bounds(self.record, line).safe_within for line in LINES)
        await asyncio.sleep(longest)
        self.record.history = await readers.export_history(Client(self, Web, PATIENT, rng))
        keeper.cancel()
        await faults.restart(self, rng)
        self._finished.set_result(None)

    def _build_plant(self, rng):
        self.units = {name: Unit(name, self.record) for name in DEVICES}
        self.units["pool"].reply_time = rng.choice((0.05, SLOW_NAVIGATOR))
        self.units[SYNCED].set_clock_back()
        self.others = [self._other_unit(name) for name in devices_on(MODEM)]
        self.lines = {}
        for name in LINES:
            units, link = [self.units[n] for n in devices_on(name)], self.settings["lines"][name]
            self.note(f"line {name}: {link}")
            self.lines[name] = Line(name, units, link, self.record, self.random(f"line {name}"))
        for work in (self._move(), *(line.run() for line in self.lines.values())):
            self._spawn(work)

    def _other_unit(self, name):
        unit = Unit(name, self.record.others)
        unit.simulator.set("serial_number", "00009999")
        for point in readers.SCANNED[name]:
            unit.turn(point.name, self.new_value(name, point.name))
        return unit

    async def _move(self):
        """Measurements keep changing, so that a stale one shows."""
        for second in itertools.count(1):
            for unit in self.units.values():
                for name, point in unit.device.points.items():
                    if point.kind is Kind.MEASURED and second % 4 == 1:
                        unit.turn(name, self.new_value(unit.name, name))
            if second % WRITE_BACK == 0 and self.process.alive:
                self.disk.write_back()
            await asyncio.sleep(1)

    async def _keep_running(self, rng):
        """As systemd does."""
        while True:
            with self.fault("down"):
                await asyncio.sleep(rng.uniform(0.1, 5) if self.record.lives else 0)
                self.write_files()
                self.process.start()
                self.in_force()
                while self.process.alive and not self.process.ready:
                    await asyncio.sleep(0.05)
            while self.process.alive:
                await asyncio.sleep(0.1)
            self.note(f"the process has ended: {self.record.lives[-1].what}")

    async def _recover(self, rng):
        """With every fault over, each device must come back by itself."""
        client, since = Client(self, Modbus, PATIENT, rng), monotonic()
        await asyncio.sleep(10)
        self.units["oxygen"].simulator.loader = None
        for name in DEVICES:
            while self.record.always_present(name, since, monotonic()):
                if await readers.scan_once(client, name):
                    break
                if monotonic() - since > bounds.of(self.record, name).recovery:
                    self.verdict.fail("no recovery", f"{name} has no good values", monotonic())
                    break
                await asyncio.sleep(1)

    def _spawn(self, work):
        def ended(task):
            if not task.cancelled() and task.exception():
                self._own_bug(None, {"exception": task.exception()})

        task = self._outside.create_task(work)
        task.add_done_callback(ended)
        return task

    def _own_bug(self, _, context):
        if not self._finished.done():
            self._finished.set_exception(context.get("exception") or RuntimeError(context))

    def _logged(self, entry):
        if self.process.alive:
            text = logging.Formatter().format(entry).replace(str(self.folder), "")
            self.note(f"log: {THUMBPRINT.sub('…', text)}")
            if entry.exc_info:
                self.verdict.fail("a traceback in the log", text, monotonic())
