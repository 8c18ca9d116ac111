import shutil
import sqlite3
from contextlib import closing

import pytest

from gateway.core.history.file import HistoryFile
from gateway.core.history.rows import Position
from gateway.core.values.store import Quality

SERIES = "toy1", "temperature"
DAY = 86400


def opened(folder):
    file = HistoryFile(folder / "history.sqlite")
    file._db.execute("PRAGMA synchronous = OFF")  # hundreds of small steps
    return closing(file)


@pytest.fixture
def file(tmp_path):
    with opened(tmp_path) as file:
        yield file


def add(file, values, day=0):
    now = (20_000 + day) * DAY * 10**6
    file.append([(SERIES, now + n, n, Quality.GOOD) for n in values], now)


def kept(file):
    return sorted(
        entry.value for entry in file.reader.read(SERIES, Position(0, 0), 2**62, True, 10**6)
    )


def used(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


def disk_of(monkeypatch, folder, free):
    """A disk of 20 MB, whose reserve is 1 MB. Returns the least room that it has had."""
    usage, size, least = shutil.disk_usage(folder), used(folder) + free, [free]

    def measure(_):
        least[0] = min(least[0], size - used(folder))
        return usage._replace(total=20_000_000, free=size - used(folder))

    monkeypatch.setattr(shutil, "disk_usage", measure)
    return least


def test_values_age_by_running_time_whatever_their_stamps_say(file):
    file.grow_older(0)
    for value, day in enumerate([0, 9000, -19_999, 3]):
        add(file, [value], day)
        file.grow_older(DAY)
    for age, left in [(4, [0, 1, 2, 3]), (3, [1, 2, 3]), (1.5, [2, 3])]:
        file.expire(age * DAY)
        assert kept(file) == left


def test_values_of_the_first_release_keep_the_age_that_they_had(file):
    add(file, range(999), day=0)
    add(file, range(999, 1500), day=20)
    file.grow_older(0)
    file.expire(21 * DAY)
    assert len(kept(file)) == 1500
    file.expire(19 * DAY)
    assert kept(file) == list(range(999, 1500))


def test_an_old_mark_does_not_age_a_new_value_with_the_same_number(file, tmp_path):
    add(file, range(5))
    file.grow_older(0)
    file.grow_older(9 * DAY)
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as other, other:
        other.execute("DELETE FROM samples")
    add(file, range(5), day=9)
    file.expire(DAY)
    assert kept(file) == list(range(5))


def test_on_a_disk_that_it_has_filled_the_oldest_values_give_way(file, tmp_path, monkeypatch):
    least = disk_of(monkeypatch, tmp_path, 1_500_000)
    for start in range(0, 40_000, 500):
        add(file, range(start, start + 500))
    values = kept(file)
    assert 5000 < len(values) < 30_000
    assert values == list(range(40_000 - len(values), 40_000))
    assert file.cramped
    assert least[0] > 400_000


def test_expiry_needs_little_room_and_lets_a_stopped_recording_resume(tmp_path, monkeypatch):
    with opened(tmp_path) as file:
        add(file, range(40_000))
        file.grow_older(0)
    with opened(tmp_path) as file:
        least = disk_of(monkeypatch, tmp_path, 450_000)
        with pytest.raises(OSError, match="almost full"):
            add(file, [-1])
        assert len(kept(file)) == 40_000
        file.grow_older(2 * DAY)
        for _ in range(20):
            file.expire(DAY)
        add(file, [-1])
        assert kept(file) == [-1]
        assert least[0] > 0


def test_many_series_never_let_the_journal_take_the_last_room(file, tmp_path, monkeypatch):
    def record(times):
        file.append([(("toy1", f"p{n}"), t, t, Quality.GOOD) for t in times for n in range(300)], 0)

    record(range(200))
    file._empty_journal()
    least = disk_of(monkeypatch, tmp_path, 1_100_000)
    with pytest.raises(OSError, match="almost full"):
        record([200])
    file.shrink_to(2_800_000)
    assert least[0] > 0
