"""The core with real drivers behind a slow network, in virtual time."""

import asyncio
import json
import random
import time
from datetime import UTC, datetime
from unittest.mock import patch

from gateway.config.load import load_site
from gateway.core.callers import Caller, Role
from gateway.core.runtime import Runtime
from gateway.core.state import audit
from gateway.core.values.store import Quality
from gateway.core.writes.write_path import Item, write
from southbound import load_driver
from tests.fuzz import virtual
from tests.support.bench import DiskThread, now, wired

ENGINEER = Caller("engineer", Role.SERVICE, local=True)
WALL_CLOCK = datetime(2027, 3, 1, 9, tzinfo=UTC).timestamp()


class SlowWire(virtual.Peer):
    """Each way takes 0.7 to 1 times half the round trip. Bytes keep their order."""

    def __init__(self, units, round_trip):
        self.units, self.round_trip = units, round_trip
        self.mute = False
        self._random = random.Random(1)
        self._free_at = {"out": 0.0, "back": 0.0}

    async def open(self, connection):
        self._connection = connection
        return await super().open(connection)

    def answer(self, request):
        self._carry("out", self._arrived, request)
        return []

    def unasked(self):
        for unit in self.units:
            self._say(unit.tick(now()))
        return []

    def hold_replies(self, seconds):
        self._free_at["back"] = now() + seconds

    def _arrived(self, request):
        for unit in self.units if not self.mute else ():
            self._say(unit.receive(request, now()))

    def _say(self, data):
        if data and not self.mute:
            self._carry("back", self._connection.data_received, data)

    def _carry(self, way, deliver, data):
        travel = self.round_trip / 2 * self._random.uniform(0.7, 1)
        self._free_at[way] = max(now() + travel, self._free_at[way] + 1e-6)
        asyncio.get_running_loop().call_at(self._free_at[way], deliver, data)


class Plant:
    def __init__(self, runtime, wire):
        self.runtime, self.wire = runtime, wire
        self.device, self.unit = runtime.devices["dev1"], wire.units[0]

    async def all_read(self):
        while any(
            not each.health.online or Quality.WAITING in each.store.qualities()
            for each in self.runtime.devices.values()
        ):
            await asyncio.sleep(1)

    async def write(self, values, device=None):
        items = [Item(device or self.device, *pair) for pair in values.items()]
        return await write(ENGINEER, items)


def run(scene, folder, driver, round_trip, *, line=None, count=1, top="", **keys):
    """Runs `await scene(plant)` once all has been read. By default the line has just `latency`."""
    kind = load_driver(driver)
    keys = {"driver": driver, "options": dict(kind.example_options), "service": True, **keys}
    addresses = range(1, count + 1) if count > 1 else [kind.example_address]
    devices = {f"dev{n}": keys | {"address": at} for n, at in enumerate(addresses, 1)}
    line = {"latency": round_trip} if line is None else line
    lines = {"far": {"port": virtual.PORT, **line, "devices": devices}}
    text = f"version: 1\nstate: .\ntimezone: Europe/Minsk\n{top}\nlines: {json.dumps(lines)}"
    (folder / "site.yaml").write_text(text)
    site = load_site(folder / "site.yaml")
    wire = SlowWire([plan.driver.simulator() for plan in site.devices], round_trip)

    async def main():
        loop = asyncio.get_running_loop()
        with wired(wire), patch.object(time, "time", lambda: WALL_CLOCK + loop.time()):
            async with Runtime(site) as runtime:
                await (plant := Plant(runtime, wire)).all_read()
                return await scene(plant)

    with patch.object(audit, "ThreadPoolExecutor", DiskThread):
        return virtual.run(main(), wire)
