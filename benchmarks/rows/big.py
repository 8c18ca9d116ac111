"""1,000 RTM-03 with the shipped mapping: the start, memory, and what a reload holds up.

One more line, which no reload touches, is polled flat out: any pause on it is the gateway's.
"""

import itertools
import json
import os
import shutil
import signal
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.harness import released, sites
from benchmarks.harness.figures import Figure, at_most_megabytes, check, interleaved, ms, under
from benchmarks.harness.modbus import Client, check_registers
from benchmarks.harness.plant import forget_exchanges, held, plant_of, take_exchanges
from benchmarks.harness.processes import PATIENCE, Worker, peak_megabytes
from gateway.config.devices import SHIPPED
from gateway.config.site import Site

LINES, PER_LINE, SPAN = 100, 10, 1000
STARTS, RELOADS = 2, 20
MAX_MEGABYTES, MAX_GROWTH, MAX_DELAY = 250, 1.1, 0.1
WITNESS_UNIT, FIRST_SPARE_UNIT = 200, 201
BEAT, AFTERMATH = 0.005, 0.2
EDITED = "edited.csv"


def measure() -> Iterator[Figure]:
    with (
        sites.site_of(_lines(), {EDITED: _edited_mapping()}) as site,
        plant_of(replace(site, lines=site.lines[:-1]), paced=False) as plant,
        plant_of(replace(site, lines=site.lines[-1:])) as witness,
    ):
        starts = interleaved(STARTS, released.both(partial(_start, site)))
        seconds = {name: median(each) for name, each in starts.items()}
        yield released.halved("1,000 RTM-03: start until all servers listen", "{:.1f} s", seconds)
        with sites.running(site) as (pid, client):
            for plan in (line.devices[-1] for line in site.lines[:-1]):
                check_registers(plan, 300, client.read(plan, 300, 100), plant.ask(held, plan.name))
            first = peak_megabytes(pid)
            yield at_most_megabytes("1,000 RTM-03: peak memory", first, MAX_MEGABYTES)
            reload = partial(_reload, site, pid, client, witness, itertools.count(FIRST_SPARE_UNIT))
            lines = json.loads(site.path.read_text())["lines"]
            delays = [reload(lines) for _ in range(RELOADS)]
            last = peak_megabytes(pid)
            shown = f"{last:.0f} MB", f"before: {first:.0f} MB", f"{last / first:.2f}×"
            target = f"at most {MAX_GROWTH}×", last <= first * MAX_GROWTH
            yield Figure(f"The same after {RELOADS} reloads", *shown, *target)
            yield from _delays("changes one device", delays)
            for change, edited in _edits(lines).items():
                yield from _delays(change, [reload(edited)])


def _lines() -> sites.Keys:
    lines = {}
    for line in range(1, LINES + 1):
        devices = {
            f"heat{line}_{n}": sites.device("rtm03", line, address=n + 1, base=SPAN * n, poll="5s")
            for n in range(PER_LINE)
        }
        lines |= sites.tcp_line(f"line{line}", devices)
    witness = sites.device("art01", WITNESS_UNIT, poll=0)
    return lines | sites.tcp_line("witness", {"witness": witness})


def _edits(lines: sites.Keys) -> dict[str, sites.Keys]:
    """Each follows the one before."""

    def edited(suffix: str, **changes: str) -> sites.Keys:
        return {
            name: line | {"devices": {n + suffix: d | changes for n, d in line["devices"].items()}}
            for name, line in lines.items()
        } | {"witness": lines["witness"]}

    renamed = edited("b", description="Changed", mapping=EDITED)
    return {
        "changes every device": edited("", description="Changed"),
        "changes their mapping": edited("", description="Changed", mapping=EDITED),
        "renames them all": renamed,
        "removes 990": {name: renamed[name] for name in ("line1", "witness")},
        "adds 990": renamed,
    }


def _edited_mapping() -> str:
    """The shipped one without its last row."""
    *rows, _ = (SHIPPED / "rtm03.csv").read_text(encoding="utf-8").splitlines(keepends=True)
    return "".join(rows)


def _start(site: Site, tree: Path) -> float:
    began = time.monotonic()
    with sites.starting(site, tree), sites.connect(site):
        sites.wait_for_opcua(site)
        taken = time.monotonic() - began
    shutil.rmtree(site.state)
    return taken


def _reload(
    site: Site, pid: int, client: Client, witness: Worker, units: Iterator[int], lines: sites.Keys
) -> tuple[float, float]:
    """Also gives the first device a new unit. Returns the longest read and pause of the polls."""
    keys, unit = json.loads(site.path.read_text()) | {"lines": lines}, next(units)
    moved, *_, watched = site.devices
    next(iter(lines["line1"]["devices"].values()))["unit"] = unit
    site.path.write_text(json.dumps(keys, indent=1))
    moved = replace(moved, section=moved.section.model_copy(update={"unit": unit}))
    witness.ask(forget_exchanges)
    time.sleep(AFTERMATH)
    os.kill(pid, signal.SIGHUP)
    longest, give_up, end = 0.0, time.monotonic() + PATIENCE, None
    while end is None or time.monotonic() < end:
        time.sleep(BEAT)
        began = time.monotonic()
        online = client.get(moved if end is None else watched, "status.online")
        longest = max(longest, time.monotonic() - began)
        check(began < give_up, "the reload does not take effect")
        check(end is None or online == 1, "the reload has put an untouched device offline")
        if end is None and online is not None:
            end = time.monotonic() + AFTERMATH
    pairs = itertools.pairwise(witness.ask(take_exchanges)["witness"])
    return longest, max(then.asked_at - (one.answered_at or one.asked_at) for one, then in pairs)


def _delays(change: str, reloads: list[tuple[float, float]]) -> Iterator[Figure]:
    kinds = "longest Modbus read", "longest pause of another line"
    for kind, seconds in zip(kinds, zip(*reloads, strict=True), strict=True):
        remark = f"median of the reloads: {ms(median(seconds))}" if len(seconds) > 1 else ""
        yield under(f"A reload that {change}: {kind}", max(seconds), MAX_DELAY, remark)
