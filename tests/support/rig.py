"""A site on disk with simulators behind its ports, and a gateway on it: in-process or the command.

In a site's text, `$tmp` is the test's folder and any other `$name` a free TCP port:

    async with plant(tmp_path, "modbus: {listen: '127.0.0.1:$modbus'}" + TOY) as rig, rig.gateway():
        connect to rig.ports["modbus"]; rig.units["toy1"] is the simulator
"""

import asyncio
import os
import string
import sys
import textwrap
from collections import defaultdict
from contextlib import asynccontextmanager
from pathlib import Path

from gateway.config.load import load_site
from gateway.core.values.store import Quality
from gateway.service import running
from gateway.simulation import plug_in, simulated_plant
from tests.support.waiting import free_port, until

ROOT = Path(__file__).parents[2]
BUILT_IN = ("art01", "navigator", "on2", "pwm", "rtm03")
# The plugins folder registers the toy driver by entry point.
ENVIRONMENT = os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT}/tests/support/plugins"}
COMMAND = (sys.executable, "-m", "gateway")

TOY = """
lines:
  bus:
    port: $tmp/bus
    devices:
      toy1: {driver: toy, address: 1, unit: 1, poll: 100ms}
"""


class Rig:
    def __init__(self, folder):
        self.folder = folder
        self.path = folder / "site.yaml"
        self.ports = defaultdict(free_port, tmp=folder)
        self.units = {}
        self.buses = {}

    def save(self, text, **files):
        """`files` are saved beside the site file: `heat_csv="..."` as heat.csv."""
        text = string.Template(textwrap.dedent(text)).safe_substitute(Ports(self.ports))
        self.path.write_text(f"version: 1\n{text}", encoding="utf-8")
        for name, content in files.items():
            file = self.folder / ".".join(name.rsplit("_", 1))
            file.write_text(textwrap.dedent(content).lstrip(), encoding="utf-8")

    def unplug(self, line):
        for bus in self.buses[line]:
            bus.unplug()

    async def plug_in(self, line):
        plan = next(plan for plan in load_site(self.path).lines if plan.name == line)
        for bus in self.buses[line]:
            await plug_in(bus, plan.port, plan.settings)

    @asynccontextmanager
    async def gateway(self, *, wait=True):
        """Yields the Runtime; with `wait`, once every point has been read."""
        async with running(load_site(self.path)) as runtime:
            if wait:
                await until(lambda: all_read(runtime), timeout=60)
            yield runtime

    def process(self, *options, **environment):
        return started("run", self.path, *options, ready="ready:", **environment)


class Ports:
    """Leaves upper-case names, which are environment variables, to the gateway."""

    def __init__(self, ports):
        self.ports = ports

    def __getitem__(self, name):
        if name.isupper():
            raise KeyError(name)
        return self.ports[name]


def all_read(runtime):
    return all(
        device.health.online and Quality.WAITING not in device.store.qualities()
        for device in runtime.devices.values()
    )


@asynccontextmanager
async def plant(folder, text, *, simulate=None, **files):
    """`simulate` holds options for `simulated_plant`."""
    rig = Rig(folder)
    rig.save(text, **files)
    async with simulated_plant(load_site(rig.path), **(simulate or {})) as simulated:
        rig.units, rig.buses = simulated.units, simulated.buses
        yield rig


@asynccontextmanager
async def started(*arguments, ready, **environment):
    """The command, running, once it has printed `ready`. `.output` is all that it has printed."""
    process = await asyncio.create_subprocess_exec(
        *COMMAND,
        *map(str, arguments),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
        env=ENVIRONMENT | environment,
    )
    process.output = ""

    async def collect():
        async for line in process.stdout:
            process.output += line.decode()

    collecting = asyncio.create_task(collect())
    try:
        await until(lambda: ready in process.output or collecting.done(), timeout=90)
        assert ready in process.output, process.output
        yield process
    finally:
        if process.returncode is None:
            process.terminate()
        try:
            await asyncio.wait_for(process.wait(), 30)
        finally:
            if process.returncode is None:
                process.kill()
            await collecting
            print(process.output)


async def run(*command, stdin=b"", **options):
    """Runs any program to its end; returns its exit code, output and errors."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), asyncio.subprocess.PIPE)
    options = {"env": ENVIRONMENT} | pipes | options
    process = await asyncio.create_subprocess_exec(*map(str, command), **options)
    try:
        output, errors = await process.communicate(stdin)
    finally:
        if process.returncode is None:
            process.kill()
    return process.returncode, output.decode(), errors.decode()


async def cli(*arguments, **options):
    return await run(*COMMAND, *arguments, **options)
