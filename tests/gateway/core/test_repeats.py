"""Repeats that no reading can answer, and devices that die unnoticed."""

from datetime import UTC, datetime

import pytest

from gateway.core.callers import Caller, Role
from gateway.core.writes import repeats
from gateway.core.writes.write_path import Item, write
from gateway.status import Outcome
from southbound import DeviceError
from tests.support.rig import TOY, plant
from tests.support.waiting import until

PLC = Caller("plc", Role.SERVICE, cyclic=True)
SLOW = TOY.replace("poll: 100ms", "poll: 1h, settings_poll: 1h").replace(
    "devices:", "retries: 0\n    devices:"
)
TIME = datetime(2026, 3, 1, 8, 0, tzinfo=UTC)


async def outcome(runtime, name, value):
    [device] = runtime.devices.values()
    [result] = await write(PLC, [Item(device, name, value)])
    return result.outcome


async def test_what_cannot_be_read_back_is_sent_again_after_a_pause(tmp_path, monkeypatch):
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        for pause, sent in [(60, 1), (60, 1), (0, 2)]:
            monkeypatch.setattr(repeats, "MAX_PAUSE", pause)
            assert await outcome(runtime, "lamp", True) is Outcome.OK
            assert len(rig.units["toy1"].writes) == sent


async def test_what_cannot_be_read_back_is_sent_again_after_a_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(repeats, "MAX_PAUSE", 60)
    async with plant(tmp_path, SLOW) as rig, rig.gateway() as runtime:
        unit = rig.units["toy1"]
        await outcome(runtime, "lamp", True)
        unit.silent = True
        with pytest.raises(DeviceError):
            await runtime.devices["toy1"].read_now(["fan"])
        unit.silent = False
        assert await outcome(runtime, "lamp", True) is Outcome.OK
        assert len(unit.writes) == 2


async def test_a_time_is_never_sent_twice(tmp_path, monkeypatch):
    monkeypatch.setattr(repeats, "MAX_PAUSE", 0)
    site = TOY.replace("driver: toy", "driver: art01, mapping: clock.csv")
    async with plant(tmp_path, site, clock_csv="point,access\nclock,rw") as rig:
        unit = rig.units["toy1"]
        async with rig.gateway() as runtime:
            assert await outcome(runtime, "clock", TIME) is Outcome.OK
            unit.set("clock", datetime(2026, 3, 2))
            rig.save(site.replace("toy1", "renamed"))
            await runtime.reload(PLC)
            assert await outcome(runtime, "clock", TIME) is Outcome.OK
        async with rig.gateway() as runtime:
            assert await outcome(runtime, "clock", TIME) is Outcome.OK
            assert [name for name, _ in unit.applied] == ["clock"]
            assert await outcome(runtime, "clock", TIME.replace(hour=9)) is Outcome.OK
            assert [name for name, _ in unit.applied] == ["clock"] * 2


async def test_a_toggle_that_is_rewritten_waits_for_no_status(tmp_path, monkeypatch):
    monkeypatch.setattr(repeats, "MAX_PAUSE", 60)
    site = TOY.replace("driver: toy, address: 1", "driver: on2, address: 0A1B2C3D4E5F")
    async with plant(tmp_path, site) as rig, rig.gateway() as runtime:
        running = runtime.devices["toy1"].store.points["running"].value
        assert await outcome(runtime, "running", running) is Outcome.OK
        monkeypatch.setattr("southbound.on2.watch.FRESH", -1)  # no status will do from now on
        assert await outcome(runtime, "running", running) is Outcome.OK
        assert not rig.units["toy1"].applied


async def test_a_dead_device_is_found_whatever_is_polled(tmp_path, monkeypatch):
    monkeypatch.setattr("southbound.transport.timing.MAX_SILENCE", 0.2)
    async with plant(tmp_path, SLOW) as rig, rig.gateway() as runtime:
        rig.units["toy1"].silent = True
        await until(lambda: not runtime.devices["toy1"].health.online)


async def test_a_failed_write_has_the_device_probed_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr("southbound.transport.timing.MAX_SILENCE", 3600)
    async with plant(tmp_path, SLOW) as rig, rig.gateway() as runtime:
        rig.units["toy1"].silent = True
        assert await outcome(runtime, "fan", 1) is Outcome.NO_REPLY
        await until(lambda: not runtime.devices["toy1"].health.online)


async def test_writes_cannot_keep_a_dead_device_online(tmp_path, monkeypatch):
    """They go ahead of the probe, so the second would otherwise be tried too."""
    async with plant(tmp_path, SLOW) as rig, rig.gateway() as runtime:
        rig.units["toy1"].silent = True
        monkeypatch.setattr("southbound.transport.timing.MAX_SILENCE", 0.1)
        assert await outcome(runtime, "fan", 1) is Outcome.NO_REPLY
        assert not runtime.devices["toy1"].health.online


async def test_a_time_that_could_not_be_stored_is_stored_once_it_can(tmp_path):
    site = TOY.replace("driver: toy", "driver: art01, mapping: clock.csv")
    file = tmp_path / "state" / "clock_values.json"
    async with plant(tmp_path, site, clock_csv="point,access\nclock,rw") as rig:
        async with rig.gateway() as runtime:
            file.mkdir()
            assert await outcome(runtime, "clock", TIME) is Outcome.OK
            await runtime._clock_values.saved()
            file.rmdir()
            await until(file.is_file)
        rig.units["toy1"].set("clock", datetime(2026, 3, 2))
        async with rig.gateway() as runtime:
            assert await outcome(runtime, "clock", TIME) is Outcome.OK
        assert len(rig.units["toy1"].applied) == 1


async def test_a_silent_device_gets_its_retries_once(tmp_path, monkeypatch):
    site = SLOW.replace("retries: 0", "retries: 2")
    async with plant(tmp_path, site) as rig, rig.gateway() as runtime:
        unit, device = rig.units["toy1"], runtime.devices["toy1"]
        unit.silent, before = True, len(unit.requests)
        device._poller.read_again(device.driver.block_of["fan"])
        await until(lambda: len(unit.requests) > before)
        monkeypatch.setattr("southbound.transport.timing.MAX_SILENCE", 0)
        asked = []
        device.health.on_offline = lambda: asked.extend(unit.requests[before:])
        await until(lambda: asked)
        assert [request[1] for request in asked] == ["fan", "fan", "live"]  # the last is the probe


async def test_reloads_do_not_keep_a_dead_device_online(tmp_path, monkeypatch):
    monkeypatch.setattr("southbound.transport.timing.MAX_SILENCE", 0.2)
    site = SLOW.replace("retries: 0", "retries: 10\n    timeout: 100ms")
    async with plant(tmp_path, site) as rig, rig.gateway() as runtime:
        unit, device = rig.units["toy1"], runtime.devices["toy1"]
        unit.silent = True
        for hours in range(2, 22):  # each new rate makes a new poller, before its retries are over
            asked = len(unit.requests)
            await until(
                lambda asked=asked: len(unit.requests) > asked + 1 or not device.health.online
            )
            if not device.health.online:
                break
            rig.save(site.replace("1h", f"{hours}h"))
            await runtime.reload(PLC)
        assert not device.health.online
