"""1,000 ART-01 on 100 paced TCP lines, against 100 on 10, with the shipped mapping and its history.

Polls are timed where they arrive, at the simulators.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from benchmarks.harness import sites
from benchmarks.harness.figures import Figure, check, interleaved, medians, ms, under
from benchmarks.harness.modbus import same
from benchmarks.harness.plant import Exchange, forget_exchanges, plant_of, put, take_exchanges
from benchmarks.harness.processes import cpu_shares, peak_megabytes
from southbound.art01.frames import Code, unpack

REPEATS, SETTLE, SECONDS = 3, 3.0, 12.0
FEW, MANY, PER_LINE = 100, 1000, 10
PERIOD = 1.0


class Run(NamedTuple):
    start: float
    cpu: float
    megabytes: float
    missed: float
    lateness: float


def measure() -> Iterator[Figure]:
    runs = interleaved(REPEATS, {"few": partial(_run, FEW), "many": partial(_run, MANY)})
    few, many = medians(runs["few"]), medians(runs["many"])
    # "Every poll" leaves no room for a median.
    missed, latest = sum(r.missed for r in runs["many"]), max(r.lateness for r in runs["many"])
    yield Figure("1,000 devices: polls missed", f"{missed}", target="none", met=not missed)
    yield under("1,000 devices: latest poll", latest, PERIOD / 2, f"100: {ms(few.lateness)}")
    for work, text, own, base, most in (
        ("CPU", "{:.1%} of a core", many.cpu, few.cpu, 1),
        ("peak memory", "{:.0f} MB", many.megabytes, few.megabytes, None),
        ("start until all servers listen", "{:.1f} s", many.start, few.start, None),
    ):
        target = f"at most {MANY // FEW}×" + (", one core" if most else "")
        met = own / base <= MANY / FEW and (most is None or own < most)
        shown = text.format(own), f"100: {text.format(base)}", f"{own / base:.1f}×"
        yield Figure(f"1,000 devices: {work}", *shown, target, met)


def _run(count: int) -> Run:
    lines = {}
    for line in range(1, count // PER_LINE + 1):
        devices = {
            f"heat{line}_{address}": sites.device(
                "art01", line, address=address, base=100 * address
            )
            for address in range(1, PER_LINE + 1)
        }
        lines |= sites.tcp_line(f"line{line}", devices)
    with sites.site_of(lines) as site, plant_of(site) as plant:
        began = time.monotonic()
        with sites.starting(site) as pid, sites.connect(site) as client:
            sites.wait_for_opcua(site)
            start = time.monotonic() - began
            client.wait_until_read(*site.devices)
            marks = {plan.name: number % 97 for number, plan in enumerate(site.devices)}
            for name, mark in marks.items():
                plant.ask(put, name, "temperature4", mark)
            time.sleep(SETTLE)
            plant.ask(forget_exchanges)
            (cpu,) = cpu_shares(SECONDS, pid)
            polls = _polls(plant.ask(take_exchanges))
            check(len(polls) == count, f"only {len(polls)} of {count} devices are polled")
            for plan in site.devices:
                client.check_healthy(plan)
                right = same(client.get(plan, "temperature4"), marks[plan.name])
                check(right, f"{plan.name} shows another value than its simulator holds")
            missed = sum(len(times) < SECONDS / PERIOD - 1 for times in polls)
            return Run(start, cpu, peak_megabytes(pid), missed, max(map(_lateness, polls)))


def _polls(exchanges: dict[str, list[Exchange]]) -> list[list[float]]:
    """For each device, when its live values were asked for."""
    times = defaultdict(list)
    for line, on_line in exchanges.items():
        for exchange in on_line:
            request = unpack(exchange.request)
            check(request, f"{line} did not get one request at a time")
            if request.code == Code.STATUS:
                times[line, request.address].append(exchange.asked_at)
    return list(times.values())


def _lateness(times: Iterable[float]) -> float:
    """The most that a poll lags the beat which the promptest one sets. A missed one lags by all."""
    offsets = [moment - beat * PERIOD for beat, moment in enumerate(times)]
    return max(offsets) - min(offsets)
