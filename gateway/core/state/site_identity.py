"""Tells whether two processes mean one site file, though each may see it at another path."""

import contextlib
import os
from pathlib import Path


def identity_of(path: Path) -> list[str]:
    """Blocks. Two paths lead to the same file if they have any of these marks in common.

    A container may be given the file alone or its folder, and the file may be gone for a moment.
    """
    real, marks = Path(os.path.realpath(path)), []
    for place, name in ((real, ""), (real.parent, real.name)):
        with contextlib.suppress(OSError):
            found = place.stat()
            # Some network drives number no files.
            number = f"{found.st_dev}:{found.st_ino}" if found.st_ino else place
            marks.append(f"{number}/{name}")
    return marks
