"""One row of a mapping table."""

from typing import Literal, NamedTuple
from weakref import WeakValueDictionary

from gateway.config.sections.values import Duration, Section

RegisterType = Literal[
    "int16", "uint16", "int32", "uint32", "int64", "float32", "float64", "bool", "time", "text"
]
REGISTERS_IN = {"int32": 2, "uint32": 2, "float32": 2, "time": 2, "int64": 4, "float64": 4}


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


_in_use: WeakValueDictionary[str, MappingRow] = WeakValueDictionary()


def shared(row: MappingRow) -> MappingRow:
    """The one object for all rows like it, so that a reload compares a site at a glance."""
    row.model_fields_set.clear()  # nobody asks which were given, and it is a third of a row's size
    return _in_use.setdefault(repr(tuple(vars(row).values())), row)
