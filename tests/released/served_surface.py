"""What only a running gateway shows: the JSON of its API and commands, alarms and metrics.

The gateway is a process of its own, and is only spoken to. Whatever is listed only in some state,
such as an active alarm, is brought about and waited for, so the machine's speed changes nothing.
"""

import json
from base64 import b64encode
from collections import defaultdict
from typing import NamedTuple

import aiohttp
from asyncua import Client, ua
from prometheus_client.parser import text_string_to_metric_families

from southbound import SimulatedLine
from tests.released.keys import make_keys, thumbprint
from tests.support.command import gateway, one_device
from tests.support.rig import BUILT_IN, plant
from tests.support.waiting import until

# Each device is named for its driver, and has the shipped mapping, except `pool`.
SITE = """
timezone: Europe/Minsk
x-device: &device {service: true, write_deadline: 60s, write_budget: 1000/s}
x-code: &code {access_code: 1A2B3C4D}
modbus:
  listen: 127.0.0.1:$modbus
  serial: {port: $tmp/missing}
  watchdogs: {plc: {heartbeat_register: 300, timeout: 1h}}
opcua: {listen: '127.0.0.1:$opcua', security: [none], anonymous: read}
web:
  listen: 127.0.0.1:$web
  setup: true
lines:
  pool:
    port: $tmp/pool
    timeout: 10s
    devices:
      pool: {<<: *device, driver: navigator, address: 1, options: *code, unit: 1, mapping: pool.csv}
  rtm03: {port: $tmp/rtm03, timeout: 10s, devices: {rtm03: {driver: rtm03, address: 1}}}
  pwm: {port: $tmp/pwm, timeout: 10s, devices: {pwm: {<<: *device, driver: pwm}}}
  art01:
    port: $tmp/art01
    timeout: 10s
    devices: {art01: {driver: art01, address: 1, clock_sync: true}}
  navigator: {port: $tmp/nav, devices: {navigator: {driver: navigator, address: 1, options: *code}}}
  modem:
    port: listen://127.0.0.1:$modem
    timeout: 10s
    devices: {claimed: {driver: art01, address: 1, poll: 200ms}}
  on2: {port: $tmp/on2, devices: {on2: {driver: on2, address: 0A1B2C3D4E5F}}}
"""
# The setpoint is always above its limit, and `Cabinet` gets a warning.
POOL = """point,register,coil,type,scale,access,history,alarm,Cabinet
water.setpoint,0,,int16,0.1,rw,yes,<1 >2,A1
command.stop,1,0,uint16,,rw,,,
water.hysteresis,2,,int16,0.1,r,,,
"""
SCAN = {"drivers": ["navigator"], "addresses": "1", "options": {"access_code": "1A2B3C4D"}}
CHANNELS = "".join(f",channel{number}" for number in range(1, 11))
SCHEDULE = f"time{CHANNELS}\n08:00{',50' * 10}\n20:00{',0' * 10}\n".encode()
PASSWORD = "correct horse"
# An alarm of each kind, whose inner nodes are recorded too.
OPENED = ("/Alarms/history", "pool/Alarms/", "on2/Alarms/fault.alarm")
# The keys of these objects are names of points and the like, and no fields.
MAPS = {"values", "results", "trends", "labels", "folders", "facts"}


class Seen(NamedTuple):
    replies: list
    """Of each: its route and status, its content type, and its JSON or None."""
    outputs: list
    """Of each: the command, and its JSON."""
    metrics: str
    alarms: dict


def sections(seen):
    replies, outputs = defaultdict(set), defaultdict(set)
    for route, content_type, content in seen.replies:
        replies[route].add(content_type)
        _add_fields(replies, f"{route} $", content)
    for command, content in seen.outputs:
        _add_fields(outputs, f"gateway {command} $", content)
    found = {"replies": replies, "outputs": outputs, "metrics": _metrics(seen.metrics)}
    return {
        section: {key: sorted(words) for key, words in entries.items()}
        for section, entries in (found | {"alarms": seen.alarms}).items()
    }


