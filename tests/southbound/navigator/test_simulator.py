"""The simulated unit by itself, with the time passed in, and the driver against it."""

from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from southbound import Busy, Line, LineSettings, NotSupported, Refused, SimulatedLine
from southbound.conformance import Conformance
from southbound.navigator import DRIVER
from southbound.navigator.frames import MEANINGS, Frame, frames
from southbound.navigator.status import Mode

CODE = b"1A2B3C4D"


class TestConformance(Conformance):
    driver_class = DRIVER


def ask(unit, name, data=b"", now=0.0):
    (reply,) = frames(unit.receive(Frame("M", 2, 1, name, data).encode(CODE), now))
    return reply


def mode_at(unit, now):
    return ask(unit, "SWRD", now=now).data[110:112]


@asynccontextmanager
async def plugged_in(options=None, **variant):
    driver = DRIVER(1, {**DRIVER.example_options, **(options or {})})
    unit = driver.simulator(**variant)
    async with (
        SimulatedLine([unit]) as bus,
        Line(await bus.on_tcp(), [driver], LineSettings(timeout=10), timezone=UTC) as line,
    ):
        yield line.devices[0], unit


async def write(device, point, value, deadline=30):
    return (await device.write({point: value}, deadline=deadline))[point].error


def test_a_backwash_runs_through_its_modes():
    unit = DRIVER.example().simulator()
    assert ask(unit, "WSHG", b"2").name == "CDOK"
    assert ask(unit, "ENCD").data == b"TEMPTIMEFLTTLSFTLWSHSFLTSWHGSDEQ"
    assert ask(unit, "STOP").name == "CDER"
    assert [mode_at(unit, now) for now in (1.9, 2)] == [b"CE", b"WH"]
    assert unit.held()["pump2.running"]
    assert ask(unit, "TEMP", b"20010", now=3).name == "CDER"
    assert [mode_at(unit, now) for now in (271, 272, 362, 364)] == [b"WH", b"CN", b"CE", b"SP"]
    assert list(unit.applied) == [("command.backwash2", True)]
    assert unit.held()["statistics.backwash.count"] == 13


def test_manual_filtration_follows_its_type_and_ends_with_a_power_cut():
    unit = DRIVER.example().simulator()
    ask(unit, "FLTT", b"C")
    ask(unit, "FILT")
    assert mode_at(unit, 2) == b"FC"
    assert [ask(unit, *request, now=2).name for request in (["AUTO"], ["PFLT", b"03"])] == [
        "CDER"
    ] * 2
    unit.restart(3)
    assert mode_at(unit, 3) == b"SP"


def test_automatic_mode_runs_the_schedules():
    unit = DRIVER.example().simulator(mode="auto")
    unit.set("clock", datetime(2025, 3, 3, 21, 59))
    for name in ("auxiliary1", "backwash.group1.session1", "filtration.session1"):
        unit.set(f"{name}.enabled", True)
    unit.set("filtration.session1.start", 21 * 60)
    assert b"PFLT" not in ask(unit, "ENCD").data
    assert unit.held()["flow"]
    modes = [mode_at(unit, now) for now in (60, 62, 332, 422, 424)]
    assert modes == [b"CE", b"WH", b"CN", b"CE", b"AO"]
    assert b"SDEQ" not in ask(unit, "ENCD", now=425).data


@pytest.mark.parametrize(
    "text",
    [
        *("TEMP14910", "TEMP28000", "TEMP280", "LSFT31", "LWSH04600130", "FLTTX", "WSHG7"),
        *("SWHG0", "TIME201002300000", "TIME199901010000", "ADDR0", "HISTZZ", "WHAT", "PFLT"),
    ],
)
def test_bad_data_is_refused(text):
    unit = DRIVER.example().simulator()
    assert ask(unit, text[:4], text[4:].encode())[3:] == ("CDER", text[:4].encode())
    assert not unit.applied


def test_it_answers_only_its_own_model_address_and_code():
    unit = DRIVER.example().simulator()
    others = Frame("P", 2, 1, "STOP").encode(CODE) + Frame("M", 2, 3, "STOP").encode(CODE)
    others += Frame("M", 2, 0, "STOP").encode(CODE) + Frame("M", 2, 1, "STOP").encode(b"00000000")
    replies = unit.receive(others + Frame("M", 2, 1, "TEMP").encode(CODE) * 2, 0)
    assert [reply.name for reply in frames(replies)] == ["TEMP", "TEMP"]


