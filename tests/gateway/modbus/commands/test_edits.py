"""No edit of the site makes an unchanged frame fire."""

import asyncio
import json

import pytest

from tests.gateway.modbus.commands.served import FILE, full_disk, served, site, stored
from tests.support.bench import timeless

WORD, BUTTON = "start,0,,,rw,", "start,0,,,rw,write"
BITS, WIDE = "start,0,,0,rw,\nstop,0,,1,rw,", "start,0,uint32,,rw,"


@pytest.mark.parametrize(
    ("rows", "unit", "code"), [(WORD, 2, 0), (BITS, 1, 0), ("stop,0,,,rw,", 1, 4)]
)
@timeless
async def test_a_held_word_outlasts_an_edit(tmp_path, rows, unit, code):
    async with served(tmp_path, site(WORD)) as b:
        await b.plc.write(0, 1, unit=255)
        await b.reload(site(rows, unit=unit))
        assert (await b.plc.write(0, 1, unit=255), b.fired()) == (code, "start")
        assert [await b.plc.write(0, word, unit=255) for word in (0, 1)] == [0, 0]
        assert len(b.wire.sent) == 2
        assert len(stored(tmp_path)["255:0"][1]) == 1, "what another command did is forgotten"


@pytest.mark.parametrize(
    ("rows", "words", "unit"), [(WORD, [65535], 1), (BITS, [3], 255), (WIDE, [1, 2], 1)]
)
@timeless
async def test_a_word_that_a_reload_lets_through_is_held_and_not_fired(tmp_path, rows, words, unit):
    async with served(tmp_path, site(rows, writers="")) as b:
        await b.plc.write(0, *[0] * len(words), unit=256 - unit)
        assert await b.plc.write(0, *words, unit=unit) == 1
        await b.reload(site(rows))
        assert await b.plc.read(0, len(words)) == words
    assert stored(tmp_path) == {f"{unit}:{at}": [word, {}] for at, word in enumerate(words)}
    async with served(tmp_path, site(rows)) as b:
        assert (await b.plc.write(0, *words, unit=unit), b.fired()) == (4, "")


@timeless
async def test_a_reload_holds_only_what_writers_gave_and_keeps_the_answers(tmp_path):
    rows = "start,0,,,rw,\nstop,1,,,rw,\nstart,2,,,rw,\nstop,3,,,rw,"
    async with served(tmp_path, site(rows.rpartition("\n")[0])) as b:
        assert [await b.plc.write(0, 1), await b.other.write(1, 1)] == [0, 1]
        assert await b.plc.write(3, 9) == 2
        await b.reload(site(rows))
        assert (await b.plc.read(0, 4), await b.plc.write(0, 1)) == ([1, 0, 0, 9], 0)


@timeless
async def test_a_word_that_is_adopted_does_not_inherit_an_old_answer(tmp_path):
    async with served(tmp_path, site(BITS)) as b:
        await b.plc.write(0, 1)
        await b.reload(site("start,0,,2,rw,", writers=""))
        await b.plc.write(0, 4)
        await b.reload(site("start,0,,2,rw,"))
        assert (await b.plc.write(0, 4), b.fired()) == (4, "start")


@pytest.mark.parametrize(
    ("before", "code"),
    [
        ({"rows": BUTTON, "keys": "description: other"}, 0),
        ({"rows": BUTTON, "writers": ""}, 4),
        ({"rows": BUTTON, "unit": 2}, 4),
        ({"rows": BUTTON, "name": "other", "address": 2}, 4),
        ({"rows": "fan,0,,,rw,"}, 4),
        ({"rows": "stop,0,,,rw,write"}, 4),
        ({"rows": "start,1,,,rw,write"}, 4),
    ],
)
@timeless
async def test_a_frame_that_a_reload_makes_a_press_is_refused_until_a_zero(tmp_path, before, code):
    async with served(tmp_path, site(**before)) as b:
        await b.plc.write(0, 1)
        await b.reload(site(BUTTON))
        await asyncio.sleep(0.1)
        b.wire.sent.clear()
        assert (await b.plc.write(0, 1), b.fired()) == (code, "" if code else "start")
        assert not code or "before it was a button" in b.audited("message")[-1][0]
        assert [await b.plc.write(0, word) for word in (0, 1)] == [0, 0]


