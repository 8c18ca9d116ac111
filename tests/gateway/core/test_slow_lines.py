"""With `latency` alone, all that works on a cable works behind a slow network."""

import asyncio
import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gateway.commissioning.verify.checks import verify
from gateway.commissioning.verify.report import as_text
from gateway.core.values.store import Quality
from gateway.core.writes import host_clock
from southbound import Pace, Row, Setpoint, Table
from tests.released.test_stored import another
from tests.support.bench import now, stall
from tests.support.rig import BUILT_IN
from tests.support.slow_line import ENGINEER, run

round_trips = pytest.mark.parametrize("round_trip", [0.3, 2, 8])
drivers = pytest.mark.parametrize("driver", BUILT_IN)

DAY = Table(tuple(Row(n, (at, *["50"] * 10)) for n, at in enumerate(("6:00", "20:00"), 1)))
# In an order in which each can be done. Those that are not listed need no arguments.
ARGUMENTS = {
    "eeprom.read": {"address": 16},
    "eeprom.write": {"address": 16, "data": "00"},
    "address.get": {"serial_number": None},
    "port.configure": {"port": 1, "baud": 4800},
    "archive.read": {"limit": 3},
    "discover": {},
    "schedule.upload": {"schedule": DAY},
    "override": {"seconds": 60, "brightness": 20.0},
    "set_clock_calibration": {"value": 3},
    "set_pwm_divider": {"value": 77},
    "upload_firmware": {"image": bytes(300)},
    "address.set": {"serial_number": None, "address": 9},
    "assign_address": {"address": 9},
}


def ordinary_setpoints(plant):
    """Of each block that this unit has, the first that is not for service."""
    held = plant.unit.held()
    for block in plant.device.driver.blocks:
        points = (p for p in block.points if isinstance(p, Setpoint) and not p.service)
        blind = block.pace is Pace.NEVER
        if point := next((p for p in points if blind or held.get(p.name) is not None), None):
            yield point


@round_trips
@drivers
def test_every_block_is_written_and_values_stay_current(tmp_path, driver, round_trip):
    async def scene(plant):
        stale = []
        plant.runtime.changed.listen(
            lambda change: stale.extend(
                name for name in change.names if change.store.shown(name)[1] is Quality.STALE
            )
        )
        await asyncio.sleep(120 + 100 * round_trip)
        assert not stale
        errors, points = plant.device.totals.errors.total(), list(ordinary_setpoints(plant))[::-1]
        for point in points:
            if point.type is datetime:
                value = datetime(2031, 5, 6, 7, 8, tzinfo=UTC)
            else:
                value = another(point, plant.unit.held().get(point.name) or 0)
            [result] = await plant.write({point.name: value})
            assert result.ok, (point.name, result)
            held = plant.unit.held()[point.name]
            assert held.year == 2031 if point.type is datetime else held == value
            await asyncio.sleep(3 * round_trip)
        assert len(points) > 1 and plant.device.totals.errors.total() == errors
        # So many writes in a row may put off a round of the settings, but not the live values.
        assert {plant.device.driver.block_of[name].pace for name in stale} <= {Pace.SETTINGS}

    run(scene, tmp_path, driver, round_trip)


@round_trips
def test_commands_in_a_row_each_run_once(tmp_path, round_trip):
    names = ["command.stop", "command.filtration"]

    async def scene(plant):
        results = await plant.write(dict.fromkeys(names, True))
        assert [result.ok for result in results] == [True, True], results
        assert [name for name, _ in plant.unit.applied] == names

    run(scene, tmp_path, "navigator", round_trip)


@round_trips
@drivers
def test_every_action_works(tmp_path, driver, round_trip):
    async def scene(plant):
        serial = plant.unit.held().get("serial_number")
        order = [name for name in plant.device.actions if name not in ARGUMENTS] + [*ARGUMENTS]
        for name in filter(plant.device.actions.__contains__, order):
            given = {key: value or serial for key, value in ARGUMENTS.get(name, {}).items()}
            result, records = await plant.device.call(ENGINEER, name, given)
            if name in ("schedule.upload", "override") and round_trip == 8:
                # The controller itself gives up after 3 s, so no schedule can reach it.
                assert result.outcome.label == "refused" and not plant.unit.applied
                continue
            assert result.ok, (name, result)
            assert bool(records) == bool(plant.device.actions[name].returns), name
            if name == "discover":
                assert [record["serial_number"] for record in records] == [serial]
            await asyncio.sleep(20)  # a station that restarts is deaf for a while

    run(scene, tmp_path, driver, round_trip)


