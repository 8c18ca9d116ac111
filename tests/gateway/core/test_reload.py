import asyncio
import gc
import weakref
from datetime import timedelta

import pytest

from gateway.core import live_lines
from gateway.core.callers import Caller, Role
from gateway.core.values.store import Quality
from gateway.core.writes.write_path import Item, write
from gateway.formats.problems import ConfigError
from gateway.status import Outcome
from southbound import line
from tests.support import bench
from tests.support.rig import TOY, all_read, plant
from tests.support.waiting import until

ADMIN = Caller("test", Role.SERVICE)
SITE = """
lines:
  east: {port: $tmp/east, devices: {toy1: {driver: toy, address: 1, poll: 50ms}}}
  west: {port: $tmp/west, devices: {toy2: {driver: toy, address: 2, mapping: west.csv}}}
"""


async def test_a_changed_line_follows_the_file_and_an_untouched_one_runs_on(tmp_path):
    async with plant(tmp_path, SITE, west_csv="point\nfan") as rig, rig.gateway() as runtime:
        before = dict(runtime.devices)
        rig.save("# a comment moves every line\n" + SITE, west_csv="point\nfan\ntemperature")
        await runtime.reload(ADMIN)
        assert runtime.devices == before
        await until(lambda: all_read(runtime))
        assert runtime.devices["toy2"].store.points["temperature"].value == 21.5
        assert runtime.healthy
    assert rig.units["toy1"].requests.count(["get", "identity"]) == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [(SITE.replace("address: 2", "address: 200"), "200"), ("state: elsewhere" + SITE, "restart")],
)
async def test_a_bad_file_leaves_the_site_running(tmp_path, text, cause):
    async with plant(tmp_path, SITE, west_csv="point\nfan") as rig, rig.gateway() as runtime:
        before = dict(runtime.devices)
        rig.save(text)
        with pytest.raises(ConfigError, match=cause):
            await runtime.reload(ADMIN)
        assert runtime.devices == before
        assert runtime.audit.recent[-1].outcome == "invalid value"
        rig.units["toy1"].set("temperature", 30.0)
        await until(lambda: before["toy1"].store.points["temperature"].value == 30)


def shown(runtime, name):
    cell = next(iter(runtime.devices.values())).store.points[name]
    return cell.value, cell.quality


EDITS = {
    "description": TOY.replace("unit: 1", "unit: 1, description: Hall"),
    "names": TOY.replace("toy1", "hall").replace("bus:", "east:"),
    "rates": TOY.replace("100ms", "2s").replace("devices:", "timeout: 3s\n    devices:"),
    "mapping": TOY.replace("unit: 1", "mapping: few.csv"),
    "neighbour": TOY + "      toy2: {driver: toy, address: 2}",
    "timezone": "timezone: Asia/Tokyo" + TOY,
}


@pytest.mark.parametrize("edit", EDITS)
async def test_results_values_and_the_port_outlast_an_edit(tmp_path, edit):
    async with plant(tmp_path, TOY, few_csv="point\nfan") as rig, rig.gateway() as runtime:
        rig.units["toy1"].on_set = "no"
        await write(ADMIN, [Item(runtime.devices["toy1"], "fan", 1)])
        connection = runtime.lines["bus"].line.devices[0]._scheduler.connection
        rig.save(EDITS[edit])
        await runtime.reload(ADMIN)
        assert shown(runtime, "status.write_result")[0] == Outcome.REFUSED
        assert shown(runtime, "status.write_sequence")[0] == shown(runtime, "status.writes")[0] == 1
        assert shown(runtime, "fan") == (0, Quality.GOOD)
        assert not connection.lost


async def test_another_address_is_another_unit_with_the_same_counters(tmp_path):
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        await write(ADMIN, [Item(runtime.devices["toy1"], "fan", 1)])
        rig.save(TOY.replace("address: 1", "address: 2"))
        await runtime.reload(ADMIN)
        assert shown(runtime, "fan") == (None, Quality.WAITING)
        assert not shown(runtime, "status.online")[0]
        assert shown(runtime, "status.write_sequence")[0] == 1


