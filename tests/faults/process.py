"""`gateway run` as a process of its own, whose wall clock and drivers the campaign can upset.

The two sides share a small file: the clock's offset, and the device whose driver is to raise.
"""

import asyncio
import contextlib
import mmap
import struct
import sys
import time
from pathlib import Path

from tests.support.rig import ENVIRONMENT
from tests.support.waiting import until
from tests.support.wall_clock import use_wall_clock

KNOBS = struct.Struct("d32p")
DRIVER_HOOKS = ("connect", "read", "check", "write", "keep_alive", "overhear")
BUG = "planted in a driver"


class Gateway:
    """Its output goes to `gateway.log` beside the site file."""

    def __init__(self, site):
        self.log = site.with_name("gateway.log")
        self.clock_offset, self.broken_driver = 0.0, ""
        self.process = None
        self._site = site
        self._output_starts = 0
        self._knobs = site.with_name("knobs")
        self._knobs.write_bytes(bytes(KNOBS.size))

    @property
    def _output(self):
        return self.log.read_bytes()[self._output_starts :].decode(errors="replace")

    @property
    def ready(self):
        return "ready:" in self._output

    def turn_knobs(self):
        with self._knobs.open("r+b") as file:
            file.write(KNOBS.pack(self.clock_offset, self.broken_driver.encode()))

    @contextlib.asynccontextmanager
    async def running(self, wait=True):
        with self.log.open("ab") as log:
            self._output_starts = log.tell()
            self.process = process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", __name__, self._knobs, "run", self._site),
                stdout=log,
                stderr=log,
                env=ENVIRONMENT,
            )

        try:
            if wait:
                await until(lambda: self.ready or process.returncode is not None, 90)
                assert process.returncode is None, f"the gateway does not start:\n{self._output}"
            yield self
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.terminate()
            try:
                await asyncio.wait_for(process.wait(), 70)
            finally:
                with contextlib.suppress(ProcessLookupError):
                    process.kill()


def _plant_bugs(broken):
    from gateway.config.site import DevicePlan

    def with_bug(hook, device):
        def call(*arguments):
            if broken() == device:
                raise ZeroDivisionError(BUG)
            return hook(*arguments)

        return call

    def with_new_driver(plan, original=DevicePlan.with_new_driver):
        plan = original(plan)
        for name in DRIVER_HOOKS:
            setattr(plan.driver, name, with_bug(getattr(plan.driver, name), plan.name.encode()))
        return plan

    DevicePlan.with_new_driver = with_new_driver


def _main():
    from gateway.cli import main

    with Path(sys.argv.pop(1)).open("rb") as file:
        knobs = mmap.mmap(file.fileno(), KNOBS.size, access=mmap.ACCESS_READ)
    use_wall_clock(lambda real=time.time: real() + KNOBS.unpack(knobs)[0])
    _plant_bugs(lambda: KNOBS.unpack(knobs)[1])
    main()


if __name__ == "__main__":
    _main()
