"""Runs a release's site, and keeps what the gateway stores on the way.

It is driven only over the network: the audit log would name this machine's user for a command.
"""

import json
import shutil
import sqlite3
import time
from contextlib import closing
from unittest import mock

from tests.released import stored_site as site
from tests.support.command import gateway
from tests.support.waiting import until

RECORDED = ("pool.Water.Target", "heat.temperature1", "heat.valve.manual", "heat.serial_number")
LIMITED = ("pool.Water.Target", "pool.water.hysteresis", "lights.channel1.brightness")
# By line: its device, and steady points whose values a replay must give.
CAPTURED = {
    "pool_room": ("pool", ["water.setpoint", "water.hysteresis"]),
    "substation": ("far", ["circuit1.scheme", "circuit2.scheme", "serial_number"]),
}
# History is summarised by periods of five minutes, once they are over and have ten values.
PERIOD = 300
POOL = {"device_id": site.POOL_UNIT}


async def write_state(release, folder):
    """Returns what a later release must make of it."""
    for name in ("state", "captures"):
        (release / name).mkdir(exist_ok=True)
    async with site.stored_site(release, folder) as rig:
        for name, role in site.USERS.items():
            await gateway("user", "add", rig.path, name, "--role", role, stdin=site.PASSWORD)
        plot = await _fill_an_earlier_period(rig)
        async with rig.gateway(), site.plc(rig) as plc, site.scada(rig) as client:
            await _operate(rig, plc, client)
            expected = {
                "map": await site.register_map(rig),
                "cells": await site.mapping_cells(rig),
                "limits": {node: await site.limits(client, node) for node in LIMITED},
                "plot": {"query": plot, "rows": await site.plot(rig, plot)},
                "captures": await _capture(rig, release),
                "before_set_up": await _set_up(rig),
            }
            await _cut_the_power(rig, release)
            await _fill_the_disk(rig, release, plc)  # later, since its audit entries name a path
            await _lose_a_line(rig, client)
        _keep(rig, release, "site.yaml", "state/users.json", "state/history.sqlite")
        _keep(rig, release, "state/clock_values.json", "state/setup_undo.json")
        expected["history"] = await _read_history(rig)
        expected["last_site"] = await _keep_last_site(rig, release)
    return expected


def _keep(rig, release, *patterns):
    for pattern in patterns:
        files = list(rig.folder.glob(pattern))
        assert files, pattern
        for file in files:
            shutil.copyfile(file, release / file.relative_to(rig.folder))


async def _fill_an_earlier_period(rig):
    """Returns the query for a plot of it."""
    start, now = int(time.time() // PERIOD - 2) * PERIOD, time.time
    shift = start + 10 - now()
    with mock.patch("time.time", lambda: now() + shift):
        async with rig.gateway(), site.plc(rig) as plc:
            for tenths in range(120, 180, 5):
                assert not (await plc.write_register(site.SETPOINT, tenths, **POOL)).isError()
    return f"point=water.setpoint&from={start - PERIOD}&to={start + PERIOD}&buckets=2"


async def _operate(rig, plc, client):
    await plc.write_register(site.SETPOINT, 170, **POOL)
    await client.get_node("ns=2;s=pool.Water.Target").write_value(29.0)
    await site.api(rig, "devices/pool/write", {"values": {"water.setpoint": 99}})
    await site.api(rig, "devices/heat/write", {"values": {"valve.manual": True}})
    for reply in (
        await plc.write_registers(site.CLOCK, site.SET_TIME, device_id=site.HEAT_UNIT),
        await plc.write_register(site.COMMAND, 7, **POOL),
        await plc.write_register(site.ON_255, 3, device_id=255),
        await plc.write_register(site.REFUSED_AGAIN, 5, **POOL),
        await plc.write_register(site.CLEARED, 4, **POOL),
        await plc.write_coil(site.COIL, True, **POOL),
    ):
        assert not reply.isError(), reply

    def is_summarised():
        with closing(sqlite3.connect(rig.folder / "state/history.sqlite")) as file:
            made = file.execute("SELECT 1 FROM sqlite_master WHERE name = 'summaries'").fetchone()
            return made and file.execute("SELECT 1 FROM summaries").fetchone()

    await until(is_summarised)


async def _capture(rig, release):
    values = {}
    for line, (device, points) in CAPTURED.items():
        text = await site.download(rig, f"lines/{line}/capture", {"seconds": 2})
        (release / f"captures/{line}.txt").write_bytes(text)
        values[line] = {name: rig.units[device].held()[name] for name in points}
    with mock.patch("platform.platform", return_value="Linux"):  # not this machine's kernel
        packed = await site.download(rig, "support", {}, user="boris")
    (release / "support.zip").write_bytes(packed)
    return values


async def _set_up(rig):
    """Returns the site file's text before it."""
    before = rig.path.read_text("utf-8")
    edit = {"op": "change", "device": "lights", "keys": {"description": "Теплица"}}
    reply = await site.api(rig, "setup/edit", {"edits": [edit]}, user="boris")
    assert reply["applied"], reply
    return before


async def _fill_the_disk(rig, release, plc):
    """As on a full disk, modbus_commands.json cannot be replaced, and an empty file can be made."""
    (rig.folder / "state/.modbus_commands.json.new").mkdir()
    for register in (site.CLEARED, site.REFUSED_AGAIN):
        await plc.write_register(register, 0, **POOL)
    for register, value in ((site.REFUSED, 9), (site.REFUSED_AGAIN, 5)):
        assert (await plc.write_register(register, value, **POOL)).exception_code == 4
    await until(lambda: len(list(rig.folder.glob("state/*.unsaved"))) == 3)
    _keep(rig, release, "state/modbus_commands.*")


async def _cut_the_power(rig, release):
    """Keeps the audit log as it is while a command is on its way to a device."""
    pool, pending = rig.units["pool"], rig.folder / "state/audit.pending"
    receive = pool.receive

    def keep_and_receive(data, now):
        if b"web anna" in pending.read_bytes() and not (release / "state/audit.jsonl").exists():
            _keep(rig, release, "state/audit.*")
        return receive(data, now)

    with mock.patch.object(pool, "receive", keep_and_receive):
        await site.api(rig, "devices/pool/write", {"values": {"command.stop": True}})


async def _lose_a_line(rig, client):
    rig.unplug("boiler_room")

    async def has_gone_stale():
        return (await site.history(client, "heat.temperature1"))[-1][2] != "Good"

    await until(has_gone_stale)


async def _read_history(rig):
    """The last values reach the file only as the gateway stops, so they take another run."""
    with closing(sqlite3.connect(rig.folder / "state/history.sqlite")) as file:
        named = "samples JOIN series ON series.id = series"
        counts = dict(file.execute(f"SELECT point, count(*) FROM {named} WHERE time GROUP BY 1"))
    counts["Water.Target"] = counts["water.setpoint"]
    async with rig.gateway(wait=False), site.scada(rig) as client:
        return {
            node: (await site.history(client, node))[: counts[node.partition(".")[2]]]
            for node in RECORDED
        }


async def _keep_last_site(rig, release):
    """Returns the name of each file in it, by its key."""
    async with rig.process("--fallback", **rig.variables):
        _keep(rig, release, "state/last_site.json")
    signpost = (rig.folder / ".site.yaml.state").read_text("utf-8")
    (release / "signpost.json").write_text(signpost.replace(str(rig.folder), "${PORTS}"), "utf-8")
    names = {site.last_site_key(file): file.name for file in rig.folder.iterdir()}
    keys = json.loads((release / "state/last_site.json").read_bytes())["files"]
    return {key: names[key] for key in keys}
