"""`kill -9` at seeded moments: the state folder must open again, and no command may run twice."""

import asyncio
import contextlib
import itertools
import os
import random
import sqlite3
from pathlib import Path
from time import monotonic

from gateway.simulation import plug_in
from southbound import SimulatedLine
from tests.faults.campaign import audit_entries, wait_for
from tests.faults.clients import Modbus
from tests.faults.layout import Layout, LineSpec, Role
from tests.faults.oracle import Oracle, Told
from tests.faults.process import Gateway
from tests.faults.unit import Unit

LINES = (LineSpec(Role.RUSH, "serial", ("navigator",), timeout=5),)
COMMAND = "command.stop"
GIVE_UP = 60.0
# Of a long run's kills, these come during a first start, as keys and databases are being made.
EVERY_NTH_IS_A_FIRST_START = 4
FILES_OF_A_FIRST_START = 6


class Plc:
    """Fires a command with each step of a counter, and repeats a step until it gets an answer."""

    def __init__(self, port, device, unit, oracle):
        self.done = 0
        self._port, self._device, self._unit, self._oracle = port, device, unit, oracle
        self._step = 0
        self._open = None

    async def run(self):
        """Until the gateway goes away."""
        with contextlib.suppress(OSError, asyncio.IncompleteReadError):
            async with Modbus.connect(self._port) as modbus:
                for tenths in itertools.cycle(range(150, 500)):
                    await self._fire(modbus)
                    await modbus.write(self._device, "water.setpoint", tenths / 10)

    async def _fire(self, modbus):
        self._open = self._open or self._oracle.begin(self._unit, COMMAND, True, modbus.name)
        modbus.counter = self._step
        told, answer = await modbus.write(self._device, COMMAND, True)
        self._oracle.end(self._open, told, answer)
        self._open, self._step = None, modbus.counter
        self.done += told is Told.DONE


async def kill_repeatedly(folder, times, seed):
    """Returns the oracle, and how many commands were done."""
    rng, oracle = random.Random(seed), Oracle(0)
    layout = Layout(folder, LINES)
    [line] = layout.lines
    [device] = line.devices
    unit = Unit(device.name, device.driver, device.simulator(), [COMMAND])
    plc = Plc(layout.ports["modbus"], device, unit, oracle)
    gateway = Gateway(layout.path)
    async with SimulatedLine([unit]) as bus:
        await plug_in(bus, line.port)
        for number in range(times + 1):
            if number < times and number % EVERY_NTH_IS_A_FIRST_START == 0:
                await _kill_a_first_start(gateway, layout.state, rng)
                continue
            async with gateway.running():
                writing, before = asyncio.create_task(plc.run()), plc.done
                if not await wait_for(lambda done=before: plc.done > done + 2, GIVE_UP):
                    oracle.fail("slow recovery", device.name, f"no command after kill {number}")
                await _kill_at_work(gateway, unit, rng)
                await writing
            judge_state(oracle, layout.state)
    unit.effects[:] = [effect for effect in unit.effects if effect.point == COMMAND]
    oracle.review([unit])
    return oracle, plc.done


async def _kill_a_first_start(gateway, state, rng):
    """All goes but the command registers, which the PLC still relies on."""
    for path in _files(state):
        if path.name != "modbus_commands.json":
            path.unlink()
    kept = len(_files(state))
    enough = kept + rng.randint(2, FILES_OF_A_FIRST_START)
    async with gateway.running(wait=False):
        await _spin(lambda: len(_files(state)) > kept, pause=0.005)  # past its imports
        await _spin(lambda: len(_files(state)) >= enough or gateway.ready)
        gateway.process.kill()


async def _kill_at_work(gateway, unit, rng):
    """Half of the kills come between a command and its record, the others at any moment."""
    if rng.random() < 0.5:
        await asyncio.sleep(rng.uniform(0, 0.3))
    else:
        before = len(unit.effects)
        await _spin(lambda: any(effect.point == COMMAND for effect in unit.effects[before:]))
    gateway.process.kill()


async def _spin(condition, pause=0.0005):
    give_up = monotonic() + GIVE_UP
    while not condition() and monotonic() < give_up:
        await asyncio.sleep(pause)


def _files(state):
    return [Path(folder, name) for folder, _, names in os.walk(state) for name in names]


def judge_state(oracle, state):
    """What a start does not read whole."""
    if not any(audit_entries(state)):
        oracle.fail("state folder", "audit.jsonl", "no entry can be read")
    for path in _files(state):
        if path.suffix in (".db", ".sqlite", ".sqlite3"):
            try:
                # Read only, so that mending what the kill left is the gateway's own job.
                with contextlib.closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as db:
                    [verdict] = db.execute("PRAGMA integrity_check").fetchone()
            except sqlite3.DatabaseError as error:
                verdict = str(error)
            if verdict != "ok":
                oracle.fail("state folder", path.name, verdict)
