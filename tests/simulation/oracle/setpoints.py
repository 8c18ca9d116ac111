"""A setpoint changes only as asked, in time and in order, and its answer is true."""

import math

from tests.simulation.layout import DEVICES, SAFE, SYNCED, ZONES, Kind
from tests.simulation.oracle import bounds, causes
from tests.simulation.oracle.bounds import REPLY_TIME
from tests.simulation.oracle.causes import LONGEST_WAIT, UNSENT, arrived_between
from tests.simulation.record import Told

FRESH = 2.0
"""A reading so old may stand in for a write."""
STREAM_PAUSE = 5.0
SAVED_WITHIN = 6.0
FAILED_WITHIN = 3.0
"""From a request that nobody heard until the gateway has given up on it."""
SIMULTANEOUS = 0.02
"""Requests on two connections that arrive closer than this have no order."""
WATCHDOG_LAG = 1.0
"""The watchdog may take its place in the order so long after its timeout."""


def check(record, verdict):
    for _, _, effects in causes.by_point(record, None):
        for effect in effects:
            _causes(record, verdict, effect, [])
    for point, requests, effects in causes.by_point(record, Kind.SETPOINT, Kind.BLIND, Kind.CLOCK):
        place = (requests or effects)[0].device, point.name
        if place in SAFE:
            requests += causes.watchdog_requests(record, *place)
            requests.sort(key=causes.ARRIVAL)
        if place != (SYNCED, "clock"):
            _check_point(record, verdict, point, requests, effects)


def _check_point(record, verdict, point, requests, effects):
    if point.kind is Kind.CLOCK:
        effects = [_in_utc(record, effect, requests) for effect in effects]
        _check_clock(record, verdict, requests, effects)
    landed = {}
    for effect in effects:
        if found := _causes(record, verdict, effect, requests):
            if not point.action:
                _check_order(record, verdict, effect, found[-1], requests, landed)
            landed.setdefault(found[0], effect.at)
    for request in requests if point.kind is not Kind.CLOCK else ():
        if request.told is Told.DONE:
            _check_done(record, verdict, point, request, requests)


def _causes(record, verdict, effect, requests):
    recent = causes.before(record, effect, requests)
    asked = [request for request in recent if request.value == effect.value]
    found, broken = [], ("not asked for", str(effect), effect.at)
    if asked:
        found, broken = causes.possible_causes(record, effect, asked)
    sent = [r for r in found if r.told not in UNSENT or _disturbed(record, effect, r)]
    if sent and all(request.told in UNSENT for request in sent):
        verdict.apart["writes read back different after a restart or a change at the panel"] += 1
    if sent:
        return sent
    if found:
        broken = "refused, but applied", f"{effect}; {found[-1]}", effect.at
    if SAFE.get(effect[:2]) == effect.value:
        broken = "the watchdog fired on a live PLC", *broken[1:]
    if causes.crossed(record, effect):
        verdict.apart["changes that crossed a restart or a change at the panel"] += 1
    else:
        verdict.fail(*broken)
    return []


def _disturbed(record, effect, request):
    """Something else changed a setpoint of the device before the write was read back."""
    return request.told is Told.REFUSED and any(
        effect.at < change.at <= request.answered and not change.by_gateway
        for name, point in DEVICES[effect.device].points.items()
        if point.kind is Kind.SETPOINT
        for change in record.held[effect.device, name]
    )


def _check_order(record, verdict, effect, cause, requests, landed):
    """`cause` is the newest request that can have caused the effect."""
    # If the network held it for longer, the gateway could not know that it was still to come.
    expected = min(effect.at, effect.sent + bounds.of(record, effect.device).latency)
    for newer in arrived_between(requests, cause.arrived, effect.at):
        if newer.value == effect.value:
            continue
        if cause.via == "watchdog":
            is_newer = newer.arrived - cause.arrived > WATCHDOG_LAG
        elif newer.connection == cause.connection:
            is_newer = requests.index(newer) > requests.index(cause)
        else:
            is_newer = newer.arrived - cause.arrived > SIMULTANEOUS
        done_at = newer.answered if newer.told is Told.DONE else math.inf
        if is_newer and (done_at < expected or landed.get(newer, math.inf) < effect.at):
            detail = f"{effect} for {cause}; after {newer}"
            verdict.fail("an older write landed after a newer", detail, effect.at)


def _check_done(record, verdict, point, request, requests):
    left = record.left(request.device, point.name, request.value, request.answered)
    if left and left.at >= request.arrived:
        return
    if left and not left.by_gateway:
        fresh = FRESH + REPLY_TIME + bounds.of(record, request.device).latency
        if point.kind is Kind.SETPOINT and request.arrived - left.at <= fresh:
            return
        if point.kind is Kind.BLIND and _in_a_stream(record, request, requests, left.at):
            verdict.apart["repeats skipped after a restart that no exchange met"] += 1
            return
    verdict.fail("done, but not applied", f"{request.device} {request}", request.answered)


def _in_a_stream(record, request, requests, lost_at):
    unheard = record.unheard[request.device]
    failed = FAILED_WITHIN + 2 * bounds.of(record, request.device).latency
    if any(lost_at - FAILED_WITHIN < at < request.arrived - failed for at in unheard):
        return False
    later = request.arrived
    for earlier in reversed(arrived_between(requests, lost_at - LONGEST_WAIT, request.arrived)):
        heard_at = earlier.answered if earlier.answered < math.inf else earlier.arrived
        if later - heard_at > STREAM_PAUSE:
            return False
        if (later := earlier.arrived) <= lost_at:
            return True
    return False


def _in_utc(record, effect, requests):
    """A device keeps local time, in whichever zone was in force."""
    allowed = bounds.of(record, effect.device)
    waited = allowed.begun + bounds.DEADLINE_TRIPS * allowed.latency
    since = effect.sent - causes.READ_TO_CHANGE - waited
    for site in record.settings(since, effect.sent):
        value = effect.value - ZONES[site["timezone"]]
        if any(request.value == value for request in requests):
            break
    return effect._replace(value=value)


def _unsaved(record, request):
    """The disk was full from this write until the process ended, or just before it died."""
    life = record.lives[request.life - 1]
    grace = 0 if life.what == "stop" else SAVED_WITHIN
    full = record.troubles(request.arrived, request.answered, kinds=("full disk",))
    return any(fault.until + grace >= life.until for fault in full)


def _check_clock(record, verdict, requests, effects):
    """A clock runs on from what was written, so sending that again would set it back."""
    done = {}
    for request in requests:
        if request.told is Told.DONE:
            done.setdefault(request.value, request)
    for effect in effects:
        first = done.get(effect.value)
        if not first or first.answered >= effect.sent:
            continue
        if first.life != effect.life and _unsaved(record, first):
            verdict.apart["clock values sent again, since the process ended on a full disk"] += 1
        else:
            verdict.fail("a clock value was sent twice", f"{effect}; {first}", effect.at)
