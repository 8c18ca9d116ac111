"""What the core keeps in the state folder."""

import errno
import os
from time import monotonic

import pytest

from gateway.core.callers import OK, Caller, Role
from gateway.core.state import users
from gateway.core.state.audit import Audit, AuditEntry
from gateway.core.state.files import load_json, save_json
from gateway.core.state.users import Users
from gateway.formats.problems import ConfigError


def record(folder, *values):
    log = Audit(folder)
    for value in values:
        log.record(AuditEntry.now(Caller("anna", Role.OPERATOR), "toy1", "fan", OK, new=value))
    log.close()
    return log


def test_the_audit_log_survives_a_torn_line_and_stays_valid_json(tmp_path):
    record(tmp_path, 1)
    with (tmp_path / "audit.jsonl").open("a") as file:
        file.write('{"version": 1, "ti')
    record(tmp_path, float("nan"), "two\nlines")
    assert [entry.new for entry in record(tmp_path).recent] == [1, "nan", "two\nlines"]


def test_a_disk_that_fails_loses_no_entry_and_is_reported_once(tmp_path, caplog):
    log = Audit(tmp_path / "missing")
    entry = AuditEntry.now(Caller("anna", Role.OPERATOR), "toy1", "fan", OK)
    for _ in range(2):
        log.record(entry)
        log._disk.submit(int).result()
    (tmp_path / "missing").mkdir()
    log.record(entry)
    log.close()
    assert len(record(tmp_path / "missing").recent) == 3
    assert caplog.text.count("cannot be written") == 1


async def test_passwords_are_hashed_and_failures_are_slowed(tmp_path):
    accounts = Users(tmp_path)
    accounts.add("anna", "correct horse", Role.OPERATOR)
    assert "horse" not in (tmp_path / "users.json").read_text()
    assert (tmp_path / "users.json").stat().st_mode & 0o077 == 0
    assert await accounts.authenticate("admin", "correct horse", "peer") is None
    assert await accounts.authenticate("anna", "wrong horse", "peer") is None
    failed = monotonic()
    assert await accounts.authenticate("anna", "correct horse", "peer") is Role.OPERATOR
    assert monotonic() - failed >= users.DELAYS[1] - 0.01
    accounts.remove("anna")
    assert await accounts.authenticate("anna", "correct horse", "peer") is None


@pytest.mark.parametrize("content", ['{"version": 2}', "[]", "{"])
def test_a_file_of_another_format_is_named_and_left_alone(tmp_path, content):
    (tmp_path / "users.json").write_text(content)
    with pytest.raises(ConfigError, match=r"users\.json"):
        Users(tmp_path).add("anna", "correct horse", Role.VIEWER)
    assert (tmp_path / "users.json").read_text() == content
    assert load_json(tmp_path / "other.json", 1) == {}


def test_a_save_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    save_json(tmp_path / "file", 1, {"value": "old"})
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        save_json(tmp_path / "file", 1, {"value": "new"})
    assert load_json(tmp_path / "file", 1) == {"version": 1, "value": "old"}


@pytest.mark.parametrize(
    "damage",
    [{"role": "king"}, {"salt": "xy"}, {"hash": None}, {"scrypt": {"n": 3, "r": 1, "p": 1}}],
)
async def test_a_damaged_user_is_named_and_cannot_log_in(tmp_path, damage):
    whole = {"role": "viewer", "salt": "00", "hash": "00", "scrypt": {"n": 2, "r": 1, "p": 1}}
    save_json(tmp_path / "users.json", 1, {"users": {"otto": whole, "anna": whole | damage}})
    assert "users.json: the user 'anna' is damaged" in Users(tmp_path).defect()
    assert await Users(tmp_path).authenticate("anna", "correct horse", "peer") is None
