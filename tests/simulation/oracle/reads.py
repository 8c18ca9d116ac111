"""Checks each answer to a read as it comes, since there are too many to keep."""

import math

from tests.simulation.layout import DEVICES, PUSHES

GRACE = 5.0
MAX_AGE_PUSHED = 30.0
REPLY_TIME = 1.5
"""A value is as old as its reply, and these devices take up to so long."""
OFFLINE_WITHIN = 10.0
ATTEMPTS = 3


class Reads:
    def __init__(self, record, verdict):
        self._record, self._verdict = record, verdict
        self._sequences = {}
        self._had_value = {}
        self._history = set()

    def good(self, device, point, value, now, via):
        """A value that is served as good is one that the device held, within its stated age."""
        record = self._record
        if record.held[device, point.name][-1].value == value:
            return
        left = record.left(device, point.name, value, now)
        what = f"{device} {point.name}={value} over {via}"
        if left is None:
            self._verdict.fail("a value that was never held", what, now)
        elif now - left.at > GRACE:
            period = record.most(device, "poll" if point.live else "settings_poll", left.at, now)
            pushed = point.live and device == PUSHES
            limit = MAX_AGE_PUSHED if pushed else period + max(period, GRACE)
            if now - left.at > limit + REPLY_TIME:
                self._verdict.fail("a stale value", f"{what} is {now - left.at:.1f} s old", now)

    def shown(self, device, point, value, quality, age, now):
        """The API gives each value's age, and a reload forgets no value."""
        record, key = self._record, (device, point.name)
        if quality == "good":
            self.good(device, point, value, now, "HTTP")
        if value is not None:
            self._had_value[key] = now
            left = record.left(device, point.name, value, now)
            if left and now - left.at > age + REPLY_TIME + GRACE:
                detail = f"{device} {point.name}={value}: {age} s, not {now - left.at:.1f} s"
                self._verdict.fail("an age that is too low", detail, now)
        elif quality == "waiting" and self._unbroken(device, self._had_value.get(key), now):
            self._verdict.fail("a reload forgot a value", f"{device} {point.name}", now)

    def status(self, device, online, sequence, asked, now):
        """Two reads that are under way at once may be answered in either order."""
        before, then = self._sequences.get(device, (0, None))
        self._sequences[device] = sequence, now
        if sequence < before and then <= asked and self._unbroken(device, then, now):
            detail = f"{device}: write_sequence went from {before} to {sequence}"
            self._verdict.fail("a reload reset a counter", detail, now)
        if online:
            self._check_online(device, now)

    def history(self, times, now):
        """No run is long enough for a value to expire."""
        if lost := self._history - times:
            self._verdict.fail("history was erased", f"{len(lost)} values, from {min(lost)}", now)
        self._history = times

    def rtu_reply(self, request, reply, now):
        """Each is a unit id and a PDU. A reply that is damaged, or is a second one, is empty."""
        unit, function = request[:2]
        refusal = len(reply) == 3 and reply[:2] == bytes((unit, function | 0x80))
        if function == 3:
            size = 2 * request[5]
            fits = reply[:3] == bytes((unit, function, size)) and len(reply) == 3 + size
        else:
            fits = reply == (request[:6] if function == 16 else request)
        if not (fits or refusal):
            detail = f"{reply.hex()} for {request.hex()}"
            self._verdict.fail("an RTU reply to another request", detail, now)

    def health(self, status, now):
        if status != 200:
            self._verdict.fail("unhealthy", f"/healthz gave {status}", now)

    def reloaded(self, edit, sound, answer, now):
        if (answer[0] == 200) != sound:
            self._verdict.fail("a reload's answer is wrong", f"{edit}: {answer}", now)

    def _check_online(self, device, now):
        record, off = self._record, f"{device} is off"
        for fault in record.faults:
            if fault.until == math.inf and fault.what == off and now - fault.since > OFFLINE_WITHIN:
                line = DEVICES[device].line
                sites = record.settings(fault.since, now)
                # A timeout is followed by as long a quiet, in case the reply comes late.
                attempt = 2 * max(site["lines"][line]["timeout"] for site in sites) + REPLY_TIME
                since = now - OFFLINE_WITHIN - ATTEMPTS * attempt
                if fault.since < since and not record.troubles(
                    since, now, line, ("freeze", "upload")
                ):
                    detail = f"{device} has been dead for {now - fault.since:.1f} s"
                    self._verdict.fail("a dead device is online", detail, now)

    def _unbroken(self, device, since, now):
        """One life of the gateway has had the device all that time."""
        return (
            since is not None
            and since > self._record.lives[-1].since
            and self._record.always_present(device, since, now)
        )
