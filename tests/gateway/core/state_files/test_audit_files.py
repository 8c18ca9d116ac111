import json
import os
from unittest.mock import Mock

import pytest

from gateway.core.state import audit_files
from gateway.core.state.audit_files import AuditFiles

ENTRY = {"who": "anna", "device": "dev", "what": "fan", "new": 1, "sent": True}
LINE = b'{"version": 1, "n": 1}\n'
HEADING = b'{"version": 1, "log_size": 0}\n'


def numbered(*numbers):
    return [{"n": number} for number in numbers]


def numbers(entries):
    return [entry["n"] for entry in entries]


def test_each_append_is_synced_and_a_new_file_s_name_too(tmp_path, synced):
    for _ in range(2):
        AuditFiles(tmp_path).append(numbered(1, 1))
    assert synced == [
        ("audit.jsonl", (2 * LINE).rstrip()),
        (".", ["audit.jsonl"]),
        ("audit.jsonl", (4 * LINE).rstrip()),
    ]


def test_a_torn_line_spoils_no_other(tmp_path, synced):
    (tmp_path / "audit.jsonl").write_bytes(b'[]\n{"ver')
    AuditFiles(tmp_path).append(numbered(1))
    assert (tmp_path / "audit.jsonl").read_bytes() == b'[]\n{"ver\n' + LINE
    assert numbers(AuditFiles(tmp_path).tail(9)) == [1]


@pytest.mark.parametrize("truncating_fails", [False, True])
def test_an_append_that_fails_is_taken_back(tmp_path, monkeypatch, truncating_fails):
    def failing(cause):
        def fail(*_):
            raise OSError(cause)

        return fail

    (tmp_path / "audit.jsonl").write_bytes(LINE)
    monkeypatch.setattr(os, "fdatasync", failing("the first cause"))
    if truncating_fails:
        monkeypatch.setattr(os, "truncate", failing("another"))
    with pytest.raises(OSError, match="the first cause"):
        AuditFiles(tmp_path).append(numbered(2))
    assert truncating_fails or (tmp_path / "audit.jsonl").read_bytes() == LINE


def test_an_append_that_fails_after_a_rotation_loses_nothing(tmp_path, monkeypatch):
    (tmp_path / "audit.jsonl").write_bytes(LINE)
    monkeypatch.setattr(audit_files, "MAX_FILE_SIZE", len(LINE))
    monkeypatch.setattr(os, "fdatasync", Mock(side_effect=OSError("full")))
    with pytest.raises(OSError, match="full"):
        AuditFiles(tmp_path).append(numbered(2))
    assert numbers(AuditFiles(tmp_path).tail(9)) == [1]


def test_nine_old_files_are_kept_and_the_tail_reaches_into_the_newest(
    tmp_path, monkeypatch, synced
):
    monkeypatch.setattr(audit_files, "MAX_FILE_SIZE", len(LINE))
    files = AuditFiles(tmp_path)
    for number in range(12):
        files.append(numbered(number))
    kept = {path.name: json.loads(path.read_text())["n"] for path in tmp_path.iterdir()}
    assert kept == {"audit.jsonl": 11} | {f"audit.{n}.jsonl": 11 - n for n in range(1, 10)}
    assert (numbers(files.tail(9)), numbers(files.tail(1))) == ([10, 11], [11])


def test_the_pending_file_has_its_room_set_aside_and_is_written_in_place(tmp_path, synced):
    files, path = AuditFiles(tmp_path), tmp_path / "audit.pending"
    assert files.left_pending() == []
    assert files.keep_pending(numbered(1, 1)) == 2
    first = path.stat()
    assert (first.st_size, first.st_mode & 0o711) == (512_000, 0o600)
    assert [files.keep_pending(numbered(1)), files.keep_pending([])] == [1, 0]
    assert (path.stat().st_ino, path.read_bytes()) == (first.st_ino, HEADING.ljust(512_000))
    assert synced == [
        ("audit.pending", (HEADING + 2 * LINE).rstrip()),
        (".", ["audit.pending"]),
        ("audit.pending", (HEADING + LINE).rstrip()),
    ]


def test_only_the_part_in_use_is_rewritten(tmp_path, synced):
    """Half a megabyte for each write to the plant would wear a memory card out."""
    files, path = AuditFiles(tmp_path), tmp_path / "audit.pending"
    files.keep_pending(numbered(1, 1, 1))
    files.keep_pending([])
    path.write_bytes(b"#" * 512_000)
    files.keep_pending([])
    assert path.read_bytes() == HEADING.ljust(512_000, b"#")


def test_what_has_no_room_is_left_out_from_there_on(tmp_path, monkeypatch, synced):
    monkeypatch.setattr(audit_files, "PENDING_SIZE", len(HEADING + 2 * LINE))
    files = AuditFiles(tmp_path)
    assert files.keep_pending(numbered(1, 2, 3)) == 2
    assert files.keep_pending(numbered(1, 22, 3)) == 1
    assert numbers(AuditFiles(tmp_path).left_pending()) == [1]


def test_what_the_last_run_left_is_blanked_by_the_next_and_no_more(tmp_path, synced):
    AuditFiles(tmp_path).keep_pending(numbered(1, 2))
    files = AuditFiles(tmp_path)
    assert numbers(files.left_pending()) == [1, 2]
    with (tmp_path / "audit.pending").open("r+b") as file:
        file.seek(-1, os.SEEK_END)
        file.write(b"\t")
    files.keep_pending([])
    left = (tmp_path / "audit.pending").read_bytes()
    assert (left.rstrip(), left[-1:]) == (HEADING.rstrip(), b"\t")


@pytest.mark.parametrize("differs", [None, *ENTRY])
def test_a_pending_entry_is_dropped_once_for_its_like_that_was_logged_since(
    tmp_path, synced, differs
):
    files = AuditFiles(tmp_path)
    files.append([ENTRY])
    files.keep_pending([ENTRY, ENTRY])
    assert len(files.left_pending()) == 2
    files.append([ENTRY | {"outcome": "ok"} | ({differs: 0} if differs else {})])
    assert len(files.left_pending()) == (2 if differs else 1)


@pytest.mark.parametrize(("size", "left"), [(0, 0), (10**6, 0), (-1, 1), ("0", 1), (None, 1)])
def test_a_log_that_has_shrunk_was_rotated_and_a_damaged_size_loses_nothing(tmp_path, size, left):
    (tmp_path / "audit.pending").write_text(
        f"{json.dumps({'log_size': size})}\n{json.dumps(ENTRY)}"
    )
    assert len(AuditFiles(tmp_path).left_pending()) == 1
    (tmp_path / "audit.jsonl").write_text(json.dumps(ENTRY))
    assert len(AuditFiles(tmp_path).left_pending()) == left


def test_an_empty_pending_file_holds_nothing(tmp_path):
    (tmp_path / "audit.pending").touch()
    assert AuditFiles(tmp_path).left_pending() == []
