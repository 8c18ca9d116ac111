"""A write from its arrival to its answer."""

import asyncio
from dataclasses import replace
from datetime import datetime

import pytest

from gateway.core.state.audit_files import AuditFiles
from gateway.core.values.store import Quality
from gateway.core.writes.arrival import Arrival
from gateway.core.writes.write_path import submit
from tests.support.bench import ANNA, PLC, Gadget, bench, now, site, stall, timeless


def queue(b, **values):
    [answer] = submit(PLC, b.items(values), Arrival.now(), queued=True).values()
    return answer


@timeless
async def test_what_will_change_is_on_disk_before_it_is_sent_and_its_outcome_before_the_answer(
    tmp_path,
):
    async with bench(tmp_path) as b:
        files, intents = AuditFiles(tmp_path), []
        b.wire.on_set = lambda: intents.extend(files.left_pending())
        assert await b.write(ANNA, fan=1, low=20) == ["ok", "ok"]
        assert [[each[k] for k in ("who", "device", "what", "old", "new")] for each in intents] == [
            ["anna", "dev", "fan", 0, 1]
        ]
        assert [(each["what"], each["sent"]) for each in files.tail(9)] == [
            ("fan", True),
            ("limit.low", False),
        ]
        assert b"fan" not in (tmp_path / "audit.pending").read_bytes()


@timeless
async def test_a_reading_stands_in_for_a_write_for_two_seconds(tmp_path):
    async with bench(tmp_path) as b:
        await asyncio.sleep(1.8)
        assert submit(ANNA, b.items({"fan": 0}), Arrival.now())[b.device].done()
        assert await b.write(ANNA, fan=0, start=False) == ["ok", "ok"]
        assert b.wire.requests == []
        await asyncio.sleep(0.2)
        b.wire.state["fan"] = 1
        assert await b.write(ANNA, fan=0) == ["ok"]
        assert b.wire.sent == [{"fan": 0}]


@timeless
async def test_a_reading_from_before_a_write_does_not_count(tmp_path):
    async with bench(tmp_path) as b:
        b.wire.on_set = lambda: b.wire.state.update({"limit.low": 5.0})
        await b.write(ANNA, start=True)
        b.wire.on_set = lambda: None
        assert await b.write(PLC, low=20) == ["ok"]
        assert b.wire.state["limit.low"] == 20


@timeless
async def test_a_held_value_waits_for_the_write_in_flight(tmp_path):
    async with bench(tmp_path) as b:
        await asyncio.gather(*(b.write(ANNA, fan=fan) for fan in (1, 1, 0)))
        assert b.wire.requests == ["get fan", "set fan", "get fan"] * 2


@pytest.mark.parametrize(
    ("options", "waited"), [({}, 5), ({"deadline": 2}, 2), ({"patience": 1}, 1)]
)
@timeless
async def test_a_write_that_cannot_begin_in_time_is_never_sent(tmp_path, options, waited):
    async with bench(tmp_path) as b:
        async with b.turn():
            began = now()
            assert await b.write(ANNA, options, fan=1) == ["busy"]
        assert now() - began == pytest.approx(waited)
        await asyncio.sleep(1)
        assert (b.wire.sent, b.audited("outcome")) == ([], [("busy",)])


@timeless
async def test_the_deadline_counts_from_the_arrival_and_until_the_frame_leaves(tmp_path):
    async with bench(tmp_path) as b:
        assert await b.write(ANNA, {"deadline": 0}, fan=0) == ["busy"]
        assert await b.write(ANNA, {"arrival": Arrival.now(now() - 6)}, fan=0) == ["busy"]
        b.wire.delay["get"] = 0.4
        assert await b.write(ANNA, {"deadline": 0.3}, fan=1) == ["busy"]
        reading = asyncio.create_task(b.device.read_now(["fan"]))
        await asyncio.sleep(0.01)
        assert await b.write(ANNA, {"deadline": 0.3}, fan=1) == ["busy"]
        await reading
        assert b.wire.sent == []
        assert await b.write(ANNA, {"patience": 0.5}, fan=1) == ["ok"]


