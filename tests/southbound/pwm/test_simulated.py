"""The driver with its simulator, and the simulator alone."""

from contextlib import asynccontextmanager
from datetime import UTC, datetime
from time import monotonic

import pytest

from southbound import Line, SimulatedLine
from southbound.conformance import Conformance
from southbound.pwm import DRIVER, frames
from southbound.pwm.frames import Signal, request
from tests.southbound.pwm.transcripts import read, table, write

HEADER = frames.schedule_header(2)
RECORD = frames.schedule_record(60, [0] * 10)


class TestConformance(Conformance):
    driver_class = DRIVER

    def limits(self, point):
        return [-31, 31] if point.name == "clock_calibration" else super().limits(point)


@asynccontextmanager
async def simulated(options=None, **variant):
    driver = DRIVER(None, options)
    unit = driver.simulator(**variant)
    async with SimulatedLine([unit]) as bus, Line(bus.on_pty(), [driver], timezone=UTC) as line:
        yield line.devices[0], unit


def say(unit, data, now=0):
    return list(frames.split(unit.receive(data, now)))


@pytest.mark.parametrize(
    ("variant", "absent"),
    [
        ({"edition": "1.27"}, {"temperature", "fan.speed", "clock_calibration", "pwm_divider"}),
        (
            {"sensors": "no"},
            {"temperature", "fan.speed", "channel11.brightness", "channel12.brightness"},
        ),
        (
            {"schedule": "no"},
            {
                "schedule.records",
                "schedule.checksum",
                "channel11.brightness",
                "channel12.brightness",
            },
        ),
    ],
)
async def test_what_a_unit_lacks_is_absent(variant, absent):
    async with simulated(**variant) as (device, _):
        present = {name for block in device.driver.blocks for name in await device.read(block)}
        assert device.driver.points.keys() - present == absent


@pytest.mark.parametrize("options", [{}, {"channels": "12", "inverted_reading": "yes"}])
async def test_writing_some_channels_keeps_the_others(options):
    async with simulated(options, command_time="0.1") as (device, unit):
        before = await read(device, "restarted")
        wanted = {"channel1.brightness": 0.01, "channel10.brightness": 100.0}
        await device.write(wanted, deadline=30)
        assert await read(device, "restarted") == before | wanted
        assert list(unit.applied) == list(wanted.items())


async def test_edition_1_27_takes_what_it_cannot_report():
    async with simulated(edition="1.27") as (device, unit):
        moment = datetime(2031, 5, 6, 7, 8)
        await device.call("set_clock_calibration", {"value": -400}, deadline=30)
        await device.call("set_pwm_divider", {"value": 3257}, deadline=30)  # its CRC is "$$"
        assert await write(device, "clock", moment) is None
        applied = {"clock_calibration": -400, "pwm_divider": 3257, "clock": moment}
        assert dict(unit.applied) == applied


@pytest.mark.parametrize(("edition", "channels"), [("1.23", 10), ("1.27", 12)])
async def test_the_longest_schedule_uploads_and_runs(edition, channels):
    rows = [f"{m // 60}:{m % 60:02}" + ";33" * channels for m in range(1, 1422, 18)]
    async with simulated(edition=edition, schedule="no", start_time="0.3") as (device, unit):
        arguments = {"schedule": table("\n".join(rows))}
        [result] = await device.call("schedule.upload", arguments, deadline=30)
        assert (result["records"], result["checksum_matches"]) == (79, True)
        assert (await read(device, "restarted"))[f"channel{channels}.brightness"] == 33
        assert list(unit.applied) == [("schedule.upload", True)]


async def test_a_restart_shows_until_someone_takes_control():
    everything_at_ten = {f"channel{n}.brightness": 10 for n in range(1, 11)}
    async with simulated(boot_time="0") as (device, unit):

        async def restarted():
            shown = (await read(device, "restarted"))["restarted"]
            assert shown == unit.held()["restarted"]
            return shown

        assert not await restarted()
        unit.restart(monotonic())
        assert await restarted()
        assert await write(device, "channel1.brightness", 50) is None
        assert not await restarted()
        await device.write(everything_at_ten, deadline=30)
        assert not await restarted()
        unit.restart(monotonic())
        device.reconnect()
        assert await restarted()


@pytest.mark.parametrize(
    ("frame", "signal"),
    [
        (request("GM")[:-1] + b"?", Signal.NAK),
        (request("GX"), Signal.NAK),
        (request("SC", b"00" + frames.level_list([0] * 9)), Signal.NAK),
        (request("SL", b"1005"), Signal.NAK),
        (request("SC", b"00" + frames.level_list([0] * 9 + [10_001])), Signal.FAIL),
        (request("SL", b"132"), Signal.FAIL),
        (request("SP", b"65536"), Signal.FAIL),
        (request("ST", b"120030010225"), Signal.FAIL),
        (request("SM", b"1"), Signal.FAIL),
        (request("SM", b"3"), Signal.FAIL),
        (frames.schedule_header(80), Signal.FAIL),
    ],
)
def test_the_simulator_refuses(frame, signal):
    unit = DRIVER().simulator(schedule="no")
    assert say(unit, frame) == [signal]
    assert not unit.applied


@pytest.mark.parametrize(
    ("blocks", "pause", "last"),
    [
        (RECORD + RECORD, 0, Signal.FAIL),
        (RECORD + frames.ETX, 0, Signal.FAIL),
        ((RECORD[:-1] + b"?") * 10, 0, Signal.NAK),
        (RECORD, 3.1, Signal.BEL),
    ],
    ids=["out of order", "too few", "damaged", "pause"],
)
def test_a_failed_upload_leaves_the_simulator_dark_in_manual_mode(blocks, pause, last):
    unit = DRIVER().simulator()
    unit.set("mode", 1)
    assert (say(unit, HEADER + blocks) + say(unit, b"", pause))[-1] is last
    assert say(unit, request("GM"), pause) == [b"#GM20\x06"]
    assert unit.held()["channel1.brightness"] == 0


def test_a_busy_simulator_ignores_requests_and_then_says_done():
    unit = DRIVER().simulator(command_time="2")
    assert say(unit, request("SP", b"00001") + request("SP", b"00002")) == [Signal.BEL]
    assert unit.tick(2) == Signal.DONE.value
    assert list(unit.applied) == [("pwm_divider", 1)]


def test_the_simulator_drops_half_a_request_and_is_deaf_while_it_boots():
    unit = DRIVER().simulator()
    assert say(unit, b"$G") + say(unit, b"", 3.1) == [Signal.NAK]
    unit.restart(10)
    assert say(unit, request("GM"), 54) == []
    assert say(unit, b"\xff$$" + request("GM"), 55) == [b"#GM20\x06"]


def test_an_override_ends_by_itself():
    unit = DRIVER().simulator()
    unit.set("clock", datetime(2025, 1, 1, 12))
    unit.set("mode", 1)
    assert say(unit, request("SC", b"05" + frames.level_list([0] * 10))) == [Signal.DONE]
    assert unit.held()["channel1.brightness"] == 100
    unit.tick(5.1)
    assert unit.held()["channel1.brightness"] == 80


@pytest.mark.parametrize("variant", [{"edition": "2"}, {"colour": "red"}])
def test_a_bad_variant_is_refused(variant):
    with pytest.raises(ValueError, match=next(iter(variant))):
        DRIVER().simulator(**variant)
