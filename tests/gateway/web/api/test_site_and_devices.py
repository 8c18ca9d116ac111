import asyncio
import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from gateway.web import replies, server
from gateway.web.api import metrics, traffic
from gateway.web.memory import trends
from tests.support.rig import ROOT, TOY
from tests.support.waiting import until

WRITE = "devices/toy1/write"
CODE = "1A2B3C4D"
POOL = TOY.replace(
    "toy1: {driver: toy",
    f"pool: {{options: {{model: master, access_code: {CODE}}}, driver: navigator",
)
TWO = TOY + "      toy2: {driver: toy, address: 2, description: Cellar}\n"
MAPPING = """
    point,register,type,scale,access,min,max,node,description
    limit.low,6,int16,0.1,rw,10,25,floor,Lowest allowed
    limit.high,,,,r,,,,
    command.erase,,,,rw,,,,
"""


async def points(site, **options):
    return {p["name"]: p for p in (await site.get("devices/toy1", **options))["points"]}


async def test_a_point_is_described_as_its_mapping_serves_it(console):
    servers = "modbus: {listen: '127.0.0.1:$modbus'}\nopcua: {listen: '127.0.0.1:$opcua'}"
    lines = TOY.replace("unit: 1", "unit: 1, base: 1000, mapping: toy.csv")
    async with console(servers + lines, toy_csv=MAPPING) as site:
        low = (await points(site))["limit.low"]
    assert (low["min"], low["max"], low["description"]) == (10, 25, "Lowest allowed")
    assert low["node"] == "ns=2;s=toy1.floor"
    assert [(r["address"], r["type"], r["scale"]) for r in low["registers"]] == [
        (1006, "int16", 0.1)
    ]


async def test_coils_and_triggers_are_described(console):
    mapping = """
        point,register,coil,access,trigger
        status.online,,0,r,
        limit.low,6,,r,
        command.ring,10,3,rw,
        command.ring,,4,rw,write
    """
    lines = TOY.replace("unit: 1", "unit: 1, base: 1000, mapping: toy.csv")
    async with console("modbus: {listen: '127.0.0.1:$modbus'}" + lines, toy_csv=mapping) as site:
        found = await points(site)
    online, ring = found["status.online"], found["command.ring"]
    assert (online["registers"], online["coils"]) == ([], [{"address": 1000}])
    assert found["limit.low"]["coils"] == []
    assert [(r["address"], r["trigger"]) for r in ring["registers"]] == [(1010, "change")]
    assert ring["coils"] == [
        {"address": 1003, "trigger": "change"},
        {"address": 1004, "trigger": "write"},
    ]


@pytest.mark.parametrize(
    ("user", "service", "writable"),
    [
        (None, "true", []),
        ("vera", "true", []),
        ("otto", "true", ["limit.low"]),
        ("sara", "false", ["limit.low"]),
        ("sara", "true", ["limit.low", "command.erase"]),
    ],
)
async def test_writable_tells_what_this_user_may_write(console, user, service, writable):
    lines = TOY.replace("unit: 1", f"mapping: toy.csv, service: {service}")
    async with console(lines, toy_csv=MAPPING) as site:
        found = await points(site, user=user)
        assert [name for name, point in found.items() if point["writable"]] == writable
        reply = await site.ask(WRITE, {"values": {"command.erase": True}}, user=user)
        assert reply.ok is ("command.erase" in writable)


async def test_values_carry_quality_and_a_trend_has_a_gap_where_they_were_stale(
    console, monkeypatch
):
    monkeypatch.setattr(trends, "PERIOD", 0.02)
    monkeypatch.setattr(trends, "SAMPLES", 2)
    async with console() as site:

        async def trend_ends_with(value):
            samples = (await site.get("devices/toy1/trends"))["trends"]["temperature"]
            return samples == [value, value]

        await until(lambda: trend_ends_with(21.5))
        site.rig.unplug("bus")
        await until(lambda: trend_ends_with(None))
        now = await site.get("devices/toy1/values")
        assert now["state"] == "offline"
        assert now["values"]["lamp"] == {"value": None, "quality": "absent", "age": None}
        temperature = now["values"]["temperature"]
        assert (temperature["value"], temperature["quality"]) == (21.5, "stale")
        assert (await site.get("lines"))["lines"][0]["down"]
        assert (await site.ask(WRITE, {"values": {"fan": 1}}, user="otto")).status == 503


