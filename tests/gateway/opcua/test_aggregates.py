"""Against the example historians and result tables of OPC UA Part 13, Annex A.

A row is `value status`, where the status is Good, Uncertain or Bad with the bits Calculated,
Interpolated, Partial and Multiple; `-` is BadNoData, and `@` gives a raw value's own time.
`!` marks a row that the annex calls good, though a gap reaches into its interval.
"""

from contextlib import asynccontextmanager, closing
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua

from gateway.core.history.file import HistoryFile
from gateway.core.history.recording import Recording
from gateway.core.history.rows import microseconds
from gateway.core.values.store import Quality
from gateway.opcua import limits
from gateway.opcua.services.history import processed
from gateway.opcua.services.history.processed import Processing
from tests.support.opcua import MAPPED_TOY, ask, connected, open_site, own, read

NOON = datetime(2012, 1, 2, 12, tzinfo=UTC)
NEVER = ua.get_win_epoch()
SERIES, NODE = ("toy1", "temperature"), "toy1.temperature"
BAD, UNCERTAIN = (None, Quality.WAITING), (70, Quality.STALE)
FIRST = {10: 10, 20: 20, 30: 30, 40: BAD, 50: 50, 60: 60, 70: UNCERTAIN, 80: 80, 90: 90}
SECOND = {2: 10, 25: 20, 28: 25, 39: 30, 42: BAD, 48: 40, 52: 50, 72: 60, 77: UNCERTAIN}
SECOND |= {83: 70, 86: 80, 90: 90}
# Values; then TreatUncertainAsBad, PercentDataBad and PercentDataGood.
HISTORIANS = {1: (FIRST, False, 100, 100), 2: (SECOND, True, 100, 100), 3: (SECOND, True, 50, 50)}
ANNEX = {
    ("Interpolative", 3, 5): """-, 10 GI, 10 GI, 10 GI, 10 GI, 20 G, 25 GI, 25 GI, 30 GI, 30 UI,
        40 GI, 50 GI, 50 GI, 50 GI, 50 GI, 60 GI, 60 UI, 70 GI, 90 G, 90 UI""",
    ("Average", 1, 5): """-, -, 10 GC, -, 20 GC, -, 30 GC, -, -, -,
        50 GC, -, 60 GC, -, -, -, 80 GC, -, 90 GC, -""",
    ("Average", 2, 5): """10 GC, -, -, -, -, 22.5 GC, -, 30 GC, -, 40 UC!,
        50 GC, -, -, -, 60 GC, -, 70 UC!, 80 GC, 90 GC, -""",
    ("Average", 3, 5): """10 GC, -, -, -, -, 22.5 GC, -, 30 GC, -, 40 GC,
        50 GC, -, -, -, 60 GC, -, 70 GC, 80 GC, 90 GC, -""",
    ("TimeAverage", 1, 5): """-, -, 12.5 GC, 17.5 GC, 22.5 GC, 27.5 GC, 32.5 UC, 37.5 UC, 42.5 UC,
        47.5 UC, 52.5 GC, 57.5 GC, 62.5 UC, 67.5 UC, 72.5 UC, 77.5 UC, 82.5 GC,
        87.5 GC, 90 UCP, -""",
    ("TimeAverage", 3, 5): """10.652 UCP, 12.391 GC, 14.565 GC, 16.739 GC, 18.913 GC, 23.682 GC,
        27.045 GC, 29.384 UC, 33.889 UC, 40 UC, 49.45 GC, 52.75 GC, 55.25 GC, 57.75 GC, 60.618 UC,
        65 UC, 70.515 UC, 83.667 GC, 90 UCP, -""",
    ("Minimum", 1, 16): "10 GCP, 20 GC, -, 50 UC!, -, 80 GP, -",
    ("Minimum", 3, 16): "10 GCP, 20 GC, 30 UC, 40 G, 60 UC, 70 UCP!, -",
    ("Maximum", 1, 16): "10 GCP, 30 GC, -, 60 UC!, -, 90 GCP, -",
    ("Maximum", 3, 16): "10 GCP, 25 GC, 30 UC, 50 GC, 60 UC, 90 UCP!, -",
    # The annex leaves Calculated out of the bad row; the text has it "set always".
    ("Count", 1, 16): "1 GCP, 2 GC, BC, 2 UC!, 0 UC, 2 GCP, -",
    ("Count", 2, 16): "1 GCP, 2 GC, 1 UC, 2 GC, 1 UC, 3 UCP!, -",
    ("Count", 3, 16): "1 GCP, 2 GC, 1 GC, 2 GC, 1 GC, 3 GCP, -",
    ("Start", 1, 16): "10 GP@10, 20 G@20, B@40, 50 G@50, 70 U@70, 80 GP, -",
    ("Start", 3, 16): "10 GP@2, 20 G@25, 30 G@39, 40 G, 60 G@72, 70 GP@83, -",
    ("End", 1, 16): "10 GP@10, 30 G@30, B@40, 60 G@60, 70 U@70, 90 GP@90, -",
    ("End", 3, 16): "10 GP@2, 25 G@28, B@42, 50 G@52, 70 U@77, 90 GP@90, -",
}


