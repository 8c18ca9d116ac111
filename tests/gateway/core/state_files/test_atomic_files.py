import os
from types import SimpleNamespace

import pytest

from gateway.core.state.files import load_json, save_json, sync_data, sync_folder, write_atomically
from gateway.formats.problems import ConfigError


def test_the_data_is_synced_under_another_name_and_then_the_folder(tmp_path, synced):
    (tmp_path / "file").write_bytes(b"old")
    (tmp_path / ".file.new").write_bytes(b"left by a crash")
    with (tmp_path / "file").open("rb") as old:
        write_atomically(tmp_path / "file", b"new")
        assert old.read() == b"old"
    assert synced == [(".file.new", b"new"), (".", ["file"])]


def test_folders_are_made_and_the_file_is_private(tmp_path):
    save_json(path := tmp_path / "a/b/file", 3, {"key": [1]})
    assert path.stat().st_mode & 0o777 == 0o600
    assert path.read_text() == '{\n "version": 3,\n "key": [\n  1\n ]\n}'
    assert load_json(path, 3) == {"version": 3, "key": [1]}


@pytest.mark.parametrize("user", [0, 1])
def test_root_gives_the_file_to_the_owner_of_the_folder(tmp_path, monkeypatch, user):
    given = []
    monkeypatch.setattr(os, "geteuid", lambda: user)
    monkeypatch.setattr(os, "fchown", lambda file, *ids: given.append((os.fstat(file).st_ino, ids)))
    write_atomically(tmp_path / "file", b"")
    folder, file = tmp_path.stat(), (tmp_path / "file").stat()
    assert given == ([] if user else [(file.st_ino, (folder.st_uid, folder.st_gid))])


def test_a_folder_that_cannot_be_synced_is_closed_all_the_same(tmp_path, monkeypatch):
    seen = SimpleNamespace()

    def broken(descriptor):
        seen.descriptor = descriptor
        raise OSError("broken")

    monkeypatch.setattr(os, "fsync", broken)
    with pytest.raises(OSError, match="broken"):
        sync_folder(tmp_path)
    with pytest.raises(OSError, match="Bad file descriptor"):
        os.fstat(seen.descriptor)


def test_a_system_without_fdatasync_syncs_all(tmp_path, monkeypatch, synced):
    monkeypatch.delattr(os, "fdatasync")
    with (tmp_path / "file").open("wb") as file:
        sync_data(file.fileno())
    assert synced == [("file", b"")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "cannot be read: Expecting"),
        pytest.param("[" * 5000, "cannot be read: maximum recursion", id="deep"),
        ("[]", "not in format version 1.*use the release"),
        ('{"version": 2}', "not in format version 1.*use the release"),
    ],
)
def test_only_a_missing_file_is_taken_as_empty(tmp_path, text, cause):
    assert load_json(tmp_path / "file", 1) == {}
    (tmp_path / "file").write_text(text)
    with pytest.raises(ConfigError, match=f"(?s)file: .*{cause}"):
        load_json(tmp_path / "file", 1)
