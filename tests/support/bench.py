"""The core on a bench: virtual time, no threads, and a device with one point of every kind.

@timeless
async def test_it(tmp_path):
    async with bench(tmp_path) as b:
        assert await b.write(ANNA, fan=1) == ["ok"]
"""

import asyncio
import contextlib
import functools
import os
import pickle
import tempfile
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from gateway.config import devices
from gateway.config.load import load_site
from gateway.core.callers import Caller, Role
from gateway.core.runtime import Runtime
from gateway.core.state import audit
from gateway.core.writes.arrival import Arrival
from gateway.core.writes.write_path import Item, write
from southbound import Block, Busy, Command, Pace, Reading, Refused, Setpoint
from tests.fuzz import virtual
from tests.simulation.machine.threads import Pool
from tests.support import toy

ANNA = Caller("anna", Role.OPERATOR)
PLC = Caller("plc", Role.OPERATOR, cyclic=True)
LONGEST = 300
"""In virtual seconds."""

KEYS = Block("keys", Pace.NEVER, (Command("start", bool, "Start"), Command("stop", bool, "Stop")))
CLOCK = Block(
    "clock", Pace.SETTINGS, (Setpoint("clock", datetime, "Clock"), Setpoint("dst", bool, "DST"))
)
TIMER = Block("timer", Pace.NEVER, (Setpoint("timer", datetime, "Cannot be read back"),))
TOGGLE = Block("toggle", Pace.SETTINGS, (Setpoint("running", bool, "A toggle"),), resend=False)
STATUS = Block("status", Pace.PUSHED, (Setpoint("speed", int, "Speed"),), max_age=10)
MAPPING = """point,access,min,max
temperature,r,,
limit.low,rw,10,25
limit.high,rw,,
fan,rw,,
lamp,rw,,
start,rw,,
stop,rw,,
clock,rw,,
timer,rw,,
running,rw,,
speed,rw,,
command.erase,rw,,
status.write_result,r,,
status.write_sequence,r,,
"""


def now():
    return asyncio.get_running_loop().time()


def stall(seconds):
    asyncio.get_running_loop().select(seconds)


class Gadget(toy.ToyDriver):
    blocks = (toy.LIVE, toy.SETTINGS, toy.FAN, toy.LAMP, toy.ERASE)
    blocks += (KEYS, CLOCK, TIMER, TOGGLE, STATUS)
    status_after = 0

    async def read(self, link, block):
        if block is STATUS:
            await asyncio.sleep(self.status_after)
        request = pickle.dumps(("get", block.name, [point.name for point in block.points]))
        return Reading(await link.exchange(request, _parse, reply_size=200))

    async def write(self, link, block, current, changes):
        await link.command(pickle.dumps(("set", block.name, dict(changes))), _parse, reply_size=200)


def _parse(received):
    reply = pickle.loads(received) if received else None
    if reply in ("no", "busy"):
        raise {"no": Refused, "busy": Busy}[reply](f"the gadget says {reply}")
    return reply


class Wire(virtual.Peer):
    """The gadget itself. `on` holds its next reactions by verb, and the last of them stays.

    They are ok, no, busy, ignore, lose_reply and lose_request.
    """

    TICK = LONGEST

    def __init__(self):
        self.state = {"temperature": 21.5, "overheat": False, "limit.low": 20.0, "fan": 0}
        self.state |= {"limit.high": 30.0, "running": False, "dst": False, "speed": 0}
        self.state["clock"] = datetime(2026, 1, 1)
        self.on = {"get": ["ok"], "set": ["ok"]}
        self.delay = {"get": 0, "set": 0}
        self.on_set = lambda: None
        self.requests, self.sent, self.sent_at = [], [], []

    async def open(self, connection):
        self._connection, self._ticked = connection, now()
        return await super().open(connection)

    def unasked(self):
        return []

    def answer(self, request):
        verb, block, content = pickle.loads(request)
        self.requests.append(f"{verb} {block}")
        reaction = self.on[verb].pop(0) if self.on[verb][1:] else self.on[verb][0]
        seconds = int(now() - self._ticked)
        self._ticked += seconds
        self.state["clock"] += timedelta(seconds=seconds)
        if verb == "set":
            self.sent.append(content)
            self.sent_at.append(now())
            if reaction in ("ok", "lose_reply"):
                self.state |= content
            self.on_set()
        if not reaction.startswith("lose"):
            reply = {name: self.state[name] for name in content if name in self.state}
            reply = pickle.dumps(reaction if reaction in ("no", "busy") else reply)
            asyncio.get_running_loop().call_later(
                self.delay[verb], self._connection.data_received, reply
            )
        return []


