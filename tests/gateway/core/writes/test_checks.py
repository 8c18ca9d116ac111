"""What is refused before a device is asked, and what goes on the record."""

import asyncio
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from gateway.core.callers import Caller, Result, Role
from gateway.core.writes import record
from gateway.core.writes.write_path import Item, write
from gateway.status import Outcome
from tests.support.bench import ANNA, PLC, bench, now, site, stall, timeless

GUEST = Caller("guest", Role.VIEWER)
SERVICE = Caller("otto", Role.SERVICE)
LOCAL = Caller("cli", Role.SERVICE, local=True)


@pytest.mark.parametrize(
    ("caller", "name", "value", "outcome", "cause"),
    [
        (GUEST, "fan", 1, "not permitted", "fan needs the role operator"),
        (ANNA, "command.erase", 1, "not permitted", "needs the role service"),
        (SERVICE, "command.erase", 1, "not permitted", "needs `service: true`"),
        (LOCAL, "temperature", 1, "not writable", "not a setpoint"),
        (LOCAL, "nothing", 1, "not writable", "not a setpoint"),
        (ANNA, "dst", 1, "not writable", "access rw"),
        (ANNA, "fan", "1", "wrong type", "takes int"),
        (ANNA, "limit.low", 9.96, "invalid value", "below the mapping's min, 10"),
        (ANNA, "limit.low", 25.04, "invalid value", "above the mapping's max, 25"),
    ],
)
@timeless
async def test_a_refusal_stops_the_request(tmp_path, caller, name, value, outcome, cause):
    async with bench(tmp_path) as b:
        refused, other = await write(caller, b.items({name: value, "lamp": True}))
        assert (refused.outcome.label, cause in refused.message) == (outcome, True)
        assert other.outcome is (Outcome.NOT_PERMITTED if caller is GUEST else Outcome.ABANDONED)
        assert b.audited("who", "what", "new", "outcome", "sent") == [
            (caller.name, name, value, outcome, False),
            (caller.name, "lamp", True, other.outcome.label, False),
        ]
        assert b.shown("status.write_sequence")[0] == (outcome != "not permitted")
        assert b.wire.requests == []


@timeless
async def test_what_is_allowed(tmp_path):
    async with bench(tmp_path, site("service: true")) as b:
        assert await b.write(SERVICE, erase=1) == await b.write(LOCAL, dst=1) == ["ok"]
        for low in (10, 25, 9.9999999, 25.000001):
            assert await b.write(ANNA, low=low) == ["ok"]


@timeless
async def test_an_item_s_own_row_and_problem_count(tmp_path):
    async def outcome(caller, name, value, **more):
        [result] = await write(caller, [Item(b.device, name, value, **more)])
        return result.outcome.label

    async with bench(tmp_path) as b:
        read_only, problem = b.device.plan.catalogue.row_of["temperature"], Result(Outcome.REFUSED)
        assert await outcome(ANNA, "fan", 1, row=read_only) == "not writable"
        assert (
            await outcome(ANNA, "limit.high", 26, row=b.device.plan.catalogue.row_of["limit.low"])
            != "ok"
        )
        assert await outcome(ANNA, "fan", 1, problem=problem) == "refused"
        assert await outcome(GUEST, "fan", 1, problem=problem) == "not permitted"


@timeless
async def test_a_limit_holds_as_the_device_rounds_and_may_be_zero(tmp_path):
    mapping = "point,access,min,max\nlimit.low,rw,0,9.97\nfan,rw,0,0"
    async with bench(tmp_path, site(mapping=mapping)) as b:
        assert await b.write(ANNA, low=9.96) == ["invalid value"]
        assert await b.write(ANNA, low=0, fan=0) == ["ok", "ok"]


@timeless
async def test_a_point_may_come_twice_with_one_value(tmp_path):
    async with bench(tmp_path) as b:
        for second, expected in [(1, ["OK", "OK"]), (0, ["ABANDONED", "INVALID_VALUE"])]:
            results = await write(ANNA, b.items({"fan": 1}) + b.items({"fan": second}))
            assert [result.outcome.name for result in results] == expected
        assert "fan is given two values" in results[1].message


