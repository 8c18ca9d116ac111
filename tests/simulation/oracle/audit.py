"""The audit log has every change that a device got, and claims none that it did not."""

import json
from collections import Counter

from tests.simulation.layout import DEVICES, Kind
from tests.simulation.oracle.causes import by_point, crossed, silences

CHECKED = (Kind.SETPOINT, Kind.BLIND, Kind.COMMAND, Kind.ACTION)
ON_DISK_WITHIN = 15.0
"""Of a disk that is slow."""


def check(record, verdict):
    entries, end = list(_entries(record, verdict)), record.lives[-1].until
    sent = [(_key(entry), entry["outcome"]) for entry in entries if entry["sent"]]
    for key, count in Counter(key for key, outcome in sent if key and outcome == "ok").items():
        if not _happened(record, key, count, end):
            verdict.fail("the audit log claims too much", f"{key}, {count} times", end)
    unused = Counter(key for key, _ in sent)
    for _, _, effects in by_point(record, *CHECKED):
        # A line does not say which of equal changes it is for, so those in doubt come last.
        for effect in sorted(effects, key=lambda effect: _doubt(record, effect)):
            if not crossed(record, effect):
                unused[effect[:3]] -= 1
                if unused[effect[:3]] < 0:
                    _missing(record, verdict, effect)
    fired = sum(entry["what"] == "heartbeat stopped" for entry in entries)
    if fired > (stops := len(list(silences(record)))):
        verdict.fail("the watchdog fired on a live PLC", f"{fired} times in {stops} stops", end)


def _entries(record, verdict):
    """A crash or a full disk may tear a line."""
    torn = sum(life.what in ("kill", "power cut") for life in record.lives)
    full = any(fault.what == "full disk" for fault in record.faults)
    for line in filter(None, record.audit):
        try:
            yield json.loads(line)
        except ValueError:
            if (torn := torn - 1) < 0 and not full:
                verdict.fail("a damaged audit line", line, record.lives[-1].until)


def _key(entry):
    points = DEVICES[entry["device"]].points.values() if entry["device"] in DEVICES else ()
    for point in points:
        if entry["what"] == (point.action or point.name) and point.kind in CHECKED:
            if point.kind in (Kind.COMMAND, Kind.ACTION):
                return entry["device"], point.name, 1
            new = entry["new"]["value"] if point.action else entry["new"]
            return entry["device"], point.name, point.raw(new)
    return None


def _happened(record, key, count, end):
    device, name, value = key
    if DEVICES[device].points[name].kind in (Kind.COMMAND, Kind.ACTION):
        return count <= sum(effect[:3] == key for effect in record.effects)
    return record.left(device, name, value, end) is not None


def _not_waited_for(record, effect):
    life = record.lives[effect.life - 1]
    stalls = record.troubles(effect.sent, life.until, kinds=("freeze",))
    ran = life.until - effect.sent - sum(min(s.until, life.until) - s.since for s in stalls)
    slow = record.troubles(effect.sent - ON_DISK_WITHIN, effect.sent, kinds=("slow disk",))
    return bool(slow) and life.what != "stop" and ran < ON_DISK_WITHIN


def _doubt(record, effect):
    return _not_waited_for(record, effect), effect.sent - record.lives[effect.life - 1].until


def _missing(record, verdict, effect):
    if _not_waited_for(record, effect):
        verdict.apart["changes unrecorded, since the process died while its disk was slow"] += 1
    else:
        ending = record.lives[effect.life - 1].what
        verdict.fail(f"not in the audit log after a {ending}", str(effect), effect.at)
