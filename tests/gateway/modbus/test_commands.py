import asyncio
import json

import pytest

from gateway.modbus.commands import held_words
from tests.gateway.modbus.plc import ADMIN, LAMP, RING, connected, line_held, rings, serving, site
from tests.support.rig import plant
from tests.support.waiting import until

FILE = "state/modbus_commands.json"


async def test_an_edge_and_a_counter_fire_and_a_held_value_does_not(tmp_path):
    async with serving(tmp_path) as s:
        for value, total in [(0, 0), (1, 1), (1, 1), (0, 1), (1, 2), (2, 3), (65535, 4), (0, 4)]:
            assert await s.plc.write(RING, value) == 0
            assert (await s.plc.read(RING), rings(s.toy)) == ([value], total)


@pytest.mark.parametrize(("on_set", "code"), [("ok", 0), ("no", 4), ("lose_reply", 0x0B)])
async def test_a_repeat_gets_the_first_outcome_also_after_a_restart(tmp_path, on_set, code):
    async with plant(tmp_path, site()) as rig:
        toy = rig.units["toy1"]
        toy.on_set = on_set
        for _ in range(2):
            async with rig.gateway(), connected(rig) as plc:
                assert await plc.write(RING, 7) == code
                toy.on_set = "ok"
                assert await plc.write(RING, 7) == code
                assert await plc.read(RING) == [7]
        assert rings(toy) == 1


async def test_a_plc_that_gives_up_and_asks_again_fires_once(tmp_path):
    async with serving(tmp_path) as s, connected(s.rig) as again:
        s.toy.on_set = "no"
        async with line_held(s.runtime):
            asking = asyncio.gather(s.plc.write(RING, 1), again.write(RING, 1))
            await until((tmp_path / FILE).exists)
            assert json.loads((tmp_path / FILE).read_text()) == {
                "version": 1,
                "words": {"1:10": [1, {"command.ring": 12}]},
            }
        assert await asking == [4, 4]
        assert rings(s.toy) == 1


async def test_a_gateway_killed_while_it_sends_does_not_send_again(tmp_path):
    async with plant(tmp_path, site(line=", timeout: 30s")) as rig:
        toy = rig.units["toy1"]
        toy.on_set = "lose_reply"
        async with rig.process() as process, connected(rig) as plc:
            await until(lambda: plc.reads(0, [1]))
            writing = asyncio.create_task(plc.write(RING, 1))
            await until(lambda: rings(toy))
            writing.cancel()
            process.kill()
            await process.wait()
        toy.on_set = "ok"
        async with rig.gateway(), connected(rig) as plc:
            assert (await plc.read(RING), await plc.write(RING, 1)) == ([1], 0x0B)
        assert rings(toy) == 1


async def test_what_cannot_be_stored_is_not_sent_then_or_later(tmp_path):
    async with serving(tmp_path) as s:
        (tmp_path / FILE).mkdir()
        assert await s.plc.write(RING, 1) == 4
        assert "cannot be stored" in s.runtime.audit.recent[-1].message
        (tmp_path / FILE).rmdir()
        assert (await s.plc.write(RING, 1), rings(s.toy)) == (4, 0)
        assert (await s.plc.write(RING, 2), rings(s.toy)) == (0, 1)


async def test_a_zero_is_confirmed_only_once_it_is_stored(tmp_path):
    async with serving(tmp_path) as s:
        assert await s.plc.write(RING, 1) == 0
        (tmp_path / FILE).unlink()
        (tmp_path / FILE).mkdir()
        assert await s.plc.write(RING, 0) == 4
        (tmp_path / FILE).rmdir()
        assert await s.plc.write(RING, 0) == 0
        assert json.loads((tmp_path / FILE).read_text())["words"] == {}


async def test_a_refused_request_leaves_the_register_alone(tmp_path):
    async with serving(tmp_path) as s, connected(s.rig, "127.0.0.2") as stranger:
        assert await stranger.write(RING, 1) == 1
        assert await s.plc.write(LAMP, 5, 1) == 3
        assert (await s.plc.read(RING), rings(s.toy)) == ([0], 0)


async def test_a_command_is_dropped_for_good_when_the_setpoints_beside_it_fail(tmp_path):
    async with serving(tmp_path) as s:
        s.toy.on_set = "no"
        assert await s.plc.write(LAMP, 1, 1) == 4
        s.toy.on_set = "ok"
        assert await s.plc.write(LAMP, 1, 1) == 4
        assert (s.toy.state["lamp"], rings(s.toy)) == (True, 0)


async def test_each_attempt_is_audited(tmp_path):
    async with serving(tmp_path) as s:
        s.rig.unplug("bus")
        await until(lambda: s.runtime.lines["bus"].line.down)
        assert [await s.plc.write(RING, n) for n in (1, 1, 2)] == [0x0A] * 3
        assert [entry.outcome for entry in s.runtime.audit.recent] == ["line down"] * 2


async def test_editing_the_site_fires_nothing(tmp_path):
    async with serving(tmp_path) as s:
        assert await s.plc.write(RING, 1) == 0
        s.rig.save(site().replace("toy1", "renamed"))
        await s.runtime.reload(ADMIN)
        assert await s.plc.write(RING, 1) == 0
        mapping = f"point,register,type,access\ncommand.erase,{RING},bool,rw"
        s.rig.save(site(device=", mapping: toy.csv, service: true"), toy_csv=mapping)
        await s.runtime.reload(ADMIN)
        assert await s.plc.write(RING, 1) == 4
        assert len(s.toy.writes) == 1


@pytest.mark.parametrize("text", ["{", '{"version": 2}', '{"version": 1, "registers": {"1:1": 1}}'])
async def test_a_file_that_cannot_be_understood_stops_only_commands(tmp_path, monkeypatch, text):
    monkeypatch.setattr(held_words, "RETRY_PERIOD", 0.05)
    (tmp_path / "state").mkdir()
    (tmp_path / FILE).write_text(text)
    async with serving(tmp_path) as s:
        alarm = s.runtime.alarms.find(None, "commands")
        assert alarm.active
        assert "modbus_commands.json" in alarm.message
        assert [await s.plc.write(RING, 1), await s.plc.write(LAMP, 1)] == [4, 0]
        assert (tmp_path / FILE).read_text() == text
        (tmp_path / FILE).unlink()
        await until(lambda: not alarm.active)
        assert (await s.plc.write(RING, 1), rings(s.toy)) == (4, 0)
        assert (await s.plc.write(RING, 2), rings(s.toy)) == (0, 1)


async def test_a_repeat_that_is_tried_while_the_busy_answer_is_stored(tmp_path, monkeypatch):
    save, storing, go_on = held_words.HeldWords.save, [], asyncio.Event()

    async def slow_the_second_time(words):
        storing.append(words)
        if len(storing) == 2:
            await go_on.wait()
        return await save(words)

    async with serving(tmp_path) as s, connected(s.rig) as again:
        monkeypatch.setattr(held_words.HeldWords, "save", slow_the_second_time)
        s.toy.on_set = "busy"
        first = asyncio.create_task(s.plc.write(RING, 1))
        await until(lambda: len(storing) == 2)
        s.toy.on_set = "ok"
        async with line_held(s.runtime):
            repeat = asyncio.create_task(again.write(RING, 1))
            await until(lambda: len(storing) == 3)
            go_on.set()
            assert await first == 6
        assert (await repeat, await again.write(RING, 1)) == (0, 0)