async def test_a_port_that_changes_waits_for_the_change_in_flight(tmp_path, monkeypatch):
    monkeypatch.setattr(live_lines, "HANDOVER_PATIENCE", 0.1)
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        device, begun, over = runtime.devices["toy1"], asyncio.Event(), asyncio.Event()
        send = device.driver.write

        async def slow_write(*arguments):
            begun.set()
            await over.wait()
            await send(*arguments)

        device.driver.write = slow_write
        writing = asyncio.create_task(write(ADMIN, [Item(device, "fan", 1)], deadline=600))
        await begun.wait()
        rig.save(TOY.replace("devices:", "baud: 19200\n    devices:"))
        await runtime.reload(ADMIN)
        loop = asyncio.get_running_loop()
        monkeypatch.setattr(loop, "time", lambda now=loop.time: now() + 2 * line.CLOSING_GRACE)
        await asyncio.sleep(0.1)
        over.set()
        assert (await writing)[0].ok
        rig.units["toy1"].set("temperature", 30.0)
        await until(lambda: shown(runtime, "temperature") == (30, Quality.GOOD))


async def test_a_new_timezone_moves_the_clock(tmp_path):
    site = TOY.replace("driver: toy", "driver: art01, mapping: clock.csv")
    async with (
        plant(tmp_path, "timezone: UTC" + site, clock_csv="point,poll\nclock,1h") as rig,
        rig.gateway() as runtime,
    ):
        before, _ = shown(runtime, "clock")
        rig.save("timezone: Asia/Tokyo" + site)
        await runtime.reload(ADMIN)
        await until(lambda: shown(runtime, "clock")[1] is Quality.GOOD)
        assert round((before - shown(runtime, "clock")[0]) / timedelta(hours=1)) == 9


async def test_a_new_limit_is_held_against_the_value_that_is_there(tmp_path):
    site = TOY.replace("unit: 1", "mapping: few.csv")
    async with plant(tmp_path, site, few_csv="point\nlimit.low") as rig, rig.gateway() as runtime:
        rig.save(site, few_csv="point,alarm\nlimit.low,>10")
        await runtime.reload(ADMIN)
        assert runtime.alarms.find("toy1", "limit.low.high").active


async def test_a_stop_that_waits_for_one_line_serves_no_other_as_good(tmp_path, monkeypatch):
    monkeypatch.setattr(live_lines, "BRIEF_STOP", 0.05)
    site = SITE.replace("$tmp/east,", "$tmp/east, timeout: 60s,")
    async with plant(tmp_path, site, west_csv="point\nfan") as rig, rig.gateway() as runtime:
        toy, idle = rig.units["toy1"], runtime.devices["toy2"].store.points
        toy.on_set = "lose_reply"
        writing = asyncio.create_task(write(ADMIN, [Item(runtime.devices["toy1"], "lamp", True)]))
        await until(lambda: toy.writes)
        stopping = asyncio.create_task(runtime.stop_lines())
        try:
            await until(lambda: idle["fan"].quality is Quality.STALE)
            assert not (idle["status.online"].value or stopping.done())
        finally:
            rig.unplug("east")
            await asyncio.gather(writing, stopping)


@bench.timeless
async def test_the_garbage_collector_rests_only_while_a_reload_lasts(tmp_path):
    async with bench.bench(tmp_path) as b:
        collecting = []
        b.runtime.reloaded.listen(lambda _: collecting.append(gc.isenabled()))
        await b.reload(bench.site(twin="unit: 2"))
        await b.runtime.stop_lines()
        with pytest.raises(ConfigError):
            await b.reload(bench.site())
        assert (collecting, gc.isenabled()) == ([False], True)


@pytest.mark.parametrize("offline", [False, True])
@bench.timeless
async def test_a_removed_device_s_values_are_freed_without_a_collection(tmp_path, offline):
    async with bench.bench(tmp_path) as b:
        if offline:
            b.wire.on["get"] = ["lose_request"]
            await asyncio.sleep(30)
        assert b.device.health.online is not offline
        store = weakref.ref(b.device.store)
        gc.disable()
        try:
            await b.reload(bench.site(name="other", address=2))
            await asyncio.sleep(10)
            assert store() is None
        finally:
            gc.enable()


@bench.timeless
async def test_a_reload_that_comes_after_a_stop_starts_nothing(tmp_path):
    async with bench.bench(tmp_path) as b:
        await b.runtime.stop_lines()
        with pytest.raises(ConfigError, match="the gateway is stopping"):
            await b.reload(bench.site(twin="unit: 2"))
        assert list(b.runtime.devices) == ["dev"]


@bench.timeless
async def test_a_new_row_holds_no_stale_value_from_a_block_that_was_not_polled(tmp_path):
    async with bench.bench(tmp_path, bench.site(mapping="point\ntemperature")) as b:
        await b.device.read_now(["fan"])
        b.wire.on["get"] = ["lose_request"]
        await asyncio.sleep(30)
        await b.reload(bench.site(mapping="point\ntemperature\nfan"))
        assert b.shown("temperature") == (21.5, Quality.STALE)
        assert b.shown("fan") == (None, Quality.WAITING)
