import shutil
import sqlite3
import time
from contextlib import asynccontextmanager, closing

import pytest

from gateway.core.callers import Caller, Role
from gateway.core.history import recorder as module
from gateway.core.history.file import HistoryFile
from gateway.core.history.recording import HistoryUnavailable
from gateway.core.history.rows import Position, microseconds
from gateway.core.values.store import Quality
from tests.support.rig import TOY, plant
from tests.support.waiting import until

SITE = "history:" + TOY.replace("poll: 100ms", "poll: 20ms, mapping: toy.csv")
MAPPING = "point,history,deadband\ntemperature,yes,0.5\nfan,,"
SERIES = "toy1", "temperature"
EVERYTHING = Position(0, 0), 2**62
GOOD, STALE, GAP = Quality.GOOD, Quality.STALE, Quality.WAITING


@asynccontextmanager
async def recording(rig):
    async with rig.gateway() as runtime:
        yield runtime, runtime.history


async def recorded(history):
    await history.catch_up()
    entries = await history.read(SERIES, *EVERYTHING, forward=True, limit=100)
    return [(entry.value, entry.quality) for entry in entries]


async def change(rig, runtime, *values):
    cell = runtime.devices["toy1"].store.points["temperature"]
    for value in values:
        rig.units["toy1"].set("temperature", value)
        await until(lambda value=value: cell.value == value)


async def test_changes_beyond_the_deadband_and_of_quality_are_recorded(tmp_path):
    async with plant(tmp_path, SITE, toy_csv=MAPPING) as rig, recording(rig) as (runtime, history):
        await change(rig, runtime, 21.7, 21.9, 22.0, 22.1)
        rig.unplug("bus")
        await until(lambda: not runtime.devices["toy1"].health.online)
        assert await recorded(history) == [(21.5, GOOD), (22.0, GOOD), (22.1, STALE)]
        assert await history.read(("toy1", "fan"), *EVERYTHING, forward=True, limit=1) == []


async def test_a_restart_and_a_reload_leave_a_marked_gap(tmp_path):
    async with plant(tmp_path, SITE, toy_csv=MAPPING) as rig:
        async with recording(rig):
            pass
        async with recording(rig) as (runtime, history):
            rig.save(SITE, toy_csv="point\ntemperature")
            await runtime.reload(Caller("test", Role.SERVICE, local=True))
            await change(rig, runtime, 30)
            assert await recorded(history) == [(21.5, GOOD), (None, GAP)] * 2


async def test_old_values_go_but_a_steady_one_stays_known(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "TIDY_PERIOD", 0)
    async with (
        plant(tmp_path, SITE.replace("history:", "history: {age: 1s}"), toy_csv=MAPPING) as rig,
        recording(rig) as (runtime, history),
    ):
        await change(rig, runtime, 30)

        async def only_the_steady_value():
            return set(await recorded(history)) == {(30, GOOD)}

        await until(only_the_steady_value)


def test_the_file_keeps_to_its_size_and_shrinks_with_it(tmp_path):
    path, now = tmp_path / "history.sqlite", microseconds(time.time())
    file = HistoryFile(path)
    for start in range(0, 40_000, 5000):
        file.append([(SERIES, now + n, n, GOOD) for n in range(start, start + 5000)], now)
        file.shrink_to(500_000)
    file.shrink_to(200_000)
    kept = [entry.value for entry in file.reader.read(SERIES, *EVERYTHING, True, 40_000)]
    file.close()
    assert 150_000 < path.stat().st_size <= 200_000
    assert kept == list(range(40_000 - len(kept), 40_000))


def test_a_lower_size_frees_the_disk_while_the_file_is_open(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.core.history.file.JOURNAL_SIZE", 100_000)
    path = tmp_path / "history.sqlite"
    file = HistoryFile(path)
    file.append([(SERIES, n, n, GOOD) for n in range(20_000)], 0)
    file.close()
    file = HistoryFile(path)
    file.shrink_to(200_000)
    assert path.stat().st_size <= 200_000
    file.close()


async def test_recording_leaves_the_last_of_the_disk_to_others(tmp_path, monkeypatch):
    async with plant(tmp_path, SITE, toy_csv=MAPPING) as rig, recording(rig) as (runtime, history):
        alarm, usage = runtime.alarms.find(None, "history"), shutil.disk_usage(tmp_path)
        await history.save()
        with monkeypatch.context() as patch:
            patch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1000))
            await change(rig, runtime, 25, 26)
            await history.save()
            assert alarm.active
            assert "the disk is almost full" in alarm.message
        await until(lambda: not alarm.active)
        assert await recorded(history) == [(21.5, GOOD), (None, GAP), (26, GOOD)]


@pytest.mark.parametrize("torn", [False, True])
async def test_a_file_of_a_newer_format_is_left_alone(tmp_path, torn):
    path = tmp_path / "state/history.sqlite"
    path.parent.mkdir()
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    if torn:
        path.write_bytes(path.read_bytes()[:16] + b"\xff" * 8 + path.read_bytes()[24:])
    before = path.read_bytes()
    async with plant(tmp_path, SITE, toy_csv=MAPPING) as rig, recording(rig) as (runtime, history):
        with pytest.raises(HistoryUnavailable, match="not a database" if torn else "format 2"):
            await recorded(history)
        assert runtime.alarms.find(None, "history").active
    assert path.read_bytes() == before


@pytest.mark.parametrize("sound", [0, 4096])
async def test_a_damaged_file_is_set_aside_and_recording_goes_on(tmp_path, monkeypatch, sound):
    monkeypatch.setattr(module, "TIDY_PERIOD", 0)
    path, aside = tmp_path / "state/history.sqlite", tmp_path / "state/history.damaged1.sqlite"
    path.parent.mkdir()
    HistoryFile(path).close()
    damaged = path.read_bytes()[:sound].ljust(path.stat().st_size, b"x")
    path.write_bytes(damaged)
    async with plant(tmp_path, SITE, toy_csv=MAPPING) as rig, recording(rig) as (runtime, history):
        await history.save()
        await history.save()
        assert await recorded(history) == [(21.5, GOOD)]
        alarm = runtime.alarms.find(None, "history_damaged")
        assert alarm.active and aside.name in alarm.message
        assert not runtime.alarms.find(None, "history").active
        assert aside.read_bytes()[sound:] == damaged[sound:]
        aside.unlink()
        await history.save()
        assert not alarm.active


async def test_a_clock_far_ahead_erases_nothing_at_boot_or_later(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "TIDY_PERIOD", 0)
    real = time.time
    async with plant(tmp_path, SITE, toy_csv=MAPPING) as rig:
        async with recording(rig) as (runtime, history):
            await change(rig, runtime, 30)
            await history.save()
            monkeypatch.setattr(time, "time", lambda: real() + 40 * 86400)
            await history.save()
        async with recording(rig) as (runtime, history):
            await history.save()
            assert (await recorded(history))[:2] == [(21.5, GOOD), (30, GOOD)]


@pytest.mark.parametrize("site", ["history:" + TOY, SITE.removeprefix("history:")])
async def test_a_site_without_marked_points_or_anything_to_show_them_gets_no_file(tmp_path, site):
    async with plant(tmp_path, site, toy_csv=MAPPING) as rig, recording(rig):
        pass
    assert not (tmp_path / "state/history.sqlite").exists()
