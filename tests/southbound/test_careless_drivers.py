"""However a driver sends its changes, each goes out once and the caller is told the truth."""

import asyncio
import contextlib
import pickle

import pytest

from southbound import Action, Busy, DeviceError, Line, LineSettings, NoReply, Refused
from tests.fuzz import virtual
from tests.support.bench import Gadget, _parse, stall, timeless, wired

READ = pickle.dumps(("get", "live", ["temperature"]))


async def by_exchange(link, request):
    await link.exchange(request, _parse, reply_size=200)


async def by_command(link, request):
    await link.command(request, _parse, reply_size=200)


async def by_send(link, request):
    await link.send(request)
    await link.receive(_parse)


async def by_marked_send(link, request):
    await link.send(request, changes=True)
    await link.receive(_parse)


WAYS = [by_exchange, by_command, by_send, by_marked_send]


async def plainly(link, send):
    await send()


async def in_a_loop(link, send):
    for _ in range(3):
        with contextlib.suppress(DeviceError):
            await send()
            return
        await link.exchange(READ, _parse, reply_size=200)


async def taking_silence_for_busy(link, send):
    try:
        await send()
    except DeviceError:
        raise Busy("try again") from None


async def hiding_silence(link, send):
    with contextlib.suppress(DeviceError):
        await send()


async def between_reads(link, send):
    await by_exchange(link, READ)
    await send()
    await by_exchange(link, READ)


@contextlib.asynccontextmanager
async def gadget(way, habit=plainly, **reactions):
    class Careless(Gadget):
        async def write(self, link, block, current, changes):
            request = pickle.dumps(("set", block.name, dict(changes)))
            await habit(link, lambda: way(link, request))

        @property
        def actions(self):
            return [Action("kick", "Start it", self.kick)]

        async def kick(self, link):
            await self.write(link, self.block_of["start"], None, {"start": True})
            return []

    with wired() as wire:
        wire.on |= {verb: text.split() for verb, text in reactions.items()}
        async with Line(virtual.PORT, [Careless(1)], LineSettings(retries=2)) as line:
            yield line.devices[0], wire


async def outcome(device, name, **options):
    result = (await device.write({name: 1}, **options))[name]
    return result.error and type(result.error).__name__, result.sent


@pytest.mark.parametrize("way", WAYS)
@timeless
async def test_a_setpoint_that_the_device_ignores_is_not_done(way):
    async with gadget(way, set="ignore") as (device, wire):
        assert await outcome(device, "fan") == ("NotTaken", True)
        assert (len(wire.sent), device.totals.commands) == (1, 1)


@pytest.mark.parametrize(
    "habit", [plainly, in_a_loop, taking_silence_for_busy, hiding_silence, between_reads]
)
@pytest.mark.parametrize("way", WAYS)
@timeless
async def test_what_cannot_be_read_back_goes_once_through_a_lost_reply(way, habit):
    async with gadget(way, habit, set="lose_reply") as (device, wire):
        assert await outcome(device, "start") == ("OutcomeUnknown", True)
        assert await outcome(device, "lamp") == ("OutcomeUnknown", True)
        assert wire.sent == [{"start": True}, {"lamp": True}]


@pytest.mark.parametrize("way", WAYS)
@timeless
async def test_a_toggle_goes_once(way):
    async with gadget(way, in_a_loop, set="lose_request") as (device, wire):
        assert (await outcome(device, "running"), len(wire.sent)) == (("OutcomeUnknown", True), 1)


@pytest.mark.parametrize("way", WAYS)
@timeless
async def test_an_action_goes_once_and_is_announced_first(way):
    async def announce():
        wire.requests.append("announced")

    async with gadget(way, set="lose_reply") as (device, wire):
        with pytest.raises(DeviceError) as raised:
            await device.call("kick", before_change=announce)
        assert (raised.typename, wire.requests) == ("OutcomeUnknown", ["announced", "set keys"])


@pytest.mark.parametrize("way", WAYS)
@timeless
async def test_nothing_is_sent_late(way):
    async def after_a_stall(link, send):
        stall(6)
        await send()

    async with gadget(way, after_a_stall) as (device, wire):
        assert await outcome(device, "start") == ("Busy", False)
        with pytest.raises(Busy):
            await device.call("kick")
        assert wire.sent == []


