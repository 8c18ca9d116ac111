"""Whatever is edited or lost, a frame that a PLC keeps sending fires no command."""

import errno

import pytest

from gateway.modbus.commands import command_file
from tests.gateway.modbus.plc import ADMIN, connected, rings, serving, site
from tests.support.rig import plant

MAPPED = site(device=", mapping: toy.csv")
WORD, BIT = "command.ring,0,bool,,,rw", "command.ring,0,bool,0,,rw"


def mapping(*rows):
    return "\n".join(["point,register,type,bit,order,access", *rows])


EDITS = {
    "unit": (WORD, WORD, MAPPED.replace("unit: 1", "unit: 2")),
    "word to bit": (WORD, BIT, MAPPED),
    "bit to word": (BIT, WORD, MAPPED),
    "byte order": (WORD, "command.ring,0,uint16,,BADC,rw", MAPPED),
}


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("edit", EDITS)
async def test_a_held_command_outlasts_an_edit(tmp_path, edit, restart):
    before, after, text = EDITS[edit]

    async def fires_only_on_a_new_edge(plc):
        assert (await plc.write(0, 1, unit=255), rings(toy)) == (0, 1)
        assert [await plc.write(0, word, unit=255) for word in (0, 1)] == [0, 0]
        assert rings(toy) == 2

    async with plant(tmp_path, MAPPED, toy_csv=mapping(before)) as rig:
        toy = rig.units["toy1"]
        async with rig.gateway() as runtime, connected(rig) as plc:
            assert await plc.write(0, 1, unit=255) == 0
            rig.save(text, toy_csv=mapping(after))
            if not restart:
                await runtime.reload(ADMIN)
                await fires_only_on_a_new_edge(plc)
        if restart:
            async with rig.gateway(), connected(rig) as plc:
                await fires_only_on_a_new_edge(plc)


@pytest.mark.parametrize(
    ("text", "row", "code"),
    [
        (MAPPED, "lamp,0,bool,,,rw", 0),
        (MAPPED, "command.ring,1,bool,,,rw", 2),
        (MAPPED.replace("[127.0.0.1]", "[]"), WORD, 1),
        (MAPPED.replace("unit: 1", "unit: 2"), WORD, 0x0A),
    ],
)
async def test_a_held_word_that_a_reload_makes_a_command_is_refused(tmp_path, text, row, code):
    async with serving(tmp_path, text, toy_csv=mapping(row)) as s:
        assert await s.plc.write(0, 1) == code
        s.rig.save(MAPPED, toy_csv=mapping(WORD))
        await s.runtime.reload(ADMIN)
        assert (await s.plc.write(0, 1), rings(s.toy)) == (4, 0)
        assert (await s.plc.write(0, 2), rings(s.toy)) == (0, 1)


async def test_neither_a_stranger_nor_a_released_button_blocks_a_command(tmp_path):
    async with serving(tmp_path, MAPPED, toy_csv=mapping(WORD)) as s:
        assert [await s.plc.write(0, 1, unit=255), await s.plc.write(0, 0)] == [0, 0]
        async with connected(s.rig, "127.0.0.2") as stranger:
            assert await stranger.write(0, 1) == 1
        await s.runtime.reload(ADMIN)
        assert (await s.plc.write(0, 1, unit=255), rings(s.toy)) == (0, 2)


async def test_a_command_refused_on_a_full_disk_does_not_fire_after_a_restart(tmp_path):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    async with plant(tmp_path, MAPPED, toy_csv=mapping(WORD)) as rig:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(command_file, "save_json", full)
            async with rig.gateway() as runtime, connected(rig) as plc:
                assert [await plc.write(0, word) for word in (1, 2)] == [4, 4]
                assert runtime.alarms.find(None, "commands").active
        async with rig.gateway(), connected(rig) as plc:
            assert (await plc.write(0, 2), rings(rig.units["toy1"])) == (4, 0)
            assert (await plc.write(0, 3), rings(rig.units["toy1"])) == (0, 1)
    assert not list((tmp_path / "state").glob("*.unsaved"))


async def test_a_refused_command_outlasts_two_restarts_on_a_full_disk(tmp_path):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    async with plant(tmp_path, MAPPED, toy_csv=mapping(WORD)) as rig:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(command_file, "save_json", full)
            async with rig.gateway(), connected(rig) as plc:
                assert await plc.write(0, 1) == 4
            rig.save(MAPPED, toy_csv=mapping("command.ring,1,uint16,,,rw"))
            async with rig.gateway(), connected(rig) as plc:
                assert await plc.write(1, 1) == 4
        rig.save(MAPPED, toy_csv=mapping(WORD))
        async with rig.gateway(), connected(rig) as plc:
            assert (await plc.write(0, 1), rings(rig.units["toy1"])) == (4, 0)
