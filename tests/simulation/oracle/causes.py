"""Which requests can have caused what a device did."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from operator import attrgetter

from tests.simulation.layout import DEVICES, PUSHES, SAFE, WATCHDOG_TIMEOUT
from tests.simulation.oracle import bounds
from tests.simulation.record import Request, Told

READ_TO_CHANGE = 8.0
NOTICED = 0.75
"""The shortest stall that the gateway promises to notice."""
LONGEST_WAIT = 120.0
UNSENT = (Told.REFUSED, Told.BUSY)
ARRIVAL = attrgetter("arrived")


def by_point(record, *kinds):
    """For each point of these kinds: the point, its requests and its effects."""
    found = defaultdict(lambda: ([], []))
    for side, things in enumerate((record.requests, record.effects)):
        for thing in things:
            found[thing.device, thing.point][side].append(thing)
    for (device, name), (requests, effects) in found.items():
        point = DEVICES[device].points.get(name)
        if (point and point.kind) in kinds:
            yield point, requests, effects


def arrived_between(requests, since, until):
    first = bisect_left(requests, since, key=ARRIVAL)
    return requests[first : bisect_right(requests, until, key=ARRIVAL)]


def before(record, effect, requests):
    """Those that are recent enough to be considered as its cause."""
    allowed = bounds.of(record, effect.device)
    longest = LONGEST_WAIT + allowed.restore_patience + allowed.default_deadline + allowed.begun
    return arrived_between(requests, effect.sent - longest, effect.sent)


def calm(record, line, since, until, but=()):
    since -= bounds.Bounds(record, line).settled
    faults = [fault for fault in record.troubles(since, until, line) if fault.what not in but]
    closed = [r for r in record.reloads if r.overlaps(since, until) and line in r.what[1]]
    return not (faults or closed)


def possible_causes(record, effect, asked):
    """Those of `asked` that may have caused the effect. If none: the rule that it breaks."""
    for rule, allows in RULES.items():
        allowed = [request for request in asked if allows(record, request, effect)]
        if not allowed:
            return [], (rule, f"{effect}; the last request: {asked[-1]}", effect.at)
        asked = allowed
    return asked, None


def _unanswered(record, request, effect):
    return request.told is Told.QUEUED or effect.sent <= request.answered


def _in_time(record, request, effect):
    latest = longest_delay(record, request.device, request.arrived, effect.sent)
    return effect.sent <= request.arrived + request.patience + latest


def longest_delay(record, device, since, until):
    """Until a write's change is sent. While a toggle waits for a status, deadlines stand still."""
    allowed = bounds.of(record, device)
    deadline = allowed.deadline(device, since, until)
    paused = deadline + max(allowed.begun, bounds.MAX_AGE_PUSHED)
    others = arrived_between(record.requests, since - paused, since) if device == PUSHES else ()
    return paused if any(r.point == "running" for r in others) else deadline + allowed.begun


def _permitted(record, request, effect):
    sites = record.settings(request.arrived, effect.sent)
    return request.via != "Modbus" or any(
        request.source.startswith(tuple(site["writers"])) for site in sites
    )


RULES = {
    "sent after its answer": _unanswered,
    "replayed after a restart": lambda record, request, effect: request.life == effect.life,
    "sent after its deadline": _in_time,
    "sent for a removed writer": _permitted,
}


def crossed(record, effect):
    """The value changed after the gateway had read it, and its block or toggle went out as read."""
    changes = record.held[effect.device, effect.point]
    allowed = bounds.of(record, effect.device)
    read = effect.sent - READ_TO_CHANGE - (allowed.begun - bounds.BEGUN)
    recent = [change for change in changes if read <= change.at < effect.at]
    if not recent or recent[-1].by_gateway:
        return False
    earlier = changes[: changes.index(recent[0])][-1:] + recent[:-1]
    return any(change.value == effect.value for change in earlier)


def silences(record):
    """When the heartbeat had stopped for its timeout, when it came back, and in which life."""
    beats = record.heartbeats
    for (last, life), (following, _) in zip(beats, [*beats[1:], (float("inf"), 0)], strict=False):
        if following - last - _stalled(record, last, following) > WATCHDOG_TIMEOUT:
            yield last + WATCHDOG_TIMEOUT, following, life


def _stalled(record, since, until):
    """A PLC that waits for a frozen gateway's answer has not stopped."""
    stalls = record.troubles(since, until, kinds=("freeze",))
    noticed = (stall for stall in stalls if stall.until - stall.since > NOTICED)
    return sum(min(stall.until, until) - max(stall.since, since) for stall in noticed)


def watchdog_requests(record, device, point):
    """A stall may put off the watchdog, and so its write's deadline, by as long as it lasted."""
    for since, until, life in silences(record):
        times = [since]
        for stall in record.troubles(since - WATCHDOG_TIMEOUT, until, kinds=("freeze",)):
            # Any part of the timeout may have been left when the stall began.
            times += (max(stall.until + left, since) for left in range(int(WATCHDOG_TIMEOUT) + 1))
        for at in times:
            value, patience = SAFE[device, point], max(until - at, 0)
            yield Request(device, point, value, at, "watchdog", life=life, patience=patience)
