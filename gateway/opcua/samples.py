"""Values as clients get them: encoded once, however many ask."""

import re
import struct
import time
from collections.abc import Callable
from datetime import datetime
from typing import Any

from asyncua import ua

from gateway.core.values.store import Cell, Quality
from gateway.opcua.stack.codec import Refusal, encode_variant, uint32
from gateway.status import Outcome
from southbound import Point, Table

Status = ua.StatusCodes
Type = ua.VariantType

STATUS_OF_QUALITY = {
    Quality.GOOD: Status.Good,
    Quality.WAITING: Status.BadWaitingForInitialData,
    Quality.STALE: Status.UncertainNoCommunicationLastUsableValue,
    Quality.ABSENT: Status.BadNotSupported,
    Quality.WRITTEN: Status.Uncertain,
}
STATUS_OF_OUTCOME = {
    Outcome.OK: Status.Good,
    Outcome.NOT_PERMITTED: Status.BadUserAccessDenied,
    Outcome.NOT_WRITABLE: Status.BadNotWritable,
    Outcome.INVALID_VALUE: Status.BadOutOfRange,
    Outcome.WRONG_TYPE: Status.BadTypeMismatch,
    Outcome.REFUSED: Status.BadInvalidState,
    Outcome.READ_BACK_DIFFERENT: Status.BadDeviceFailure,
    Outcome.BUSY: Status.BadResourceUnavailable,
    Outcome.NOT_SUPPORTED: Status.BadNotSupported,
    Outcome.ABANDONED: Status.BadOperationAbandoned,
    Outcome.LINE_DOWN: Status.BadNoCommunication,
    Outcome.NO_REPLY: Status.BadTimeout,
    Outcome.OUTCOME_UNKNOWN: Status.BadTimeout,
    Outcome.CORRUPT_REPLY: Status.BadTimeout,
    Outcome.DRIVER_FAULT: Status.BadInternalError,
}
_VARIANT_TYPES = {
    bool: Type.Boolean,
    float: Type.Double,
    str: Type.String,
    datetime: Type.DateTime,
    bytes: Type.ByteString,
    Table: Type.String,
}
_PACK_NUMBER = {
    kind: struct.Struct(f"<B{code}").pack
    for kind, code in {
        Type.Boolean: "?",
        Type.Int32: "i",
        Type.Int64: "q",
        Type.Double: "d",
    }.items()
}
_UNIX_EPOCH = 116_444_736_000_000_000
_pack_ticks: Callable[[int], bytes] = struct.Struct("<q").pack
# By TimestampsToReturn. A DataValue's first byte tells which of its fields follow.
_FIELDS_PRESENT = (b"\x07", b"\x0b", b"\x0f", b"\x03")
_NULL = b"\x00"


def variant_type(point: Point) -> ua.VariantType:
    if point.type is not int:
        return _VARIANT_TYPES[point.type]
    bounds: list[float | None] = [*point.labels] or [point.min, point.max, *point.also]
    fits = all(bound is not None and -(2**31) <= bound < 2**31 for bound in bounds)
    return Type.Int32 if fits else Type.Int64


def encode_time(unix_time: float) -> bytes:
    return _pack_ticks(round(unix_time * 1e6) * 10 + _UNIX_EPOCH)


class Sample:
    """A DataValue. Times are Unix times."""

    __slots__ = (
        "_encoded",
        "_encoded_for",
        "_server_time",
        "_variant",
        "source_time",
        "status",
        "value",
    )

    def __init__(
        self,
        value: Any = None,
        kind: ua.VariantType = Type.Null,
        status: int = Status.Good,
        source_time: float = 0.0,
        server_time: float = 0.0,
    ) -> None:
        self.value = value
        self.status = status
        self.source_time = source_time
        self._server_time = encode_time(server_time or time.time())
        self._encoded, self._encoded_for = b"", -1
        if value is None:
            self._variant = _NULL
        elif (pack := _PACK_NUMBER.get(kind)) and type(value) is not list:
            try:
                self._variant = pack(kind, value)
            except struct.error:  # a setpoint that the device holds far outside its range
                self.value, self._variant, self.status = None, _NULL, Status.BadOutOfRange
        else:
            self._variant = encode_variant(ua.Variant(value, kind))

    @classmethod
    def of_cell(cls, cell: Cell, kind: ua.VariantType) -> "Sample":
        return cls(cell.value, kind, STATUS_OF_QUALITY[cell.quality], cell.time)

    @classmethod
    def of_variant(cls, variant: ua.Variant, source_time: float) -> "Sample":
        return cls(variant.Value, variant.VariantType, source_time=source_time)

    @classmethod
    def bad(cls, status: int) -> "Sample":
        return cls(status=status)

    def with_value(self, value: Any) -> "Sample":
        """Of the same type."""
        if value is self.value:
            return self
        return Sample(value, Type(self._variant[0] & 0x3F), self.status, self.source_time)

    def same_value(self, other: "Sample") -> bool:
        return self._variant == other._variant

    def part(self, index_range: str) -> "Sample":
        """Of an array or a text: `2` or `2:5`."""
        match = re.fullmatch(r"(?a)(\d{1,9})(?::(\d{1,9}))?", index_range)
        if not match or (match[2] and int(match[2]) <= int(match[1])):
            raise Refusal(Status.BadIndexRangeInvalid)
        if self.value is None and self.status:
            return self
        first, last = int(match[1]), int(match[2] or match[1])
        if not isinstance(self.value, list | str | bytes) or first >= len(self.value):
            return Sample.bad(Status.BadIndexRangeNoData)
        return self.with_value(self.value[first : last + 1])

    def encode(self, timestamps: int, info_bits: int = 0) -> bytes:
        """`timestamps` is a TimestampsToReturn."""
        if info_bits:
            return self._encode(timestamps, info_bits)
        if timestamps != self._encoded_for:
            self._encoded, self._encoded_for = self._encode(timestamps, 0), timestamps
        return self._encoded

    def _encode(self, timestamps: int, info_bits: int) -> bytes:
        fields = self._variant + uint32(self.status | info_bits)
        if timestamps in (0, 2):
            if self.source_time:
                fields += encode_time(self.source_time)
            else:
                timestamps = 1 if timestamps else 3
        if timestamps in (1, 2):
            fields += self._server_time
        return _FIELDS_PRESENT[timestamps] + fields


def check_timestamps(wish: ua.TimestampsToReturn) -> int:
    if wish > ua.TimestampsToReturn.Neither:
        raise Refusal(Status.BadTimestampsToReturnInvalid)
    return int(wish)
