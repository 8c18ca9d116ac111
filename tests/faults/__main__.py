"""The long runs of the fault campaign. The exit code is 1 if any promise was broken."""

import argparse
import logging
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from time import monotonic

from gateway.service import run_loop
from tests.faults import blind_spot, campaign, kills, report

PLANS = {"short": campaign.SHORT, "long": campaign.LONG, "soak": campaign.SOAK}


def say(text):
    print(text, file=sys.stderr, flush=True)


async def storms(arguments, folder):
    plan = PLANS[arguments.run]
    plan = replace(plan, rounds=arguments.count or plan.rounds)
    done = await campaign.Campaign(folder, plan, arguments.seed, say).run()
    print(report.figures(done))
    return done.oracle.violations


async def kill(arguments, folder):
    times, began = arguments.count or 40, monotonic()
    oracle, commands = await kills.kill_repeatedly(folder, times, arguments.seed)
    print(f"Seed {arguments.seed}: {times} kills, among {commands:,} commands")
    print(*report.violations(oracle, began), sep="\n")
    return oracle.violations


async def checksums(arguments, folder):
    for protocol in blind_spot.LIVE_FRAMES:
        found = blind_spot.measure(protocol, arguments.count or 200_000, arguments.seed)
        print(f"{protocol}:", ", ".join(f"{count:,} {what}" for what, count in found.items()))


RUNS = dict.fromkeys(PLANS, storms) | {"kill": kill, "checksums": checksums}


def main():
    parser = argparse.ArgumentParser("python -m tests.faults", description=__doc__)
    parser.add_argument("run", choices=RUNS)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, help="of storms at most, of kills, or of frames")
    arguments = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    folder = Path(tempfile.mkdtemp(prefix="faults-"))
    say(f"The site and the gateway's log are in {folder}, and stay there if the run fails.")
    if run_loop(RUNS[arguments.run](arguments, folder)):
        sys.exit(1)
    shutil.rmtree(folder)


main()
