"""One row of a mapping table."""

from typing import Literal, NamedTuple, Self
from weakref import WeakValueDictionary

from gateway.config.sections.values import Duration, Section

RegisterType = Literal[
    "int16", "uint16", "int32", "uint32", "int64", "float32", "float64", "bool", "time", "text"
]
REGISTERS_IN = {"int32": 2, "uint32": 2, "float32": 2, "time": 2, "int64": 4, "float64": 4}
FOR_NUMBERS = {"scale": 1, "offset": 0, "min": None, "max": None, "deadband": 0, "alarm": None}
"""The fields that only a number can have, each with its value when it is not set."""


class AlarmLimits(NamedTuple):
    """In alarm below `low` or above `high`."""

    low: float | None
    high: float | None


class MappingRow(Section):
    point: str
    address: int | None = None
    """The `register` column: the zero-based address on the wire, before the device's `base`."""
    type: RegisterType | None = None
    """Always set once a row with an address is loaded."""
    length: int = 0
    """Bytes of a text."""
    scale: float = 1.0
    offset: float = 0.0
    order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"
    bit: int | None = None
    """For a bool that shares its register: 0 is the least significant."""
    coil: int | None = None
    """The zero-based address as a coil and a discrete input, before the device's `base`."""
    access: Literal["r", "rw"] = "r"
    trigger: Literal["change", "write"] = "change"
    """Of a command. With `write` the row is a button."""
    min: float | None = None
    max: float | None = None
    closed: bool = False
    """A limit of the point is a mistake, so not even the command line may write it."""
    node: str | None = None
    """Replaces the point's name in its OPC UA node id and path."""
    description: str | None = None
    deadband: float = 0.0
    """Smaller changes are not notified or recorded; also the hysteresis of `alarm`."""
    poll: Duration | None = None
    history: bool = False
    alarm: AlarmLimits | None = None

    @property
    def size(self) -> int:
        """In registers."""
        if self.type == "text":
            return (self.length + 1) // 2
        return REGISTERS_IN.get(self.type or "", 1)

    @property
    def registers(self) -> range:
        return range(0) if self.address is None else range(self.address, self.address + self.size)

    @property
    def coils(self) -> range:
        return range(0) if self.coil is None else range(self.coil, self.coil + 1)

    @property
    def placing_fields(self) -> tuple[str, ...]:
        """Those that could make it reach into another row's registers."""
        return ("address", "type") if self.size > 1 else ("address",)

    def off_modbus(self) -> Self:
        unset = {"address": None, "coil": None, "bit": None, "trigger": "change"}
        return self.model_copy(update=unset)

    def with_writes_closed(self) -> Self:
        return self.model_copy(update={"access": "r", "closed": True})


_in_use: WeakValueDictionary[str, MappingRow] = WeakValueDictionary()


def shared(row: MappingRow) -> MappingRow:
    """One object for all equal rows, which saves memory and lets a reload compare them quickly."""
    row.model_fields_set.clear()  # pydantic's record is unused, and a third of a row's memory
    return _in_use.setdefault(repr(tuple(vars(row).values())), row)