@pytest.mark.parametrize(
    ("before", "after", "word", "release", "left"),
    [
        (WORD, BUTTON, 1, 2, {}),
        (BITS, BITS.replace("0,rw,", "0,rw,write"), 3, 2, {"1:0": [2, {"stop": 0}]}),
    ],
)
@timeless
async def test_a_held_register_that_becomes_a_button_must_be_let_go(
    tmp_path, caplog, before, after, word, release, left
):
    async with served(tmp_path, site(before)) as b:
        await b.plc.write(0, word)
        await b.reload(site(before, "description: other"))
        assert "write 0" not in caplog.text
    async with served(tmp_path, site(after)) as b:
        assert caplog.text.count("write 0 to register 0 once") == 1
        assert ([await b.plc.write(0, word) for _ in range(2)], b.fired()) == ([4, 4], "")
        assert any(text.endswith("write 0 to it once") for (text,) in b.audited("message"))
        assert stored(tmp_path)["1:0"][0] == word
        assert (await b.plc.write(0, release), stored(tmp_path)) == (0, left)
        b.wire.sent.clear()
        assert (await b.plc.write(0, word), b.fired()) == (0, "start")
        await b.reload(site(after, "description: other"))
        assert caplog.text.count("write 0 to register 0 once") == 1


@timeless
async def test_a_value_refused_on_a_full_disk_does_not_fire_after_a_restart(tmp_path):
    with full_disk():
        async with served(tmp_path, site(WORD)) as b:
            assert await b.plc.write(0, 1) == 4
    async with served(tmp_path, site(WORD)) as b:
        assert (await b.plc.write(0, 1), b.fired()) == (4, "")


@pytest.mark.parametrize(
    ("rows", "done", "since", "code"),
    [
        (WORD, [1], [[0], [1]], 4),
        (WORD, [1], [[2], [1]], 4),
        (WIDE, [1, 1], [[1, 2]], 4),
        (WORD, [1], [[1]], 0),
    ],
)
@timeless
async def test_a_refused_value_does_not_get_the_answer_that_the_file_has_for_its_word(
    tmp_path, rows, done, since, code
):
    async with served(tmp_path, site(rows)) as b:
        assert await b.plc.write(0, *done) == 0
    with full_disk():
        async with served(tmp_path, site(rows)) as b:
            assert [await b.plc.write(0, *words) for words in since][-1] == code
        async with served(tmp_path, site(rows)) as b:
            assert (await b.plc.write(0, *since[-1]), b.fired()) == (code, "")
    async with served(tmp_path, site(rows)) as b:
        assert (await b.plc.write(0, *since[-1]), b.fired()) == (code, "")


@timeless
async def test_the_first_release_s_values_get_their_words_under_each_id_of_the_unit(tmp_path):
    old = {"1:0": [70000, "start", 0], "1:2.1": [1, "stop", 0], "1:3": [1, "stop", 0]}
    (tmp_path / FILE).write_text(json.dumps({"version": 1, "registers": old}))
    rows = f"{WIDE}\nstop,2,,1,rw,"
    async with served(tmp_path, site(rows)) as b:
        assert await b.plc.read(0, 3) == [1, 70000 - 65536, 2]
        await asyncio.sleep(6)
        assert stored(tmp_path)["255:2"] == [2, {"stop": 0}]
        await b.reload(site(rows, unit=2))
        assert (await b.plc.write(0, 1, 70000 - 65536, 2, unit=255), b.fired()) == (0, "")
        await b.reload(site("stop,3,uint32,,rw,"))
        assert await b.plc.read(3, 2) == [1, 0], "a later mapping is not the one that it had"


@pytest.mark.parametrize(
    ("rows", "old", "words", "code"),
    [
        (WORD, {"1:0": [1, "start", 0]}, [1], 4),
        (WIDE, {"1:0": [65538, "start", 0]}, [1, 2], 4),
        (BITS, {"1:0.0": [1, "start", 0], "1:0.1": [1, "stop", 0]}, [3], 4),
        (WORD, {"1:0": [1, "start", 0], "2:0": [5, "start", 0]}, [5], 0),
    ],
)
@timeless
async def test_a_word_held_on_255_outlasts_a_new_unit_that_comes_with_the_upgrade(
    tmp_path, rows, old, words, code
):
    (tmp_path / FILE).write_text(json.dumps({"version": 1, "registers": old}))
    for _ in range(2):
        async with served(tmp_path, site(rows, unit=2)) as b:
            assert (await b.plc.write(0, *words, unit=255), b.fired()) == (code, "")


@pytest.mark.parametrize(("command", "more"), [("stop", {}), ("start", {"twin": "unit: 3"})])
@timeless
async def test_an_unclaimed_value_blocks_neither_another_command_nor_a_unit_without_255(
    tmp_path, command, more
):
    (tmp_path / FILE).write_text(json.dumps({"version": 1, "registers": {"1:0": [1, command, 0]}}))
    async with served(tmp_path, site(WORD, unit=2, **more)) as b:
        assert (await b.plc.write(0, 1, unit=2), b.fired()) == (0, "start")


