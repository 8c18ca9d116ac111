"""The held words in memory and on disk."""

import asyncio
import json
import os

import pytest

from gateway.core.alarms.alarms import Alarms
from gateway.core.writes.arrival import Arrival
from gateway.formats.problems import ConfigError
from gateway.modbus.commands import command_file, recent_writes
from gateway.modbus.commands.command_file import CommandFile
from gateway.modbus.commands.held_words import Attempt, HeldWords
from gateway.modbus.commands.recent_writes import RecentWrites
from gateway.modbus.frame import Frame
from gateway.status import Outcome
from tests.gateway.modbus.commands.served import FILE, full_disk, stored
from tests.support.bench import stall, timeless

IDS = [1, 255]


def put(folder, **content):
    (folder / FILE).write_text(json.dumps({"version": 1, **content}))


def notes(folder):
    return sorted(path.name.split(".")[1] for path in folder.glob("*.unsaved"))


@timeless
async def test_the_file_has_the_words(tmp_path):
    words = {(1, 2): (3, {"stop": Outcome.REFUSED})}
    CommandFile(tmp_path).save(words)
    assert stored(tmp_path) == {"1:2": [3, {"stop": 4}]}
    assert CommandFile(tmp_path).load() == (words, {}, set())


def test_registers_beside_words_do_not_count(tmp_path):
    put(tmp_path, registers={"1:3": [2.5, "start", 0]}, words={"1:2": [3, {"stop": 4}]})
    assert CommandFile(tmp_path).load() == ({(1, 2): (3, {"stop": 4})}, {}, set())


def test_the_first_release_s_bits_and_numbers_become_words(tmp_path):
    put(tmp_path, registers={"1:2.1": [1, "a", 0], "1:2.3": [1, "b", 4], "1:3": [-2, "c", 0]})
    words, decoded, *_ = CommandFile(tmp_path).load()
    assert words == {(1, 2): (0b1010, {"a": 0, "b": 4}), (1, 3): (0xFFFE, {"c": 0})}
    assert decoded.keys() == {(1, 2, 1), (1, 2, 3), (1, 3, None)}


def test_a_note_outranks_the_file(tmp_path):
    put(tmp_path, registers={f"1:{address}": [1, "a", 0] for address in range(4)})
    for note in ("1-0-0", "1-1-1", "1-2-65535", "2-0-1", "2-1-0"):
        (tmp_path / f"modbus_commands.{note}.unsaved").touch()
    words, decoded, noted = CommandFile(tmp_path).load()
    assert list(words.items()) == [
        ((1, 3), (1, {"a": 0})),
        ((1, 1), (1, {"a": 0})),
        ((1, 2), (65535, {})),
        ((2, 0), (1, {})),
    ]
    assert (list(decoded), noted) == ([(1, 3, None)], {(1, 0), (1, 1), (1, 2), (2, 0), (2, 1)})


def test_a_note_of_what_was_not_done_leaves_an_unknown_outcome_unknown(tmp_path):
    put(tmp_path, words={"1:0": [3, {"a": Outcome.OK, "b": Outcome.OUTCOME_UNKNOWN}]})
    (tmp_path / "modbus_commands.1-0-3-undone.unsaved").touch()
    assert CommandFile(tmp_path).load().words == {(1, 0): (3, {"b": Outcome.OUTCOME_UNKNOWN})}


@timeless
async def test_a_note_is_renamed_since_that_needs_no_room_and_synced(tmp_path, monkeypatch):
    file, synced = CommandFile(tmp_path), []
    monkeypatch.setattr(command_file, "sync_folder", synced.append)
    file.note({(1, 0): 1, (1, 1): 1, (1, 2): 1})
    os.utime(tmp_path / "modbus_commands.1-0-1.unsaved", (7, 7))
    for _ in range(2):
        file.note({(1, 0): 2, (1, 1): 1})
    assert (notes(tmp_path), synced) == (["1-0-2", "1-1-1"], [tmp_path] * 2)
    assert (tmp_path / "modbus_commands.1-0-2.unsaved").stat().st_mtime == 7
    file.save({})
    assert notes(tmp_path) == []


def test_a_missing_folder_holds_nothing_and_a_damaged_file_is_named(tmp_path):
    assert CommandFile(tmp_path / "missing").load() == ({}, {}, set())
    put(tmp_path, words={"1:1": [65536, {}]})
    with pytest.raises(ConfigError, match=r"commands\.json: is damaged$"):
        CommandFile(tmp_path).load()


@timeless
async def test_a_unit_s_ids_share_the_word_that_was_given_last(tmp_path):
    words = HeldWords(tmp_path, Alarms())
    words.give(IDS, (255, 0), 1, True).attempts["a"] = Attempt(Outcome.OK)
    words.give(IDS, (1, 0), 1, False)
    words.give(IDS, (1, 1), 0, False)
    assert words.unsaved == {(255, 0), (1, 0)}
    await words.save()
    assert stored(tmp_path) == {"255:0": [1, {"a": 0}], "1:0": [1, {"a": 0}]}
    words.give(IDS, (1, 0), 3, False)
    assert (words.at([255], 0).word, words.unsaved) == (3, set())
    words.give(IDS, (1, 9), 0, True)
    words.give(IDS, (1, 0), 2, True)
    words.mark_changed_unsaved()
    assert [words.at(ids, 0).word for ids in (IDS, IDS[::-1], [255])] == [2, 2, 0]
    assert words.unsaved == {(255, 0), (1, 0), (1, 9)}
    words.give(IDS, (1, 0), 0, True)
    await words.save()
    assert stored(tmp_path) == {"1:0": [0, {"a": 0}]}


