import asyncio
import gc
import os
import time
import weakref
from contextlib import asynccontextmanager, suppress

import pytest

from southbound import (
    Busy,
    CorruptReply,
    DeviceError,
    DriverFault,
    Line,
    LineDown,
    LineSettings,
    NoReply,
    SimulatedLine,
)
from southbound.settings import Endpoint
from southbound.transport.connection import BUFFER_SIZE
from southbound.transport.scheduler import MAX_WAITING
from tests.support.toy import FAN, LIVE, ToyDriver, ToySimulator, frame
from tests.support.transcript import port_open, scripted
from tests.support.waiting import free_port, until

GET_LIVE = frame(1, "get", "live").hex()


def live(temperature, address=1):
    return frame(address, "live", temperature, False).hex()


async def readable(device):
    with suppress(DeviceError):
        return await device.read(LIVE, retries=0)


@asynccontextmanager
async def toys(count=1, bus_class=SimulatedLine, driver=ToyDriver, baud=None, **settings):
    drivers = [driver(address) for address in range(1, count + 1)]
    async with (
        bus_class([driver.simulator() for driver in drivers], baud) as bus,
        Line(bus.on_pty(), drivers, LineSettings(baud or 9600, **settings)) as line,
    ):
        yield line, bus


async def test_a_failed_read_leaves_nothing_for_the_garbage_collector():
    async with toys(timeout=0.01) as (line, bus):
        bus.simulators.clear()
        gc.disable()
        try:
            try:
                await line.devices[0].read(LIVE, retries=0)
            except NoReply as error:
                failure = weakref.ref(error)
            await readable(line.devices[0])
            assert failure() is None
        finally:
            gc.enable()


async def test_a_late_reply_is_not_taken_for_the_next_request():
    transcript = f"""
        >> {GET_LIVE}
        .. 1.3
        << {live(11.0)}
        >> {GET_LIVE}
        << {live(22.0)}
    """
    async with scripted(ToyDriver(1), transcript, timeout=1.0) as device:
        with pytest.raises(NoReply):
            await device.read(LIVE)
        assert (await device.read(LIVE))["temperature"] == 22.0


async def test_another_devices_reply_is_passed_over():
    transcript = f">> {GET_LIVE}\n<< {live(11.0, address=2)}\n.. 0.05\n<< {live(22.0)}"
    async with scripted(ToyDriver(1), transcript) as device:
        assert (await device.read(LIVE))["temperature"] == 22.0


@pytest.mark.parametrize("reply", ["0a 31 0a", live(999.0)], ids=["garbage", "out of range"])
async def test_a_corrupt_reply_is_retried(reply):
    transcript = f">> {GET_LIVE}\n<< {reply}\n" * 2
    async with scripted(ToyDriver(1), transcript, retries=1) as device:
        with pytest.raises(CorruptReply):
            await device.read(LIVE)


async def test_an_echo_is_not_a_reply():
    async with scripted(ToyDriver(1), f">> {GET_LIVE}\n<< {GET_LIVE}", echo=True) as device:
        with pytest.raises(NoReply):
            await device.read(LIVE)


async def test_the_timeout_allows_for_time_on_the_wire():
    async with toys(baud=600, timeout=0.3, retries=0) as (line, _):  # 0.85 s on the wire
        assert (await line.devices[0].read(LIVE))["temperature"] == 21.5


async def test_an_exchange_leaves_nothing_for_the_garbage_collector():
    async with toys() as (line, _):
        await line.devices[0].read(LIVE)
        gc.collect()
        gc.disable()
        try:
            for _ in range(100):
                await line.devices[0].read(LIVE)
            assert gc.collect() < 100
        finally:
            gc.enable()


async def test_a_stall_of_the_host_is_no_timeout():
    class Stalling(SimulatedLine):
        def say(self, data):
            time.sleep(0.6)
            asyncio.get_running_loop().call_later(0.01, super().say, data)

    async with toys(bus_class=Stalling, timeout=0.2, retries=0) as (line, _):
        assert (await line.devices[0].read(LIVE))["temperature"] == 21.5


@pytest.mark.parametrize("scheme", ["serial", "tcp", "listen"])
async def test_a_port_that_is_missing_or_vanishes_is_opened_when_it_returns(scheme, tmp_path):
    port = free_port()
    url = str(tmp_path / "tty") if scheme == "serial" else f"{scheme}://127.0.0.1:{port}"
    async with SimulatedLine([ToySimulator(1)]) as bus, Line(url, [ToyDriver(1)]) as line:
        device = line.devices[0]
        for _ in range(2):
            await until(lambda: line.down)
            with pytest.raises(LineDown):
                await device.read(LIVE)
            if scheme == "serial":
                bus.on_pty(tmp_path / "tty")
            elif scheme == "tcp":
                await bus.on_tcp(port=port)
            else:
                bus.dial("127.0.0.1", port)
            await until(lambda: readable(device))
            bus.unplug()


