"""One gateway to a state folder. The lock goes with the process, even after `kill -9`."""

import contextlib
import os
import sys
from pathlib import Path

LOCK = "lock"


def is_held(state: Path) -> bool:
    """A gateway runs on the folder, whether or not it answers."""
    try:
        with lock(state, exclusive=False):
            return False
    except BlockingIOError:
        return True


def lock(state: Path, exclusive: bool) -> contextlib.ExitStack:
    """Raises BlockingIOError.

    Both the folder and a file in it are locked: a read-only folder may lack the file, and NFS can
    lock only a file.
    """
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            # NFS locks only what is open for writing.
            writing = os.O_RDWR if os.access(state / LOCK, os.W_OK) else os.O_RDONLY
            for path, mode in ((state, os.O_RDONLY), (state / LOCK, writing)):
                try:
                    descriptor = os.open(path, mode)
                    stack.callback(os.close, descriptor)
                    kind = fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH
                    fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise
                except OSError:
                    continue
        return stack.pop_all()
