"""For machines that watch the gateway: Prometheus metrics, and two probes."""

import asyncio
import itertools
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from aiohttp import web
from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import Metric
from prometheus_client.utils import floatToGoString

import southbound
from gateway.core.live_device import LiveDevice
from gateway.web.api.site import VERSION, connected
from gateway.web.backend import BACKEND, Backend, runtime_of
from gateway.web.memory.trends import busy_seconds
from southbound.transport.traffic import LATENCY_BUCKETS

routes = web.RouteTableDef()

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
BATCH = 200
PROCESS = ProcessCollector(registry=None)
# Counted from zero, so that `increase()` sees the first one too.
USUAL_ERRORS = (southbound.NoReply, southbound.CorruptReply, southbound.LineDown)

Labels = dict[str, str]
Sample = tuple[str, Labels, float]
"""The suffix of the family's name, further labels, and the value."""


class Family(NamedTuple):
    name: str
    type: str
    help: str
    read: Callable[[Any], float | Iterable[Sample]]


def _by(label: str, counts: Iterable[tuple[str, int]]) -> list[Sample]:
    return [("", {label: key}, count) for key, count in counts]


def _errors(device: LiveDevice) -> list[Sample]:
    counts = {kind.__name__: 0 for kind in USUAL_ERRORS} | device.totals.errors
    return _by("class", counts.items())


def _latency(device: LiveDevice) -> list[Sample]:
    counts = list(itertools.accumulate(device.totals.latency_counts))
    buckets = zip(map(floatToGoString, LATENCY_BUCKETS), counts, strict=True)
    return [
        *(("_bucket", {"le": bound}, count) for bound, count in buckets),
        ("_count", {}, counts[-1]),
        ("_sum", {}, device.totals.latency_sum),
    ]


OF_SITE = (
    Family("info", "gauge", "The gateway's version", lambda _: [("", {"version": VERSION}, 1)]),
    Family("simulated", "gauge", "The devices are simulators", lambda b: b.runtime.simulated),
    Family("tasks", "gauge", "Tasks on the event loop", lambda _: len(asyncio.all_tasks())),
    Family("healthy", "gauge", "None of its own tasks has ended", lambda b: b.runtime.healthy),
    Family(
        "own_alarm",
        "gauge",
        "An alarm about the gateway itself is active",
        lambda b: _by(
            "name", ((a.name, 1) for a in b.runtime.alarms.retained if a.active and not a.device)
        ),
    ),
    Family(
        "alarms_active",
        "gauge",
        "Active alarms",
        lambda b: sum(a.active for a in b.runtime.alarms.retained),
    ),
    Family(
        "alarms_unacknowledged",
        "gauge",
        "Alarms that await acknowledgement",
        lambda b: sum(not alarm.acknowledged for alarm in b.runtime.alarms.retained),
    ),
    Family(
        "clients",
        "gauge",
        "Connected clients",
        lambda b: _by("protocol", Counter(c.protocol for c in connected(b.runtime)).items()),
    ),
)
OF_LINE = (
    Family("line_up", "gauge", "The port is open", lambda line: not line.line.down),
    Family("line_busy_seconds", "counter", "Time in use; its rate is the load", busy_seconds),
)
OF_DEVICE = (
    Family("device_up", "gauge", "The device answers", lambda d: d.health.online),
    Family("device_exchanges", "counter", "Requests sent", lambda d: d.totals.exchanges),
    Family("device_errors", "counter", "Failed exchanges", _errors),
    Family("device_latency_seconds", "histogram", "From a request to its whole reply", _latency),
    Family("device_busy_seconds", "counter", "Time it held the line", lambda d: d.totals.busy),
    Family(
        "device_writes",
        "counter",
        "Write requests, without a PLC's repeats",
        lambda d: _by(
            "outcome", ((o.name.lower(), n) for o, n in d.sender.record.outcomes.items())
        ),
    ),
    Family("device_native_writes", "counter", "Changing frames sent", lambda d: d.totals.commands),
    Family(
        "device_writes_throttled",
        "counter",
        "Writes held back by the write budget",
        lambda d: d.health.throttled,
    ),
)


@routes.get("/metrics")
async def metrics(request: web.Request) -> web.Response:
    return web.Response(body=_text(request.app[BACKEND]), headers={"Content-Type": CONTENT_TYPE})


@routes.get("/healthz")
async def healthy(request: web.Request) -> web.Response:
    return _probe(runtime_of(request).healthy, "a task has ended; see the log")


@routes.get("/readyz")
async def ready(request: web.Request) -> web.Response:
    return _probe(runtime_of(request).ready, "starting or stopping")


def _probe(good: bool, otherwise: str) -> web.Response:
    return web.Response(text="ok\n") if good else web.Response(text=f"{otherwise}\n", status=503)


async def _text(backend: Backend) -> AsyncIterator[bytes]:
    """Rendered a batch at a time: 1,000 devices at once would hold up the serial lines."""
    runtime = backend.runtime
    lines = [({"line": name}, line) for name, line in runtime.lines.items()]
    devices = [({"line": d.line, "device": d.name}, d) for d in runtime.devices.values()]
    yield await asyncio.to_thread(generate_latest, PROCESS)
    for families, subjects in ((OF_SITE, [({}, backend)]), (OF_LINE, lines), (OF_DEVICE, devices)):
        for family in families:
            samples, first = _samples(family, subjects), True
            while batch := list(itertools.islice(samples, BATCH)):
                text = generate_latest(_Batch(family, batch))
                yield text if first else text.split(b"\n", 2)[2]  # without HELP and TYPE
                first = False
                await asyncio.sleep(0)


def _samples(family: Family, subjects: Sequence[tuple[Labels, object]]) -> Iterator[Sample]:
    for labels, subject in subjects:
        found = family.read(subject)
        for suffix, more, value in [("", {}, found)] if isinstance(found, int | float) else found:
            yield "_total" if family.type == "counter" else suffix, labels | more, value


class _Batch(NamedTuple):
    """A collector, to the library."""

    family: Family
    samples: list[Sample]

    def collect(self) -> list[Metric]:
        metric = Metric(f"gateway_{self.family.name}", self.family.help, self.family.type)
        for suffix, labels, value in self.samples:
            metric.add_sample(metric.name + suffix, labels, value)
        return [metric]