class DiskThread(Pool):
    """In place of the audit log's. Each job begins after `delay`."""

    delay = 0.001

    def __init__(self, workers, _name):
        assert workers == 1, "a second would mix up the entries"
        super().__init__(True, SimpleNamespace(uniform=lambda *_: self.delay), lambda: 0)

    def shutdown(self):
        self.closed = True
        self.drain()


def timeless(test):
    """Runs an async test in virtual time. It fails if it waits for ever."""

    @functools.wraps(test)
    def run(**fixtures):
        async def bounded():
            loop = asyncio.get_running_loop()
            loop.call_later(LONGEST, loop.stop)
            await test(**fixtures)

        with (
            patch.object(audit, "ThreadPoolExecutor", DiskThread),
            patch.multiple(os, fsync=os.fstat, fdatasync=os.fstat),
        ):
            virtual.run(bounded(), Wire())

    return run


@contextlib.contextmanager
def wired(wire=None):
    wire = wire or Wire()
    with patch.object(virtual.TcpPort, "open", wire.open):
        yield wire


@functools.cache
def site(keys="", mapping=MAPPING, top="timezone: UTC", name="dev", address=1, twin=""):
    """`keys` are more of the device's, in flow style. With `twin`, those of a second device."""
    common = "driver: toy, mapping: m.csv, poll: 1h, settings_poll: 1h"
    listed = f"{name}: {{{common}, address: {address}, {keys}}}"
    listed += f", twin: {{{common}, address: 9, {twin}}}" if twin else ""
    line = f"port: '{virtual.PORT}', retries: 0, devices: {{{listed}}}"
    load = {"toy": Gadget}.get
    with tempfile.TemporaryDirectory() as folder, patch.object(devices, "load_driver", load):
        Path(folder, "m.csv").write_text(mapping)
        Path(folder, "site.yaml").write_text(f"version: 1\n{top}\nlines: {{bus: {{{line}}}}}")
        return load_site(Path(folder, "site.yaml"))


class Bench:
    def __init__(self, folder, first, wire):
        self.wire = wire
        self._site = first
        self.runtime = Runtime(
            replace(first, state=folder), lambda _: replace(self._site, state=folder)
        )

    @property
    def device(self):
        return next(iter(self.runtime.devices.values()))

    async def reload(self, edited):
        self._site = edited
        await self.runtime.reload(ANNA)

    def items(self, values):
        short = {"low": "limit.low", "high": "limit.high", "erase": "command.erase"}
        return [Item(self.device, short.get(name, name), value) for name, value in values.items()]

    async def write(self, caller, options=None, **values):
        """Each point's outcome. A failure must give its cause."""
        results = await write(caller, self.items(values), **options or {})
        assert all(result.ok or " " in result.message for result in results), results
        return [result.outcome.label for result in results]

    def begin(self, caller, options=None, **values):
        return asyncio.create_task(self.write(caller, options, **values))

    def turn(self):
        """Keeps every write waiting."""
        return self.device.sender.queue.take(self.device.deadline(Arrival.now()))

    def shown(self, name):
        cell = self.device.store.points[name]
        return cell.value, cell.quality

    def audited(self, *fields):
        entries = [entry for entry in self.runtime.audit.recent if entry.what != "reload"]
        return [tuple(getattr(entry, field) for field in fields) for entry in entries]


@contextlib.asynccontextmanager
async def bench(folder, first=None, wire=None):
    """Once every block has been read."""
    with wired(wire) as wire:
        b = Bench(folder, first or site(), wire)
        async with b.runtime:
            await asyncio.sleep(0.1)
            assert b.device.health.online
            wire.requests.clear()
            yield b
