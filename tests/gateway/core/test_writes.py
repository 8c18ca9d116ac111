import asyncio
import json

import pytest

from gateway.core.callers import Caller, Role
from gateway.core.values.store import Quality
from gateway.core.writes.write_path import Item, write
from gateway.status import Outcome
from tests.support.rig import TOY, plant
from tests.support.waiting import until

ANNA = Caller("anna", Role.OPERATOR)
PLC = Caller("plc", Role.SERVICE, cyclic=True)
LOCAL = Caller("cli", Role.SERVICE, local=True)
NARROW = """
    point,access,min,max
    limit.low,rw,10,25
    limit.high,r,,
    command.erase,rw,,
"""


async def outcomes(runtime, caller, values):
    items = [Item(runtime.devices["toy1"], name, value) for name, value in values.items()]
    return [result.outcome for result in await write(caller, items)]


def shown(runtime, name):
    cell = runtime.devices["toy1"].store.points[name]
    return cell.value, cell.quality


async def test_a_write_is_stored_before_it_is_answered_and_audited(tmp_path):
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        assert await outcomes(runtime, ANNA, {"limit.low": 22.24}) == [Outcome.OK]
        assert shown(runtime, "limit.low") == (22.2, Quality.GOOD)
        assert shown(runtime, "status.write_sequence")[0] == 1
    entry = json.loads((tmp_path / "state/audit.jsonl").read_text())
    assert entry.pop("time")
    assert entry == {
        "version": 1,
        "who": "anna",
        "device": "toy1",
        "what": "limit.low",
        "old": 20.0,
        "new": 22.2,
        "outcome": "ok",
        "message": "",
        "sent": True,
    }


@pytest.mark.parametrize(
    ("caller", "name", "value", "outcome"),
    [
        (Caller("guest", Role.VIEWER), "limit.low", 21, Outcome.NOT_PERMITTED),
        (ANNA, "limit.high", 31, Outcome.NOT_WRITABLE),
        (ANNA, "fan", 1, Outcome.NOT_WRITABLE),
        (LOCAL, "temperature", 1, Outcome.NOT_WRITABLE),
        (ANNA, "limit.low", 25.04, Outcome.INVALID_VALUE),
        (LOCAL, "limit.low", 9, Outcome.INVALID_VALUE),
        (ANNA, "limit.low", float("nan"), Outcome.INVALID_VALUE),
        (ANNA, "limit.low", "20", Outcome.WRONG_TYPE),
        (PLC, "command.erase", True, Outcome.NOT_PERMITTED),
    ],
)
async def test_what_is_refused_is_recorded_and_not_sent(tmp_path, caller, name, value, outcome):
    site = TOY.replace("unit: 1", "mapping: toy.csv")
    async with plant(tmp_path, site, toy_csv=NARROW) as rig, rig.gateway() as runtime:
        assert await outcomes(runtime, caller, {name: value}) == [outcome]
        assert runtime.audit.recent[-1].outcome == outcome.label
        assert shown(runtime, "status.write_sequence")[0] == (outcome != Outcome.NOT_PERMITTED)
    assert rig.units["toy1"].writes == []


async def test_service_needs_both_the_role_and_the_site_file(tmp_path):
    site = TOY.replace("unit: 1", "mapping: toy.csv, service: true")
    async with plant(tmp_path, site, toy_csv=NARROW) as rig, rig.gateway() as runtime:
        assert await outcomes(runtime, ANNA, {"command.erase": 1}) == [Outcome.NOT_PERMITTED]
        assert await outcomes(runtime, PLC, {"command.erase": 1}) == [Outcome.OK]
    assert list(rig.units["toy1"].applied) == [("command.erase", True)]


async def test_one_bad_item_stops_the_request(tmp_path):
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        results = await outcomes(runtime, ANNA, {"fan": 1, "limit.low": 99})
    assert results == [Outcome.ABANDONED, Outcome.INVALID_VALUE]
    assert rig.units["toy1"].writes == []


async def test_a_plc_that_repeats_itself_writes_once_and_is_audited_once(tmp_path):
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        for _ in range(50):
            assert not any(await outcomes(runtime, PLC, {"limit.low": 28.84, "lamp": True}))
        assert shown(runtime, "lamp") == (True, Quality.WRITTEN)
        assert len(runtime.audit.recent) == 2
    assert len(rig.units["toy1"].writes) == 2


