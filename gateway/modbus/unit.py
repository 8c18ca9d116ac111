"""One unit id's registers, kept as the very bytes that a read returns, and its coils. No I/O."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter

from gateway.config.mapping.row import MappingRow
from gateway.core.live_device import LiveDevice
from gateway.core.store import Cell, Quality
from gateway.modbus.codec import Codec
from gateway.modbus.pdu import MAX_WRITE, Code, ModbusError, Read
from gateway.status import STATUS_POINTS
from southbound import Pace, Value

READABLE = 0
NOT_CURRENT = (Quality.STALE, Quality.WAITING)
CLOCK_READINGS_KEPT = 256


@dataclass(eq=False, slots=True)
class Own:
    """A value that the server keeps itself."""

    value: Value = 0
    quality: Quality = Quality.GOOD


Source = Cell | Own


@dataclass(eq=False, slots=True)
class Field:
    """A value's place in a unit."""

    address: int
    row: MappingRow
    codec: Codec
    source: Source
    device: LiveDevice | None = None
    """Where a write goes; None in the gateway unit."""

    @property
    def is_button(self) -> bool:
        return self.row.trigger == "write"

    @property
    def value(self) -> Value | None:
        """As clients see it."""
        return 0 if self.row.trigger == "write" else self.source.value


_address_of = attrgetter("address")


class FieldsByAddress(Mapping[int, list[Field]]):
    """One sorted list: a dict of lists would take more memory than the fields themselves."""

    def __init__(self, fields: Iterable[Field]) -> None:
        self._fields = sorted(fields, key=_address_of)

    def __getitem__(self, address: int) -> list[Field]:
        start = bisect_left(self._fields, address, key=_address_of)
        stop = bisect_right(self._fields, address, start, key=_address_of)
        if start == stop:
            raise KeyError(address)
        return self._fields[start:stop]

    def __iter__(self) -> Iterator[int]:
        return iter(dict.fromkeys(map(_address_of, self._fields)))

    def __len__(self) -> int:
        return len(set(map(_address_of, self._fields)))


