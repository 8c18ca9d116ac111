"""Deadlines behind a write that awaits a pushed status."""

import asyncio

import pytest

from gateway.core.callers import Caller, Role
from gateway.core.writes.queue import WriteQueue
from gateway.core.writes.write_path import Item, write
from gateway.status import Outcome
from southbound import Busy
from southbound.deadline import Deadline
from southbound.on2.watch import Watch
from tests.fuzz import virtual
from tests.support.rig import TOY, plant

PLC = Caller("plc", Role.SERVICE, cyclic=True)


@pytest.mark.parametrize("comes_at", [0.5, 2])
@pytest.mark.parametrize(
    ("excused", "then_held", "latest", "end"),
    [
        (20, 0, 35, ("turn", 21)),
        (20, 60, 35, ("busy", 26)),
        (60, 0, 35, ("busy", 35)),
        (20, 0, 9, ("busy", 9)),
    ],
)
def test_only_the_wait_for_a_status_is_given_back(comes_at, excused, then_held, latest, end):
    async def play():
        turns, now = WriteQueue(), asyncio.get_running_loop().time
        start = now()

        async def hold():
            async with turns.take(Deadline(start + 5, start + 5)):
                await asyncio.sleep(1)
                with turns.deadlines_paused():
                    await asyncio.sleep(excused)
                await asyncio.sleep(then_held)

        turns.start(hold())
        await asyncio.sleep(comes_at)
        try:
            async with turns.take(Deadline(start + 5 + max(comes_at, 1), start + latest)):
                return "turn", round(now() - start)
        except Busy:
            return "busy", round(now() - start)

    assert virtual.run(play(), virtual.Peer()) == end


async def test_a_setting_behind_a_toggle_outlasts_its_deadline(tmp_path, monkeypatch):
    site = TOY.replace("driver: toy, address: 1", "driver: on2, address: 0A1B2C3D4E5F")
    async with plant(tmp_path, site) as rig, rig.gateway() as runtime:
        device = runtime.devices["toy1"]
        with monkeypatch.context() as patch:
            patch.setattr(Watch, "status", lambda *_: None)
            items = Item(device, "running", False), Item(device, "settings.low_flow", 2.5)
            writes = asyncio.gather(*(write(PLC, [item], deadline=1) for item in items))
            await asyncio.sleep(1.1)
        assert [result.outcome for [result] in await writes] == [Outcome.OK] * 2
        assert rig.units["toy1"].held()["settings.low_flow"] == 2.5