async def test_an_old_reading_does_not_stand_in_for_a_write(tmp_path, monkeypatch):
    monkeypatch.setattr("southbound.transport.timing.FRESH", 0.0)
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        rig.units["toy1"].set("limit.low", 5.0)
        assert await outcomes(runtime, PLC, {"limit.low": 20}) == [Outcome.OK]
    assert rig.units["toy1"].state["limit.low"] == 20


async def test_going_back_to_the_held_value_does_not_overtake_a_write_in_flight(tmp_path):
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        await asyncio.gather(*(outcomes(runtime, ANNA, {"fan": value}) for value in (1, 0)))
    assert list(rig.units["toy1"].applied) == [("fan", 1), ("fan", 0)]


async def test_an_unconfirmed_value_that_cannot_be_read_back_is_not_shown(tmp_path):
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        assert shown(runtime, "lamp") == (None, Quality.ABSENT)
        await outcomes(runtime, ANNA, {"lamp": True})
        rig.units["toy1"].on_set = "lose_reply"
        assert await outcomes(runtime, ANNA, {"lamp": False}) == [Outcome.OUTCOME_UNKNOWN]
        assert shown(runtime, "lamp") == (None, Quality.ABSENT)


async def test_the_budget_holds_a_restless_setpoint_and_no_other(tmp_path, caplog):
    site = TOY.replace("unit: 1", "write_budget: 3/h")
    async with plant(tmp_path, site) as rig, rig.gateway() as runtime:
        results = [(await outcomes(runtime, PLC, {"limit.low": n}))[0] for n in range(6)]
        assert results == [Outcome.OK] * 3 + [Outcome.BUSY] * 3
        assert await outcomes(runtime, PLC, {"limit.low": 2}) == [Outcome.OK]
        assert await outcomes(runtime, ANNA, {"fan": 1, "command.ring": 1}) == [Outcome.OK] * 2
        assert shown(runtime, "status.writes_throttled")[0] == 3
    assert caplog.text.count("keeps changing") == 1


async def test_a_device_that_is_offline_is_not_tried(tmp_path):
    async with plant(tmp_path, TOY.replace("devices:", "retries: 0\n    devices:")) as rig:
        async with rig.gateway() as runtime:
            rig.units["toy1"].silent = True
            await until(lambda: not runtime.devices["toy1"].health.online)
            assert await outcomes(runtime, ANNA, {"fan": 1}) == [Outcome.NO_REPLY]
            assert await outcomes(runtime, ANNA, {"fan": 0}) == [Outcome.NO_REPLY]
            rig.unplug("bus")
            await until(lambda: runtime.lines["bus"].line.down)
            assert await outcomes(runtime, ANNA, {"fan": 1}) == [Outcome.LINE_DOWN]
        assert rig.units["toy1"].writes == []


async def test_a_write_outlives_its_caller_and_the_gateway_waits_for_it(tmp_path):
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        rig.units["toy1"].on_set = "lose_reply"
        writing = asyncio.create_task(outcomes(runtime, ANNA, {"fan": 1}))
        await until(lambda: rig.units["toy1"].writes)
        writing.cancel()
    assert json.loads((tmp_path / "state/audit.jsonl").read_text())["outcome"] == "ok"


async def test_a_plc_does_not_wear_a_device_out_with_a_value_that_it_does_not_take(tmp_path):
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        unit = rig.units["toy1"]
        unit.on_set = "ignore"
        for _ in range(20):
            assert await outcomes(runtime, PLC, {"fan": 1}) == [Outcome.READ_BACK_DIFFERENT]
        assert len(unit.writes) == 1
        unit.on_set = "ok"
        assert await outcomes(runtime, ANNA, {"fan": 1}) == [Outcome.OK]


async def test_a_block_in_doubt_is_stale_and_is_read_again_before_its_next_poll(tmp_path):
    site = TOY.replace("unit: 1", "settings_poll: 1h").replace(
        "devices:", "retries: 0\n    devices:"
    )
    async with plant(tmp_path, site) as rig, rig.gateway() as runtime:
        unit, qualities = rig.units["toy1"], []
        answer, lost = unit.answer, [["set", "fan", "1"], ["get", "fan"]]

        def losing_reply_and_read_back(*words):
            reply = answer(*words)
            return b"" if lost and list(words) == lost[0] and lost.pop(0) else reply

        unit.answer = losing_reply_and_read_back
        runtime.changed.listen(lambda cells: qualities.append(shown(runtime, "fan")[1]))
        assert await outcomes(runtime, ANNA, {"fan": 1}) == [Outcome.OUTCOME_UNKNOWN]
        await until(lambda: shown(runtime, "fan") == (1, Quality.GOOD))
        assert Quality.STALE in qualities
