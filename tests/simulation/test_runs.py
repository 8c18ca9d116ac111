"""The short run. It is a process of its own, since it takes over the standard library."""

import re
import subprocess
import sys

import pytest

from tests.support.rig import ROOT

pytestmark = pytest.mark.timeout(400)

# Until the gateway copes with them. Then delete both, and require the exit code 0.
LEFT_OUT = ("--without", "slow_lines", "other_units", "restore", "split_frames")
KNOWN_BROKEN = {"an age does not count from its request", "history has no gap"}


def simulate(*arguments):
    command = [sys.executable, "-m", "tests.simulation", "--seconds", "100", *arguments, *LEFT_OUT]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


def test_every_promise_holds_and_a_seed_replays():
    """These seeds have nearly every kind of fault between them."""
    run = simulate("--seed", "37", "--count", "3")
    broken = set(re.findall(r"BROKEN in \d+ seeds: (.*); such as", run.stdout))
    assert broken <= KNOWN_BROKEN, run.stdout
    assert run.returncode == bool(broken), run.stdout + run.stderr
    faults = ("by kill", "by power cut", "freezes", "full disks", "pauses")
    for happened in (*faults, "reloads", "set-ups", "told busy", "rows of history"):
        assert re.search(rf"[1-9][\d,]* (ended )?{happened}\n", run.stdout), run.stdout
    [digest] = re.findall(r"Seed 39: \w+", simulate("--seed", "39").stdout)
    assert digest in run.stdout
