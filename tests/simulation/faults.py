"""What goes wrong. Each fault is a coroutine that has mended its damage when it returns."""

import asyncio
from time import monotonic

from tests.simulation.client import PATIENT, Client
from tests.simulation.layout import DEVICES, LINES, MODEM, RECORDED, SYNCED, Kind
from tests.simulation.protocols import http
from tests.simulation.record import Period

DAY = 86400


async def freeze(world, rng):
    if world.process.ready and not world.process.frozen:
        with world.fault("freeze"):
            world.process.frozen = True
            until = monotonic() + rng.choice((0.3, 1.5, 4, 20, 60)) * rng.uniform(0.8, 1.2)
            while world.process.frozen and monotonic() < until:  # or a kill ends it
                await asyncio.sleep(min(until - monotonic(), 0.1) + 1e-9)
            world.process.thaw()


async def _end(world, rng, how):
    """At any time, just after a device has acted, or between two calls to the disk."""
    moment, effects, until = rng.randrange(3), len(world.record.effects), monotonic() + 5
    calls = iter(range(rng.randint(1, 12)))
    if moment == 2:
        world.disk.on_call = lambda: next(calls, None) is None and world.process.end(how)
    while moment and world.process.alive and monotonic() < until:
        if moment == 1 and len(world.record.effects) > effects:
            break
        await asyncio.sleep(0.01)
    world.process.end(how)


async def kill(world, rng):
    await _end(world, rng, "kill")


async def power_cut(world, rng):
    await _end(world, rng, "power cut")


async def restart(world, rng):
    if world.process.ready:
        with world.fault("stopping"):
            world.process.stop()
            life = world.record.lives[-1]
            while life.what == "running":
                await asyncio.sleep(0.1)


async def full_disk(world, rng):
    with world.fault("full disk"):
        for _ in range(rng.randint(3, 40)):
            world.disk.fill()
            await asyncio.sleep(1)
        if rng.random() < 0.3:
            await restart(world, rng)
        world.disk.free()
    if rng.random() < 0.4:
        await restart(world, rng)


async def slow_disk(world, rng):
    with world.fault("slow disk"):
        usual, world.disk.sync_time = world.disk.sync_time, rng.choice((0.1, 0.5))
        await asyncio.sleep(rng.uniform(5, 30))
        world.disk.sync_time = usual


async def clock_step(world, rng):
    step = rng.choice((5, -5, -6 * 3600, 40 * DAY, 40 * DAY, -20 * 365 * DAY))
    world.note(f"the clock steps by {step} s")
    world.step_clock(step)
    await asyncio.sleep(rng.uniform(10, 100))
    world.step_clock(-step)


async def _without_power(world, rng, seconds):
    unit = world.units[rng.choice([*DEVICES, "heat"])]
    if unit.powered:
        with world.fault(f"{unit.name} is off", unit.device.line):
            unit.powered = False
            await asyncio.sleep(seconds)
            unit.power_on()


async def power_dip(world, rng):
    await _without_power(world, rng, rng.uniform(0.2, 3))


async def dead_device(world, rng):
    await _without_power(world, rng, rng.uniform(15, 70))


async def slow_device(world, rng):
    unit = world.units[rng.choice(list(DEVICES))]
    with world.fault("slow device", unit.device.line):
        usual, unit.reply_time = unit.reply_time, rng.uniform(0.3, 0.8)
        await asyncio.sleep(rng.uniform(5, 40))
        unit.reply_time = usual


async def lost_line(world, rng):
    line = world.lines[rng.choice(list(LINES))]
    with world.fault("lost line", line.name):
        line.plugged = False
        line.hang_up()
        await asyncio.sleep(rng.uniform(0, 8))
        line.plugged = True


async def held_bytes(world, rng):
    line = world.lines[rng.choice(list(LINES))]
    path = rng.choice((line.requests, line.replies))
    with world.fault("held bytes", line.name):
        path.held = True
        await asyncio.sleep(rng.choice((2, 8, 20)) * rng.uniform(0.7, 1.3))
        path.held = False
        path.deliver_due()


async def split_frames(world, rng):
    with world.fault("split frames", MODEM):
        world.lines[MODEM].splits = True
        for _ in range(rng.randint(5, 20)):
            await asyncio.sleep(rng.uniform(1, 5))
            world.units[RECORDED[0]].make_ambiguous(RECORDED[1])
        world.lines[MODEM].splits = False


async def redial(world, rng):
    """The modem dials again, and nothing tells the gateway that its last connection is dead."""
    with world.fault("redial", MODEM):
        world.lines[MODEM].transport = None
        await asyncio.sleep(1)


async def other_units(world, rng):
    """After a redial or a restart, other units answer at the same addresses. Then they leave."""
    line = world.lines[MODEM]
    own = line.units
    with world.fault("other units", MODEM):
        for units, stay in ((world.others, rng.uniform(15, 60)), (own, 0)):
            line.hang_up()
            line.units = []
            if rng.random() < 0.3:
                await restart(world, rng)
            await asyncio.sleep(rng.uniform(1, 4))
            line.hang_up()
            line.units = units
            await asyncio.sleep(stay)


async def pause(world, rng):
    line, seconds = rng.choice(list(LINES)), rng.randint(2, 25)
    client, life = Client(world, http.Control, PATIENT, rng), world.record.lives[-1]
    with world.fault("pause", line):
        until = monotonic() + seconds
        answer = await client.ask(http.post(f"/lines/{line}/pause", {"seconds": seconds}), "pauses")
        free = monotonic()
        client.hang_up()
        await asyncio.sleep(seconds)
    if answer and answer[0] == 200:
        world.record.pauses.append(Period("pause", free, min(until, life.until), line))


async def wrong_clock(world, rng):
    world.note(f"the clock of {SYNCED} is set back")
    world.units[SYNCED].set_clock_back()


async def knob(world, rng):
    unit = world.units[rng.choice(list(DEVICES))]
    knobs = [point for point in unit.device.points.values() if point.kind is Kind.SETPOINT]
    if knobs and unit.powered:
        name = rng.choice(knobs).name
        value = world.new_value(unit.name, name)
        world.note(f"at the panel of {unit.name}: {name}={value}")
        unit.turn(name, value)


FAULTS = {
    freeze: 50,
    kill: 120,
    power_cut: 120,
    restart: 200,
    full_disk: 70,
    slow_disk: 100,
    clock_step: 60,
    power_dip: 15,
    dead_device: 40,
    slow_device: 40,
    lost_line: 50,
    knob: 5,
    held_bytes: 40,
    split_frames: 40,
    redial: 120,
    other_units: 150,
    pause: 40,
    wrong_clock: 100,
}
"""With the mean time between two, in seconds. A run has about half of the kinds, or few."""


async def keep_happening(fault, world, rng, until):
    while (wait := rng.expovariate(1 / FAULTS[fault])) < until - monotonic():
        await asyncio.sleep(wait)
        await fault(world, rng)
