"""A station that reports every 15 s, in virtual time."""

import asyncio

import pytest

from gateway.config.load import load_site
from gateway.core.callers import Caller, Role
from gateway.core.runtime import Runtime
from gateway.core.writes import write_path
from southbound import Busy, NoReply
from southbound.on2 import DRIVER
from tests.fuzz import virtual
from tests.support.command import gateway, one_device
from tests.support.rig import plant
from tests.support.timeless import Wire, errors, play

STOP = {"running": False}


def just_after_a_status(scene):
    async def later(device, wire):
        await asyncio.sleep(3)
        return await scene(device, wire), list(wire.unit.applied)

    return play(DRIVER.example(), later, period="15")


@pytest.mark.parametrize(
    ("patience", "outcome", "applied"), [(60, "ok", [("running", False)]), (8, "busy", [])]
)
def test_the_wait_uses_up_the_callers_patience_but_not_the_deadline(
    tmp_path, patience, outcome, applied
):
    (tmp_path / "state").mkdir()
    (path := tmp_path / "site.yaml").write_text("version: 1\n" + one_device("on2", virtual.PORT))

    async def stop():
        async with Runtime(load_site(path)) as runtime:
            await asyncio.sleep(3)
            item = write_path.Item(runtime.devices["dev"], "running", False)
            return await write_path.write(Caller("scada", Role.OPERATOR), [item], patience=patience)

    wire = Wire(DRIVER.example().simulator(period="15"))
    [result] = virtual.run(stop(), wire)
    assert (result.outcome.label, list(wire.unit.applied)) == (outcome, applied)


def test_a_stall_of_the_host_counts_against_the_deadline():
    async def scene(device, wire):
        loop = asyncio.get_running_loop()
        loop.call_later(1, loop.select, 7)  # the clock jumps, and nothing runs meanwhile
        return errors(await device.write(STOP))

    assert just_after_a_status(scene) == ([Busy], [])


def test_a_write_passes_a_read_that_waits_for_a_status():
    async def scene(device, wire):
        reading = asyncio.create_task(device.read(device.driver.block_of["running"]))
        await asyncio.sleep(1)
        written = await device.write(STOP)
        await reading
        return errors(written)

    assert just_after_a_status(scene) == ([None], [("running", False)])


def test_a_probe_finds_a_dead_station_while_a_write_waits():
    async def scene(device, wire):
        wire.answer, wire.unasked = lambda request: [], list
        writing = asyncio.create_task(device.write(STOP))
        await asyncio.sleep(1)
        with pytest.raises(NoReply):
            await asyncio.wait_for(device.read(device.driver.blocks[0], retries=0), 2)
        return errors(await writing)

    assert just_after_a_status(scene) == ([NoReply], [])


async def test_the_command_line_waits_beyond_the_deadline(tmp_path):
    async with plant(tmp_path, one_device("on2", write_deadline="1s")) as rig:
        station, loop = rig.units["dev"], asyncio.get_running_loop()
        tick, speaks_at = station.tick, loop.time() + 2
        station.tick = lambda now: tick(now) if loop.time() > speaks_at else b""
        await gateway("write", rig.path, "dev", "running=0")
    assert list(station.applied) == [("running", False)]


def test_a_block_of_several_commands_is_not_finished_an_hour_late():
    async def scene(device, wire):
        answer = wire.answer

        def freezing(request):
            if request[13:15] == b"EC":
                asyncio.get_running_loop().select(3600)
            return answer(request)

        wire.answer = freezing
        return errors(await device.write({"settings.errors_to_alarm": 1, "settings.low_flow": 9}))

    assert just_after_a_status(scene) == ([None, Busy], [("settings.errors_to_alarm", 1)])


def test_a_step_that_waits_minutes_for_its_status_is_still_in_time():
    async def scene(device, wire):
        return errors(await device.write(STOP | {"settings.errors_to_alarm": 1}))

    driver = DRIVER(DRIVER.example_address, {"max_age": 300})
    assert play(driver, scene, period="100") == [None, None]
