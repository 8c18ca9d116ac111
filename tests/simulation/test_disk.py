"""The simulated disk must be as unkind as a real one."""

import errno
import random

import pytest

from tests.simulation.machine.disk import BLOCK, Disk


def left_by_power_cuts(folder, work):
    """Each content that `file` can have afterwards."""
    found = set()
    for seed in range(30):
        (own := folder / str(seed)).mkdir()
        (own / "file").write_bytes(b"old")
        disk = Disk(own, random.Random(seed))
        work(disk, own)
        disk.restore(disk.after_a_power_cut())
        found.add((own / "file").read_bytes())
    return found


@pytest.mark.parametrize(
    ("sync_file", "sync_folder", "expected"),
    [
        (True, True, {b"N"}),
        (True, False, {b"old", b"N"}),
        (False, True, {b"", b"N"}),
    ],
)
def test_a_replaced_file_is_safe_only_after_both_syncs(tmp_path, sync_file, sync_folder, expected):
    def replace(disk, folder):
        (folder / "new").write_bytes(b"N")
        if sync_file:
            disk.sync(folder / "new")
        (folder / "new").replace(folder / "file")
        if sync_folder:
            disk.sync(folder)

    assert left_by_power_cuts(tmp_path, replace) == expected


@pytest.mark.parametrize(
    ("emptied", "expected"), [(True, {b"old", b"", b"new"}), (False, {b"old", b"new"})]
)
def test_a_file_that_is_written_in_place_is_lost_only_if_emptied(tmp_path, emptied, expected):
    def overwrite(disk, folder):
        if emptied:
            disk.emptied(folder / "file")
        (folder / "file").write_bytes(b"new")

    assert left_by_power_cuts(tmp_path, overwrite) == expected


def test_a_full_disk_has_only_the_blocks_that_are_in_use_or_freed(tmp_path):
    (tmp_path / "other").write_bytes(b"x")
    with (tmp_path / "file").open("wb", buffering=0) as file:
        file.write(b"x")
        disk = Disk(tmp_path, random.Random(1))
        disk.fill()
        assert disk.room_for(file.fileno(), 1, 3 * BLOCK) == BLOCK - 1
        with pytest.raises(OSError) as refusal:
            disk.room_for(file.fileno(), BLOCK, 1)
        assert refusal.value.errno == errno.ENOSPC
        (tmp_path / "other").unlink()
        assert disk.room_for(file.fileno(), BLOCK, 3 * BLOCK) == BLOCK
