"""Scanning, backups, exports and site edits, for the command line and the console alike.

Each folder is one job, as are `add`, `new_site`, `simulate` and `catalogue`. The other modules are
what the jobs share: they read what a user types, write site-file text, and tell what is secret.
Nothing here prints, or names a driver.
"""

from typing import Protocol


class ToolError(Exception):
    """A command cannot go on. The message is for its user."""


class Reporter(Protocol):
    """How a tool tells its user what it is doing."""

    def note(self, message: str) -> None: ...

    def progress(self, task: str, done: float, total: float) -> None: ...
