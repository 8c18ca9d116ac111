"""The ways in which clients change things. Each is a coroutine that runs until it is cancelled."""

import asyncio
import itertools
import math
from time import monotonic

from tests.simulation.client import PATIENT, Habit
from tests.simulation.layout import (
    DEVICES,
    GATEWAY_UNIT,
    HEARTBEAT,
    SPARE_HEARTBEAT,
    WATCHDOG_TIMEOUT,
)
from tests.simulation.oracle import bounds
from tests.simulation.protocols import http, modbus
from tests.simulation.record import Told

_wishes = (f"wish-{number}" for number in itertools.count(1))
NOT_WRITABLE, UNKNOWN_OUTCOME = 2, 12


async def set_now_and_then(client, device, point):
    """Often it changes its mind at once, or goes back to the value before."""
    values = [client.world.new_value(device, point) for _ in range(2)]
    while True:
        back = client.rng.random() < 0.3
        values = values[1], values[0] if back else client.world.new_value(device, point)
        await client.change(device, point, values[1])
        await client.pause(0, client.rng.choice((0.05, 3, 20)))


async def write_every_scan(client, device, point):
    scan = client.rng.choice((0.1, 0.25, 1))
    while True:
        value = client.world.new_value(device, point)
        until = monotonic() + client.rng.uniform(3, 60)
        while monotonic() < until:
            await client.change(device, point, value)
            await asyncio.sleep(scan)


async def repeat_after_pauses(client, device, point):
    while True:
        value = client.rng.random() < 0.8
        await client.change(device, point, int(value))
        await client.pause(3, 15)


async def insist(client, device, point):
    """It waits for each answer, and gives up after three that are not "done"."""
    client = client.another(PATIENT)
    while True:
        await client.pause(10, 40)
        value, tries = client.world.new_value(device, point), []
        while (request := await client.change(device, point, value)) and request.told != Told.DONE:
            tries.append(request)
            if len(tries) == 3:
                client.world.record.insisted.append(tries)
                break
            await client.pause(2, 6)


async def restore(client, device, point):
    client = client.another(PATIENT)
    while True:
        await client.pause(2, 30)
        await client.change(device, point, client.world.new_value(device, point))


async def repeat_over_rtu(client):
    """The same write again and again. Its reply, and so that reply's echo, is the same frame."""
    client = client.another(Habit(1, retries=2, reconnects=False, echo=client.habit.echo))
    while True:
        await client.pause(0, client.rng.choice((0.05, 1, 5)))
        asked = monotonic()
        answer = await client.ask(modbus.write(GATEWAY_UNIT, SPARE_HEARTBEAT, 1), "writes")
        client.world.reads.rtu_repeat(answer, asked, monotonic())


async def pipeline(client, device, point):
    """Several at once, without waiting for an answer."""
    while True:
        await client.change(device, point, client.world.new_value(device, point))
        values = [client.world.new_value(device, point) for _ in range(client.rng.randint(2, 5))]
        await asyncio.gather(*(client.change(device, point, value) for value in values))
        await client.pause(5, 30)


async def crowd(client, device, point):
    """Thirty at once, each on a connection of its own."""
    while True:
        await client.pause(20, 120)
        others = [client.another() for _ in range(30)]
        new = client.world.new_value
        await asyncio.gather(*(other.change(device, point, new(device, point)) for other in others))
        for other in others:
            other.hang_up()


