"""The short run. It is a process of its own, since it takes over the standard library."""

import re
import subprocess
import sys

import pytest

from tests.support.rig import ROOT

pytestmark = pytest.mark.timeout(400)


def simulate(*arguments):
    command = [sys.executable, "-m", "tests.simulation", "--seconds", "100", *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


def test_every_promise_holds_and_a_seed_replays():
    """These seeds have nearly every kind of fault between them."""
    run = simulate("--seed", "3955", "--count", "3")
    assert run.returncode == 0, run.stdout + run.stderr
    faults = ("by kill", "by power cut", "freezes", "full disks", "pauses")
    lines = ("slow lines", "echoing lines", "held bytes", "split frames", "redials", "other units")
    work = ("reloads", "set-ups", "restores", "told busy", "rows of history")
    for happened in (*faults, *lines, *work):
        assert re.search(rf"[1-9][\d,]* (ended |spells of |visits of )?{happened}\n", run.stdout), (
            run.stdout
        )
    [digest] = re.findall(r"Seed 3957: \w+", simulate("--seed", "3957").stdout)
    assert digest in run.stdout
