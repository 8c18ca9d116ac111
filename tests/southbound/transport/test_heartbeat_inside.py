"""A heartbeat at every place of a frame. A read may fail, but never gives a wrong value."""

import asyncio
import random

import pytest

from southbound import Line, LineSettings, load_driver
from southbound.on2.frames import REQUEST, STATUS, Framing, candidates
from tests.support.dialling import URL, Modem, in_virtual_time

BEATS = pytest.mark.parametrize("beat", [b"\xfe", b"\0", b"PING"])
NAMES = [f"temperature{number}" for number in range(1, 5)]


def with_unit(name, beat, work, **keys):
    async def scenario(network):
        driver = load_driver(name).example()
        settings = LineSettings(hello=b"A", heartbeat=beat, **keys)
        async with Line(URL, [driver], settings) as line:
            modem = Modem(network, driver.simulator(), hello=b"A")
            await asyncio.sleep(2)
            if not (driver.pushes or settings.echo):
                await line.devices[0].read(driver.blocks[0])
            return await work(line.devices[0], modem)

    return in_virtual_time(scenario)


def hold(modem, degrees):
    for name, value in zip(NAMES, degrees, strict=True):
        modem.unit.set(name, value)


async def temperatures(device):
    values = await device.read(device.driver.block_of[NAMES[0]])
    return [values[name] for name in NAMES]


def inserting(modem, beat, place, way, times=1):
    """In the next `times` replies. "held" keeps back all beyond 14 bytes until the next reply."""
    left, held = times, b""

    def deliver(_, reply):
        nonlocal left, held
        left -= 1
        data = reply[:place] + beat + reply[place:] if left >= 0 else reply
        before, held = held, data[14:] if way == "held" else b""
        if way == "bytewise":
            return [bytes([byte]) for byte in data]
        return [before + data.removesuffix(held)]

    modem.deliver = deliver


@pytest.mark.parametrize("way", ["glued", "bytewise", "held"])
@pytest.mark.parametrize("times", [1, 2])
def test_an_uncut_reply_that_passes_its_checksum_is_asked_again(way, times):
    async def work(device, modem):
        hold(modem, [71, 45, 60, 122])
        for last in range(-128, 128):  # one of them makes the uncut reading valid
            modem.unit.set("temperature4", last)
            inserting(modem, b"\xfe", 5, way, times)
            assert await temperatures(device) == [71, 45, 60, last]

    with_unit("art01", b"\xfe", work, retries=2)


def test_polls_may_pass_between_a_reply_and_its_repeat():
    async def work(device, modem):
        for last in range(256):
            data = bytes([254, 2, 3, 4, 5, 6, 7, last])
            modem.unit.poke(0x0800, data)
            inserting(modem, b"\xfe", 7, "held")
            reading = asyncio.create_task(
                device.call("eeprom.read", {"address": 0x800, "count": 8})
            )
            while not reading.done():
                await temperatures(device)
            assert reading.result()[0]["data"] == data.hex(" ").upper()

    with_unit("art01", b"\xfe", work, retries=2)


def passes_uncut(reply, beat, place):
    data = reply[:place] + beat + reply[place:]
    return sum(data[:13]) % 256 == data[13]


@BEATS
@pytest.mark.parametrize("way", ["glued", "bytewise", "held"])
def test_no_place_of_a_heartbeat_gives_a_wrong_value(beat, way):
    chance = random.Random(f"{beat}{way}")
    lookalikes = [byte - 256 * (byte > 127) for byte in beat]

    async def work(device, modem):
        deceptive = 0
        await temperatures(device)
        request = modem.socket.sent[-1]
        for _ in range(3):
            for place in range(15):
                degrees = [chance.choice([*lookalikes, chance.randint(-99, 99)]) for _ in NAMES]
                # Where some value makes the uncut reading pass the checksum, that one is taken.
                for value in chance.sample(range(-128, 128), 256):
                    degrees[place % 4] = value
                    hold(modem, degrees)
                    if passes_uncut(modem.unit.receive(request, 0), beat, place):
                        deceptive += 1
                        break
                inserting(modem, beat, place, way)
                assert await temperatures(device) == degrees
        assert deceptive > 10

    with_unit("art01", beat, work, retries=1)


@BEATS
def test_values_that_equal_the_heartbeat_are_read_even_while_others_change(beat):
    async def work(device, modem):
        same = beat[0] - 256 * (beat[0] > 127)
        readings = iter(range(-128, 128))

        def deliver(_, reply):
            modem.unit.set("temperature4", next(readings))
            return [reply]

        hold(modem, [same, 73, 78, 71])
        modem.deliver = deliver
        began = asyncio.get_running_loop().time()
        for _ in range(100):
            assert (await temperatures(device))[:3] == [same, 73, 78]
        assert asyncio.get_running_loop().time() - began < 5  # no timeout was waited out

    with_unit("art01", beat, work, retries=0)


@BEATS
def test_a_command_is_sent_once_wherever_a_heartbeat_lands_in_its_acknowledgement(beat):
    async def work(device, modem):
        for place in range(15):
            modem.socket.sent.clear()
            inserting(modem, beat, place, "bytewise")
            result = (await device.write({"valve.manual": place % 2 == 0}))["valve.manual"]
            assert [request[2:3] for request in modem.socket.sent].count(b"M") == 1
            assert result.error is None or "not confirmed" in str(result.error)
            await asyncio.sleep(10)

    with_unit("art01", beat, work)


@BEATS
def test_an_echo_with_a_heartbeat_inside_is_no_answer(beat):
    """Any byte at all answers an ART-01's search."""

    async def work(device, modem):
        for place in range(15):
            modem.deliver = lambda asked, reply, at=place: [asked[:at], beat, asked[at:] + reply]
            [found] = await device.call("match_serial", {"mask": "99999999"})
            assert list(found.values()) == [False], place

    with_unit("art01", beat, work, echo=True)


@pytest.mark.parametrize("beat", [b"\xfe", b"0", b"7", b"PING"])
def test_a_pushed_status_is_never_changed_by_a_heartbeat(beat):
    async def work(device, modem):
        loop, heard = asyncio.get_running_loop(), []
        device.on_reading = lambda block, values: heard.append(values)
        [sample] = candidates(modem.unit.tick(loop.time() + 100))
        framing = Framing(sample.station, True)
        head, _, rest = sample.data.partition("=")
        tail = rest.lstrip("0123456789.")
        kept = 0
        for number in range(10, 20):
            status = bytes(framing.frame(REQUEST, STATUS, f"{head}={number}{tail}"))
            for _ in range(3):
                modem.say(status)
            truth = heard[-1]
            for place in range(len(status)):
                heard.clear()
                modem.say(status[:place] + beat)
                modem.say(status[place:])
                assert heard in ([], [truth]), (status, place)
                kept += len(heard)
                heard.clear()
                modem.say(status * 2)
                assert truth in heard
        assert beat.isdigit() or kept == 10 * len(status)

    with_unit("on2", beat, work)
