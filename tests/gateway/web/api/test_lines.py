import asyncio
import socket

import pytest
import serial

from gateway.core.pauses import GATEWAY
from gateway.core.values.store import Quality
from tests.support.command import one_device
from tests.support.rig import TOY, all_read
from tests.support.toy import ToyDriver
from tests.support.waiting import until

WRITE = "devices/toy1/write"


def pause(site, seconds=600, user="sara", line="bus"):
    return site.ask(f"lines/{line}/pause", {"seconds": seconds, "comment": "new pump"}, user=user)


def is_free(site):
    try:
        serial.Serial(str(site.rig.folder / "bus"), exclusive=True).close()
    except serial.SerialException:
        return False
    return True


async def reload(site, text):
    site.save(text)
    assert (await site.ask("reload", {}, user="sara")).status == 200


async def test_a_pause_frees_the_port_refuses_writes_and_outlasts_reloads(console):
    async with console() as site:
        device, toy = site.runtime.devices["toy1"], site.rig.units["toy1"]
        assert (await pause(site, user="otto")).status == 403
        assert [(await pause(site, seconds)).status for seconds in (0, 1e9)] == [400, 400]
        assert not is_free(site)

        assert (await pause(site)).status == 200
        assert is_free(site)
        assert device.store.points["temperature"].quality is Quality.STALE
        reply = await site.ask(WRITE, {"values": {"limit.low": 5}}, user="otto")
        assert (reply.status, reply.data["message"]) == (503, "the line is paused for service work")

        renamed = TOY.replace("  bus:", "  wire:")
        for text in (renamed, renamed.replace("    devices", "    baud: 19200\n    devices")):
            await reload(site, text)
            assert (await site.get("lines/wire"))["pause"]["comment"] == "new pump"
            assert is_free(site)

        assert (await site.ask("lines/wire/resume", {}, user="otto")).status == 403
        assert (await site.ask("lines/wire/resume", {}, user="sara")).status == 200
        assert (await site.ask("lines/wire/resume", {}, user="sara")).status == 409
        await until(lambda: device.store.points["limit.low"].quality is Quality.GOOD)
        assert not is_free(site)
        assert toy.writes == []
        done = [(e.who, e.what) for e in site.runtime.audit.recent if e.outcome == "ok"]
        assert (done[0], done[-1]) == (("web sara", "pause bus"), ("web sara", "resume wire"))


async def test_a_change_in_flight_ends_first_and_one_that_waits_is_refused(console, monkeypatch):
    begun, go_on, write = asyncio.Event(), asyncio.Event(), ToyDriver.write

    async def slowly(*arguments):
        begun.set()
        await go_on.wait()
        await write(*arguments)

    monkeypatch.setattr(ToyDriver, "write", slowly)
    async with console() as site:
        device, line = site.runtime.devices["toy1"], site.runtime.lines["bus"].line
        first = asyncio.create_task(site.ask(WRITE, {"values": {"limit.low": 5}}, user="otto"))
        await begun.wait()
        second = asyncio.create_task(site.ask(WRITE, {"values": {"limit.low": 6}}, user="otto"))
        await until(lambda: len(device.sender.queue.under_way) == 2)
        pausing = asyncio.create_task(pause(site))
        await until(lambda: line.down)
        assert not (await site.get("lines/bus"))["pause"]["released"]
        assert not is_free(site)

        go_on.set()
        assert [(await each).status for each in (first, second, pausing)] == [200, 503, 200]
        assert is_free(site)
        assert device.store.points["limit.low"].quality is Quality.STALE

        await pause(site, 0.05)
        await until(lambda: device.health.online)
        assert site.rig.units["toy1"].writes == [["set", "settings", "5.0", "30.0"]]
        assert site.runtime.audit.recent[-1].message == "the time is up"


async def test_no_pause_starves_a_keep_alive(console):
    async with console(one_device("pwm")) as site:
        health = site.runtime.devices["dev"].health
        reply = await pause(site, 601)
        assert reply.status == 409
        assert "dev needs its keep-alive" in reply.data["message"]
        assert (await pause(site, 500)).status == 200

        health.answered_at -= 400  # that much of the pause has passed
        assert [(await pause(site, seconds)).status for seconds in (500, 100)] == [409, 200]
        live, caller = site.runtime.lines["bus"], GATEWAY
        site.runtime.pauses.end(caller, live)
        assert not (await site.runtime.pauses.begin(caller, live, 500, "")).ok
        await until(lambda: health.online)
        assert (await pause(site, 500)).status == 200


async def test_a_pause_ends_when_a_reload_brings_a_device_with_a_keep_alive(console):
    async with console(one_device("toy")) as site:
        await pause(site)
        await reload(site, one_device("pwm"))
        assert (await site.get("lines/bus"))["pause"] is None
        assert "needs its keep-alive" in site.runtime.audit.recent[-2].message


async def test_a_port_that_is_dialled_is_given_up_and_taken_again(console):
    async with console(one_device("toy", "listen://127.0.0.1:$dial")) as site:
        address = "127.0.0.1", site.rig.ports["dial"]
        with pytest.raises(OSError, match="in use"):
            socket.create_server(address)
        await pause(site)
        socket.create_server(address).close()
        await site.ask("lines/bus/resume", {}, user="sara")
        await until(lambda: all_read(site.runtime))
