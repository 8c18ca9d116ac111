"""The gateway's memory, descriptors and tasks, and whether they stay flat."""

from statistics import median
from typing import NamedTuple

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

METRICS = {
    "exchanges": "gateway_device_exchanges",
    "memory": "process_resident_memory_bytes",
    "descriptors": "process_open_fds",
    "tasks": "gateway_tasks",
}
# The allowed rise. For memory it is under 5 bytes an exchange in a run of a million.
TOLERANCE = {"memory": 2e6, "descriptors": 2, "tasks": 4}
MIN_SAMPLES = 12


class Sample(NamedTuple):
    exchanges: float
    memory: float
    descriptors: float
    tasks: float


async def sample(port):
    url = f"http://127.0.0.1:{port}/metrics"
    async with aiohttp.ClientSession(raise_for_status=True) as http, http.get(url) as reply:
        families = text_string_to_metric_families(await reply.text())
    sums = {family.name: sum(each.value for each in family.samples) for family in families}
    return Sample(**{field: sums[name] for field, name in METRICS.items()})


def judge(oracle, samples):
    """The last quarter against the second: in the first, buffers and caches fill."""
    if len(samples) < MIN_SAMPLES:
        oracle.fail("not flat", "gateway", f"{len(samples)} samples are too few to tell")
        return {}
    quarter = len(samples) // 4
    spans = samples[quarter : 2 * quarter], samples[-quarter:]
    levels = {}
    for field, tolerance in TOLERANCE.items():
        early, late = levels[field] = [median(getattr(s, field) for s in span) for span in spans]
        if late - early > tolerance:
            oracle.fail("not flat", field, f"it rose from {early:,.0f} to {late:,.0f}")
    return levels
