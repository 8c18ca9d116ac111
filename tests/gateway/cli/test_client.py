import asyncio
import getpass
import json
import math
import os
import stat
import sys
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.cli.client import connect
from gateway.commissioning.device.session import SessionError
from gateway.status import Outcome
from gateway.web import control, replies, wire
from southbound import Action, Argument, Row, Table
from tests.support.rig import TOY, plant, run
from tests.support.toy import ToyDriver
from tests.support.waiting import until

ART01 = TOY.replace("toy1: {driver: toy", "heat: {driver: art01")


async def test_reads_are_fresh_and_writes_are_audited_under_the_account(tmp_path):
    site = TOY.replace("unit: 1", "mapping: few.csv")
    async with (
        plant(tmp_path, site, few_csv="point\ntemperature\n") as rig,
        rig.gateway() as runtime,
        connect(tmp_path / "state") as remote,
    ):
        rig.units["toy1"].set("limit.low", 7.5)
        values = await remote.read("toy1", ["limit.low", "status.online", "lamp"])
        assert values == {"limit.low": 7.5, "status.online": True, "lamp": None}
        results = await remote.write("toy1", {"fan": 1, "command.erase": True})
        assert [result.outcome for result in results.values()] == [Outcome.OK] * 2
        assert runtime.audit.recent[-1].who == f"cli {getpass.getuser()}"
        mode = (tmp_path / "state/control.sock").stat().st_mode
        assert stat.S_ISSOCK(mode) and stat.S_IMODE(mode) == 0o600
    assert dict(rig.units["toy1"].applied) == {"fan": 1, "command.erase": True}
    assert not (tmp_path / "state/control.sock").exists()


async def test_failures_come_back_as_results(tmp_path):
    async with plant(tmp_path, TOY) as rig, rig.gateway(), connect(tmp_path / "state") as remote:
        for device, point in (("toy1", "nope"), ("no/such device", "fan")):
            with pytest.raises(SessionError, match="has no") as caught:
                await remote.read(device, [point])
            assert caught.value.result.outcome is Outcome.NOT_SUPPORTED
        results = await remote.write("toy1", {"fan": 1, "limit.low": math.nan})
        assert [r.outcome for r in results.values()] == [Outcome.ABANDONED, Outcome.INVALID_VALUE]
        assert (await remote.write("nope", {"fan": 1}))["fan"].outcome is Outcome.NOT_SUPPORTED
        result, records = await remote.call("toy1", "sample", {"count": 0})
        assert (result.outcome, records) == (Outcome.INVALID_VALUE, [])


async def test_times_and_archives_cross(tmp_path, monkeypatch):
    monkeypatch.setattr(replies, "CHUNK", 1)
    async with plant(tmp_path, ART01) as rig, rig.gateway(), connect(tmp_path / "state") as remote:
        moment = datetime(2031, 5, 6, 7, 8, 9, tzinfo=UTC)
        result, records = await remote.call("heat", "archive.read", {"limit": 20})
        assert result.ok and len(records) == 20
        assert records[0]["time"] < records[-1]["time"] < moment
        assert (await remote.write("heat", {"clock": moment}))["clock"].ok
        assert (await remote.read("heat", ["clock"]))["clock"] - moment < timedelta(minutes=1)


@pytest.fixture
def upload(monkeypatch):
    """Gives the toy an action that notes its arguments, and ends when `finish` is set."""

    async def upload(link, **arguments):
        upload.received = arguments
        link.progress(1, 2)
        await upload.finish.wait()
        return []

    upload.finish, upload.received = asyncio.Event(), None
    arguments = (Argument("image", bytes, "Image"), Argument("table", Table, "Table"))
    action = Action("upload", "Upload", upload, arguments=arguments, service=True)
    monkeypatch.setattr(ToyDriver, "actions", [action])
    return upload


async def test_an_upload_keeps_its_types_and_tells_its_progress(tmp_path, upload):
    arguments = {"image": os.urandom(2**21), "table": Table((Row(3, ("08:00", "день")),))}
    seen = []

    def progress(done, total):
        seen.append((done, total))
        upload.finish.set()

    async with plant(tmp_path, TOY) as rig, rig.gateway(), connect(tmp_path / "state") as remote:
        result, _ = await remote.call("toy1", "upload", arguments, progress)
    assert result.ok and seen[0] == (1, 2)
    assert upload.received == arguments


