"""Replies that come after the line's quiet time, when the next request has already gone out."""

from contextlib import asynccontextmanager

import pytest

from southbound import (
    Line,
    LineSettings,
    NoReply,
    OutcomeUnknown,
    SimulatedLine,
    late_replies,
    load_driver,
)
from southbound.navigator.frames import HOST_GROUP, Frame
from southbound.pwm.frames import Signal
from tests.support.toy import FAN, LIVE, ToyDriver
from tests.support.transcript import port_open


class Lagging(SimulatedLine):
    """While `late` counts down, each reply waits for the next request."""

    late = 0
    held = b""

    def hear(self, data):
        held, self.held = self.held, b""
        reply = self.reply_to(data, self.simulators[0].receive(data, 0.0))
        if self.late:
            self.late, self.held, reply = self.late - 1, reply, b""
        if held + reply:
            self.say(held + reply)

    def reply_to(self, request, reply):
        return reply


@asynccontextmanager
async def lagging(driver=None, bus_class=Lagging):
    driver = driver or ToyDriver(1)
    async with (
        bus_class([driver.simulator()]) as bus,
        Line(bus.on_pty(), [driver], LineSettings(115200, timeout=0.2, retries=4)) as line,
    ):
        await port_open(line)
        yield line.devices[0], bus, bus.simulators[0]


async def test_an_old_reply_does_not_make_a_write_needless():
    async with lagging() as (toy, bus, unit):
        bus.late = 2
        assert await toy.read(FAN) == {"fan": 0}
        unit.set("fan", 1)
        assert (await toy.write({"fan": 0}, deadline=30))["fan"].error is None
    assert unit.held()["fan"] == 0


async def test_an_old_reply_is_not_written_back_with_its_block():
    async with lagging() as (toy, bus, unit):
        bus.late = 2
        await toy.read(toy.driver.block_of["limit.low"])
        unit.set("limit.high", 44.0)
        await toy.write({"limit.low": 25}, deadline=30)
    assert list(unit.applied) == [("limit.low", 25)]


async def test_an_old_reply_is_no_read_back():
    class Overtaken(Lagging):
        """The second reply to the first read stays behind until the read-back is asked for."""

        def hear(self, data):
            if b"set" in data and self.held:
                self.simulators[0].receive(data, 0.0)
                self.late = 1
            else:
                super().hear(data)

    seen = []
    async with lagging(bus_class=Overtaken) as (toy, bus, unit):
        toy.on_reading = lambda block, values: seen.append(values["fan"] == unit.held()["fan"])
        bus.late = 2
        assert (await toy.write({"fan": 1}, deadline=30))["fan"].error is None
    assert seen == [True, True]


async def test_a_reply_that_may_be_too_old_is_not_a_reading(monkeypatch):
    monkeypatch.setattr(late_replies, "MAX_LAG", 0.1)
    async with lagging() as (toy, bus, unit):
        bus.late = 2
        with pytest.raises(NoReply):
            await toy.read(LIVE, retries=0)
        unit.set("temperature", 99.0)
        assert (await toy.read(LIVE))["temperature"] == 99.0


async def test_a_block_that_never_answers_does_not_keep_the_others_in_doubt(monkeypatch):
    class Partial(Lagging):
        def reply_to(self, request, reply):
            return b"" if self.silent_on in request else reply

    monkeypatch.setattr(late_replies, "MAX_LAG", 0.1)
    async with lagging(bus_class=Partial) as (toy, bus, _):
        bus.silent_on = b"get"
        with pytest.raises(NoReply):
            await toy.read(LIVE, retries=1)
        bus.silent_on = b"settings"
        assert await toy.read(LIVE)


async def test_an_earlier_commands_receipt_does_not_confirm_the_next():
    async with lagging() as (toy, bus, unit):
        bus.late, unit.on_set = 1, "ok"
        await toy.write({"command.ring": True})
        unit.on_set = "lose_request"
        result = (await toy.write({"command.ring": True}, deadline=30))["command.ring"]
    assert isinstance(result.error, OutcomeUnknown)


def refusing_the_repeat_of(query, refusal):
    """The query is answered late, and its repeat arrives damaged. That refusal is late too."""

    class Bus(Lagging):
        asked = None

        def reply_to(self, request, reply):
            if self.asked is not None and query in request:
                self.asked += 1
                self.late = int(self.asked <= 2)
                return refusal if self.asked == 2 else reply
            return reply

    return Bus


async def test_a_querys_nak_does_not_send_a_pwm_command_twice():
    bus_class = refusing_the_repeat_of(b"$GM", Signal.NAK.value)
    driver = load_driver("pwm").example()
    driver.keep_alive_period = None
    async with lagging(driver, bus_class) as (lamp, bus, unit):
        await lamp.read(driver.blocks[0])
        unit.set("mode", 1)
        bus.asked = 0
        with pytest.raises(OutcomeUnknown):
            await lamp.call("override", {"seconds": 5, "brightness": 50}, deadline=30)
    assert list(unit.applied) == [("override", True)]


async def test_a_querys_cder_does_not_call_a_navigator_command_refused():
    bus_class = refusing_the_repeat_of(b"ENCD", Frame(HOST_GROUP, 1, 2, "CDER").encode(b"1A2B3C4D"))
    async with lagging(load_driver("navigator").example(), bus_class) as (pool, bus, unit):
        bus.asked = 0
        result = (await pool.write({"command.auto": True}, deadline=30))["command.auto"]
    assert list(unit.applied) == [("command.auto", True)]
    assert isinstance(result.error, OutcomeUnknown)
