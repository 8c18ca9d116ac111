"""Without a sign of life the controller cuts the power of its host."""

import asyncio
import itertools

from southbound import CorruptReply, Line, LineSettings, SimulatedLine
from southbound.link import MAX_SETTLE
from southbound.pwm import dialogue
from southbound.pwm.driver import PwmDriver
from southbound.pwm.frames import reply
from tests.support.waiting import until


class Hasty(PwmDriver):
    keep_alive_period = 0.05


class Listener(SimulatedLine):
    """Answers every GV differently, so that no handshake succeeds."""

    def __init__(self, on_request=lambda: None):
        super().__init__([])
        self.requests = []
        self.on_request = on_request

    def hear(self, data):
        self.requests.append(data[1:3].decode())
        self.on_request()
        if data.startswith(b"$GV"):
            self.say(reply("GV", b"h%04ds112a" % len(self.requests)))
        else:
            self.say(reply("GM", b"20"))


def test_the_period_leaves_room_for_a_query_that_keeps_failing():
    failing_query = (1 + LineSettings().retries) * (PwmDriver.timeout + MAX_SETTLE)
    assert PwmDriver.keep_alive_period + failing_query < 40


async def test_it_is_sent_when_nothing_is_polled():
    async with Listener() as unit, Line(unit.on_pty(), [Hasty()]):
        await until(lambda: len(unit.requests) >= 3)
    assert set(unit.requests) == {"GM"}


async def test_it_is_sent_to_a_silent_controller():
    async with (
        SimulatedLine([]) as silence,
        Line(silence.on_pty(), [Hasty()], LineSettings(timeout=0.02)) as line,
    ):
        await until(lambda: sum(frame.data[:3] == b"$GM" for frame in line.frames()) >= 3)


async def test_it_gets_through_a_queue_of_slow_and_failing_handshakes(monkeypatch):
    """By the driver's clock, each request here takes as long as a timeout."""
    times = [0.0]
    monkeypatch.setattr(dialogue, "monotonic", lambda: times[-1])
    unit = Listener(lambda: times.append(times[-1] + PwmDriver.timeout + MAX_SETTLE))
    async with unit, Line(unit.on_pty(), [PwmDriver()]) as line:
        [device] = line.devices
        polls = (device.read(block, retries=0) for block in device.driver.blocks)
        results = await asyncio.gather(*polls, return_exceptions=True)
    assert {type(result) for result in results} == {CorruptReply}
    signs = [time for time, code in zip(times, unit.requests, strict=False) if code == "GM"]
    assert times[-1] > 200
    assert max(b - a for a, b in itertools.pairwise([0, *signs, times[-1]])) <= 40