@timeless
async def test_the_first_release_s_file_becomes_words_before_an_edit_can_recode_it(tmp_path):
    (tmp_path / FILE).write_text('{"version": 1, "registers": {"1:0": [1, "start", 0]}}')
    swapped = site("point,register,type,order,access\nstart,0,uint16,BADC,rw", twin="unit: 2")
    async with served(tmp_path, site(WORD, twin="unit: 2")) as b:
        await b.reload(swapped)
    async with served(tmp_path, swapped) as b:
        assert (await b.plc.write(0, 1), b.fired()) == (0, "")


@timeless
async def test_a_reload_saves_only_a_word_that_the_file_lacks(tmp_path):
    async with served(tmp_path, site("start,0,,0,rw,\nrunning,0,,1,rw,")) as b:
        await b.plc.write(0, 1)
        with full_disk() as save:
            await b.reload(site("start,0,,0,rw,\nrunning,0,,1,rw,", "description: other"))
            await asyncio.sleep(6)
        assert not save.called
        assert (await b.plc.write(0, 3), stored(tmp_path)["1:0"][0]) == (0, 1)
        await b.reload(site(BITS))
    async with served(tmp_path, site(BITS)) as b:
        assert (await b.plc.write(0, 3), b.fired()) == (4, "")


@timeless
async def test_a_bit_that_became_a_button_and_its_neighbour_are_let_go_apart(tmp_path):
    async with served(tmp_path, site(BITS)) as b:
        await b.plc.write(0, 3)
        await b.reload(site(BITS.replace("0,rw,", "0,rw,write")))
        assert (await b.plc.write(0, 1), stored(tmp_path)["1:0"][0]) == (4, 1)
        await b.plc.mask(0, 0xFFFD, 2)
        assert (await b.plc.mask(0, 0xFFFE, 0), stored(tmp_path)["1:0"][0]) == (0, 2)


@timeless
async def test_an_adopted_word_is_held_only_under_the_id_that_it_came_by(tmp_path):
    async with served(tmp_path, site(WORD)) as b:
        await b.plc.write(0, 0)
        await b.reload(site(WORD, writers=""))
        await b.plc.write(0, 4, unit=255)
        await b.reload(site(WORD))
    assert stored(tmp_path) == {"255:0": [4, {}]}


@timeless
async def test_a_frame_that_may_be_held_blocks_only_its_device_also_under_a_new_name(tmp_path):
    async with served(tmp_path, site(BUTTON, writers="", twin="unit: 2")) as b:
        await b.plc.write(0, 1)
        await b.reload(site(BUTTON, twin="unit: 2"))
        assert [await b.plc.write(0, 1, unit=unit) for unit in (2, 1)] == [0, 4]
        await b.reload(site(BUTTON, twin="unit: 2", name="renamed"))
        assert (await b.plc.write(0, 1), b.fired()) == (4, "start")


@timeless
async def test_the_retry_of_a_press_is_known_under_a_new_name(tmp_path):
    async with served(tmp_path, site(BUTTON)) as b:
        b.wire.delay["set"] = 0.2
        gone = asyncio.ensure_future(b.plc.write(0, 1))
        await asyncio.sleep(0.1)
        b.plc.hang_up()
        await b.reload(site(BUTTON, name="renamed"))
        await asyncio.sleep(1)
        gone.cancel()
        assert (await b.plc.write(0, 1), b.fired()) == (0, "start")


@timeless
async def test_a_value_of_the_first_release_that_no_longer_fits_keeps_its_low_word(tmp_path):
    (tmp_path / FILE).write_text('{"version": 1, "registers": {"1:0": [70000, "start", 0]}}')
    async with served(tmp_path, site("start,0,uint16,,rw,")) as b:
        assert (await b.plc.write(0, 70000 - 65536), b.fired()) == (0, "")


@timeless
async def test_a_reload_while_the_file_is_damaged_keeps_the_words(tmp_path):
    (tmp_path / FILE).write_text("{")
    async with served(tmp_path, site(WORD)) as b:
        await b.plc.write(0, 1)
        await b.reload(site(BITS))
        assert (await b.plc.read(0), await b.plc.write(0, 1), b.fired()) == ([1], 4, "")


@timeless
async def test_a_button_lets_go_of_a_word_that_never_fired(tmp_path):
    (tmp_path / FILE).write_text('{"version": 1, "words": {"1:0": [1, {}]}}')
    async with served(tmp_path, site(BUTTON)) as b:
        assert ([await b.plc.write(0, word) for word in (1, 0, 1)], b.fired()) == (
            [4, 0, 0],
            "start",
        )
