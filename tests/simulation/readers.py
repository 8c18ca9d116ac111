"""The ways in which clients read. What they are given goes to the oracle at once."""

import asyncio
from functools import partial
from time import monotonic

from tests.simulation.layout import DEVICES, FIRST_VALUE, RECORDED, STATUS, Kind
from tests.simulation.protocols import http, modbus, opcua

NO_VALUE = -0x8000
SCANNED = {
    name: [p for p in device.points.values() if FIRST_VALUE <= (p.register or 0) < 2 * FIRST_VALUE]
    for name, device in DEVICES.items()
}


async def scan_once(client, device):
    """Whether the device's values were good."""
    oracle, asked = client.world.reads, monotonic()
    unit, base = modbus.place(client, device, 0)
    if status := modbus.registers(await client.ask(modbus.read(unit, base, len(STATUS)))):
        oracle.status(device, status[0], status[2], asked, monotonic())
    return _check(oracle, device, await client.ask(_read_values(client, device)))


def _read_values(client, device):
    return modbus.read(*modbus.place(client, device, FIRST_VALUE), len(SCANNED[device]))


def _check(oracle, device, answer):
    values = modbus.registers(answer) or ()
    for point, value in zip(SCANNED[device], values, strict=False):
        if value != NO_VALUE:
            oracle.good(device, point, value, monotonic(), "Modbus")
    return bool(values)


async def scan(client):
    period = client.rng.choice((0.3, 0.5, 1))
    while True:
        for device in DEVICES:
            await scan_once(client, device)
        await asyncio.sleep(period)


async def scan_coils(client):
    flags = [
        (name, point)
        for name, device in DEVICES.items()
        for point in device.points.values()
        if point.kind is Kind.SETPOINT and point.coil is not None
    ]
    while True:
        await client.pause(0, 1)
        device, point = client.rng.choice(flags)
        function = client.rng.choice((1, 2))
        answer = await client.ask(
            modbus.read(*modbus.place(client, device, point.coil), 1, function)
        )
        if answer and answer[0] == function:
            client.world.reads.good(device, point, answer[2], monotonic(), "a coil")


async def sweep(client):
    """Every device at once, in a pipeline, fifty times a second."""
    checks = [partial(_check, client.world.reads, device) for device in DEVICES]
    while True:
        messages = [_read_values(client, device) for device in DEVICES]
        for _ in range(50):
            await client.ask_all(messages, checks)
            await asyncio.sleep(0.02)


async def read_nodes(client):
    while True:
        await client.pause(0, 2)
        device = client.rng.choice(list(DEVICES))
        answer = await client.ask(opcua.read(device, [point.name for point in SCANNED[device]]))
        for point, result in zip(SCANNED[device], getattr(answer, "Results", ()), strict=False):
            if result.StatusCode.value == 0:
                value = point.raw(result.Value.Value)
                client.world.reads.good(device, point, value, monotonic(), "OPC UA")


async def read_history(client):
    while True:
        await client.pause(10, 25)
        for result in getattr(await client.ask(opcua.read_history(*RECORDED)), "Results", ()):
            if result.StatusCode.is_good():
                values = result.HistoryData.DataValues
                times = {each.SourceTimestamp for each in values if each.StatusCode.value == 0}
                client.world.reads.history(times, monotonic())


async def export_history(client):
    device, point = RECORDED
    began = client.world.record.host_clock[0]
    query = f"point={point}&from={began.at + began.value:.0f}"
    answer = await client.ask(http.get(f"{http.API}/devices/{device}/history?{query}"))
    assert answer, "the history was not exported"
    return answer[1]["points"][0]["rows"] if answer[0] == 200 else []


async def watch_console(client):
    oracle = client.world.reads
    while True:
        await client.pause(0, 1.5)
        device = client.rng.choice(list(DEVICES))
        answer = await client.ask(http.get(f"{http.API}/devices/{device}/values"))
        for point in SCANNED[device] if answer and answer[0] == 200 else ():
            shown = answer[1]["values"][point.name]
            value = point.raw(shown["value"])
            oracle.shown(device, point, value, shown["quality"], shown["age"], monotonic())


async def probe(client):
    while True:
        await client.pause(3, 7)
        if (answer := await client.ask(http.get("/healthz"))) and client.world.process.ready:
            client.world.reads.health(answer[0], monotonic())
