"""What the gateway must do, or leave alone, when nothing else is wrong."""

from itertools import pairwise

from tests.simulation.layout import DEVICES, PUSHES, SAFE, WATCHDOG_TIMEOUT, Kind, devices_on
from tests.simulation.oracle import bounds
from tests.simulation.oracle.causes import arrived_between, by_point, calm, longest_delay, silences
from tests.simulation.oracle.setpoints import STREAM_PAUSE
from tests.simulation.record import Told

AMPLE = 600
"""A write budget that no client here can use up."""
AT_ONCE = 1.0
DEATH_SEEN = 0.1
"""The end of the process is on the record this much later than its closed ports."""
FREE_CHANGES = 4
"""Before a setpoint counts as one that keeps changing."""
DISK_FAULTS, RESTARTS = ("full disk", "slow disk"), ("stopping", "down")


def ports_stay_open(record, verdict):
    for line, times in record.hang_ups.items():
        for at in times:
            reloads = [reload for reload in record.reloads if reload.overlaps(at - 0.1, at)]
            if reloads and calm(record, line, at, at + DEATH_SEEN, but=("upload",)):
                verdict.fail("a reload closed a port", f"{line}: {reloads[0].what[0]}", at)


def uploads_finish(record, verdict):
    for request in record.requests:
        cut = request.point == "upload_firmware" and request.told in (Told.REFUSED, Told.UNKNOWN)
        if cut and request.answered <= record.lives[-1].until:
            faults = record.troubles(request.arrived - bounds.SETTLED, request.answered, PUSHES)
            harmless = ("upload", *DISK_FAULTS)
            if request.answered - request.arrived > 20 and all(f.what in harmless for f in faults):
                verdict.fail("an upload was cut", str(request), request.answered)


def watchdog_acts(record, verdict):
    """Each device that answers gets its value, unless the heartbeat or a newer write is first."""
    for (device, point), value in SAFE.items():
        allowed = bounds.of(record, device)
        for since, until, _ in silences(record):
            end = _turn(record, device, since) + allowed.safe_within
            left = record.left(device, point, value, end)
            if end > min(until, record.lives[-1].until) or (left and left.at >= since):
                continue
            newer = arrived_between(record.requests, since, end)
            replaced = any((request.device, request.point) == (device, point) for request in newer)
            last_beat = since - WATCHDOG_TIMEOUT
            able = _able(record, device, last_beat, end, but=(*DISK_FAULTS, *RESTARTS))
            # After a start, the gateway only has to meet the line's devices.
            met = last_beat - bounds.SETTLED_ROUNDS * allowed.round
            able = able and not record.troubles(met, end, kinds=RESTARTS)
            hurried = allowed.latency and _has_deadline(record, device, since, end)
            if able and not (replaced or hurried or _changing_mode(record, device, since, end)):
                verdict.fail("the watchdog did not act", f"{device} {point}", since)


def _turn(record, device, since):
    """When the device's earlier writes are over. Nobody jumps the queue, not even the watchdog."""
    longest = longest_delay(record, device, since, since)
    earlier = arrived_between(record.requests, since - longest, since)
    return max(
        [since, *(min(r.answered, r.arrived + longest) for r in earlier if r.device == device)]
    )


def writes_get_through(record, verdict):
    """Three tries fail only for a reason, such as a line that is busy with other changes."""
    for first, *_, last in record.insisted:
        device, since, until = first.device, first.arrived, last.answered
        neighbours = devices_on(DEVICES[device].line)
        busy = any(e.device in neighbours and since - 5 < e.at < until for e in record.effects)
        limited = record.most(device, "write_budget", since, until) < AMPLE
        limited |= _has_deadline(record, device, since, until)
        if not (busy or limited) and _able(record, device, since, until):
            verdict.fail("a healthy device got no write", f"{device} {last}", until)


def _able(record, device, since, until, but=()):
    present = record.always_present(device, since - bounds.of(record, device).settled, until)
    return present and calm(record, DEVICES[device].line, since, until, but)


def _has_deadline(record, device, since, until):
    """One that the site file states may be too short for its line."""
    return any(site["devices"][device]["write_deadline"] for site in record.settings(since, until))


def _changing_mode(record, device, since, until):
    """After a command, a Navigator takes no setting for a while."""
    commands = (e for e in record.effects if e.device == device and e.point.startswith("command."))
    return any(since - 5 < effect.at < until for effect in commands)


def other_units_are_left_alone(record, verdict):
    for effect in record.others.effects:
        verdict.fail("a write reached another unit", str(effect), effect.at)


def pauses_hold(record, verdict):
    for pause in record.pauses:
        edited = any(r.overlaps(pause.since, pause.until) and r.what[1] for r in record.reloads)
        for at in () if edited else record.sent[pause.line]:
            if pause.since < at < pause.until:
                verdict.fail("a paused line was used", pause.line, at)


def repeats_are_quick(record, verdict):
    """Rewriting an unchanged `running` does not wait for the station's next status."""
    requests = [request for request in record.requests if request.device == PUSHES]
    slowness = bounds.SAFE_ROUNDS * bounds.of(record, PUSHES).round
    for before, request in pairwise(r for r in requests if r.point == "running"):
        done = before.told is request.told is Told.DONE and before.value == request.value
        streaming = request.arrived - before.arrived < STREAM_PAUSE
        if done and streaming and request.answered - request.arrived > AT_ONCE:
            since, until = request.arrived - 10 - slowness, request.answered
            changed = any(since < change.at < until for change in record.held[PUSHES, "running"])
            others = any(r.point != "running" for r in arrived_between(requests, since, until))
            others |= any(since - 10 < at < until for at, _, _ in silences(record))
            if not (changed or others) and calm(record, PUSHES, since, until):
                verdict.fail("an unchanged write waited", str(request), until)


def budget_holds(record, verdict):
    """A minute may spend the budget that was saved, and the one that it earns."""
    for point, _, effects in by_point(record, Kind.SETPOINT):
        if effects and not point.action and DEVICES[effects[0].device].driver == "pwm":
            most = 2 * record.sites[0].what["devices"][effects[0].device]["write_budget"]
            for first, last in zip(effects, effects[most + FREE_CHANGES :], strict=False):
                kept = record.always_present(first.device, first.at, last.at)
                if (
                    last.sent - first.sent < 60 - bounds.of(record, first.device).round
                    and first.life == last.life
                    and kept
                ):
                    verdict.fail("over the write budget", f"from {first} to {last}", last.at)


CHECKS = (
    ports_stay_open,
    uploads_finish,
    watchdog_acts,
    writes_get_through,
    other_units_are_left_alone,
    pauses_hold,
    repeats_are_quick,
    budget_holds,
)
