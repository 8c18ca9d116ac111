import asyncio
import logging
import time
from datetime import UTC, datetime

import pytest

from gateway.core.callers import OK, Result
from gateway.core.state import audit, audit_files
from gateway.core.state.audit import Audit, AuditEntry, plain
from gateway.core.state.audit_files import AuditFiles
from gateway.status import Outcome
from southbound import Table
from tests.support.bench import ANNA, DiskThread, now, timeless


def entry(what, result=OK):
    return AuditEntry.now(ANNA, "dev", what, result)


def logged(folder):
    return [each["what"] for each in AuditFiles(folder).tail(99)]


def pending(folder):
    return [each["what"] for each in AuditFiles(folder).left_pending()]


def break_disk(patch, *methods):
    for method in methods:

        def fail(*_, method=method):
            raise OSError(f"{method} fails")

        patch.setattr(AuditFiles, method, fail)


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (None, None),
        (True, True),
        (-2.5, -2.5),
        (1e300, "1e+300"),
        (float("nan"), "nan"),
        (datetime(2026, 1, 2, tzinfo=UTC), "2026-01-02T00:00:00+00:00"),
        (b"abc", "3 bytes"),
        (Table(((), ())), "2 rows"),
        ({1: b"", "k" * 201: "v" * 201}, {"1": "0 bytes", "k" * 200: "v" * 200}),
        (dict.fromkeys(range(33)), dict.fromkeys(map(str, range(32)))),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_value_is_short_and_valid_json(value, shown):
    assert plain(value) == shown


def test_an_entry_and_an_intent(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 86400.25)
    moment = "1970-01-02T00:00:00.250+00:00"
    made = AuditEntry.now(ANNA, "dev", "w" * 201, Result(Outcome.BUSY, "m" * 401), b"", 2)
    assert made == (moment, "anna", "dev", "w" * 200, "0 bytes", 2, "busy", "m" * 400, False)
    *fields, message, sent = AuditEntry.intent(ANNA, "dev", "fan", 1, 2)
    assert (fields, sent) == ([moment, "anna", "dev", "fan", 1, 2, "outcome unknown"], True)
    assert "gateway ended" in message


@timeless
async def test_an_entry_is_announced_and_written_unasked_and_the_next_run_shows_it(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(audit, "RECENT", 2)
    log, heard, entries = Audit(tmp_path), [], [entry(name) for name in "abc"]
    log.recorded.listen(heard.append)
    assert log.trouble == ""
    log.record(*entries)
    await asyncio.sleep(0.1)
    assert (heard, logged(tmp_path), log.trouble) == (entries, ["a", "b", "c"], "")
    assert list(log.recent) == list(Audit(tmp_path).recent) == entries[1:]
    with (tmp_path / "audit.jsonl").open("a") as file:
        file.write('{"what": "lacks fields"}')
    assert list(Audit(tmp_path).recent) == entries[2:]


@timeless
async def test_only_what_was_sent_or_failed_is_also_a_log_line(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    Audit(tmp_path).record(
        entry("held"),
        entry("sent")._replace(sent=True, old=1, new=2),
        entry("other", Result(Outcome.ABANDONED)),
        entry("late", Result(Outcome.BUSY, "why")),
    )
    assert caplog.messages == [
        "anna: dev sent: 1 -> 2: ok",
        "anna: dev late: busy (why)",
    ]


@timeless
async def test_an_intent_is_on_disk_until_its_own_work_is_concluded(tmp_path):
    log = Audit(tmp_path)
    await log.intend("one", [entry("a")])
    await log.intend("other", [entry("b")])
    assert (pending(tmp_path), logged(tmp_path)) == (["a", "b"], [])
    log.record(concludes="one")
    await asyncio.sleep(0.1)
    assert pending(tmp_path) == ["b"]
    after_a_crash = Audit(tmp_path)
    assert [each.what for each in after_a_crash.recent] == ["b"]
    after_a_crash.close()
    assert (pending(tmp_path), logged(tmp_path)) == ([], ["b"])


@timeless
async def test_the_disk_is_left_alone_while_nothing_changes(tmp_path, monkeypatch):
    log = Audit(tmp_path)
    await log.on_disk()
    break_disk(monkeypatch, "append", "keep_pending")
    await log.on_disk()
    assert log.trouble == ""


@timeless
async def test_a_stuck_disk_delays_one_write_by_a_second_and_is_trusted_once_it_moves(
    tmp_path, monkeypatch
):
    log, began = Audit(tmp_path), now()
    monkeypatch.setattr(DiskThread, "delay", 10)
    for name in "abc":
        log.record(entry(name))
        await log.on_disk()
    assert now() - began == 1
    monkeypatch.setattr(DiskThread, "delay", 0.5)
    await asyncio.sleep(9.1)
    for name in "de":
        began = now()
        log.record(entry(name))
        log.record(entry(name))
        await log.on_disk()
        assert (now() - began, logged(tmp_path)[-2:]) == (0.5, [name, name])


@timeless
async def test_what_comes_during_a_flush_gets_another(tmp_path, monkeypatch):
    log, append = Audit(tmp_path), AuditFiles.append

    def meanwhile(files, entries):
        append(files, entries)
        if entries[0]["what"] == "a":
            log.record(entry("b"))

    monkeypatch.setattr(AuditFiles, "append", meanwhile)
    log.record(entry("a"))
    await asyncio.sleep(0.1)
    assert logged(tmp_path) == ["a", "b"]


@timeless
async def test_a_full_disk_keeps_the_newest_entries_in_order_and_is_logged_once(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(audit, "MAX_UNWRITTEN", 2)
    log = Audit(tmp_path)
    await log.intend("owner", [entry("intent")])
    with monkeypatch.context() as patch:
        break_disk(patch, "append")
        log.record(*map(entry, "abc"))
        await log.on_disk()
        assert (log.trouble, pending(tmp_path)) == ("append fails", ["b", "c", "intent"])
        assert "cannot be written" in caplog.text
        log.record(entry("d"))
        await log.on_disk()
    await log.on_disk()
    assert (log.trouble, logged(tmp_path), pending(tmp_path)) == ("", ["c", "d"], ["intent"])
    assert caplog.text.count("cannot be written") == 1


@pytest.mark.parametrize("broken", [["keep_pending"], ["append", "keep_pending"]])
@timeless
async def test_the_trouble_is_the_first_failure(tmp_path, monkeypatch, caplog, broken):
    break_disk(monkeypatch, *broken)
    log = Audit(tmp_path)
    log.record(entry("a"))
    log.close()
    assert log.trouble == f"{broken[0]} fails"
    assert ('"what": "a"' in caplog.text) == ("append" in broken)


@timeless
async def test_at_a_stop_only_what_has_no_place_on_disk_goes_to_the_log(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(audit_files, "PENDING_SIZE", 300)
    break_disk(monkeypatch, "append")
    log = Audit(tmp_path)
    log.record(entry("a"), entry("b"))
    log.close()
    assert pending(tmp_path) == ["a"]
    assert ('"what": "a"' in caplog.text, '"what": "b"' in caplog.text) == (False, True)
    log.record(entry("last words"))
    assert log.recent[-1].what == "last words"
