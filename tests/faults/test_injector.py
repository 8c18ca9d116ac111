"""The injector does what it says, or the campaign would prove nothing."""

import asyncio
import random
import sys
import time

import pytest
import serial

from gateway.simulation import plug_in
from southbound import load_driver
from southbound.art01.frames import Code, Packet
from tests.faults import blind_spot
from tests.faults.injector import DAMAGE, FaultyLine, Pipe
from tests.faults.sharing import MeteredLine
from tests.faults.unit import Unit
from tests.support.rig import run
from tests.support.waiting import until

REQUEST = bytes(Packet(5, Code.STATUS))


def heater():
    driver = load_driver("art01").example()
    return Unit("heat", driver, driver.simulator(), ["temperature1"])


@pytest.mark.parametrize("damage", DAMAGE.values())
def test_damage_changes_a_frame_as_the_seed_says(damage):
    first, again = ([damage(REQUEST, random.Random(n)) for n in range(50)] for _ in range(2))
    assert first == again
    assert REQUEST not in first


async def test_nothing_overtakes_what_is_held_back():
    delivered = []
    pipe = Pipe(lambda data, sent_at: delivered.append(data))
    pipe.put(b"late", 0.05)
    pipe.put(b"prompt")
    assert not delivered
    await until(lambda: not pipe)
    assert delivered == [b"late", b"prompt"]


@pytest.mark.parametrize(("changes", "unseen"), [((0, 0), 0), ((1, 0), 0), ((1, -1), 1)])
def test_damage_is_unseen_only_if_the_sum_still_fits(changes, unseen):
    unit = heater()
    line = FaultyLine([unit], "port", random.Random(1), timeout=1)
    genuine = bytes(Packet(5, 0xD3, data=bytes([9] * 8)))
    line._replies.genuine.append(genuine)
    line._replies.put(genuine[:5] + bytes(9 + n for n in changes) + genuine[7:], damaged=True)
    assert len(unit.unseen_damage) == unseen


async def test_a_stalled_adapter_passes_nothing_until_it_is_opened_again(tmp_path):
    unit = heater()
    async with FaultyLine([unit], str(tmp_path / "tty"), random.Random(1), timeout=1) as line:
        await plug_in(line, line.port)
        with serial.Serial(line.port) as port:
            stall = asyncio.create_task(line._play_dead(0, give_up=60))
            await asyncio.sleep(0.05)
            port.write(REQUEST)
            await until(lambda: not line.drained)
            assert not (unit.last_words or stall.done())
        with serial.Serial(line.port):
            await until(stall.done)
        assert line.drained


def test_a_pause_around_an_unanswered_request_is_a_hold():
    line = MeteredLine([heater()], None)
    for _ in range(5):
        line.hear(REQUEST)
    line.hear(bytes(Packet(6, Code.STATUS)))
    time.sleep(0.1)
    line.hear(REQUEST)
    [hold] = line.holds()
    assert hold.seconds > 0.05


async def test_a_step_moves_every_wall_clock_of_that_process_alone():
    script = """if True:
        import time
        from datetime import UTC, datetime
        from tests.support.wall_clock import use_wall_clock
        use_wall_clock(lambda real=time.time: real() - 86400)
        print(time.time(), datetime.now(UTC).timestamp(), time.monotonic())
    """
    _, output, errors = await run(sys.executable, "-c", script)
    expected = [time.time() - 86400, time.time() - 86400, time.monotonic()]
    assert [float(word) for word in output.split()] == pytest.approx(expected, abs=60), errors


def test_the_on2_drivers_checks_catch_most_of_what_its_checksum_misses():
    found = blind_spot.measure("on2", 5000, seed=1)
    assert found["gave a wrong value"] < found["passed the checksum"] / 2
