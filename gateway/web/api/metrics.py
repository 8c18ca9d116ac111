"""For machines that watch the gateway: Prometheus metrics, and two probes."""

import asyncio
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from aiohttp import web

import southbound
from gateway.core.live_device import LiveDevice
from gateway.core.runtime import Runtime
from gateway.web.api.site import VERSION, connected
from gateway.web.backend import runtime_of
from gateway.web.memory.trends import busy_seconds
from gateway.web.replies import streamed
from southbound.transport.traffic import LATENCY_BUCKETS

routes = web.RouteTableDef()

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# Counted from zero, so that `increase()` sees the first one too.
USUAL_ERRORS = (southbound.NoReply, southbound.CorruptReply, southbound.LineDown)
BOUNDS = [f'le="{bound}"'.replace("inf", "+Inf") for bound in LATENCY_BUCKETS]

Sample = tuple[str, str, float]
"""The suffix of the family's name, a further label or none, and the value."""


class Family(NamedTuple):
    name: str
    type: str
    help: str
    read: Callable[[Any], float | list[Sample]]

    def text(self, subjects: Mapping[str, object]) -> Iterator[str]:
        """`subjects` are by their labels. Each is one piece, and so of one moment."""
        name = f"gateway_{self.name}{'_total' if self.type == 'counter' else ''}"
        yield f"# HELP {name} {self.help}\n# TYPE {name} {self.type}\n"
        for labels, subject in subjects.items():
            found = self.read(subject)
            samples = found if isinstance(found, list) else [("", "", found)]
            yield "".join(
                f"{name}{suffix}{_braced(labels, more)} {float(value)}\n"
                for suffix, more, value in samples
            )


def _label(name: str, value: str) -> str:
    escaped = value.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
    return f'{name}="{escaped}"'


def _braced(labels: str, more: str) -> str:
    both = f"{labels},{more}".strip(",")
    return both and f"{{{both}}}"


def _by(label: str, counts: Iterable[tuple[str, int]]) -> list[Sample]:
    return [("", _label(label, key), count) for key, count in counts]


def _errors(device: LiveDevice) -> list[Sample]:
    counts = {kind.__name__: 0 for kind in USUAL_ERRORS} | device.totals.errors
    return _by("class", counts.items())


def _latency(device: LiveDevice) -> list[Sample]:
    counts = list(itertools.accumulate(device.totals.latency_counts))
    return [
        *(("_bucket", bound, count) for bound, count in zip(BOUNDS, counts, strict=True)),
        ("_count", "", counts[-1]),
        ("_sum", "", device.totals.latency_sum),
    ]


OF_SITE = (
    Family("info", "gauge", "The gateway's version", lambda _: _by("version", [(VERSION, 1)])),
    Family("simulated", "gauge", "The devices are simulators", lambda r: r.simulated),
    Family("tasks", "gauge", "Tasks on the event loop", lambda _: len(asyncio.all_tasks())),
    Family("healthy", "gauge", "None of its own tasks has ended", lambda r: r.healthy),
    Family(
        "own_alarm",
        "gauge",
        "An alarm about the gateway itself is active",
        lambda r: _by(
            "name", ((a.name, 1) for a in r.alarms.retained if a.active and not a.device)
        ),
    ),
    Family(
        "alarms_active",
        "gauge",
        "Active alarms",
        lambda r: sum(a.active for a in r.alarms.retained),
    ),
    Family(
        "alarms_unacknowledged",
        "gauge",
        "Alarms that await acknowledgement",
        lambda r: sum(not alarm.acknowledged for alarm in r.alarms.retained),
    ),
    Family(
        "clients",
        "gauge",
        "Connected clients",
        lambda r: _by("protocol", Counter(c.protocol for c in connected(r)).items()),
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
    text = itertools.chain([await asyncio.to_thread(_of_process)], _of_gateway(runtime_of(request)))
    return web.Response(body=streamed(text), headers={"Content-Type": CONTENT_TYPE})


@routes.get("/healthz")
async def healthy(request: web.Request) -> web.Response:
    return _probe(runtime_of(request).healthy, "a task has ended; see the log")


@routes.get("/readyz")
async def ready(request: web.Request) -> web.Response:
    return _probe(runtime_of(request).ready, "starting or stopping")


def _probe(good: bool, otherwise: str) -> web.Response:
    return web.Response(text="ok\n") if good else web.Response(text=f"{otherwise}\n", status=503)


def _of_process() -> str:
    # Imported here, since it takes a megabyte and many gateways are never scraped.
    from prometheus_client import ProcessCollector, generate_latest

    return generate_latest(ProcessCollector(registry=None)).decode()


def _of_gateway(runtime: Runtime) -> Iterator[str]:
    """In Prometheus's text format. Its library takes ten times as long over a big site."""
    lines = {_label("line", name): line for name, line in runtime.lines.items()}
    devices = {
        f"{_label('device', name)},{_label('line', device.line)}": device
        for name, device in runtime.devices.items()
    }
    for families, subjects in ((OF_SITE, {"": runtime}), (OF_LINE, lines), (OF_DEVICE, devices)):
        for family in families:
            yield from family.text(subjects)