def at(seconds):
    return NOON + timedelta(seconds=seconds)


def record(folder, values, until):
    folder.mkdir(mode=0o700, exist_ok=True)
    rows = [
        (SERIES, microseconds(at(time)), *(v if isinstance(v, tuple) else (v, Quality.GOOD)))
        for time, v in values.items()
    ]
    with closing(HistoryFile(folder / "history.sqlite")) as file:
        file.append(rows, microseconds(at(until)))


def function(name):
    return ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{name}"))


def details(names, start, end, seconds, *rules):
    given = ua.AggregateConfiguration(not rules, *rules)
    ends = (at(time) if isinstance(time, int) else time for time in (start, end))
    return ua.ReadProcessedDetails(*ends, seconds * 1000, list(map(function, names.split())), given)


def written(value, status):
    if status == ua.StatusCodes.BadNoData:
        return "-"
    assert bool(status & 0x400) == bool(status & 0x1F)
    bits = "".join(bit for n, bit in {1: "C", 2: "I", 4: "P", 16: "M"}.items() if status & n)
    return ("" if value is None else f"{round(value, 3):g} ") + "GUB"[status >> 30] + bits


async def table(folder, name, *question):
    work = Processing.of_intervals(details(name, *question), function(name))
    results = [each async for each in work.results(Recording(folder), SERIES, 0, 100)]
    return ", ".join(
        written(value, status) + (f"@{(time - microseconds(NOON)) / 1e6:g}" * (time != start))
        for start, (time, value, status) in zip(work.times, results, strict=True)
    )


@pytest.mark.parametrize("historian", HISTORIANS)
async def test_the_standards_examples(tmp_path, monkeypatch, historian):
    monkeypatch.setattr(processed, "PAGE", 2)
    values, *rules = HISTORIANS[historian]
    record(tmp_path, values, until=90)
    for (name, number, seconds), rows in ANNEX.items():
        if number == historian:
            expected = " ".join(rows.replace("!", "").split())
            assert await table(tmp_path, name, 0, 100, seconds, *rules) == expected, name


async def test_reversed_time_short_intervals_steady_values_and_long_gaps(tmp_path):
    record(tmp_path, {0: 10, 10: 30, 15: 10, 20: 20, 40: BAD, 70: 50}, until=100)
    for question, expected in [
        (("Count", 20, 0, 10), "2 GC, 1 GC"),
        (("Maximum", 20, 0, 10), "20 G, 30 G"),
        (("End", 20, 0, 8), "20 G, 30 G@10, -"),
        (("Interpolative", 20, 0, 8), "20 G, 30 GI, 10 GI"),
        (("TimeAverage", 20, 0, 10), "17.5 GC, 20 GC"),
        (("Minimum", 0, 25, 20), "10 GM, 20 GP"),
        (("Average", 0, 25, 0), "17.5 GC"),
        (("Count", 20, 100, 10), "1 GC, 0 GC, BC, BC, BC, 1 GC, 0 GC, 0 GC"),
        (("Interpolative", 35, 110, 20), "20 GI, 20 UI, 50 GI, 50 GI"),
        (("TimeAverage", 50, 120, 20), "44 UC, 50 GC, 50 UCP, -"),
        (("TimeAverage2", 0, 120, 25), "16 GC, 20 UC, 50 UC, 50 GC, -"),
        (("TimeAverage2", 25, 75, 25, True, 70, 60), "20 GC, BC"),
    ]:
        assert await table(tmp_path, *question) == expected, question


@asynccontextmanager
async def historian(folder):
    record(folder / "state", SECOND, until=95)
    mapping = "point,history\ntemperature,yes\noverheat,yes\nfan,"
    async with open_site(folder, MAPPED_TOY, toy_csv=mapping) as (rig, _, client):
        yield rig, client


async def history(client, question, nodes=(NODE,), point=None, release=False):
    response = await ask(
        client,
        "HistoryRead",
        HistoryReadDetails=question,
        TimestampsToReturn=ua.TimestampsToReturn.Source,
        ReleaseContinuationPoints=release,
        NodesToRead=[ua.HistoryReadValueId(own(node), ContinuationPoint=point) for node in nodes],
    )
    return response.Results


def rows(result):
    values = result.HistoryData.DataValues
    return ", ".join(written(each.Value.Value, each.StatusCode.value) for each in values)


