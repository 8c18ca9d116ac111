import asyncio
import resource
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

from asyncua import ua

from gateway.cli.client import connect
from gateway.formats.tables import read_table
from gateway.opcua import limits
from tests.support.command import gateway
from tests.support.opcua import (
    MAPPED_TOY,
    OPEN,
    ask,
    call,
    connected,
    new_client,
    open_site,
    own,
    read,
    set_and_poll,
    write,
)
from tests.support.rig import plant
from tests.support.waiting import until

NEVER = ua.get_win_epoch()
LONG_AGO = datetime(2001, 1, 1, tzinfo=UTC)
MAPPING = "point,access,history\ntemperature,r,yes\noverheat,r,yes\nfan,rw,"
ART = """
timezone: Asia/Tokyo
lines: {bus: {port: $tmp/bus, devices: {heat: {driver: art01, address: 5}}}}
"""
COLUMN = "heat/Archives/archive.read.temperature1"


async def page(client, nodes, start=LONG_AGO, end=NEVER, most=0, bounds=False, after=None):
    response = await ask(
        client,
        "HistoryRead",
        HistoryReadDetails=ua.ReadRawModifiedDetails(False, start, end, most, bounds),
        TimestampsToReturn=ua.TimestampsToReturn.Source,
        ReleaseContinuationPoints=False,
        NodesToRead=[ua.HistoryReadValueId(own(node), ContinuationPoint=after) for node in nodes],
    )
    return response.Results


async def pages(client, node, *span, **options):
    found, after = [], None
    while after or not found:
        (result,) = await page(client, [node], *span, after=after, **options)
        result.StatusCode.check()
        found.append(result.HistoryData.DataValues)
        after = result.ContinuationPoint
    return found


async def values(client, node, *span, **options):
    found = await pages(client, node, *span, **options)
    return [[each.Value.Value for each in one] for one in found]


async def test_recorded_values_are_read_by_range_direction_and_page(tmp_path):
    async with open_site(tmp_path, MAPPED_TOY, toy_csv=MAPPING) as (rig, runtime, client):
        node = "toy1.temperature"
        for value in (22, 23, 24, 25):
            await set_and_poll(rig, runtime, "temperature", value)
        (everything,) = await pages(client, node)
        at = {each.Value.Value: each.SourceTimestamp for each in everything}
        tick = timedelta(microseconds=1)
        for span, options, expected in [
            ((), {"most": 2}, [[21.5, 22], [23, 24], [25]]),
            ((at[22], at[24]), {}, [[22, 23]]),
            ((at[24], at[22]), {}, [[24, 23]]),
            ((at[23], at[23]), {}, [[23]]),
            ((NEVER, at[24]), {"most": 3}, [[24, 23, 22], [21.5]]),
            ((at[22] + tick, at[24] - tick), {"bounds": True}, [[22, 23, 24]]),
            ((at[22], at[24]), {"bounds": True, "most": 1}, [[22], [23], [24]]),
            ((at[24] - tick, at[22] + tick), {"bounds": True}, [[24, 23, 22]]),
            ((at[25] + tick, NEVER), {"bounds": True}, [[25, None]]),
            ((LONG_AGO, at[22]), {"bounds": True, "most": 1}, [[None], [21.5], [22]]),
            ((at[22], LONG_AGO), {"bounds": True, "most": 2}, [[22, 21.5], [None]]),
            ((at[25] + tick, NEVER), {}, [[]]),
        ]:
            assert await values(client, node, *span, **options) == expected, (span, options)
        later = at[25] + timedelta(days=1)
        ((first, *_, last),) = await pages(client, node, LONG_AGO, later, bounds=True)
        assert (first.SourceTimestamp, last.SourceTimestamp) == (LONG_AGO, later)
        assert {first.StatusCode.name, last.StatusCode.name} == {"BadBoundNotFound"}
        ((flag,),) = await pages(client, "toy1.overheat")
        assert flag.Value == ua.Variant(False)
        results = await page(client, ["toy1.fan", "toy1.nothing", node], after=b"?")
        assert results[1].StatusCode.name == "BadNodeIdUnknown"
        assert results[2].StatusCode.name == "BadContinuationPointInvalid"
        (unmarked,) = await page(client, ["toy1.fan"])
        assert unmarked.StatusCode.name == "BadHistoryOperationUnsupported"