async def test_an_archive_read_ends_when_its_client_goes(tmp_path):
    async with (
        plant(tmp_path, TOY, simulate={"paced": True}) as rig,
        rig.gateway() as runtime,
        connect(tmp_path / "state") as remote,
    ):
        device = runtime.devices["toy1"]
        calling = asyncio.create_task(remote.call("toy1", "sample", {"count": 1000}))
        device.progress = ("sample", 0, 1)  # the device clears it when the action ends
        await until(lambda: device.totals.exchanges > 30)
        calling.cancel()
        await until(lambda: device.progress is None)
        assert device.totals.exchanges < 1000


async def test_a_killed_gateway_leaves_an_unknown_outcome_and_a_harmless_file(tmp_path):
    state = tmp_path / "state"
    async with plant(tmp_path, TOY.replace("devices:", "timeout: 30s\n    devices:")) as rig:
        async with rig.process() as gateway, connect(state) as remote:
            await until(lambda: "toy1 is online" in gateway.output)
            rig.units["toy1"].on_set = "lose_reply"
            writing = asyncio.create_task(remote.write("toy1", {"command.ring": True}))
            await until(lambda: rig.units["toy1"].writes)
            gateway.kill()
            assert (await writing)["command.ring"].outcome is Outcome.OUTCOME_UNKNOWN
            await gateway.wait()
            assert (await remote.write("toy1", {"fan": 1}))["fan"].outcome is Outcome.LINE_DOWN
        assert (state / "control.sock").exists()
        async with connect(state) as remote:
            assert remote is None
        async with rig.gateway(), connect(state) as remote:
            assert await remote.read("toy1", ["fan"]) == {"fan": 0}


@pytest.mark.parametrize("platform", ["linux", "no /proc", "no Unix sockets"])
async def test_a_deep_state_folder_works_on_each_platform(tmp_path, monkeypatch, platform):
    monkeypatch.setattr(control, "HAS_UNIX_SOCKETS", platform != "no Unix sockets")
    if platform == "no /proc":
        monkeypatch.setattr(control, "OPEN_FILES", tmp_path / "missing")
    state = tmp_path / ("deep" * 40)
    async with connect(state) as remote:
        assert remote is None
    async with plant(tmp_path, f"state: {state}" + TOY) as rig, rig.gateway():
        async with connect(state) as remote:
            assert (await remote.write("toy1", {"fan": 1}))["fan"].ok
        if platform == "no Unix sockets":
            file = state / "control.json"
            file.write_text(file.read_text().replace('"token": "', '"token": "x'))
            async with connect(state) as remote:
                assert remote is None
    assert not list(state.glob("control.*"))


async def test_the_plant_runs_where_no_socket_can_be_made(tmp_path, caplog):
    (tmp_path / "state/control.sock").mkdir(parents=True)
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        assert runtime.ready
    assert "alarm: Commands cannot reach the gateway" in caplog.text


async def test_the_client_does_not_import_the_server():
    _, modules, _ = await run(
        sys.executable, "-c", "import sys, gateway.cli.client; print(*sys.modules)"
    )
    assert "gateway.cli.client" in modules.split()
    assert not {"gateway.web.server", "aiohttp.web", "gateway.core.runtime"} & {*modules.split()}


rows = st.builds(Row, st.integers(), st.lists(st.text()).map(tuple))


@given(
    st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), st.text(), st.binary())
    | st.datetimes(datetime(2000, 1, 1), datetime(2100, 1, 1), timezones=st.just(UTC) | st.none())
    | st.builds(Table, st.lists(rows).map(tuple))
)
def test_each_value_comes_back_through_strict_json(value):
    back = wire.decode(json.loads(json.dumps(wire.encode(value), allow_nan=False)))
    assert type(back) is type(value)
    assert back == value or (math.isnan(back) and math.isnan(value))
