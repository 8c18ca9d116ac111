"""The outcome codes: how a read, a write or an action has ended."""

from enum import IntEnum

import southbound as sb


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
