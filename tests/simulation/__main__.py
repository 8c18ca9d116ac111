"""Runs seeds of the simulation. The exit code is 1 if any promise was broken."""

import argparse
import itertools
import os
import select
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from time import monotonic  # the real one, since it is imported first

from tests.simulation.runs import SECONDS, Runs

OPERATIONS = ("reads", "writes", "reloads")
SHOWN = 8
HARDSHIPS = (
    *("slow_lines", "line_echo", "rtu_echo", "held_bytes", "split_frames", "redial"),
    *("other_units", "restore", "set_up", "pause", "freeze", "clock_step", "sweep"),
)


def parse():
    parser = argparse.ArgumentParser("python -m tests.simulation", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the first")
    parser.add_argument("--count", type=int, default=1, help="of seeds")
    parser.add_argument("--operations", type=int, help="go on until clients have made so many")
    parser.add_argument("--seconds", type=int, default=SECONDS, help="of faults in each run")
    parser.add_argument("--jobs", type=int, default=1, help="seeds at a time")
    parser.add_argument("--story", action="store_true", help="print all that happened")
    parser.add_argument(
        "--without",
        nargs="+",
        default=(),
        choices=HARDSHIPS,
        metavar="NAME",
        help=f"leave out any of: {', '.join(HARDSHIPS)}",
    )
    return parser.parse_args()


def results(runs, arguments, counts):
    seeds, running = itertools.count(arguments.seed), {}
    for seed in seeds:
        if arguments.operations:
            enough = sum(counts[kind] for kind in OPERATIONS) >= arguments.operations
        else:
            enough = seed >= arguments.seed + arguments.count
        if not enough:
            child, pipe = runs.start(seed, arguments.seconds, arguments.story)
            running[pipe] = seed, child
        while len(running) >= (1 if enough else arguments.jobs):
            pipe = select.select(list(running), [], [])[0][0]
            yield runs.result(*running.pop(pipe), pipe)
        if enough:
            return


def main():
    arguments, began = parse(), monotonic()
    counts, apart, broken = Counter(), Counter(), defaultdict(list)
    with tempfile.TemporaryDirectory(prefix="simulation-", dir="/dev/shm") as folder:
        for result in results(Runs(Path(folder), arguments.without), arguments, counts):
            counts.update(result.counts, seeds=1)
            apart.update(result.apart)
            print(*result.story, f"Seed {result.seed}: {result.digest}", sep="\n", flush=True)
            for rule, detail, at in result.violations:
                broken[rule].append(result.seed)
                print(f"  {rule}, at {at:.3f}: {detail}")
    print(f"\nIn {monotonic() - began:.0f} s, with {sum(os.times()[:4]):.0f} s of a core:")
    for name, count in sorted(counts.items()):
        print(f"{count:12,} {name}")
    for name, count in sorted(apart.items()):
        print(f"{count:12,} counted apart: {name}")
    for rule, seeds in sorted(broken.items()):
        print(f"BROKEN in {len(seeds)} seeds: {rule}; such as", *sorted(seeds)[:SHOWN])
    sys.exit(1 if broken else 0)


if os.environ.get("PYTHONHASHSEED") != "0" or os.environ.get("TZ") != "UTC":
    fixed = os.environ | {"PYTHONHASHSEED": "0", "TZ": "UTC"}
    os.execve(sys.executable, sys.orig_argv, fixed)
main()
