"""The status points that every device has, and the outcome codes that they show."""

from enum import IntEnum

import southbound as sb
from southbound import Measurement


class Outcome(IntEnum):
    """PLC programs read these numbers, so they never change."""

    OK = 0
    NOT_PERMITTED = 1
    NOT_WRITABLE = 2
    INVALID_VALUE = 3
    REFUSED = 4
    READ_BACK_DIFFERENT = 5
    BUSY = 6
    WRONG_TYPE = 7
    NOT_SUPPORTED = 8
    ABANDONED = 9
    LINE_DOWN = 10
    NO_REPLY = 11
    OUTCOME_UNKNOWN = 12
    CORRUPT_REPLY = 13
    DRIVER_FAULT = 14

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")

    @classmethod
    def of(cls, error: sb.DeviceError | None) -> "Outcome":
        if error is None:
            return cls.OK
        known = (_OUTCOMES[kind] for kind in type(error).__mro__ if kind in _OUTCOMES)
        return next(known, cls.DRIVER_FAULT)


_OUTCOMES: dict[type, Outcome] = {
    sb.InvalidValue: Outcome.INVALID_VALUE,
    sb.WrongType: Outcome.WRONG_TYPE,
    sb.NotSupported: Outcome.NOT_SUPPORTED,
    sb.Refused: Outcome.REFUSED,
    sb.NotTaken: Outcome.READ_BACK_DIFFERENT,
    sb.Busy: Outcome.BUSY,
    sb.Abandoned: Outcome.ABANDONED,
    sb.NoReply: Outcome.NO_REPLY,
    sb.CorruptReply: Outcome.CORRUPT_REPLY,
    sb.LineDown: Outcome.LINE_DOWN,
    sb.OutcomeUnknown: Outcome.OUTCOME_UNKNOWN,
}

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
