"""The route, and the command that gives the same with and without a gateway."""

from contextlib import closing

import aiohttp
import pytest

from gateway.config.load import load_site
from gateway.core.history.file import HistoryFile
from gateway.core.history.recording import HistoryUnavailable
from gateway.core.values.store import Quality
from gateway.formats.problems import ConfigError
from tests.support.command import gateway
from tests.support.rig import TOY, Rig

SITE = "timezone: Europe/Minsk" + TOY.replace("poll: 100ms", "poll: 100ms, mapping: toy.csv")
MAPPING = "point,history\ntemperature,yes\noverheat,yes\nserial_number,yes\nfan,"
ROUTE = "devices/toy1/history"
NOON = 1_700_038_800  # 2023-11-15 in Minsk
HOUR = "from=2023-11-15T12:00&to=2023-11-15T13:00"
CSV = """\
point,time,value,quality,unit
temperature,2023-11-15 11:50:00.000+03:00,-1.5,good,°C
temperature,2023-11-15 12:01:00.500+03:00,,stale,°C
temperature,2023-11-15 12:02:00.000+03:00,20,good,°C
temperature,2023-11-15 12:10:00.000+03:00,,waiting,°C
overheat,2023-11-15 12:00:00.000+03:00,1,good,
overheat,2023-11-15 12:10:00.000+03:00,,waiting,
serial_number,2023-11-15 12:00:00.000+03:00,"'=1+1,x",good,
serial_number,2023-11-15 12:10:00.000+03:00,,waiting,
"""


@pytest.fixture(autouse=True)
def recorded_earlier(tmp_path):
    rows = [
        ("temperature", -600, -1.5, Quality.GOOD),
        ("temperature", 60.5, -1.5, Quality.STALE),
        ("temperature", 120, 20.0, Quality.GOOD),
        ("overheat", 0, True, Quality.GOOD),
        ("serial_number", 0, "=1+1,x", Quality.GOOD),
    ]
    (tmp_path / "state").mkdir(mode=0o700)
    with closing(HistoryFile(tmp_path / "state/history.sqlite")) as file:
        stamped = [(("toy1", name), int((NOON + at) * 1e6), *rest) for name, at, *rest in rows]
        file.append(stamped, (NOON + 600) * 10**6)


async def test_the_route_and_the_command_give_the_same(console, tmp_path):
    path, out = tmp_path / "site.yaml", tmp_path / "out.csv"
    command = "history", path, "toy1", "--from", "2023-11-15T12:00", "--to", NOON + 3600
    thinned = *command, "temperature", "overheat", "--buckets", 2, "--json"
    Rig(tmp_path).save("history:\n" + SITE, toy_csv=MAPPING)
    assert (await gateway(*command)).out == CSV
    plot = (await gateway(*thinned)).json
    assert (plot["step"], plot["columns"]) == (1800, ["time", "min", "max", "last", "gap"])
    assert [point["rows"] for point in plot["points"]] == [
        [[NOON, -1.5, 20, None, True], [NOON + 1800, None, None, None, True]],
        [[NOON, True, True, None, True], [NOON + 1800, None, None, None, True]],
    ]
    async with console(SITE, toy_csv=MAPPING) as site:
        assert await site.get(f"{ROUTE}?{HOUR}&format=csv") == "\ufeff" + CSV
        assert await site.get(f"{ROUTE}?{HOUR}&point=temperature&point=over*&buckets=2") == plot
        assert (await gateway(*thinned)).json == plot
        await gateway(*command, "-o", out)
        assert out.read_text("utf-8") == "\ufeff" + CSV
        assert "not recorded" in (await gateway(*command, "fan", "-o", out, code=1)).err
        assert out.read_text("utf-8") == "\ufeff" + CSV


async def test_a_console_alone_records_and_a_steady_value_holds_until_now(console):
    async with console(SITE, toy_csv=MAPPING) as site:
        (point,) = (await site.get(f"{ROUTE}?point=temperature&from=1h"))["points"]
        assert [row[1:] for row in point["rows"]] == [[None, "waiting"], [21.5, "good"]]
        since = point["rows"][1][0]
        (point,) = (await site.get(f"{ROUTE}?point=temperature&from={since}&buckets=3"))["points"]
        assert {tuple(row[1:]) for row in point["rows"]} == {(21.5, 21.5, 21.5, False)}


async def test_bad_questions_and_a_failing_file_are_told(console, monkeypatch):
    async with console(SITE, toy_csv=MAPPING) as site:
        for query, status, words in [
            ("point=fan", 404, "fan is not recorded"),
            ("point=temprature", 404, "temperature"),
            ("from=yesterday", 400, "`from`"),
            ("from=2026", 400, "`from`"),
            ("to=9999-12-31", 400, "`to`"),
            (f"to={'9' * 400}", 400, "`to`"),
            ("from=1h&to=2h", 400, "earlier"),
            ("buckets=0", 400, "1 to 4000"),
            ("buckets=9", 400, "serial_number is not a number"),
            ("format=xlsx", 400, "json or csv"),
            ("since=1h", 400, "'since' is none of"),
        ]:
            reply = await site.ask(f"{ROUTE}?{query}")
            assert (reply.status, words in reply.data["message"]) == (status, True), reply.data

        async def fail(*_, **__):
            raise HistoryUnavailable("disk I/O error")

        monkeypatch.setattr(site.runtime.history, "read", fail)
        with pytest.raises(aiohttp.ClientPayloadError):
            await site.ask(f"{ROUTE}?format=csv")
        assert "broke off" in (await gateway("history", site.rig.path, "toy1", code=1)).err
        monkeypatch.setattr(site.runtime.history, "ask", fail)
        assert (await site.ask(ROUTE)).status == 503


def test_retention_is_set_in_either_section_but_not_in_both(tmp_path):
    rig = Rig(tmp_path)
    rig.save("opcua: {history_age: 2d}\nhistory: {size: 1MB}" + TOY)
    assert load_site(rig.path).history.model_dump() == {"age": 172_800, "size": 1_000_000}
    rig.save("opcua: {history_age: 2d}\nhistory: {age: 3d}" + TOY)
    with pytest.raises(ConfigError, match="the same setting"):
        load_site(rig.path)
