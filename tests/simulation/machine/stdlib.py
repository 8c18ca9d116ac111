"""Puts the simulated machine under the standard library, for the rest of the process's life."""

import asyncio
import builtins
import ctypes
import fcntl
import io
import os
import random
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from tests.simulation.machine import disk as disks
from tests.simulation.machine.network import Socket
from tests.simulation.machine.threads import Pool
from tests.support.wall_clock import use_wall_clock


def use_clock(clock):
    """Before anything is imported that says `from time import monotonic`."""
    time.monotonic = time.perf_counter = lambda: clock.now
    time.monotonic_ns = lambda: int(clock.now * 1e9)
    use_wall_clock(lambda: clock.now + clock.offset)


def use_time_service():
    """The kernel calls its clock synchronised, whatever the real one would say."""
    ctypes.CDLL = lambda *_, **__: SimpleNamespace(adjtimex=lambda _: 0)


def use_randomness(rng):
    os.urandom = random._urandom = rng.randbytes
    random.seed(rng.random())


def use_counted_hashes(*packages):
    """A set is ordered by its members' addresses, which no seed fixes. Number them instead."""
    numbers = {}

    def counted(thing):
        # Keeping the thing keeps its address from being used again.
        return (numbers.get(id(thing)) or numbers.setdefault(id(thing), (len(numbers), thing)))[0]

    modules = [module for name, module in sys.modules.items() if name.startswith(packages)]
    for module in modules:
        for kind in vars(module).values():
            own = isinstance(kind, type) and kind.__module__ == module.__name__
            if own and kind.__hash__ is object.__hash__:
                kind.__hash__ = counted

    class Task(asyncio.Task):
        def __init__(self, *arguments, **options):
            self._number = numbers["tasks"] = numbers.get("tasks", 0) + 1
            super().__init__(*arguments, **options)

        def __hash__(self):
            return self._number

    asyncio.tasks.Task = Task


def use_pools(rng, busy_for):
    def pool(executor):
        # One that a module keeps outlives the simulated process, whose loop never runs again.
        if "pool" not in vars(executor) or executor.pool.loop is not asyncio.get_running_loop():
            executor.pool = Pool(executor._max_workers == 1, rng, busy_for)
        return executor.pool

    def shutdown(executor, wait=True, *, cancel_futures=False):
        pool(executor).closed = True
        if wait:
            pool(executor).drain()

    def start(thread):
        raise NotImplementedError(f"{thread.name}: only a pool's threads can be simulated")

    ThreadPoolExecutor.submit = lambda self, work, /, *a, **k: pool(self).submit(
        partial(work, *a, **k)
    )
    ThreadPoolExecutor.shutdown = shutdown
    threading.Thread.start = start


def use_network():
    """No real socket can be made from here on."""
    socket.socket = Socket


def use_disk(disk):
    calls = _DiskCalls(disk)
    builtins.open = io.open = calls.open_file
    os.open, os.write, os.pwrite, os.statvfs = calls.open, calls.write, calls.pwrite, calls.statvfs
    os.fsync = os.fdatasync = calls.fsync
    os.posix_fallocate = calls.allocate
    for name in ("replace", "rename", "unlink"):
        setattr(os, name, partial(calls.change_name, getattr(os, name)))


class _File(io.FileIO):
    def write(self, data):
        return os.write(self.fileno(), data)


class _DiskCalls:
    def __init__(self, disk):
        self._disk = disk
        self._open_file, self._open, self._statvfs = io.open, os.open, os.statvfs
        self._write, self._pwrite, self._allocate = os.write, os.pwrite, os.posix_fallocate

    def open_file(self, file, mode="r", buffering=-1, encoding=None, errors=None, *more, **options):
        path = _path_of(file) if isinstance(file, int) else file
        if not (set(mode) & set("wax+") and self._disk.holds(path)):
            return self._open_file(file, mode, buffering, encoding, errors, *more, **options)
        opener = options.get("opener") or partial(self.open, mode=0o666)
        raw = _File(file, mode.replace("t", ""), options.get("closefd", True), opener)
        if buffering == 0:
            return raw
        buffered = io.BufferedRandom(raw) if "+" in mode else io.BufferedWriter(raw)
        return buffered if "b" in mode else io.TextIOWrapper(buffered, encoding, errors)

    def open(self, path, flags, mode=0o777, **options):
        changes = flags & (os.O_CREAT | os.O_TRUNC) and self._disk.holds(path)
        if changes:
            self._disk.changing()
        new = changes and not Path(path).exists()
        descriptor = self._open(path, flags, mode, **options)
        if new:
            self._disk.created(descriptor)
        elif changes and flags & os.O_TRUNC:
            self._disk.emptied(Path(path))
        return descriptor

    def write(self, descriptor, data):
        if self._disk.holds(_path_of(descriptor)):
            appends = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND
            offset = os.lseek(descriptor, 0, os.SEEK_END if appends else os.SEEK_CUR)
            data = data[: self._disk.room_for(descriptor, offset, len(data))]
        return self._write(descriptor, data)

    def pwrite(self, descriptor, data, offset):
        if self._disk.holds(_path_of(descriptor)):
            data = data[: self._disk.room_for(descriptor, offset, len(data))]
        return self._pwrite(descriptor, data, offset)

    def allocate(self, descriptor, offset, size):
        if self._disk.holds(_path_of(descriptor)):
            self._disk.room_for(descriptor, offset + size - 1, 1)
        self._allocate(descriptor, offset, size)

    def fsync(self, descriptor):
        if self._disk.holds(path := _path_of(descriptor)):
            self._disk.sync(Path(path))

    def change_name(self, call, path, *arguments, **options):
        if self._disk.holds(path):
            self._disk.changing()
        return call(path, *arguments, **options)

    def statvfs(self, path):
        if not self._disk.holds(path):
            return self._statvfs(path)
        blocks = disks.SIZE // disks.BLOCK, *[max(self._disk.free_blocks(), 0)] * 2
        return os.statvfs_result((disks.BLOCK, disks.BLOCK, *blocks, 10**6, 10**5, 10**5, 0, 255))


def _path_of(descriptor):
    number = descriptor if isinstance(descriptor, int) else descriptor.fileno()
    return os.readlink(f"/proc/self/fd/{number}")  # noqa: PTH115