async def test_the_overview_shows_recorded_then_live_values_and_costs_no_other_cells(console):
    lines = TOY.replace("unit: 1", "mapping: toy.csv")
    mapping = "point,history\nlimit.low,\nserial_number,\ntemperature,\nlimit.high,yes\n"
    async with console(lines, toy_csv=mapping) as site:
        (device,) = (await site.get("devices"))["devices"]
        assert "serial_number" not in site.runtime.devices["toy1"].store._cells
    names = [point["name"] for point in device["headlines"]]
    assert names == ["limit.high", "temperature", "limit.low"]


async def test_lists_are_searched_filtered_and_paged(console, monkeypatch):
    monkeypatch.setattr(replies, "CHUNK", 1)
    async with console(TWO) as site:

        async def names(query):
            answer = await site.get(f"devices?{query}")
            return answer["total"], [device["name"] for device in answer["devices"]]

        assert await names("limit=1&offset=1") == (2, ["toy2"])
        assert await names("search=bus+CELLAR") == (1, ["toy2"])
        assert await names("only=offline") == await names("only=alarm") == (0, [])
        site.rig.units["toy1"].set("overheat", True)
        await until(lambda: site.runtime.alarms.find("toy1", "overheat").active)
        assert await names("only=alarm") == (1, ["toy1"])


async def test_bad_requests_name_their_cause_and_send_nothing(console):
    async with console() as site:
        for path, body, status, cause in (
            (WRITE, {}, 400, "values: Field required"),
            (WRITE, [], 400, "the body"),
            (WRITE, {"values": {"fan": [1]}}, 400, "fan: give a number"),
            (WRITE, {"values": {"fan": {"time": "soon"}}}, 400, "fan: Invalid isoformat"),
            (WRITE, {"values": {"fan": {"table": [1]}}}, 400, "a row of a table"),
            (WRITE, {"values": {"fan": "1"}}, 422, "fan takes int"),
            (WRITE, {"values": {"fan": None}}, 422, "fan takes int"),
            (WRITE, {"values": {"limit.low": 10**400}}, 422, "not a number that a device"),
            (WRITE, {"values": {"temperature": 1}}, 403, "not a setpoint"),
            (WRITE, {"values": {"fan": "x" * 70_000}}, 413, "size"),
            (WRITE, None, 405, "Not Allowed"),
            ("devices/toy9", None, 404, "no device 'toy9'"),
            ("lines/bus/traffic?after=-1", None, 400, "after must be"),
            ("devices?only=red", None, 400, "offline or alarm"),
            ("alarms/acknowledge", {"device": "toy1", "name": "x"}, 404, "no alarm 'x'"),
            ("alarms/acknowledge", {"device": "toy1", "name": "offline"}, 409, "awaits no"),
            ("/server.py", None, 404, "Not Found"),
        ):
            reply = await site.ask(path, body, user="otto")
            assert (reply.status, cause in reply.data["message"]) == (status, True), reply.data
        assert site.rig.units["toy1"].writes == []


async def test_only_the_service_role_reloads(console):
    async with console() as site:
        site.save(TWO)
        assert (await site.ask("reload", {}, user="otto")).status == 403
        assert list(site.runtime.devices) == ["toy1"]
        assert (await site.get("audit"))["entries"][0]["outcome"] == "not permitted"


async def test_no_answer_holds_the_access_code(console):
    async with console(POOL) as site:
        paths = ("status", "lines", "devices", "devices/pool", "devices/pool/values", "/metrics")
        answers = [await site.get(path, user="sara") for path in paths]
        frames = (await site.get("lines/bus/traffic"))["frames"]
        later = (await site.get(f"lines/bus/traffic?after={frames[2]['number']}"))["frames"]
        file = await site.ask("lines/bus/traffic.txt")
    assert len(frames) > traffic.BATCH and later[0] == frames[3]
    assert (file.content_type, file.content_disposition.type) == ("text/plain", "attachment")
    assert f"pool >> {frames[0]['hex']}  # {frames[0]['meaning']}\n" in file.data
    everything = str([answers, frames, file.data])
    assert CODE not in everything and CODE.encode().hex(" ") not in everything


