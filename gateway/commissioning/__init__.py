"""Scanning, backups, exports and site edits, for the command line and the console alike.

A tool never prints, so that either of the two can run it. It tells its progress to a `Reporter`,
and fails with a `ToolError`, or with a `ConfigError` for a bad file.

Read first what the tools share. `names`, `values`, `drivers` and `line_keys` read what a user
types, `site_text` writes site-file text, `secrets` tells what must not be shown, and `editing/`
changes a site file. Each of the rest is one job: `driver_listing` lists what the drivers offer,
`new_site` writes a first site, `scan/` finds devices and `add` puts them into the site. `device/`
reads and writes one device, `backup/` saves its settings, and `verify/` tests its driver.
`capture/` records a line, `simulate` stands in for devices, `support/` packs a site for remote
help, `exports/` writes its map, and `setup/` holds the rules of the console's set-up.

It may import the core and the layers below it. It imports no server, and names no driver.
"""

from typing import Protocol


class ToolError(Exception):
    """A command cannot go on. The message is for its user."""


class Reporter(Protocol):
    """How a tool tells its user what it is doing."""

    def note(self, message: str) -> None: ...

    def progress(self, task: str, done: float, total: float) -> None: ...