async def observe(folder):
    (folder / "spare").mkdir()
    async with (
        plant(folder, SITE, pool_csv=POOL) as rig,
        plant(folder / "spare", one_device("navigator", "tcp://127.0.0.1:$port")) as spare,
        SimulatedLine([]) as first,
        SimulatedLine([]) as second,
        SimulatedLine([]) as third,
    ):
        rig.spare_port = f"tcp://127.0.0.1:{spare.ports['port']}"
        rig.keys = make_keys(folder / "state")
        await gateway("user", "add", rig.path, "anna", "--role", "service", stdin=PASSWORD)
        socket = aiohttp.UnixConnector(str(folder / "state/control.sock"))
        async with (
            rig.process(),
            Client(f"opc.tcp://127.0.0.1:{rig.ports['opcua']}", 60, 3600) as scada,
            aiohttp.ClientSession("http://gateway", connector=socket) as control,
            aiohttp.ClientSession(f"http://127.0.0.1:{rig.ports['web']}") as network,
        ):
            api = Api(control, network)
            await api.until(_all_read, "GET devices/{}/values", "claimed")
            for rival in (first, second, third):  # one would take three turns to raise the alarm
                rival.dial("127.0.0.1", rig.ports["modem"])
            await _watch(api)
            await _operate(api, rig)
            outputs = await _outputs(rig)
            await _set_up(api, rig)
            await api.until(_raised("rivals.modem"), "GET alarms")
            metrics = (await api.ask("GET /metrics")).decode()
            return Seen(api.replies, outputs, metrics, await _alarms(scada))


def _add_fields(entries, path, value):
    """The fields of each object, by its path: `$` is the whole, `[]` any item and `*` any key."""
    if isinstance(value, list):
        for item in value:
            _add_fields(entries, f"{path}[]", item)
    elif isinstance(value, dict):
        is_map = path.rpartition(".")[2] in MAPS
        entries[path].update(() if is_map else value)
        for name, inner in value.items():
            _add_fields(entries, f"{path}.{'*' if is_map else name}", inner)


class Api:
    def __init__(self, control, network):
        self.replies = []
        self._control, self._network = control, network

    async def ask(self, route, *names, status=200, query=None, **body):
        """`names` fill the route's `{}`. A route without a leading slash is under /api/v1."""
        method, path = route.split()
        session = self._network if path in ("session", "/{}") else self._control
        path = path if path.startswith("/") else f"/api/v1/{path}"
        options = {"params": query, "json": None if method == "GET" else body}
        async with session.request(method, path.format(*names), **options) as reply:
            content = await reply.read()
        assert reply.status == status, (route, content)
        parsed = json.loads(content) if reply.content_type == "application/json" else None
        self.replies.append((f"{method} {path} {status}", reply.content_type, parsed))
        return content if parsed is None else parsed

    async def until(self, check, route, *names):
        """Only the reply that passes is kept: those before it depend on the timing."""

        async def passes():
            if not (passed := check(await self.ask(route, *names))):
                self.replies.pop()
            return passed

        await until(passes, timeout=60)


def _file(content):
    return {"bytes": b64encode(content).decode()}


def _raised(*names):
    return lambda reply: {*names} <= {alarm["name"] for alarm in reply["alarms"]}


def _all_read(reply):
    return all(each["quality"] != "waiting" for each in reply["values"].values())


async def _watch(api):
    await api.until(_raised("modbus_serial", "water.setpoint.high"), "GET alarms")
    for device in ("pool", "art01", "rtm03", "pwm"):
        await api.until(_all_read, "GET devices/{}/values", device)
        for part in ("", "/trends", "/progress", "/pictures"):
            await api.ask("GET devices/{}" + part, device)
    for route in ("status", "lines", "clients", "session", "/healthz", "/readyz"):
        await api.ask(f"GET {route}")
    await api.ask("GET /{}", "")
    await api.ask("GET devices", query={"search": "pool"})
    await api.ask("GET devices/{}", "nobody", status=404)
    await api.ask("GET lines/{}/traffic", "pool")
    await api.ask("GET lines/{}/traffic.txt", "pool")
    await api.ask("GET devices/{}/history", "pool")