@given(st.sampled_from(sorted(MEANINGS)), st.binary(max_size=12), st.binary(max_size=30))
def test_any_request_after_any_garbage_gets_one_answer(name, data, garbage):
    unit = DRIVER.example().simulator()
    unit.receive(garbage, 0)
    assert ask(unit, name, data).name in (name, "CDOK", "CDER")


@given(st.lists(st.sampled_from([b"#", b"*", b"*Z12CDOK", b"0A1F#", b"\xcf", b" "]), max_size=25))
def test_any_text_survives_framing(pieces):
    frame = Frame("Z", 1, 2, "SWRD", b"".join(pieces))
    assert list(frames(frame.encode(CODE) * 2)) == [frame, frame]


@pytest.mark.parametrize(
    ("options", "variant"),
    [
        ({"model": "standard"}, {"receipt": "bare", "status_size": "118"}),
        ({"model": "profi", "encoding": "cp866"}, {"receipt": "argument", "status_size": "238"}),
        ({"gateway_address": "0"}, {"store_delay": "0.3", "change_delay": "0"}),
    ],
)
async def test_variants(options, variant):
    async with plugged_in(options, **variant) as (device, unit):
        assert (await device.read(device.driver.blocks[0]))["display.line2"] == "Останов"
        assert await write(device, "filtration.pumps", 3) is None
        assert await write(device, "command.backwash3", True) is None
        assert list(unit.applied) == [("filtration.pumps", 3), ("command.backwash3", True)]


async def test_what_a_unit_lacks_cannot_be_written():
    async with plugged_in(layout="short", auxiliaries="0") as (device, unit):
        for point in ("backwash.group2.session1.duration", "auxiliary1.start"):
            assert isinstance(await write(device, point, 5), NotSupported)
        assert await write(device, "backwash.group2.session8.start", 5) is None
        assert list(unit.applied) == [("backwash.group2.session8.start", 5)]


async def test_a_backwash_is_left_running_until_the_user_stops_it():
    async with plugged_in(mode="backwash", change_delay="0.6") as (device, unit):
        assert isinstance(await write(device, "backwash.group1.pumps", 3), Refused)
        assert (unit.held()["mode"], list(unit.applied)) == (Mode.BACKWASH, [])
        assert await write(device, "command.stop", True) is None
        assert await write(device, "backwash.group1.pumps", 3) is None
        assert list(unit.applied) == [("command.stop", True), ("backwash.group1.pumps", 3)]


async def test_a_mode_change_that_outlasts_the_deadline_is_busy():
    async with plugged_in() as (device, unit):
        unit.set("mode", Mode.CHANGING)
        await device.read(device.driver.blocks[0])
        assert isinstance(await write(device, "command.auto", True, deadline=1.5), Busy)
        assert device.totals.commands == 0


async def test_a_new_unit_gets_its_address():
    async with plugged_in(addressed="no") as (device, unit):
        await device.call("assign_address", {"address": 5})
        assert (unit.address, list(unit.applied)) == (5, [("assign_address", True)])


async def test_history_by_time_range_and_limit():
    async with plugged_in() as (device, unit):
        log = [e.time.replace(second=0, microsecond=0, tzinfo=UTC) for e in unit.pool.events][::-1]

        async def times(**arguments):
            return [record["time"] for record in await device.call("history", arguments)]

        assert await times() == log
        assert await times(limit=3) == log[-3:]
        assert await times(since=log[1], until=log[4]) == log[1:5]
        assert await times(until=log[4], limit=2) == log[3:5]
        assert await times(since=log[-1] + timedelta(minutes=1)) == []


@pytest.mark.parametrize(
    "options", [{"encoding": "utf-16"}, {"encoding": "klingon"}, {"current_scale": "0"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        DRIVER(1, {**DRIVER.example_options, **options})


def test_bad_variants_are_named():
    with pytest.raises(ValueError, match="layout"):
        DRIVER.example().simulator(layout="medium")