@timeless
async def test_which_word_was_given_last_outlasts_a_restart(tmp_path):
    words = HeldWords(tmp_path, Alarms())
    await words.save()
    assert list(tmp_path.iterdir()) == []
    for unit, word in [(1, 1), (2, 2), (1, 3)]:
        words.give([unit], (unit, 0), word, True)
    await words.save()
    words = HeldWords(tmp_path, Alarms())
    await words.save()
    assert words.at([1, 2], 0).word == words.at([2, 1], 0).word == 3


@timeless
async def test_a_full_disk_raises_the_alarm_takes_notes_and_is_tried_again(tmp_path):
    words = HeldWords(tmp_path, alarms := Alarms())
    alarm, retrying = alarms.find(None, "commands"), asyncio.create_task(words.keep_trying())
    with full_disk():
        for address in (0, 1):
            words.give(IDS, (1, address), 7, True)
            assert await words.save() == f"{tmp_path / FILE}: No space left on device"
        assert (alarm.active, alarm.severity) == (True, 800)
        assert alarm.message.startswith("Modbus commands are refused: ")
        restarted = HeldWords(tmp_path, Alarms())
        restarted.give(IDS, (1, 2), 8, True)
        await restarted.save()
        assert notes(tmp_path) == ["1-0-7-undone", "1-1-7-undone", "1-2-8-undone"]
    await asyncio.sleep(5.1)
    assert (alarm.active, notes(tmp_path), list(stored(tmp_path))) == (False, [], ["1:0", "1:1"])
    retrying.cancel()


@timeless
async def test_a_folder_that_takes_not_even_a_note_is_only_trouble(tmp_path):
    words = HeldWords(tmp_path / "missing", Alarms())
    words.give(IDS, (1, 0), 1, True)
    with full_disk():
        assert "No space" in await words.save()


@timeless
async def test_a_damaged_file_is_left_alone_and_what_came_since_outranks_it_once_mended(tmp_path):
    (tmp_path / FILE).write_text("[]")
    words = HeldWords(tmp_path, Alarms())
    for unit, word in [(2, 4), (3, 5), (2, 6)]:
        words.give([unit], (unit, 0), word, False)
    assert "commands.json is not in format version 1; restore it" in await words.save()
    assert (tmp_path / FILE).read_text() == "[]"
    for note in tmp_path.glob("*.unsaved"):
        note.unlink()
    put(tmp_path, registers={"2:0": [1, "a", 0], "4:0": [1, "a", 0]})
    assert await words.save() == ""
    assert (words.at([4, 3, 2], 0).word, words.at([4, 3], 0).word) == (6, 5)
    assert list(words.first_release) == [(4, 0, None)]


def written(pdu, client="a", unit=1):
    return Frame(0, 0, unit, bytes.fromhex(pdu), Arrival.now(client=client))


def words_of(recent):
    return {wire: word for wire, (_, word) in recent.words(lambda client: client != "x").items()}


@timeless
async def test_recent_frames_give_each_register_s_last_word_for_a_minute():
    recent = RecentWrites()
    frames = [
        written("06 0000 0009"),
        written("10 0000 0002 04 0002 0003"),
        written("06 0000 0004"),
        written("16 0001 fffe 0000", "b"),
        written("16 0002 0000 8000"),
        written("16 0003 fffd 0002"),
        written("05 0000 ff00"),
        written("06 0000 0005", unit=2),
        written("06 0000 0006", "x"),
        written("10 0000 0002 05", "c"),
    ]
    for frame in reversed(frames):
        recent.note(frame)
    stall(60)
    assert words_of(recent) == {
        (1, 0): 4,
        (1, 1): 2,
        (1, 2): 0x8000,
        (1, 3): 2,
        (257, 0): 1,
        (2, 0): 5,
    }
    assert recent.words(bool)[2, 0] == (frames[7].arrived.number, 5)
    stall(0.1)
    assert words_of(recent) == {}


def test_only_the_latest_frames_are_kept(monkeypatch):
    monkeypatch.setattr(recent_writes, "MAX_FRAMES", 2)
    recent = RecentWrites()
    for address in (0, 1, 0, 2):
        recent.note(written(f"06 000{address} 0001"))
    assert words_of(recent) == {(1, 0): 1, (1, 2): 1}


@timeless
async def test_a_mended_file_is_read_unasked_and_a_noted_zero_is_stored(tmp_path):
    (tmp_path / FILE).write_text("{")
    (tmp_path / "modbus_commands.1-0-0.unsaved").touch()
    words = HeldWords(tmp_path, Alarms())
    await words.save()
    retrying = asyncio.create_task(words.keep_trying())
    put(tmp_path, words={"1:0": [1, {}], "1:1": [2, {}]})
    await asyncio.sleep(5.1)
    retrying.cancel()
    assert (stored(tmp_path), notes(tmp_path)) == ({"1:1": [2, {}]}, [])


@timeless
async def test_a_word_that_comes_during_a_failing_save_is_still_unsaved(tmp_path):
    def fail(*_):
        words.give(IDS, (1, 1), 1, True)
        raise OSError

    words = HeldWords(tmp_path, Alarms())
    words.give(IDS, (1, 0), 1, True)
    with full_disk() as save:
        save.side_effect = fail
        await words.save()
    assert words.unsaved == {(1, 0), (1, 1)}
