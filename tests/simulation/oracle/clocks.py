"""`clock_sync` sets a clock that is wrong, and only to the host's time."""

from tests.simulation.layout import DEVICES, SYNCED, ZONES
from tests.simulation.oracle import bounds
from tests.simulation.oracle.causes import calm


def check(record, verdict):
    allowed = bounds.of(record, SYNCED)
    effects = [effect for effect in record.effects if effect[:2] == (SYNCED, "clock")]
    for effect in effects:
        error = _error(record, effect, effect.sent - allowed.clock_error)
        if error > allowed.clock_error:
            verdict.fail("a clock was set wrong", f"{effect}, by {error:.1f} s", effect.at)
    for wrong in record.wrong_clocks:
        mended = min((e.at for e in effects if e.at > wrong), default=record.lives[-1].until)
        for since in range(int(wrong) + 1, int(mended - allowed.clock_within), 5):
            if _undisturbed(record, since, since + allowed.clock_within):
                verdict.fail("a clock was not set", f"{SYNCED}, wrong since {wrong:.3f}", since)
                break


def _error(record, effect, since):
    """By whichever of the host's times and zones since then fits best."""
    offsets = [step.value for step in record.host_clock if step.at <= since][-1:]
    offsets += [step.value for step in record.host_clock if since < step.at <= effect.sent]
    zones = [ZONES[site["timezone"]] for site in record.settings(since, effect.sent)]
    return min(abs(effect.sent + each + zone - effect.value) for each in offsets for zone in zones)


def _undisturbed(record, since, until):
    stepped = any(step.at < until for step in record.host_clock[1:])
    present = record.always_present(SYNCED, since, until)
    return present and not stepped and calm(record, DEVICES[SYNCED].line, since, until)