async def _operate(api, rig):
    await api.ask("POST session", user="anna", password=PASSWORD)
    await api.ask("DELETE session")
    await api.ask("POST alarms/acknowledge", device="pool", name="water.setpoint.high")
    await api.ask("POST devices/{}/read", "art01", points=["temperature1", "clock"])
    await api.ask("POST devices/{}/parse", "pool", point="water.setpoint", text="27,5")
    saved = await api.ask("POST devices/{}/backup", "pool")
    await api.ask("POST devices/{}/write", "pool", values={"water.setpoint": 31})
    await api.ask("POST devices/{}/write", "pool", values={"water.setpoint": 99}, status=422)
    await api.ask("POST devices/{}/difference", "pool", file=_file(saved["text"].encode()))
    await api.ask("POST devices/{}/restore", "pool", file=_file(saved["text"].encode()))
    await api.ask("GET audit")
    call = {"arguments": {"limit": 1}, "keep": True}
    called = await api.ask("POST devices/{}/actions/{}", "art01", "archive.read", **call)
    await api.ask("GET results/{}", called["result"])
    files = {"schedule": _file(SCHEDULE)}
    await api.ask("POST devices/{}/actions/{}/check", "pwm", "schedule.upload", files=files)
    await api.ask("POST devices/{}/verify", "pool")
    await api.ask("POST lines/{}/capture", "pool", seconds=0.1, reads="none")
    await api.ask("POST support")
    port = str(rig.folder / "pool")
    await api.ask("POST scan/listen", port=port)
    await api.ask(
        "POST scan/probe", port=port, driver="navigator", address=1, options=SCAN["options"]
    )
    await api.ask("POST lines/{}/pause", "on2", seconds=60)
    await api.ask("GET lines/{}", "on2")
    await api.ask("POST lines/{}/resume", "on2")
    await api.ask("POST reload")


async def _set_up(api, rig):
    for route in ("setup", "setup/forms", "setup/users", "setup/certificates"):
        await api.ask(f"GET {route}")
    await api.ask("POST setup/users", name="vera", role="viewer", password=PASSWORD)
    await api.ask("POST setup/users/{}", "vera", role="operator")
    await api.ask("DELETE setup/users/{}", "vera")
    await api.ask("POST setup/certificates/{}", thumbprint(rig.keys["rejected"][0]), trusted=True)
    await api.ask("POST setup/scan", port=rig.spare_port, keys={"timeout": "10s"}, **SCAN)
    await api.until(lambda reply: reply["scan"]["state"] != "running", "GET setup/scan")
    await api.ask("DELETE setup/scan")
    rows = (await api.ask("GET devices/{}/mapping", "pool"))["rows"]
    await api.ask("GET devices/{}/mapping/file", "pool")
    clash = {"cells": {"point": "status.age", "register": "0"}}
    await api.ask("POST devices/{}/mapping/check", "pool", rows=[*rows, clash], offer=[len(rows)])
    await api.ask("POST devices/{}/mapping", "pool", rows=rows[:-1], preview=True)
    edit = {"op": "change", "device": "pool", "keys": {"unit": 2}}
    await api.ask("POST setup/edit", edits=[edit | {"keys": {"unit": 999}}], status=422)
    await api.ask("POST setup/edit", edits=[edit])
    await api.ask("POST setup/undo", preview=True)


async def _outputs(rig):
    """Of each command that has `--json`."""
    site, outputs = rig.path, []
    scan = ("--driver", "navigator", "--address", 1, "--option", "access_code=1A2B3C4D")
    for command, *arguments in (
        ("points",),
        ("points", "rtm03"),
        ("map", site),
        ("check", site),
        ("read", site, "art01", "temperature1", "clock"),
        ("write", site, "pool", "water.setpoint=30"),
        ("call", site, "art01", "archive.read", "limit=1"),
        ("history", site, "pool"),
        ("verify", site, "pool"),
        ("scan", rig.spare_port, *scan, "--timeout", "10s"),
        ("cert list", site),
        ("user list", site),
    ):
        ran = await gateway(*command.split(), *arguments, "--json")
        outputs.append((command, ran.json))
    return outputs


def _metrics(text):
    """Each with its type and the names of its labels."""
    found = defaultdict(set)
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            found[sample.name] |= {f"({family.type})", *sample.labels}
    return found


async def _alarms(scada):
    """Each condition's node id with its type, as browsing the Alarms folders finds them."""
    entries = {}

    async def inner(node_id):
        found = await scada.get_node(node_id).get_children_descriptions(ua.ObjectIds.Aggregates)
        return [each for each in found if each.NodeId.NamespaceIndex]

    async def parts(node_id):
        ids = [each.NodeId for each in await inner(node_id)]
        return ids + [part for each in ids for part in await parts(each)]

    for source in ("", "pool", *BUILT_IN):
        for alarm in await inner(f"ns=2;s={source}/Alarms"):
            name = alarm.NodeId.Identifier
            entries[name] = [ua.ObjectIdNames[alarm.TypeDefinition.Identifier]]
            if name.startswith(OPENED):
                ids = await parts(alarm.NodeId)
                entries[name] += [each.Identifier.removeprefix(name) for each in ids]
    return entries
