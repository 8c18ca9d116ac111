"""Checks each answer to a read as it comes, since there are too many to keep."""

import math

from tests.simulation.layout import DEVICES, PUSHES
from tests.simulation.oracle import bounds
from tests.simulation.oracle.bounds import AGE_ERROR, GRACE, OFFLINE_WITHIN, REPLY_TIME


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
        if left and now - left.at <= GRACE:
            return
        if left and now - left.at <= bounds.of(record, device).good_for(
            device, point, left.at, now
        ):
            return
        what = f"{device} {point.name}={value} over {via}"
        if self._of_another_unit(device, point, value, now):
            self._verdict.fail("a value of another unit", what, now)
        elif left is None:
            self._verdict.fail("a value that was never held", what, now)
        else:
            self._verdict.fail("a stale value", f"{what} is {now - left.at:.1f} s old", now)

    def shown(self, device, point, value, quality, age, now):
        """The API gives each value's age, and a reload forgets no value."""
        key = device, point.name
        if quality == "good":
            self.good(device, point, value, now, "HTTP")
        if value is not None:
            self._had_value[key] = now
            self._check_age(device, point, value, age, now)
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

    def echo_answered(self, echo, now):
        """The gateway has spoken, though all that it had heard since its reply was the echo."""
        self._verdict.fail("it obeyed its own RTU reply", echo.hex(), now)

    def rtu_repeat(self, answer, asked, now):
        """After three tries. One may be taken for an echo, but not each."""
        stalled = self._record.troubles(asked, now + 1, kinds=("freeze", "down", "stopping"))
        if answer is None and not stalled and self._record.lives[-1].until == math.inf:
            self._verdict.fail("an RTU master's repeat was ignored", f"from {asked:.3f}", now)

    def health(self, status, now):
        if status != 200:
            self._verdict.fail("unhealthy", f"/healthz gave {status}", now)

    def reloaded(self, edit, sound, answer, now):
        if (answer[0] == 200) != sound:
            self._verdict.fail("a reload's answer is wrong", f"{edit}: {answer}", now)

    def _of_another_unit(self, device, point, value, now):
        came = self._record.troubles(0, now, DEVICES[device].line, ("other units",))
        return came and self._record.others.left(device, point.name, value, now)

    def _check_age(self, device, point, value, age, now):
        """The device held the value after the request was sent. A pushed one has no request."""
        left = self._record.left(device, point.name, value, now)
        if not left or now - left.at <= age + AGE_ERROR:
            return
        short = now - left.at - age
        detail = f"{device} {point.name}={value}: {age} s, not {now - left.at:.1f} s"
        if point.live and device == PUSHES:
            if short > REPLY_TIME + GRACE + bounds.of(self._record, device).on_the_way(
                left.at, now
            ):
                self._verdict.fail("an age that is too low", detail, now)
        elif self._asked_in_last_life(device, now - age, short):
            self._verdict.apart["ages too low, of a reply to the process before"] += 1
        elif not self._of_another_unit(device, point, value, now):
            self._verdict.fail("an age does not count from its request", detail, now)

    def _asked_in_last_life(self, device, asked, short):
        exchange = bounds.of(self._record, device).latency + REPLY_TIME
        ended = (life.until for life in self._record.lives[:-1])
        return short <= exchange and any(0 <= asked - end <= exchange for end in ended)

    def _check_online(self, device, now):
        record, off = self._record, f"{device} is off"
        for fault in record.faults:
            if fault.until == math.inf and fault.what == off and now - fault.since > OFFLINE_WITHIN:
                line = DEVICES[device].line
                since = now - bounds.of(record, device).offline_within(device, fault.since, now)
                if fault.since < since and not record.troubles(
                    since, now, line, ("freeze", "upload", "other units")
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
