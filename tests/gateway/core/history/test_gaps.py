"""When the rows of the history begin, in virtual time."""

import asyncio
import time
from unittest.mock import patch

from gateway.core.history.rows import SECOND, microseconds
from gateway.core.values.store import Quality
from tests.support.bench import stall
from tests.support.slow_line import run

MAPPING = "point,history\ntemperature1,yes\nvalve.manual,yes\n"


def record(tmp_path, scene, round_trip=0.01, **keys):
    """By point, each row's seconds since the start, and its quality."""

    async def recording(site):
        history, began = site.runtime.history, microseconds(time.time())
        site.unit.set("temperature1", 50)
        history._follow_site()
        site.runtime.changed.listen(history._changed)
        await scene(site)
        history._repeat_steady_values()
        rows = {"temperature1": [], "valve.manual": []}
        for row in history._unsaved:
            rows[row.series[1]].append(((row.time - began) / SECOND, row.quality))
        return rows

    (tmp_path / "m.csv").write_text(MAPPING)
    return run(recording, tmp_path, "art01", round_trip, top="history:", mapping="m.csv", **keys)


def test_the_gap_of_a_freeze_begins_when_the_value_became_overdue(tmp_path):
    async def scene(site):
        await asyncio.sleep(10)
        stall(60)
        await asyncio.sleep(3)

    *_, (gap, stale), (back, good) = record(tmp_path, scene, line={})["temperature1"]
    assert (stale, good) == (Quality.STALE, Quality.GOOD)
    assert 15 <= gap <= 16 and 70 <= back <= 71


def test_a_step_of_the_clock_during_a_freeze_does_not_put_off_the_gap(tmp_path):
    async def scene(site):
        await asyncio.sleep(10)
        stall(60)
        with patch.object(time, "time", lambda before=time.time: before() + 86400):
            await asyncio.sleep(3)

    *_, (gap, stale), (back, _) = record(tmp_path, scene, line={})["temperature1"]
    assert stale is Quality.STALE and 15 <= gap <= 16 and back > 86400


def test_a_value_that_was_asked_for_before_its_gap_began_still_ends_the_gap(tmp_path):
    async def scene(site):
        await asyncio.sleep(10)
        site.device.store.mark_all_stale()
        await asyncio.sleep(20)

    rows = record(tmp_path, scene, round_trip=8)["temperature1"]
    assert sorted(rows, key=lambda row: row[0]) == rows
    assert rows[-1][1] is Quality.GOOD and Quality.STALE in dict(rows).values()


def test_a_point_that_never_had_a_value_is_not_recorded_in_1970(tmp_path):
    rows = record(tmp_path, lambda site: asyncio.sleep(1))
    assert rows["valve.manual"] == [(0, Quality.ABSENT)]
