import os

import pytest


@pytest.fixture
def synced(tmp_path, monkeypatch):
    """At each sync: the file's name and content, or "." and the names in the folder."""
    found = []

    def fsync(descriptor):
        what = os.fstat(descriptor)
        paths = [tmp_path, *tmp_path.iterdir()]
        [path] = [path for path in paths if os.path.samestat(path.stat(), what)]
        if path == tmp_path:
            found.append((".", sorted(each.name for each in path.iterdir())))
        else:
            found.append((path.name, path.read_bytes().rstrip()))

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(os, "fdatasync", fsync)
    return found
