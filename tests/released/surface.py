"""Today's surface, found from outside, so that private modules are free to move."""

import json
import re
from collections import defaultdict
from unittest import mock
from xml.etree import ElementTree

import typer
from aiohttp import web

from gateway.cli import app
from southbound import load_driver
from tests.released.python_surface import python_names
from tests.support.command import gateway
from tests.support.rig import BUILT_IN, TOY, Rig, plant

SECTIONS = ("commands", "routes", "python", "points", "nodes", "registers", "outcomes")
PLACE = ("register", "bit", "type", "order", "scale", "offset")


async def surface(folder):
    site = _shipped_site(folder)
    rows = (await gateway("map", site, "--json")).json
    return {
        "commands": _commands("gateway", typer.main.get_command(app)),
        "python": python_names(),
        "points": await _points(),
        "nodes": _nodes((await gateway("map", site, "--format", "nodeset")).out),
        "registers": _registers(rows),
        "outcomes": _outcomes(rows),
        "routes": await _routes(folder),
    }


def _shipped_site(folder):
    """One device of each driver, named for it, with the shipped mapping."""
    lines = {}
    for unit, name in enumerate(BUILT_IN, 1):
        kind = load_driver(name)
        device = {"driver": name, "unit": unit, "address": kind.example_address}
        device["options"] = dict(kind.example_options)
        lines[name] = {"port": f"$tmp/{name}", "devices": {name: device}}
    rig = Rig(folder)
    rig.save(f"modbus:\nopcua:\nlines: {json.dumps(lines)}\n")
    return rig.path


def _commands(path, command):
    """A flag that takes a value ends in `=`."""
    flags, positional, required = [], [], []
    for each in command.params:
        if each.param_type_name == "argument":
            many = "..." if each.nargs == -1 else ""
            positional.append(each.name + many + ("" if each.required else "="))
        else:
            value = "" if each.is_flag else "="
            flags += [flag + value for flag in (*each.opts, *each.secondary_opts)]
            required += each.opts[:1] if each.required else []
    entries = {path: sorted(flags), f"{path}()": positional + (required and ["*", *required])}
    for name, inner in getattr(command, "commands", {}).items():
        entries |= _commands(f"{path} {name}", inner)
    return entries


async def _routes(folder):
    """Those that a running gateway hands to aiohttp."""
    setup = web.AppRunner.setup
    with mock.patch.object(web.AppRunner, "setup", autospec=True, side_effect=setup) as spy:
        async with plant(folder, TOY) as rig, rig.gateway(wait=False):
            runner = spy.call_args.args[0]
    entries = defaultdict(list)
    for route in runner.app.router.routes():
        entries[re.sub(r"\{\w+\}", "{}", route.resource.canonical)].append(route.method)
    return {path: sorted(methods) for path, methods in entries.items()}


async def _points():
    """Points by folder and kind; actions with their arguments and the columns that they return."""
    entries = defaultdict(list)
    for driver in BUILT_IN:
        listed = (await gateway("points", driver, "--json")).json
        for point in listed["points"]:
            folder, _, name = f"{driver}.{point['name']}".rpartition(".")
            entries[f"{folder} {point['kind']}s"].append(name)
        for action in listed["actions"]:
            key = f"{driver}.{action['name']}"
            entries[f"{key}()"] = [
                each["name"] + ("" if each["default"] is None else "=")
                for each in action["arguments"]
            ]
            if action["returns"]:
                entries[f"{key} returns"] = [each["name"] for each in action["returns"]]
    return {key: words if key.endswith("()") else sorted(words) for key, words in entries.items()}


def _nodes(nodeset):
    """Each node with its properties. Of a device's type, only the type itself."""
    root, entries = ElementTree.fromstring(nodeset), {}
    for name in sorted(
        node.get("NodeId").partition(";s=")[2] for node in root.findall("*[@NodeId]")
    ):
        owner, _, part = name.rpartition("/")
        if name.startswith("/Types/") and ("." in name or owner != "/Types"):
            continue
        if owner in entries and "." not in part:
            entries[owner].append(part.replace(" ", "%20"))
        else:
            entries[name] = []
    return entries | {"namespace": [root.findtext("{*}NamespaceUris/{*}Uri")]}


def _registers(rows):
    entries, used = {}, defaultdict(list)
    for row in rows:
        if row["register"] is not None:
            register, bit, kind, order, scale, offset = map(row.get, PLACE)
            place = f"{register:05}" + ("" if bit is None else f".{bit}")
            words = [row["point"], kind, order or "ABCD", f"*{scale:g}{offset:+g}", *row["access"]]
            entries[f"{row['device']} {place}"] = words
            used[row["device"]] += [register, register + size_of(kind) - 1]
    return entries | {f"{name} span": [str(min(at)), str(max(at))] for name, at in used.items()}


def size_of(kind):
    if kind.startswith("text"):
        return (int(kind.removeprefix("text")) + 1) // 2
    return {"bool": 1, "time": 2}.get(kind) or int(kind[-2:]) // 16


def _outcomes(rows):
    text = next(row["description"] for row in rows if row["point"] == "status.write_result")
    codes = re.findall(r"(\d+) ([a-z ]+)[,)]", text)
    return {code.zfill(2): [label.replace(" ", "_")] for code, label in codes}