class Unit:
    """A value is replaced in one step of the event loop, so it is never read torn."""

    noun = "register"

    def __init__(
        self,
        mappings: Sequence[Sequence[Field]],
        stale: str,
        devices: Sequence[LiveDevice] = (),
        coils: "Coils | None" = None,
    ) -> None:
        """Each mapping is readable from its first register to its last."""
        self.devices = tuple(devices)
        self.coils = coils
        self.clock_readings: dict[int, deque[bytes]] = {}
        """By address, what each clock that can be set has shown lately."""
        self.plans = [device.plan for device in devices]
        self.commands: list[Field] = []
        self.fields_at = FieldsByAddress(field for fields in mappings for field in fields)
        """By first register. Only bits share one."""
        self._field_of: dict[Source, Field] = {}
        self._further_fields: dict[Source, list[Field]] = {}
        """Of the few sources that are shown in several places."""
        self.replies: dict[bytes, bytes] = {}
        """To the reads that have come since its registers last changed, by request."""
        self._stale = stale
        spans = []
        for fields in filter(None, mappings):
            spans.append(
                range(min(f.address for f in fields), max(f.address + f.codec.size for f in fields))
            )
            for field in fields:
                if self._field_of.setdefault(field.source, field) is not field:
                    self._further_fields.setdefault(field.source, []).append(field)
                if field.device and isinstance(field.source, Own):
                    self.commands.append(field)
                elif field.row.type == "time" and field.row.access == "rw":
                    self.clock_readings[field.address] = deque(maxlen=CLOCK_READINGS_KEPT)
        size = max((span.stop for span in spans), default=0)
        self.image = bytearray(2 * size)
        self.faults = bytearray([Code.ILLEGAL_ADDRESS]) * size
        """For each register, the exception that a read of it gets, or READABLE."""
        for span in spans:
            self.faults[span.start : span.stop] = bytes(len(span))
        self.show(self._field_of)

    def is_of(self, devices: Sequence[LiveDevice]) -> bool:
        """Whether it is still what these devices map."""
        pairs = zip(devices, self.plans, strict=False)
        return len(devices) == len(self.plans) and all(d.plan is plan for d, plan in pairs)

    def check_range(self, request: Read) -> None:
        """Raises ModbusError if a register is outside every mapping."""
        faults = self.faults[request.address : request.address + request.quantity]
        if len(faults) < request.quantity or Code.ILLEGAL_ADDRESS in faults:
            raise ModbusError(Code.ILLEGAL_ADDRESS)

    def read(self, request: Read) -> bytes:
        """Raises ModbusError."""
        self.check_range(request)
        start, stop = request.address, request.address + request.quantity
        if Code.NO_RESPONSE in self.faults[start:stop]:
            raise ModbusError(Code.NO_RESPONSE)
        return bytes(self.image[2 * start : 2 * stop])

    def show(self, sources: Iterable[Source]) -> None:
        """Bring the registers of these sources up to date, if it has any."""
        for source in sources:
            if field := self._field_of.get(source):
                self._show(field)
                for further in self._further_fields.get(source, ()):
                    self._show(further)

    def is_gap(self, address: int) -> bool:
        """Whether it is within a mapping, and no part of a value."""
        if address >= len(self.faults) or self.faults[address] != READABLE:
            return False
        below = range(address, max(address - MAX_WRITE, -1), -1)
        field = next((self.fields_at[at][0] for at in below if at in self.fields_at), None)
        return field is None or field.address + field.codec.size <= address

    def has_no_value(self, field: Field, raw: bytes) -> bool:
        """Whether `raw` is how it reads now, for want of a value."""
        shown = self.image[2 * field.address : 2 * (field.address + field.codec.size)]
        return raw == field.codec.marker == shown

    def _show(self, field: Field) -> None:
        if field.row.bit is None:
            self._show_value(field)
        else:
            self._show_bits(field.address)

    def _show_value(self, field: Field) -> None:
        value, stale, raw = field.value, field.source.quality in NOT_CURRENT, None
        if value is not None and (not stale or self._stale == "hold"):
            raw = bytes(2 * field.codec.size) if field.is_button else field.codec.encode(value)
        self._put(field.address, raw or field.codec.marker, stale)
        readings = self.clock_readings.get(field.address)
        if raw and readings is not None and not (readings and readings[-1] == raw):
            readings.append(raw)

    def _show_bits(self, address: int) -> None:
        """A bit has no marker of its own, so the whole register takes it, bar the status bits."""
        fields = self.fields_at[address]
        unknown = [field.source for field in fields if field.source.quality in NOT_CURRENT]
        word = bits_of(fields)
        if any(self._stale != "hold" or source.value is None for source in unknown):
            status = [field for field in fields if field.row.point in STATUS_POINTS]
            word |= 0xFFFF & ~mask_of(status)
        self._put(address, word.to_bytes(2), bool(unknown))

    def _put(self, address: int, raw: bytes, stale: bool) -> None:
        self.replies.clear()
        size = len(raw) // 2
        fault = Code.NO_RESPONSE if stale and self._stale == "exception" else READABLE
        self.image[2 * address : 2 * (address + size)] = raw
        self.faults[address : address + size] = bytes([fault]) * size


class Coils(Unit):
    """Each is kept as a register that holds 0 or 1, so that all rules of writing hold for it."""

    noun = "coil"

    def has_no_value(self, field: Field, raw: bytes) -> bool:
        """A setpoint that cannot be read back has none either, but there 0 is a wish."""
        block = field.device.driver.block_of.get(field.row.point) if field.device else None
        blind = block is not None and block.pace is Pace.NEVER
        return field.source.quality is Quality.ABSENT and not (blind or any(raw))

    def _show_value(self, field: Field) -> None:
        """A coil has no marker, so where a register would take that, a read of it fails."""
        value, stale = field.value, field.source.quality in NOT_CURRENT
        unknown = stale and (self._stale != "hold" or value is None)
        self.image[2 * field.address + 1] = bool(value)
        self.faults[field.address] = Code.NO_RESPONSE if unknown else READABLE


def mask_of(fields: Iterable[Field]) -> int:
    return sum(1 << field.row.bit for field in fields if field.row.bit is not None)


def bits_of(fields: Iterable[Field]) -> int:
    return mask_of(field for field in fields if field.value)