async def test_pages_shrink_to_fit_the_clients_message_size(tmp_path):
    async with open_site(tmp_path, MAPPED_TOY, toy_csv=MAPPING) as (rig, runtime, _):
        for value in range(22, 28):
            await set_and_poll(rig, runtime, "temperature", value)
        modest = new_client(rig)
        modest.max_messagesize = 10_000
        async with modest:
            first, *_ = await page(modest, ["toy1.temperature"] * 100)
            (rest,) = await page(modest, ["toy1.temperature"], after=first.ContinuationPoint)
        found = first.HistoryData.DataValues + rest.HistoryData.DataValues
        assert [each.Value.Value for each in found] == [21.5, *range(22, 28)]


async def test_a_devices_archive_is_read_by_its_own_times(tmp_path):
    async with open_site(tmp_path, ART) as (rig, runtime, client):
        unit, device = rig.units["heat"], runtime.devices["heat"]
        first = datetime.now().replace(minute=0, second=0, microsecond=0) + timedelta(days=3)
        for value, hours in enumerate([0, 1, 1, 1, 2]):
            unit.add_record(first + timedelta(hours=hours), [value, 50 + value, *[0] * 6])
        unit.set("clock", first + timedelta(hours=2))
        start = first.replace(tzinfo=UTC) - timedelta(hours=9)
        end = start + timedelta(hours=2)
        fetches, run_action = [], device.run_action
        device.run_action = lambda *arguments: fetches.append(1) or run_action(*arguments)

        one, two = await page(client, [COLUMN, COLUMN.replace("1", "2")], start, end)
        assert [each.Value.Value for each in two.HistoryData.DataValues] == [50, 51, 52, 53]
        assert one.HistoryData.DataValues[0].SourceTimestamp == start
        assert await values(client, COLUMN, start, most=2) == [[0, 1], [2, 3], [4]]
        assert len(fetches) == 2
        assert await values(client, COLUMN, end, start, most=2) == [[4, 3], [2, 1]]
        (newest,) = await page(client, [COLUMN], NEVER, most=2)
        assert [each.Value.Value for each in newest.HistoryData.DataValues] == [4, 3]
        assert await read(client, COLUMN) == (None, "BadNotReadable")

        status, (times, column, *_) = await call(
            client, "heat", "heat.archive.read", start, NEVER, 2
        )
        assert (status, times[-1], column) == ("Good", end, [3, 4])
        rig.unplug("bus")
        await until(lambda: not device.health.online)
        assert (await page(client, [COLUMN]))[0].StatusCode.name == "BadNoCommunication"


async def test_the_hour_that_autumn_repeats_is_told_apart_in_pages_and_files(tmp_path):
    async with open_site(tmp_path, ART.replace("Asia/Tokyo", "Europe/Berlin")) as (rig, _, client):
        unit, change = rig.units["heat"], datetime(2025, 10, 26, 1, tzinfo=UTC)
        unit.poke(0x1000, b"\xff" * 0xF000)
        unit._records = 0
        unit.add_record(datetime(2024, 10, 27, 2), [9] * 8)  # alone, so it could be either
        for value, hour in enumerate([1, 2, 2, 3]):
            unit.add_record(datetime(2025, 10, 26, hour), [value] * 8)
        unit.set("clock", datetime(2025, 10, 26, 3, 5))
        found = [each for part in await pages(client, COLUMN, most=1) for each in part]
        assert [each.StatusCode.name for each in found] == ["Uncertain", *["Good"] * 4]
        hours = [(each.SourceTimestamp - change) / timedelta(hours=1) for each in found[1:]]
        assert hours == [-2, -1, 0, 1]
        assert await values(client, COLUMN, change, most=1) == [[2], [3]]
        assert await values(client, COLUMN, change, change - timedelta(days=1)) == [[2, 1, 0]]

        command = "call", rig.path, "heat", "archive.read"
        ran = await gateway(*command, "--json")
        assert [row["time"][11:] for row in ran.json[2:4]] == ["02:00:00+02:00", "02:00:00+01:00"]
        assert [bool(row["time_doubt"]) for row in ran.json] == [True, *[False] * 4]
        assert "may be an hour off" in ran.err
        for name in ("out.csv", "out.xlsx"):
            await gateway(*command, "-o", tmp_path / name)
            heading, *rows = read_table((tmp_path / name).read_bytes(), name).rows
            column = heading.cells.index("utc_offset")
            assert [row.cells[column] for row in rows[2:4]] == ["UTC+02:00", "UTC+01:00"]


