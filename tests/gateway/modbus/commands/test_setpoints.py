"""Masks, queued writes and clocks that are written back."""

import asyncio
from datetime import datetime

import pytest

from tests.gateway.modbus.commands.served import (
    CLOCK,
    FAN,
    LAMP,
    LOW,
    RUNNING,
    START,
    served,
    site,
    together,
)
from tests.support.bench import now, stall, timeless


@timeless
async def test_a_bad_address_is_told_before_a_bad_value(tmp_path):
    async with served(tmp_path) as b:
        assert await b.plc.write(LAMP, 5, 1) == 2
        assert (await b.plc.write(FAN, 5, 1), await b.plc.read(START)) == (3, [0])


@timeless
async def test_a_queued_write_is_answered_at_once_unless_it_is_late_or_fires(tmp_path):
    async with served(tmp_path, site(keys="queued_writes: true")) as b:
        b.wire.delay["set"], began = 0.2, now()
        assert await together(*(b.plc.write(LOW, low) for low in (1, 2, 3))) == [0, 0, 0]
        assert now() - began < 0.1
        await asyncio.sleep(1)
        assert b.wire.sent == [{"limit.low": 1}, {"limit.low": 3}]
        b.wire.on["set"] = ["no", "ok"]
        assert (await b.plc.write(FAN, 1, 1), b.wire.sent[-1]) == (4, {"fan": 1})
        stall(6)
        assert await b.plc.write(LOW, 4) == 6


@timeless
async def test_masks_apply_to_what_the_device_holds_one_after_the_other(tmp_path):
    async with served(tmp_path) as b:
        b.wire.state["limit.low"], b.wire.delay = 16.0, {"get": 0.1, "set": 0.1}
        assert await together(b.plc.mask(LOW, 0xFFFE, 1), b.plc.mask(LOW, 0xFFFD, 2)) == [0, 0]
        assert b.wire.state["limit.low"] == 19
        assert await together(b.plc.write(LOW, 4), b.plc.mask(LOW, 0xFFFE, 1)) == [0, 0]
        assert b.wire.state["limit.low"] == 5


@timeless
async def test_a_mask_that_changes_nothing_trusts_a_reading_for_two_seconds(tmp_path):
    async with served(tmp_path) as b:
        b.wire.state["limit.low"] = 1.0
        assert (await b.plc.mask(LOW, 0xFFFB, 4), b.wire.requests) == (0, [])
        await asyncio.sleep(2)
        assert (await b.plc.mask(LOW, 0xFFFB, 4), b.wire.sent) == (0, [{"limit.low": 5}])


@pytest.mark.parametrize(
    ("address", "keep", "others", "reads", "sent"),
    [
        (LOW, 0, 3, 2, {"limit.low": 3}),
        (FAN, 0xFFFE, 1, 3, {"fan": 1}),
        (RUNNING, 0xFFFE, 1, 2, {"running": True}),
        (RUNNING, 0xFFFD, 0, 2, None),
        (START, 0xFFFD, 2, 0, {"start": True}),
    ],
)
@timeless
async def test_a_mask_reads_first_only_if_the_result_depends_on_it(
    tmp_path, address, keep, others, reads, sent
):
    async with served(tmp_path) as b:
        await asyncio.sleep(2)
        assert await b.plc.mask(address, keep, others) == 0
        assert b.wire.sent == ([sent] if sent else [])
        assert sum("get" in request for request in b.wire.requests) == reads


@timeless
async def test_a_mask_that_cannot_be_applied_sends_nothing(tmp_path):
    async with served(tmp_path) as b:
        assert await b.plc.mask(LAMP, 0xFFFE, 1) == 4
        assert await b.plc.mask(99, 0xFFFE, 1) == await b.plc.mask(CLOCK, 0xFFFE, 1) == 2
        assert (await b.other.mask(LOW, 0xFFFE, 1), b.wire.requests) == (1, [])
        b.wire.on["get"] = ["lose_reply", "ok"]
        assert await b.plc.mask(LOW, 0xFFFE, 1) == 11
        await asyncio.sleep(2)
        b.device.store.mark_stale([b.device.driver.block_of["running"]])
        assert await b.plc.mask(RUNNING, 0xFFFE, 1) == 4
        b.wire.on["get"], began = ["ok"], now()
        async with b.turn():
            b.device.sender.queue.start(asyncio.sleep(9))
            assert (await b.plc.mask(LAMP, 0xFFFE, 1), now() - began) == (6, pytest.approx(5))
        assert b.wire.sent == []


@timeless
async def test_a_mask_does_not_follow_a_newer_write(tmp_path):
    async with served(tmp_path) as b:
        b.wire.delay["get"] = 0.1
        assert await together(b.plc.mask(LOW, 0xFFFE, 1), b.plc.write(LOW, 4)) == [4, 0]
        assert b.wire.sent == [{"limit.low": 4}]


@timeless
async def test_a_mask_is_refused_if_a_reload_takes_its_point_away_while_it_reads(tmp_path):
    async with served(tmp_path) as b:
        b.wire.delay["get"] = 0.2
        code, _ = await together(b.plc.mask(LOW, 0xFFFE, 1), b.reload(site("fan,0,,,rw,")))
        assert (code, b.wire.sent) == (4, [])


@timeless
async def test_a_clock_that_is_written_back_is_never_set_back(tmp_path):
    async with served(tmp_path) as b:
        shown = await b.plc.read(CLOCK, 2)
        for pause in (20, 3, 3):
            await asyncio.sleep(pause)
            assert await b.plc.write(LAMP, 1, *shown) == 0
        assert "clock" not in b.fired()
    async with served(tmp_path) as b:
        b.wire.state["clock"] = datetime(2026, 2, 1)
        await asyncio.sleep(3)
        assert (await b.plc.write(CLOCK, *shown), b.fired()) == (0, "")


@timeless
async def test_a_mask_on_a_read_only_copy_of_a_setpoint_asks_the_device_nothing(tmp_path):
    async with served(tmp_path, site("fan,0,,,rw,\nfan,1,,,r,")) as b:
        assert (await b.plc.mask(1, 0xFFFE, 1), b.wire.requests) == (2, [])
