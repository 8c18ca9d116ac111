"""A real folder that fills up like a disk, and knows what a power cut would leave of it.

SQLite writes from C, past all this: it sees the free space, but never fails or loses anything.
"""

import errno
import math
import os
import shutil
from io import FileIO
from pathlib import Path

BLOCK = 4096
SIZE = 8_000_000_000
SQLITE = ".sqlite"


class Inode:
    def __init__(self):
        self.synced = b""
        self.named = False
        """Some name of it is on the disk."""
        self.emptied = False
        """It has been opened with O_TRUNC since it was synced."""


class Disk:
    def __init__(self, folder, rng):
        self.folder = folder
        self.sync_time = 0.004
        self.on_call = None
        """Called before each call that changes the disk, so that a process can die between two."""
        self._rng = rng
        self._prefix = f"{folder}/"
        self._capacity = math.inf
        self._syncs = 0
        self._inodes = {}
        self._durable = {}
        """By path, the inode that the disk knows under it."""
        self.write_back()

    def holds(self, path):
        return f"{path}/".startswith(self._prefix)

    def fill(self):
        """Another program takes every free block. Those that are freed later can be used."""
        self._capacity = min(self._capacity, self._used())

    def free(self):
        self._capacity = math.inf

    def free_blocks(self):
        return SIZE // BLOCK // 2 if self._capacity == math.inf else self._capacity - self._used()

    def busy_for(self):
        syncs, self._syncs = self._syncs, 0
        return syncs * self.sync_time * self._rng.uniform(0.5, 1.5)

    def changing(self):
        if self.on_call:
            self.on_call()

    def created(self, descriptor):
        self._inodes[os.fstat(descriptor).st_ino] = Inode()

    def emptied(self, path):
        self._inode(path).emptied = True

    def room_for(self, descriptor, offset, size):
        """How many of these bytes fit. The last block of a file can still be filled."""
        self.changing()
        if self._capacity == math.inf or not size:
            return size
        blocks = _blocks(os.fstat(descriptor).st_size) + max(self.free_blocks(), 0)
        if blocks * BLOCK <= offset:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return min(size, blocks * BLOCK - offset)

    def sync(self, path):
        """As on ext4, a new file's name is synced with it. A rename needs its folder's sync."""
        self.changing()
        self._syncs += 1
        if path.is_dir():
            self._durable = {p: inode for p, inode in self._durable.items() if p.parent != path}
            for file in filter(Path.is_file, path.iterdir()):
                self._name(file)
        elif path.exists():
            inode = self._inode(path)
            inode.synced, inode.emptied = _content(path), False
            if not inode.named:
                self._name(path)

    def write_back(self):
        """What the kernel does by itself, about twice a minute."""
        self._durable = {}
        for path in self._files():
            self._name(path).synced = b"" if SQLITE in path.name else _content(path)

    def after_a_kill(self):
        """By path: the content, and what the disk has of it."""
        return {path: (_content(path), self._inode(path)) for path in self._files()}

    def after_a_power_cut(self):
        present = self.after_a_kill()
        cached = {inode: content for content, inode in present.values()}
        # The journal may have been committed just now, without the data.
        committed = self._rng.random() < 0.3
        names = (
            {path: inode for path, (_, inode) in present.items()} if committed else self._durable
        )
        left = {path: pair for path, pair in present.items() if SQLITE in path.name}
        for path, inode in sorted(names.items()):
            if SQLITE not in path.name:
                inode.synced = self._torn(inode, cached.get(inode, inode.synced))
                left[path] = inode.synced, inode
        self._durable = {path: inode for path, (_, inode) in left.items()}
        return left

    def restore(self, files):
        """As new files, which the dead process has neither open nor locked."""
        folders = [path for path in self.folder.rglob("*") if path.is_dir()]
        shutil.rmtree(self.folder)
        for folder in (self.folder, *folders):
            os.makedirs(folder, 0o700, exist_ok=True)  # noqa: PTH103
        self._inodes = {}
        for path, (content, inode) in files.items():
            with FileIO(path, "w") as file:
                file.write(content)
            self._inodes[path.stat().st_ino] = inode

    def _torn(self, inode, cached):
        synced = inode.synced
        if cached.startswith(synced):
            return self._rng.choice((synced, cached[: self._rng.randint(len(synced), len(cached))]))
        if len(cached) == len(synced) and not inode.emptied:  # each block is old or new
            starts = range(0, len(synced), BLOCK)
            return b"".join(self._rng.choice((synced, cached))[at : at + BLOCK] for at in starts)
        return self._rng.choice((synced, b"", cached))

    def _name(self, path):
        inode = self._durable[path] = self._inode(path)
        inode.named = True
        return inode

    def _inode(self, path):
        return self._inodes.setdefault(path.stat().st_ino, Inode())

    def _files(self):
        return sorted(path for path in self.folder.rglob("*") if path.is_file())

    def _used(self):
        return _blocks_in(self.folder)


def _blocks_in(folder):
    with os.scandir(folder) as entries:
        return sum(
            _blocks_in(entry) if entry.is_dir() else _blocks(entry.stat().st_size)
            for entry in entries
            if SQLITE not in entry.name
        )


def _blocks(size):
    return -(-size // BLOCK)


def _content(path):
    with FileIO(path) as file:
        return file.readall()