async def queue_and_follow(client, device, point):
    """Learns the outcome from the status block, as docs/modbus.md tells a PLC to."""

    async def status():
        message = modbus.read(*modbus.place(client, device, 1), 2)
        return modbus.registers(await client.ask(message))

    client = client.another(PATIENT)
    while True:
        await client.pause(0.5, 5)
        if not (before := await status()):
            continue
        request = await client.change(device, point, client.world.new_value(device, point))
        # If it wrote again too soon, it would take this write's result for the next one's.
        allowed = bounds.of(client.world.record, device)
        give_up = monotonic() + allowed.default_deadline + allowed.settled + allowed.begun
        while monotonic() < give_up:
            await asyncio.sleep(0.3)
            after = await status()
            if not (request and request.life == len(client.world.record.lives)):
                break
            if after and after[0] == NOT_WRITABLE:  # another client's: this one passed that check
                before = after
            elif after and after[1] != before[1]:
                present = client.world.record.always_present(device, request.arrived, monotonic())
                if request.told is Told.QUEUED and after[0] != UNKNOWN_OUTCOME and present:
                    request.told = Told.REFUSED if after[0] else Told.DONE
                    request.answered, request.answer = monotonic(), f"write_result {after[0]}"
                break


async def press(client, device, point, hold=(0, 0)):
    """An edge: 1, held for so long, then 0. Reprogrammed for a new address, it starts with 0."""
    register = DEVICES[device].points[point].register
    while True:
        where = modbus.place(client, device, register)
        answer = await _let_go(client, device, point)
        await client.pause(0.1, 8 if answer and answer[0] < 0x80 else 1)
        if not answer or answer[0] & 0x80:
            continue
        wish, until = next(_wishes), monotonic() + client.rng.uniform(*hold)
        while where == modbus.place(client, device, register):
            await client.change(device, point, 1, wish)
            if monotonic() >= until:
                break
            await asyncio.sleep(0.25)


def _let_go(client, device, point):
    message = client.protocol.change(client, device, DEVICES[device].points[point], 0, None)
    return client.ask(message, "writes")


async def tap(client, device, point):
    """A panel that only writes 1. After a timeout it writes 0, or its next press is a retry.

    A retry that is told "busy" has not fetched the answer that was lost.
    """
    client = client.another(client.habit._replace(button=True))
    while True:
        timeout_at = monotonic() + client.habit.timeout
        request = await client.change(device, point, 1, next(_wishes))
        put_off = request and request.told is Told.BUSY and request.arrived >= timeout_at
        if request and (request.answered == math.inf or put_off):
            while not (answer := await _let_go(client, device, point)) or answer[0] & 0x80:
                await client.pause(0.5, 2)
        await client.pause(0.05, client.rng.choice((0.3, 3, 20)))


async def hold_down(client, device, point):
    await press(client, device, point, hold=(2, 90))


async def count_up(client, device, point):
    for count in itertools.count(1):
        wish, where = next(_wishes), modbus.place(client, device, 0)
        for _ in range(client.rng.choice((1, 1, 4, 40))):
            if where == modbus.place(client, device, 0):
                await client.change(device, point, count, wish)
                await asyncio.sleep(0.5)
        await client.pause(0, 12)


async def call(client, device, point):
    """A command or an action. Over HTTP, its retries carry the same Idempotency-Key."""
    while True:
        await client.pause(1, 25)
        await client.change(device, point, 1, next(_wishes))


async def upload(client, device, point):
    if client.world.settings["lines"][DEVICES[device].line]["latency"]:
        return  # it would outlast the run
    await client.pause(10, 120)
    with client.world.fault("upload", DEVICES[device].line):
        await client.another(PATIENT).change(device, point, 1, next(_wishes))
    client.world.units[device].simulator.loader = None  # after a failure, a technician calls


async def read_archive(client, device, action):
    while True:
        await client.pause(10, 90)
        await client.ask(http.post(f"/devices/{device}/actions/{action}", {}))


async def beat(client):
    """The watchdog's heartbeat. Now and then the PLC stops."""
    record = client.world.record

    def watch(connection):
        record.heartbeats.append((monotonic(), len(record.lives)))

    while True:
        for count in range(client.rng.randint(20, 150)):
            await client.ask(modbus.write(GATEWAY_UNIT, HEARTBEAT, count), "writes", watch)
            await asyncio.sleep(1)
        await client.pause(0, client.rng.choice((4, 4, 16)) * WATCHDOG_TIMEOUT)