async def test_a_port_on_which_everything_fails_is_reopened():
    class StalledAdapter(SimulatedLine):
        openings = 0

        def attach(self, connection):
            self.openings += connection is not None
            super().attach(connection)

        def hear(self, data):
            if self.openings > 1:
                super().hear(data)

    settings = LineSettings(timeout=0.1, reopen_after=0.2)
    async with (
        StalledAdapter([ToySimulator(1)]) as bus,
        Line(await bus.on_tcp(), [ToyDriver(1)], settings) as line,
    ):
        await until(lambda: readable(line.devices[0]))
        assert line.devices[0].totals.errors["NoReply"] >= 3


async def test_a_port_has_one_owner_and_is_free_again_after_closing():
    async with SimulatedLine([ToySimulator(1)]) as bus:
        path = bus.on_pty()
        async with Line(path, [ToyDriver(1)]) as first:
            await port_open(first)
            async with Line(path, [ToyDriver(1)]) as second:
                assert "lock" in await until(lambda: second.down)
        async with Line(path, [ToyDriver(1)]) as third:
            assert await third.devices[0].read(LIVE)


async def test_settings_that_the_port_refuses_take_the_line_down_with_the_cause():
    async with toys(rs485="rts_high") as (line, _):
        assert "RS485" in await until(lambda: line.down)


async def test_writes_go_first_but_take_turns_with_polls():
    async with toys() as (line, bus):
        device = line.devices[0]
        polls = [device.read(LIVE) for _ in range(2)]
        await asyncio.gather(*polls, *(device.write({"command.ring": 1}) for _ in range(3)))
    assert [verb for verb, *_ in bus.simulators[0].requests] == ["set", "get"] * 2 + ["set"]


async def test_a_long_read_gives_way_and_stops_with_its_caller():
    async with toys(baud=38400) as (line, bus):
        device, requests = line.devices[0], bus.simulators[0].requests
        sampling = asyncio.create_task(device.call("sample", {"count": 1000}))
        await until(lambda: requests)
        assert (await device.write({"fan": 1}))["fan"].error is None
        assert await device.read(FAN) == {"fan": 1}
        assert not sampling.done()
        sampling.cancel()
        assert len(await device.call("sample")) == 3
    assert len(requests) < 1000


async def test_the_queue_is_bounded():
    async with toys() as (line, _):
        writes = [line.devices[0].write({"command.ring": 1}) for _ in range(MAX_WAITING + 5)]
        results = await asyncio.gather(*writes, return_exceptions=True)
    assert [type(result) for result in results[MAX_WAITING:]] == [Busy] * 5


async def test_a_bug_in_a_driver_stays_with_its_device(caplog):
    class Buggy(ToyDriver):
        async def read(self, link, block):
            return await super().read(link, block) if self.address == 2 else {}["oops"]

    async with toys(2, driver=Buggy) as (line, _):
        for _ in range(3):
            with pytest.raises(DriverFault, match="oops"):
                await line.devices[0].read(LIVE)
        assert await line.devices[1].read(LIVE)
    assert caplog.text.count("Traceback") == 1


async def test_endless_noise_is_not_kept_and_does_not_block_the_line():
    async with toys() as (line, bus):
        await port_open(line)
        for _ in range(200):
            bus.say(os.urandom(1000))
            await asyncio.sleep(0.001)
        assert 0 < len(line.devices[0]._scheduler.connection.received) <= BUFFER_SIZE
        await until(lambda: readable(line.devices[0]))


async def test_traffic_is_kept_with_secrets_masked():
    class Secretive(ToyDriver):
        def mask(self, data):
            return data.replace(b"21.5", b"****")

    async with toys(driver=Secretive) as (line, _):
        await line.devices[0].read(LIVE)
    request, reply = line.frames()
    assert (request.outgoing, request.data) == (True, frame(1, "get", "live"))
    assert reply.data.startswith(b"\n1 live **** ")
    assert line.frames(after=request.number) == [reply]


@pytest.mark.parametrize(
    "text", ["", "udp://a:1", "tcp://a", "tcp://:1", "tcp://a:99999", "tcp://a:1/b"]
)
def test_bad_ports_are_refused(text):
    with pytest.raises(ValueError):
        Endpoint.parse(text)


async def test_the_silence_that_a_device_needs_counts_as_its_use_of_the_line():
    class Touchy(ToyDriver):
        resync = 0.5

    drivers = [ToyDriver(1), Touchy(2)]
    async with (
        SimulatedLine([driver.simulator() for driver in drivers]) as bus,
        Line(bus.on_pty(), drivers) as line,
    ):
        await asyncio.gather(*(device.read(LIVE) for device in line.devices))
    assert line.devices[1].totals.busy > Touchy.resync / 2