async def test_an_archive_that_may_be_incomplete_says_so_wherever_it_is_read(tmp_path):
    async with open_site(tmp_path, ART) as (rig, _, client):
        rig.units["heat"].poke(
            0x1100, bytes.fromhex("00 00 06 01 01 00 01 14") + bytes(7) + b"\x1d"
        )
        (result,) = await page(client, [COLUMN])
        assert result.StatusCode.name == "GoodResultsMayBeIncomplete"
        assert len(result.HistoryData.DataValues) == 47
        status, _ = await call(client, "heat", "heat.archive.read", LONG_AGO)
        assert status == "GoodResultsMayBeIncomplete"
        times, *_ = await client.get_node(own("heat")).call_method(
            own("heat.archive.read"), LONG_AGO
        )
        assert len(times) == 47
        ran = await gateway("call", rig.path, "heat", "archive.read", "since=2001-01-01", "--json")
        assert len(ran.json) == 47
        assert "may be incomplete: records are misdated" in ran.err
        async with connect(rig.folder / "state") as api:
            for limit, incomplete in ((100, True), (3, False)):
                route = "/api/v1/devices/heat/actions/archive.read"
                answer = await api._post(route, {"arguments": {"limit": limit}})
                assert (answer["code"], answer["incomplete"]) == (0, incomplete)


async def test_archive_fetches_are_bounded_and_let_polls_pass(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ARCHIVE_FETCHES", 1)
    lines = ART.replace("address: 5", "address: 5, poll: 100ms, mapping: heat.csv")
    lines = lines.replace("devices:", "baud: 57600, devices:")
    options = {"simulate": {"paced": True}, "heat_csv": "point\ntemperature1"}
    async with open_site(tmp_path, lines, **options) as (rig, runtime, client):
        device = runtime.devices["heat"]
        for hours in range(200):
            rig.units["heat"].add_record(datetime.now() + timedelta(hours=hours), [1] * 8)
        rig.units["heat"].set("clock", datetime.now() + timedelta(hours=199))
        reading = asyncio.create_task(page(client, [COLUMN]))
        await until(lambda: device.progress)
        rig.units["heat"].set("temperature1", 99)
        await until(lambda: device.store.points["temperature1"].value == 99)
        (second,) = await page(client, [COLUMN], LONG_AGO + timedelta(days=1))
        assert second.StatusCode.name == "BadResourceUnavailable"
        assert not reading.done()
        reading.cancel()


async def test_history_survives_a_full_disk_and_kill_9(tmp_path):
    async def record(value):
        rig.units["toy1"].set("temperature", value)
        await until(lambda: holds("toy1.temperature", value))

    async def holds(node, value):
        return (await read(client, node))[0] == value

    alarm = "/Alarms/history/ActiveState/Id"
    async with plant(tmp_path, OPEN + MAPPED_TOY, toy_csv=MAPPING) as rig:
        async with rig.process() as process, connected(rig) as client:
            await record(21.5)
            assert await values(client, "toy1.temperature") == [[21.5]]
            # To the process, no file can grow any more.
            _, unlimited = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1, unlimited))
            await record(22)
            await until(lambda: holds(alarm, True))
            await record(23)
            assert await write(client, {"toy1.fan": 1}) == ["Good"]
            assert await values(client, "toy1.temperature") == [[21.5]]
            await record(24)
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
            await until(lambda: holds(alarm, False))
            (before,) = await values(client, "toy1.temperature")
            assert (before[:2], before[-1]) == ([21.5, None], 24)
            process.kill()
            await process.wait()
        with closing(sqlite3.connect(tmp_path / "state/history.sqlite")) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        async with rig.gateway(), connected(rig) as client:
            assert await values(client, "toy1.temperature") == [[*before, None, 24]]
