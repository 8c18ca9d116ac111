import itertools
import random
import sqlite3
from contextlib import closing

import pytest

from gateway.core.history import recording as module
from gateway.core.history.file import HistoryFile
from gateway.core.history.recording import Recording, bucket_width
from gateway.core.history.rows import SECOND
from gateway.core.values.store import Quality

SERIES = "toy1", "temperature"
START = 1_800_000_000 * SECOND
GOOD, STALE, GAP = Quality.GOOD, Quality.STALE, Quality.WAITING


@pytest.fixture
def file(tmp_path):
    with closing(HistoryFile(tmp_path / "history.sqlite")) as file:
        yield file


def add(file, rows, until):
    file.append(
        [(SERIES, START + at * SECOND, *rest) for at, *rest in rows], START + until * SECOND
    )


def summarise(file):
    while file.summarise(2 * START):
        pass
    return file._db.execute("SELECT count(*) FROM summaries").fetchone()[0]


async def values(folder, start, end):
    pages = Recording(folder).values(SERIES, START + start * SECOND, START + end * SECOND)
    found = [entry async for page in pages for entry in page]
    return [((each.position.time - START) / SECOND, each.value) for each in found]


async def buckets(folder, start, end, width):
    span = START + start * SECOND, START + end * SECOND, width * SECOND
    found = [each async for page in Recording(folder).buckets(SERIES, *span) for each in page]
    return [((each.start - START) / SECOND, *each[1:]) for each in found]


async def test_a_range_has_the_value_that_held_at_its_start_and_ends_with_the_recording(
    file, tmp_path, monkeypatch
):
    monkeypatch.setattr(module, "PAGE", 1)
    add(file, [(10, 1, GOOD), (20, 2, GOOD), (20, 3, GOOD), (30, 4, GOOD)], until=50)
    assert await values(tmp_path, 0, 10) == []
    assert await values(tmp_path, 12, 14) == [(10, 1)]
    assert await values(tmp_path, 10, 30) == [(10, 1), (20, 2), (20, 3)]
    assert await values(tmp_path, 25, 99) == [(20, 3), (30, 4), (50, None)]
    assert await values(tmp_path, 60, 99) == [(50, None)]


async def test_buckets_keep_peaks_gaps_and_steady_values(file, tmp_path):
    rows = [(15, 5, GOOD), (31, 90, GOOD), (32, 6, GOOD), (45, 99, STALE), (60, 7, GOOD)]
    add(file, rows, until=75)
    assert await buckets(tmp_path, 5, 90, 10) == [
        (5, None, None, None, True),
        (10, 5, 5, 5, True),
        (20, 5, 5, 5, False),
        (30, 5, 90, 6, False),
        (40, 6, 6, None, True),
        (50, None, None, None, True),
        (60, 7, 7, 7, False),
        (70, 7, 7, None, True),
        (80, None, None, None, True),
    ]


@pytest.mark.parametrize("seed", range(3))
async def test_summaries_change_no_plot_whoever_edits_the_file(file, tmp_path, monkeypatch, seed):
    monkeypatch.setattr(module, "TURN", 0)
    chance, seconds = random.Random(seed), 6000
    known = {
        at: (chance.randrange(1000), STALE if chance.random() < 0.004 else GOOD)
        for at in range(0, seconds, 7)
        if not 2000 < at < 2900
    }

    async def check():
        timeline, held = [], None
        for at in range(seconds):
            if at in known:
                held = known[at][0] if known[at][1] is GOOD else None
            timeline.append(held)
        start, end = chance.randrange(300), seconds - chance.randrange(300)
        edges, expected = [start, *range(900, end, 900), end], []
        for first, beyond in itertools.pairwise(edges):
            part = timeline[first:beyond]
            good = [value for value in part if value is not None] or [None]
            expected.append((first, min(good), max(good), part[-1], None in part))
        assert await buckets(tmp_path, start, end, 900) == expected

    add(file, [(at, *rest) for at, rest in known.items()], until=seconds)
    await check()
    assert summarise(file) == 18
    await check()
    # As the first release does: it expires by time, and appends whatever its clock says.
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as other, other:
        assert other.execute("PRAGMA user_version").fetchone() == (1,)
        other.execute("DELETE FROM samples WHERE time < ?", (START + 1390 * SECOND,))
        row = START + 4001 * SECOND, 5000, "good"
        other.execute("INSERT INTO samples VALUES (NULL, 1, ?, ?, ?)", row)
    known = {at: rest for at, rest in known.items() if at >= 1390} | {4001: (5000, GOOD)}
    await check()
    assert summarise(file) == 13
    await check()


def test_a_period_is_summarised_once_it_is_over(file):
    add(file, [(at, at, GOOD) for at in range(400)], until=400)
    for now, expected in [(400, [(0, 299)]), (600, [(0, 299), (300, 399)])]:
        while file.summarise(START + now * SECOND):
            pass
        assert file._db.execute("SELECT low, high FROM summaries").fetchall() == expected


def test_long_ranges_get_buckets_of_whole_summaries():
    widths = [bucket_width(seconds * SECOND, 1000) / SECOND for seconds in (1, 3600, 30 * 86400)]
    assert widths == [0.001, 3.6, 2700]