@timeless
async def test_an_older_write_never_follows_a_newer_one(tmp_path):
    async with bench(tmp_path) as b:
        old = {"arrival": Arrival.now()}
        await b.write(ANNA, fan=0, low=21, start=True, stop=False)
        assert await b.write(ANNA, old, fan=1, high=40) == ["abandoned"] * 2
        assert await b.write(ANNA, old, start=True) == ["abandoned"]
        assert await b.write(ANNA, old, low=21, start=False, stop=True) == ["ok"] * 3
        assert b.wire.sent == [{"limit.low": 21}, {"start": True}, {"stop": True}]


@timeless
async def test_a_queued_value_is_replaced_point_by_point_and_takes_no_place(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.core.writes.queue.MAX_WAITING", 1)
    async with bench(tmp_path) as b:
        b.wire.delay["set"] = 0.2
        begun = queue(b, low=11)
        await asyncio.sleep(0.1)
        waiting = [b.begin(ANNA, low=12), b.begin(ANNA, low=13)]
        await asyncio.sleep(0.01)
        replaced, _, last = queue(b, low=14), queue(b, low=15, fan=1), queue(b, low=16)
        await last
        assert b.wire.sent == [{"limit.low": 11}, {"limit.low": 12}, {"fan": 1}, {"limit.low": 16}]
        assert [task.result() for task in waiting] == [["ok"], ["busy"]]
        assert (begun.result()["limit.low"].ok, replaced.cancelled()) == (True, True)


@timeless
async def test_a_queued_write_that_ran_out_of_time_is_on_the_record_and_forgotten(tmp_path):
    async with bench(tmp_path) as b:
        async with b.turn():
            await queue(b, fan=1)
        assert (b.audited("outcome"), b.device.sender._queued) == ([("busy",)], {})


@timeless
async def test_a_write_outlives_its_caller(tmp_path):
    async with bench(tmp_path) as b:
        b.wire.delay["get"] = 0.2
        writing = b.begin(ANNA, fan=1)
        await asyncio.sleep(0.1)
        writing.cancel()
        await b.device.sender.queue.settled()
        assert b.audited("outcome", "sent") == [("ok", True)]


@timeless
async def test_a_device_that_is_offline_or_off_its_line_is_not_tried(tmp_path):
    async with bench(tmp_path) as b:
        b.wire.on["get"] = ["lose_request"]
        await b.write(ANNA, fan=1)
        await asyncio.sleep(3)
        assert await b.write(ANNA, lamp=True) == await b.write(ANNA, start=False) == ["no reply"]
        await b.runtime.stop_lines()
        assert await b.write(ANNA, lamp=True) == ["line down"]
        assert b.wire.sent == []


@timeless
async def test_nothing_that_was_meant_for_one_unit_reaches_another(tmp_path):
    async with bench(tmp_path) as b:
        await b.write(PLC, lamp=True)
        early = {"arrival": Arrival.now()}
        async with b.turn():
            waiting = b.begin(ANNA, fan=1)
            await asyncio.sleep(0.1)
            reloading = asyncio.create_task(b.reload(site(address=2)))
            await asyncio.sleep(0.1)
        await reloading
        await asyncio.sleep(0.1)
        assert await waiting == await b.write(ANNA, early, low=20) == ["busy"]
        assert await b.write(PLC, lamp=True) == ["ok"]
        assert b.wire.sent == [{"lamp": True}] * 2
        for _ in range(2):
            assert await b.write(PLC, timer=datetime(2026, 5, 1)) == ["ok"]
        assert len(b.wire.sent) == 3


@timeless
async def test_the_budget_counts_native_writes_of_setpoints_and_refills(tmp_path, caplog):
    async with bench(tmp_path, site("write_budget: 3/min")) as b:
        await b.write(PLC, low=11, high=31, fan=0, start=True)
        await b.write(PLC, low=12, fan=1)
        for _ in range(2):
            assert await b.write(PLC, low=13) == ["busy"]
        assert (b.device.health.throttled, len(caplog.messages)) == (2, 1)
        assert "dev: plc keeps changing limit.low" in caplog.text
        assert await b.write(PLC, low=12, start=True) == ["ok", "ok"]
        stall(19)
        assert await b.write(PLC, low=13) == ["busy"]
        stall(1.5)
        assert await b.write(PLC, low=13) == ["ok"]
        assert await b.write(replace(ANNA, unbudgeted=True), low=14) == ["ok"]


@timeless
async def test_a_value_that_cannot_be_read_back_is_shown_while_it_is_known(tmp_path):
    async with bench(tmp_path) as b:
        for reaction, lamp, outcome, shown in [
            ("ok", True, "ok", (True, Quality.WRITTEN)),
            ("no", False, "refused", (True, Quality.WRITTEN)),
            ("lose_reply", False, "outcome unknown", (None, Quality.ABSENT)),
        ]:
            b.wire.on["set"] = [reaction]
            assert (await b.write(ANNA, lamp=lamp), b.shown("lamp")) == ([outcome], shown)


@timeless
async def test_a_block_in_doubt_is_stale_until_it_has_been_read_again(tmp_path):
    async with bench(tmp_path) as b:
        seen = []
        b.runtime.changed.listen(lambda _: seen.append(b.shown("fan")))
        b.wire.on["get"] = ["ok", "no", "ok"]
        assert await b.write(ANNA, fan=1) == ["outcome unknown"]
        await asyncio.sleep(0.1)
        assert list(dict.fromkeys(seen))[-2:] == [(0, Quality.STALE), (1, Quality.GOOD)]


@timeless
async def test_the_intent_of_a_write_in_flight_outlasts_the_refusal_of_another(tmp_path):
    async with bench(tmp_path) as b:
        b.wire.delay["set"] = 0.4
        writing = b.begin(ANNA, fan=1)
        await asyncio.sleep(0.1)
        assert await b.write(ANNA, {"deadline": 0.1}, low=11) == ["busy"]
        assert await b.write(ANNA, low=99) == ["invalid value"]
        await asyncio.sleep(0.1)
        assert [each["what"] for each in AuditFiles(tmp_path).left_pending()] == ["fan"]
        await writing


@timeless
async def test_a_write_that_has_its_line_as_the_unit_changes_is_announced_whole(tmp_path):
    async with bench(tmp_path) as b:
        intents, b.wire.delay["get"] = [], 0.2
        b.wire.on_set = lambda: intents.extend(AuditFiles(tmp_path).left_pending())
        writing = b.begin(ANNA, fan=1, low=20)
        await asyncio.sleep(0.1)
        await b.reload(site(address=2))
        assert await writing == ["ok", "ok"]
        assert [each["what"] for each in intents] == ["fan", "limit.low"]


@timeless
async def test_the_wait_for_a_status_uses_up_no_deadline_but_the_callers_patience(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(Gadget, "status_after", 6)
    async with bench(tmp_path) as b:
        async with b.turn():
            writes = [b.begin(ANNA, speed=1), b.begin(ANNA, fan=1)]
            await asyncio.sleep(0.1)
        await asyncio.sleep(1)
        writes += [b.begin(ANNA, low=11), b.begin(ANNA, {"patience": 6}, high=31)]
        assert await asyncio.gather(*writes) == [["ok"], ["ok"], ["ok"], ["busy"]]
        assert await b.write(ANNA, {"patience": 5}, speed=2) == ["busy"]
        b.wire.delay["get"] = 0.4
        writes = [b.begin(ANNA, fan=0), b.begin(ANNA, {"deadline": 0.7}, lamp=True)]
        assert await asyncio.gather(*writes) == [["ok"], ["busy"]]