@pytest.mark.parametrize(
    ("way", "seconds", "expected", "sent"),
    [
        (by_command, 6, ("Busy", False), 0),
        (by_exchange, 6, (None, True), 1),  # the first frame may have begun the change
        (by_exchange, 61, ("OutcomeUnknown", True), 0),
    ],
)
@timeless
async def test_a_pause_after_the_first_frame(way, seconds, expected, sent):
    async def pausing(link, send):
        await by_exchange(link, READ)
        await asyncio.sleep(seconds)
        await send()

    async with gadget(way, pausing) as (device, wire):
        assert (await outcome(device, "start"), len(wire.sent)) == (expected, sent)


@timeless
async def test_a_write_that_sends_nothing_is_not_done():
    async with gadget(by_command, lambda link, send: asyncio.sleep(0)) as (device, _):
        assert await outcome(device, "fan") == ("NotTaken", False)
        assert await outcome(device, "start") == ("DriverFault", False)


@pytest.mark.parametrize("name", ["fan", "start"])
@timeless
async def test_a_driver_may_read_first_and_then_wait_or_refuse(name):
    verdicts = [Refused("not so"), Busy("not now"), Busy("not now")]

    async def asking(link, send):
        await by_exchange(link, READ)
        if verdicts:
            raise verdicts.pop(0)
        await send()

    async with gadget(by_command, asking) as (device, wire):
        assert await outcome(device, name) == ("Refused", False)
        assert await outcome(device, name) == (None, True)
        assert (len(wire.sent), device.totals.commands) == (1, 1)


@timeless
async def test_a_setpoint_survives_the_lost_reply_of_a_read_or_unlock_before_it():
    async with gadget(by_command, between_reads, get="ok lose_reply ok") as (device, wire):
        assert (await outcome(device, "fan"), len(wire.sent)) == ((None, True), 1)


@timeless
async def test_a_request_marked_harmless_is_retried_and_counts_for_nothing():
    async def unlocking(link, send):
        await link.exchange(READ, _parse, reply_size=200, harmless=True)
        await send()

    async with gadget(by_command, unlocking, get="lose_reply ok") as (device, wire):
        assert await outcome(device, "start") == (None, True)
        wire.on["get"] = ["lose_reply"]
        result = (await device.write({"start": 1}))["start"]
        assert (type(result.error), result.sent, len(wire.sent)) == (NoReply, False, 1)


@timeless
async def test_a_refusal_half_way_through_a_block_is_read_back():
    async def refusing_the_rest(link, send):
        await by_exchange(link, pickle.dumps(("set", "settings", {"limit.low": 1.0})))
        raise Refused("not the other")

    async with gadget(by_exchange, refusing_the_rest) as (device, _):
        results = await device.write({"limit.low": 1, "limit.high": 2})
        assert [type(each.error) for each in results.values()] == [type(None), Refused]


async def listening_then_busy(link, request):
    await link.send(request)
    if not await link.listen(0.2):
        raise Busy("try again")


async def listening_in_a_loop(link, request):
    for _ in range(3):
        await link.send(request)
        if await link.listen(0.2):
            return


async def with_its_own_timeout(link, request):
    for _ in range(3):
        with contextlib.suppress(TimeoutError):
            return await asyncio.wait_for(by_exchange(link, request), 0.1)
    return None


async def until_not_silent(link, request):
    for _ in range(3):
        await link.send(request)
        if not await link.stays_silent(_parse, 0.2):
            return


async def numbering_each_try(link, request):
    for number in range(3):
        with contextlib.suppress(NoReply):
            return await by_exchange(link, request + bytes([number]))
    return None


async def twice_for_luck(link, request):
    await link.send(request)
    await asyncio.sleep(0.1)
    await link.send(request)


@pytest.mark.parametrize(
    "way",
    [
        listening_then_busy,
        listening_in_a_loop,
        with_its_own_timeout,
        until_not_silent,
        numbering_each_try,
        twice_for_luck,
    ],
)
@timeless
async def test_a_command_goes_once_however_its_driver_waits_for_the_reply(way):
    async with gadget(way, set="lose_reply") as (device, wire):
        assert await outcome(device, "start") == ("OutcomeUnknown", True)
        assert wire.sent == [{"start": True}]
