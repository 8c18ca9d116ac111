"""Fuzzes the targets, one after another on one core. Exits with 1 on any finding."""

import argparse
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.fuzz.targets import TARGETS

ROOT = Path(__file__).parents[2]
OUTPUT = ROOT / ".fuzz"
LONGEST_INPUT = 8192
# Seconds: one input that takes this long is a finding, and a run may overstay by this much.
HANG, GRACE = 30, 600


def fuzz(name, seconds):
    """True if nothing was found."""
    folder = OUTPUT / name
    corpus, seeds, log = folder / "corpus", folder / "seeds", folder / "log"
    shutil.rmtree(seeds, ignore_errors=True)
    seeds.mkdir(parents=True)
    corpus.mkdir(exist_ok=True)
    for seed in TARGETS[name].seeds():
        (seeds / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    options = {
        "max_total_time": seconds,
        "max_len": LONGEST_INPUT,
        "timeout": HANG,
        "artifact_prefix": f"{folder}/",
        "print_final_stats": 1,
    }
    command = [sys.executable, "-m", "tests.fuzz.engine", name, corpus, seeds]
    with log.open("wb") as file, tempfile.TemporaryDirectory() as scratch:
        ended = subprocess.run(
            command + [f"-{option}={value}" for option, value in options.items()],
            cwd=ROOT,
            env=os.environ | {"FUZZ_SCRATCH": scratch},
            stdout=file,
            stderr=file,
            timeout=seconds + GRACE,
        )
    text = log.read_text(errors="replace")
    if ended.returncode:
        print(f"{name}: FAILED; see {log}", *text.splitlines()[-40:], sep="\n    ", flush=True)
        return False
    inputs, edges = re.search(r"#(\d+)\s+DONE\s+cov: (\d+)", text).groups()
    print(f"{name:20} {int(inputs):>11,} inputs {int(edges):>6,} edges", flush=True)
    return True


def main():
    parser = argparse.ArgumentParser("python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"by default all: {', '.join(TARGETS)}")
    parser.add_argument("--seconds", type=int, default=30, help="for each target")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run only this saved input")
    given = parser.parse_args()
    names = given.targets or list(TARGETS)
    if unknown := set(names) - set(TARGETS):
        parser.error(f"no target {min(unknown)}; there are {', '.join(TARGETS)}")
    if given.seconds < 1:
        parser.error("--seconds must be at least 1")  # to libFuzzer, 0 is for ever
    if given.replay:
        if len(names) != 1:
            parser.error("--replay needs one target")
        TARGETS[names[0]].check(given.replay.read_bytes())
    elif failed := [name for name in names if not fuzz(name, given.seconds)]:
        sys.exit(f"findings in {', '.join(failed)}")


if __name__ == "__main__":
    main()