async def test_metrics_count_exchanges_errors_latency_load_and_writes(console, monkeypatch):
    monkeypatch.setattr(replies, "CHUNK", 1)
    async with console(TWO) as site:
        await site.ask(WRITE, {"values": {"fan": 1}}, user="otto")
        await site.ask(WRITE, {"values": {"fan": 7}}, user="otto")
        site.rig.units["toy1"].on_set = "no"
        await site.ask(WRITE, {"values": {"fan": 0}}, user="otto")
        families = list(text_string_to_metric_families(await site.get("/metrics")))
    assert len({family.name for family in families}) == len(families)
    assert "unknown" not in {family.type for family in families}
    value = {
        (sample.name.removeprefix("gateway_"), *sorted(sample.labels.values())): sample.value
        for family in families
        for sample in family.samples
    }
    assert value["line_up", "bus"] == value["device_up", "bus", "toy2"] == 1
    assert value["line_busy_seconds_total", "bus"] > 0
    assert value["device_exchanges_total", "bus", "toy1"] >= 6
    assert value["device_errors_total", "Refused", "bus", "toy1"] == 1
    assert value["device_errors_total", "LineDown", "bus", "toy2"] == 0
    assert value["device_native_writes_total", "bus", "toy1"] == 2
    for outcome in ("ok", "invalid_value", "refused"):
        assert value["device_writes_total", "bus", outcome, "toy1"] == 1
    answered = value["device_latency_seconds_count", "bus", "toy1"]
    assert value["device_latency_seconds_bucket", "+Inf", "bus", "toy1"] == answered > 0


def test_any_text_is_a_label():
    text = 'a"b\\n\n,'
    family = metrics.Family("x", "gauge", "Help", lambda _: metrics._by("name", [(text, 1)]))
    (parsed,) = text_string_to_metric_families("".join(family.text({"": None})))
    assert parsed.samples[0].labels == {"name": text}


async def test_probes_follow_the_gateway_and_not_its_devices(console):
    async with console() as site:

        async def probes():
            return [(await site.ask(path)).status for path in ("/healthz", "/readyz")]

        site.rig.unplug("bus")
        await until(lambda: not site.runtime.devices["toy1"].health.online)
        assert await probes() == [200, 200]
        await asyncio.wait([site.runtime.tasks.start("short", asyncio.sleep(0))])
        assert await probes() == [503, 200]
        await site.runtime.stop_lines()
        assert (await probes())[1] == 503


def test_each_route_and_metric_is_documented():
    manual = "".join((ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("api", "setup"))
    manual = re.sub(r"`(\w+)`, `(\w+) (\S+)`", r"`\1 \3`, `\2 \3`", manual)
    for route in (route for module in server.ROUTED for route in module.routes):
        if route.kwargs.get("name") != "page":
            assert f"`{route.method} {route.path.removeprefix('/api/v1')}`" in manual
    for family in (*metrics.OF_SITE, *metrics.OF_LINE, *metrics.OF_DEVICE):
        assert re.search(f"`gateway_{family.name}(_total)?`", manual), family.name


async def test_typed_text_is_parsed_but_a_written_text_is_still_no_number(console):
    async with console() as site:
        device = f"devices/{next(iter(site.runtime.devices))}"

        async def parsed(point, text):
            return await site.ask(f"{device}/parse", {"point": point, "text": text}, user="otto")

        assert (await parsed("limit.low", "20,5 °C")).data["value"] == 20.5
        assert "could be 1000 or 1.000" in (await parsed("limit.low", "1,000")).data["message"]
        assert (await parsed("limit", "1")).status == 400
        written = await site.ask(f"{device}/write", {"values": {"limit.low": "20"}}, user="otto")
        assert "takes float, not str" in written.data["message"]


async def test_only_the_consoles_header_translates_and_never_a_mappings_description(console):
    lines = TOY.replace("poll: 100ms", "poll: 100ms, mapping: own.csv")
    async with console(lines, own_csv="point,description\noverheat,Serial number\n") as site:
        russian = {"Gateway-Language": "ru"}
        site.rig.units["toy1"].set("overheat", True)
        await until(lambda: site.runtime.alarms.find("toy1", "overheat").active)
        about = await site.get("devices/toy1", headers=russian)
        shown = {point["name"]: point["description"] for point in about["points"]}
        assert (shown["overheat"], shown["status.online"]) == ("Serial number", "Прибор отвечает")
        (alarm,) = (await site.get("alarms", headers=russian))["alarms"]
        assert alarm["message"] == "Serial number"
        for headers, words in ((russian, "нет прибора"), ({"Accept-Language": "ru"}, "no device")):
            assert words in (await site.ask("devices/none", headers=headers)).data["message"]
