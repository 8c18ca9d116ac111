"""What an engineer does to a running site. An edit returns the lines whose ports it may close."""

import asyncio
import copy
import math
from time import monotonic

from tests.simulation.client import PATIENT, Client
from tests.simulation.layout import DEVICES, LINES, PUSHES, SUSPECT, TRUSTED, ZONES, devices_on
from tests.simulation.protocols import http
from tests.simulation.record import Period


def _device_key(key, *choices):
    def edit(settings, rng):
        settings["devices"][rng.choice(list(DEVICES))][key] = rng.choice(choices)

    return edit


def _change_timeout(settings, rng):
    settings["lines"][rng.choice(list(LINES))]["timeout"] = rng.choice((1.0, 1.2, 1.5))


def _change_baud(settings, rng):
    line = rng.choice(list(LINES))
    settings["lines"][line]["baud"] = rng.choice((4800, 9600))
    return [line]


def _describe(settings, rng):
    for own in rng.sample(list(settings["devices"].values()), 4):
        own["description"] = f"room {rng.randrange(1000)}"


def _renumber(settings, rng):
    devices = list(settings["devices"].values())
    for own in devices if settings["one_unit"] else [rng.choice(devices)]:
        own["unit"] ^= 16


def _move(settings, rng):
    settings["devices"][rng.choice(list(DEVICES))]["base"] ^= 128


def _remap_as_bit(settings, rng):
    settings["devices"][rng.choice(("pool", "spa"))]["as_bit"] ^= True


def _change_writers(settings, rng):
    settings["writers"] = [TRUSTED] if SUSPECT in settings["writers"] else [TRUSTED, SUSPECT]


def _change_zone(settings, rng):
    settings["timezone"] = rng.choice([zone for zone in ZONES if zone != settings["timezone"]])


def _come_or_go(settings, rng):
    gone = [name for name, own in settings["devices"].items() if not own["present"]]
    name = rng.choice(gone or [name for name in DEVICES if name != PUSHES])
    settings["devices"][name]["present"] ^= True
    line = DEVICES[name].line
    return [line] if len(devices_on(line)) == 1 else []


EDITS = {
    "description": _describe,
    "unit": _renumber,
    "base": _move,
    "command as a bit": _remap_as_bit,
    "poll": _device_key("poll", 0.5, 1, 3),
    "settings_poll": _device_key("settings_poll", 5, 20, 60),
    "write_deadline": _device_key("write_deadline", 2, 5, 8, None),
    "timeout": _change_timeout,
    "baud": _change_baud,
    "writers": _change_writers,
    "timezone": _change_zone,
    "a device comes or goes": _come_or_go,
}
SET_UP = ("description", "poll", "settings_poll", "write_deadline", "unit", "base")
"""The edits that may also be made through the API, since they change only keys of devices."""
BAD_FILES = {
    "half a site file": ("site.yaml", lambda text: text[: len(text) // 2]),
    "an unknown key": ("site.yaml", lambda text: text.replace('"poll"', '"pol"')),
    "another port": ("site.yaml", lambda text: text.replace(":502", ":503")),
    "an overlap": (f"{PUSHES}.csv", lambda text: text.replace(",11,", ",10,")),
}


async def engineer(world, rng):
    client = Client(world, http.Control, PATIENT, rng)
    names, pace = rng.sample([*EDITS, *BAD_FILES], 8), rng.choice((15, 40, 200))
    while True:
        await client.pause(1, pace)
        if world.process.ready and world.has("set_up", 0.7) and rng.random() < 0.3:
            await _set_up(world, client, rng.choice(SET_UP))
        elif world.process.ready:
            await _reload(world, client, rng.choice(names))


async def finish(world, rng):
    """The engineer may have left before a reload was answered, and the clients use the new site."""
    client = Client(world, http.Control, PATIENT, rng)
    while any(site.until == math.inf for site in world.record.sites[:-1]):
        world.write_files()
        world.record.reloads.append(reload := Period(("again", ()), monotonic()))
        answer = await client.ask(http.post("/reload", {}), "reloads")
        reload.until = monotonic()
        if answer and answer[0] == 200:
            world.in_force()
        else:
            await asyncio.sleep(1)


async def _set_up(world, client, name):
    """The gateway edits the file itself. If it cannot, the engineer does."""
    reload, before = Period((name, ()), monotonic()), world.settings["devices"]
    world.note(f"set-up: {name}")
    settings = copy.deepcopy(world.settings)
    EDITS[name](settings, client.rng)
    world.intend(settings)
    edits = [
        {"op": "change", "device": device, "keys": {name: own[name]}}
        for device, own in settings["devices"].items()
        if own["present"] and own[name] != before[device][name]
    ]
    world.record.reloads.append(reload)
    answer = edits and await client.ask(http.post("/setup/edit", {"edits": edits}), "reloads")
    if answer and answer[0] == 200:
        world.record.operations["set-ups"] += 1
    else:
        world.note(f"set-up has changed nothing: {answer and answer[1]['message']}")
        world.write_files()
        answer = await client.ask(http.post("/reload", {}), "reloads")
    reload.until = monotonic()
    if answer and answer[0] == 200:
        world.in_force()


async def _reload(world, client, name):
    reload, life = Period((name, ()), monotonic()), len(world.record.lives)
    world.note(f"reload: {name}")
    if name in EDITS:
        settings = copy.deepcopy(world.settings)
        reload.what = name, EDITS[name](settings, client.rng) or ()
        world.intend(settings)
        world.write_files()
    else:
        file, spoil = BAD_FILES[name]
        (world.folder / file).write_text(spoil((world.folder / file).read_text()))
    world.record.reloads.append(reload)
    answer = await client.ask(http.post("/reload", {}), "reloads")
    reload.until = monotonic()
    if answer and world.process.ready and life == len(world.record.lives):
        world.reads.reloaded(name, name in EDITS, answer, monotonic())
    if name in BAD_FILES:
        world.write_files()
    elif answer and answer[0] == 200:
        world.in_force()