async def test_a_client_finds_and_reads_aggregates_and_values_at_times(tmp_path):
    async with historian(tmp_path) as (_, client):
        folder = client.get_node(ua.ObjectIds.HistoryServerCapabilities_AggregateFunctions)
        offered = {node.nodeid for node in await folder.get_children()}
        assert offered == {function(name) for name, *_ in ANNEX} | {function("TimeAverage2")}
        path = ["0:HA Configuration", "0:AggregateConfiguration", "0:PercentDataGood"]
        assert await (await client.get_node(own(NODE)).get_child(path)).read_value() == 100
        assert await read(client, f"{NODE}/HA Configuration/Stepped") == (True, "Good")

        results = await history(client, details("Maximum Count", 16, 48, 16), [NODE] * 2)
        assert list(map(rows, results)) == ["25 GC, 30 UC", "2 GC, 1 UC"]
        last = [each.HistoryData.DataValues[-1] for each in results]
        assert [each.Value.VariantType.name for each in last] == ["Double", "Int32"]
        assert {each.SourceTimestamp for each in last} == {at(32)}
        times = [at(time) for time in (45, 25, 0, 30, 42, 93, 3600)]
        for simple, expected in [
            (False, "30 UI, 20 G, -, 25 GI, 30 UI, 90 GI, 90 UI"),
            (True, "-, 20 G, -, 25 GI, B, 90 GI, -"),
        ]:
            assert rows(*await history(client, ua.ReadAtTimeDetails(times, simple))) == expected
        (steady,) = await history(client, ua.ReadAtTimeDetails([datetime.now(UTC)]))
        assert rows(steady) == "21.5 GI"

        for question, node, status in [
            (ua.ReadRawModifiedDetails(False, NEVER, NEVER, 0), NODE, "BadHistoryOperationInvalid"),
            (details("Count", NEVER, 9, 1), NODE, "BadHistoryOperationInvalid"),
            (details("Count", 9, 9, 1), NODE, "BadInvalidArgument"),
            (details("Count", 0, 9, -1), NODE, "BadInvalidArgument"),
            (details("Count", 0, 9, float("nan")), NODE, "BadInvalidArgument"),
            (details("Count", 0, 9, 1e300), NODE, "Good"),
            (details("Count", 0, datetime.max.replace(tzinfo=UTC), 0), NODE, "Good"),
            (details("Count", 0, 9, 1, True, 80, 0), NODE, "BadAggregateInvalidInputs"),
            (details("Count", 0, 9, 1, True, 101, 100), NODE, "BadAggregateInvalidInputs"),
            (details("Count End", 0, 9, 1), NODE, "BadAggregateListMismatch"),
            (ua.ReadProcessedDetails(at(0), at(9), 0, None), NODE, "BadAggregateListMismatch"),
            (details("Total", 0, 9, 1), NODE, "BadAggregateNotSupported"),
            (details("Average", 0, 9, 1), "toy1.overheat", "BadAggregateNotSupported"),
            (details("Count", 0, 9, 1), "toy1.fan", "BadHistoryOperationUnsupported"),
            (ua.ReadAtTimeDetails(None), NODE, "GoodNoData"),
            (ua.ReadAtTimeDetails([NOON] * 5001), NODE, "BadTooManyOperations"),
        ]:
            (result,) = await history(client, question, [node])
            assert result.StatusCode.name == status, str(question)[:300]


async def test_a_continuation_point_serves_once_for_its_own_session_and_node(tmp_path, monkeypatch):
    async def status(*arguments, **options):
        return (await history(*arguments, **options))[0].StatusCode.name

    monkeypatch.setattr(limits, "MAX_HISTORY_VALUES_PER_RESULT", 2)
    monkeypatch.setattr(limits, "MAX_HISTORY_CONTINUATION_POINTS", 2)
    invalid = "BadContinuationPointInvalid"
    async with historian(tmp_path) as (rig, client), connected(rig) as other:
        for question, expected in [
            (details("Maximum", 64, 16, 16), ["50 GC, 40 UC", "25 GC"]),
            (ua.ReadAtTimeDetails([at(2), at(25), at(28)]), ["10 G, 20 G", "25 G"]),
            (ua.ReadRawModifiedDetails(False, at(0), at(30), 0, False), ["10 G, 20 G", "25 G"]),
        ]:
            (first,) = await history(client, question)
            point = first.ContinuationPoint
            assert await status(other, question, point=point) == invalid
            assert await status(client, question, ["toy1.overheat"], point) == invalid
            (second,) = await history(client, question, point=point)
            assert ([rows(first), rows(second)], second.ContinuationPoint) == (expected, None)
            assert await status(client, question, point=point) == invalid
        oldest, _, newest = await history(client, question, [NODE] * 3)
        assert await status(client, question, point=oldest.ContinuationPoint) == invalid
        point = newest.ContinuationPoint
        assert await status(client, question, point=point, release=True) == "Good"
        assert await status(client, question, point=point, release=True) == invalid
        assert await status(client, question, point=point) == invalid
        monkeypatch.setattr(limits, "HISTORY_PAGE_TIME", 0)
        (slow,) = await history(client, details("Count", 16, 48, 16))
        assert (rows(slow), bool(slow.ContinuationPoint)) == ("2 GC", True)
