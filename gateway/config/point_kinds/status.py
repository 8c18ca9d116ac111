"""The status points, which every device has. `gateway.core.values.health` sets them."""

from collections.abc import Iterator

from gateway.config.point_kinds.source import PointSource
from gateway.status import Outcome
from southbound import Measurement

# Counters wrap within the signed types that PLCs prefer.
SHORT_MAX = 2**15 - 1
LONG_MAX = 2**31 - 1

_LABELS = {int(outcome): outcome.label for outcome in Outcome}


def _counter(name: str, description: str, highest: int = LONG_MAX) -> Measurement:
    return Measurement(f"status.{name}", int, description, min=0, max=highest)


STATUS_POINTS = {
    point.name: point
    for point in (
        Measurement("status.online", bool, "The device answers"),
        Measurement(
            "status.age",
            int,
            "Time since the last valid reading; stops at its maximum",
            unit="s",
            min=0,
            max=SHORT_MAX,
        ),
        _counter("heartbeat", "Counts valid readings, and wraps", SHORT_MAX),
        Measurement("status.last_error", int, "The latest failure to read", labels=_LABELS),
        Measurement("status.message", str, "What is wrong now; empty if nothing is", length=120),
        Measurement("status.write_result", int, "Outcome of the latest write", labels=_LABELS),
        _counter("write_sequence", "Counts write results, and wraps", SHORT_MAX),
        _counter("exchanges", "Requests sent to the device"),
        _counter("errors", "Requests that failed"),
        _counter("writes", "Native writes and commands sent"),
        _counter("writes_throttled", "Writes held back by the write budget"),
    )
}


def points(_driver: object, _rows: object) -> Iterator[PointSource]:
    return (PointSource(p, initial=p.type(), diagnostic=True) for p in STATUS_POINTS.values())
