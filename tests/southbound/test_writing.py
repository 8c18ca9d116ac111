"""Writes over a real port. The turns that one can take are in test_write_transaction.py."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from southbound import (
    Busy,
    InvalidValue,
    Line,
    LineSettings,
    NotSupported,
    OutcomeUnknown,
    SimulatedLine,
)
from tests.support.toy import ToyDriver
from tests.support.waiting import until


@asynccontextmanager
async def toy(**settings):
    driver = ToyDriver(1)
    unit = driver.simulator()
    async with (
        SimulatedLine([unit]) as bus,
        Line(bus.on_pty(), [driver], LineSettings(**settings)) as line,
    ):
        yield line.devices[0], unit


def errors(results):
    return {name: result.error and type(result.error) for name, result in results.items()}


async def test_a_block_is_read_afresh_written_once_and_read_back():
    async with toy() as (device, unit):
        unit.set("limit.high", 44.0)
        results = await device.write({"limit.low": 28.84})
    assert errors(results) == {"limit.low": None}
    assert results["limit.low"].old == 20.0
    assert unit.requests == [
        ["get", "settings"],
        ["set", "settings", "28.8", "44.0"],
        ["get", "settings"],
    ]


async def test_a_value_that_the_device_holds_is_not_sent():
    async with toy() as (device, unit):
        results = await device.write({"limit.low": 20.04})
    assert errors(results) == {"limit.low": None}
    assert unit.writes == []


async def test_concurrent_writers_lose_nothing():
    async with toy() as (device, unit):
        await asyncio.gather(device.write({"limit.low": 1}), device.write({"limit.high": 80}))
    assert (unit.state["limit.low"], unit.state["limit.high"]) == (1, 80)


@pytest.mark.parametrize(
    ("values", "error"),
    [({"fan": 1, "limit.low": 91}, InvalidValue), ({"temperature": 1}, NotSupported)],
)
async def test_a_bad_request_never_reaches_the_line(values, error):
    async with toy() as (device, unit):
        with pytest.raises(error):
            await device.write(values)
    assert unit.requests == []


@pytest.mark.parametrize(
    ("on_set", "error"),
    [("lose_reply", OutcomeUnknown), ("lose_request", OutcomeUnknown), ("busy", Busy)],
)
async def test_a_command_is_sent_once_whatever_becomes_of_it(on_set, error):
    async with toy(retries=1) as (device, unit):
        unit.on_set = on_set
        results = await device.write({"command.ring": 1}, deadline=30)
    assert errors(results) == {"command.ring": error}
    assert len(unit.writes) == 1


async def test_a_busy_device_is_asked_again_until_it_takes_the_value():
    async with toy() as (device, unit):
        unit.on_set = "busy"
        writing = asyncio.create_task(device.write({"fan": 1}, deadline=30))
        await until(lambda: len(unit.writes) >= 2)
        unit.on_set = "ok"
        assert errors(await writing) == {"fan": None}
    assert list(unit.applied) == [("fan", 1)]


async def test_a_write_that_cannot_begin_in_time_is_never_sent():
    async with toy(retries=0) as (device, unit):
        unit.on_set = "lose_request"
        slow = asyncio.create_task(device.write({"lamp": True}))
        await until(lambda: unit.writes)
        with pytest.raises(Busy):
            await device.write({"command.ring": True}, deadline=0.05)
        await slow
        await device.read(device.driver.blocks[0])
    assert unit.writes == [["set", "lamp", "True"]]


async def test_a_write_that_has_begun_outlives_its_caller_and_the_closing_of_the_line():
    async with toy() as (device, unit):
        unit.on_set = "lose_reply"
        writing = asyncio.create_task(device.write({"fan": 1}))
        await until(lambda: unit.writes)
        writing.cancel()
    assert unit.requests[-1] == ["get", "fan"]
