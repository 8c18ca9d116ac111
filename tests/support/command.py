"""The `gateway` command in a thread of the test's process, which is much quicker than its own."""

import asyncio
import contextlib
import io
import json
import logging
from typing import NamedTuple
from unittest import mock

from gateway.cli import main
from southbound import load_driver


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def rows(self):
        """The words of each line of a table."""
        return [line.split() for line in self.out.splitlines()[1:]]


async def gateway(*arguments, stdin="", code=0):
    ran = await asyncio.to_thread(_run, list(map(str, arguments)), stdin)
    assert ran.code == code, ran
    return ran


def _run(arguments, stdin):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    root = logging.getLogger()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch("sys.stdin", io.StringIO(stdin)),
        mock.patch.multiple(root, handlers=[], level=root.level),
    ):
        try:
            main(arguments)
        except SystemExit as stop:
            code = stop.code
    if isinstance(code, str):
        print(code, file=err)
        code = 1
    return Ran(code or 0, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


def one_device(driver, port="$tmp/port", line="", **keys):
    """The text of a site whose only device, `dev`, is the driver's example."""
    kind = load_driver(driver)
    keys = {"address": kind.example_address, "options": dict(kind.example_options), **keys}
    device = json.dumps({"driver": driver, **{key: value for key, value in keys.items() if value}})
    bus = f"{{port: '{port}', {line} devices: {{dev: {device}}}}}"
    return f"timezone: Europe/Minsk\nlines:\n  bus: {bus}\n"