@timeless
async def test_a_time_without_a_zone_is_the_site_s_also_after_a_reload(tmp_path):
    async with bench(tmp_path) as b:
        await b.reload(site(top="timezone: Asia/Tokyo"))
        assert await b.write(ANNA, clock=datetime(2026, 5, 1, 12)) == ["ok"]
        assert b.wire.sent == [{"clock": datetime(2026, 5, 1, 12)}]
        assert b.shown("clock")[0] == datetime(2026, 5, 1, 3, tzinfo=UTC)
        assert b.audited("new") == [("2026-05-01T03:00:00+00:00",)]


@timeless
async def test_the_old_value_is_the_one_just_read_or_else_the_one_shown(tmp_path):
    async with bench(tmp_path) as b:
        await b.write(ANNA, low=99)
        b.wire.state["limit.low"] = 15.0
        await b.write(ANNA, low=21)
        await b.write(ANNA, low=21)
        for lamp in (True, False):
            await b.write(ANNA, lamp=lamp)
        await b.write(ANNA, start=True)
        assert b.audited("device", "old", "sent") == [
            ("dev", old, sent)
            for old, sent in [(20, 0), (15, 1), (21, 0), (None, 1), (True, 1), (None, 1)]
        ]


@timeless
async def test_a_plc_s_repeats_are_no_news_unless_something_differs(tmp_path):
    async with bench(tmp_path) as b:
        for caller, fan in [(PLC, 0), (PLC, 0), (replace(PLC, name="other"), 0), (PLC, 0)]:
            await b.write(caller, fan=fan)
            await b.write(PLC, low=20)
        assert len(b.audited()) == b.shown("status.write_sequence")[0] == 3
        await b.write(PLC, low=20.04)
        b.wire.state["limit.low"] = 21.0
        await asyncio.sleep(3)
        await b.write(PLC, low=21)
        b.wire.state["fan"] = 1
        await b.write(PLC, fan=0)
        assert b.audited("what", "sent")[3:] == [("limit.low", False), ("fan", True)]
        assert b.device.sender.record.outcomes == {Outcome.OK: 5}
        await b.write(replace(PLC, cyclic=False), fan=0)
        assert len(b.audited()) == 6


@timeless
async def test_a_failure_that_a_plc_repeats_is_recorded_once_a_minute(tmp_path):
    async with bench(tmp_path) as b:
        stall(1001 - now())  # so that the sums are exact
        for pause, low, entries in [(0, 1, 1), (30, 2, 1), (29, 2, 1), (1, 2, 2), (59, 2, 2)]:
            stall(pause)
            await b.write(PLC, low=low)
            assert len(b.audited()) == entries
        assert b.shown("status.write_sequence")[0] == 2
        assert b.shown("status.write_result")[0] == Outcome.INVALID_VALUE
        await b.write(PLC, low="2")
        assert b.audited("outcome")[2:] == [("wrong type",)]


@timeless
async def test_only_the_latest_repeats_are_remembered(tmp_path, monkeypatch):
    monkeypatch.setattr(record, "MAX_REMEMBERED", 2)
    async with bench(tmp_path) as b:
        for name in "abacab":
            await b.write(replace(PLC, name=name), fan=0)
        assert b.audited("who") == [("a",), ("b",), ("c",), ("b",)]


@timeless
async def test_a_point_that_is_not_mapped_can_be_written_locally(tmp_path):
    time = datetime(2026, 5, 1, tzinfo=UTC)
    async with bench(tmp_path, site(mapping="point\nfan")) as b:
        for fan in (1, 0):
            assert await b.write(LOCAL, lamp=True, timer=time, fan=fan) == ["ok"] * 3
        assert b.audited("old", "sent")[::3] == [(None, True), (True, False)]
        assert b.audited("old", "sent")[1::3] == [(None, True), (time.isoformat(), False)]