@round_trips
@pytest.mark.parametrize("driver", ["art01", "navigator", "pwm", "rtm03"])
def test_clock_sync_sets_a_wrong_clock_once(tmp_path, monkeypatch, driver, round_trip):
    monkeypatch.setattr(host_clock, "is_synchronised", lambda: True)

    async def scene(plant):
        await asyncio.sleep(400)
        right = datetime.fromtimestamp(time.time(), ZoneInfo("Europe/Minsk")).replace(tzinfo=None)
        behind = right - plant.unit.held()["clock"]
        step = plant.device.driver.points["clock"].step or 1
        assert timedelta(0) <= behind <= timedelta(seconds=step + 2 + 6 * round_trip)
        assert [entry.outcome for entry in plant.runtime.audit.recent if entry.sent] == ["ok"]

    run(scene, tmp_path, driver, round_trip, clock_sync=True)


def test_a_reading_is_as_old_as_its_request(tmp_path):
    async def scene(plant):
        cell = plant.device.store.cell("temperature1")
        plant.wire.hold_replies(20)
        await asyncio.sleep(20.05)
        assert cell.quality is Quality.STALE and cell.age > 19
        assert plant.device.store.cell("status.age").value >= 18
        await asyncio.sleep(3)
        assert cell.quality is Quality.GOOD and 0.2 < cell.age < 1.5

    run(scene, tmp_path, "art01", 0.3, line={"timeout": "30s"})


def test_a_line_that_is_too_slow_for_its_keys_says_so(tmp_path):
    async def scene(plant):
        plant.wire.round_trip = 10
        await asyncio.sleep(60)
        assert plant.device.store.cell("temperature1").quality is Quality.STALE
        assert "needs `latency`" in plant.device.store.cell("status.message").value

    run(scene, tmp_path, "art01", 0.3, line={"timeout": "30s"})


@pytest.mark.parametrize("dies_after", range(0, 10, 2))
def test_a_dead_pwm_is_offline_after_its_retries(tmp_path, dies_after):
    async def scene(plant):
        await asyncio.sleep(dies_after)
        plant.wire.mute, died = True, now()
        while plant.device.health.online:
            await asyncio.sleep(0.1)
        assert now() - died < 10 + 2 * 8  # each of two retries takes 6 s, and 2 s of quiet

    run(scene, tmp_path, "pwm", 0.01, line={})


def test_the_search_of_an_archive_ends_even_if_each_exchange_outlasts_its_turn(tmp_path):
    async def scene(plant):
        assert plant.device.store.cell("archive.newest.temperature1").quality is Quality.GOOD

    run(scene, tmp_path, "art01", 0.3, line={"timeout": "2s"}, count=2)


@pytest.mark.parametrize("round_trip", [0.3, 8])
def test_verify_finds_the_latency_of_a_line_that_has_none(tmp_path, round_trip):
    async def scene(plant):
        plant.wire.round_trip = round_trip
        report = await verify(plant.runtime.lines["far"], "dev1")
        assert round_trip <= report.timing.suggested_latency <= 2 * round_trip
        assert f"  latency: {report.timing.suggested_latency:g}s" in as_text(report)

    run(scene, tmp_path, "art01", 0.01, line={}, poll="1h")


def test_a_freeze_during_a_failing_poll_does_not_put_off_the_next_try(tmp_path):
    async def scene(plant):
        plant.wire.mute = True
        while plant.device.health.online:
            await asyncio.sleep(0.1)
        asked = plant.device.totals.exchanges
        while plant.device.totals.exchanges == asked:
            await asyncio.sleep(0.1)
        stall(60)
        await asyncio.sleep(2)
        plant.wire.mute = False
        await asyncio.sleep(40)
        assert plant.device.health.online

    run(scene, tmp_path, "art01", 0.01, line={}, count=2)


def test_a_write_that_a_stop_cuts_short_is_not_reported_as_unsent(tmp_path):
    async def scene(plant):
        writing = asyncio.create_task(plant.write({"water.setpoint": 33}))
        while not plant.unit.applied:
            await asyncio.sleep(0.1)
        plant.wire.mute = True
        await plant.runtime.stop_lines()
        [result] = await writing
        assert result.outcome.label == "outcome unknown" and "closed" in result.message
        assert plant.runtime.audit.recent[-1].sent

    run(scene, tmp_path, "navigator", 8, line={"latency": 30})


def test_a_dead_device_takes_under_a_tenth_of_a_shared_line(tmp_path):
    async def scene(plant):
        del plant.wire.units[0]
        await asyncio.sleep(60)
        before = plant.device.totals.busy
        await asyncio.sleep(600)
        assert 0 < plant.device.totals.busy - before < 60

    run(scene, tmp_path, "art01", 0.01, line={}, count=2)
