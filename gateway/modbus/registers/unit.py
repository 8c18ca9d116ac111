"""One unit id's registers, kept as the very bytes that a read returns, and its coils. No I/O."""

from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

from gateway.config.mapping.row import MappingRow
from gateway.core.live_device import LiveDevice
from gateway.core.values.store import NOT_CURRENT, Cell, Quality
from gateway.modbus.pdu import MAX_WRITE, Code, ModbusError, Read
from gateway.modbus.registers.codec import Codec
from gateway.modbus.registers.places import Place, Places
from southbound import Pace, Value

READABLE = 0
# Not an exception code: nobody has asked for this register yet.
UNSHOWN = 0xFF
CLOCK_READINGS_KEPT = 256


@dataclass(eq=False, slots=True)
class ServerValue:
    """A value that no device has: what a command holds, a heartbeat, the uptime."""

    value: Value = 0
    quality: Quality = Quality.GOOD


@dataclass(eq=False, slots=True)
class Field:
    """A value's place in a unit."""

    address: int
    row: MappingRow
    codec: Codec
    source: Cell | ServerValue
    device: LiveDevice | None = None
    """Where a write goes; None for the gateway's own values."""
    noun: str = "register"

    @property
    def span(self) -> range:
        return range(self.address, self.address + self.codec.size)

    @property
    def key(self) -> Hashable:
        """Unique within its device, and unchanged by a new unit id or device name."""
        return self.noun, self.address, self.row.bit, self.row.point

    @property
    def is_button(self) -> bool:
        return self.row.trigger == "write"

    @property
    def value(self) -> Value | None:
        """The value that a read shows."""
        return 0 if self.is_button else self.source.value


@dataclass(eq=False, slots=True)
class Part:
    """A device's share of a unit. It is readable from its first register to its last."""

    device: LiveDevice
    base: int
    places: Places
    shown: bool = False

    @property
    def span(self) -> range:
        return range(self.base + self.places.span.start, self.base + self.places.span.stop)


class Unit:
    """One table of a unit id. A value is replaced in one step, so it is never read torn.

    A part is encoded when it is first asked for, and kept up to date from then on. So a reload
    can make a thousand devices' units at once.
    """

    noun = "register"

    def __init__(
        self,
        parts: Iterable[Part],
        stale: str,
        devices: Sequence[LiveDevice] = (),
        coils: "Coils | None" = None,
        own: Sequence[Field] = (),
    ) -> None:
        """`own` are the fields of the gateway's own unit; the gaps between them read as 0."""
        self.parts = [part for part in parts if part.places.span]
        self.devices = tuple(devices)
        self.coils = coils
        self.own = own
        self.clock_readings: dict[int, deque[bytes]] = {}
        """By address, what each clock that can be set has shown lately."""
        self.replies: dict[bytes, bytes] = {}
        """By request, the replies to reads that have come since a register last changed."""
        self._plans = [device.plan for device in devices]
        self._stale = stale
        self._fields_at = {field.address: [field] for field in own}
        spans = [(part.span, UNSHOWN) for part in self.parts]
        if own:
            stop = max(field.span.stop for field in own)
            spans.insert(0, (range(min(self._fields_at), stop), READABLE))
        size = max((span.stop for span, _ in spans), default=0)
        self.image = bytearray(2 * size)
        self.faults = bytearray([Code.ILLEGAL_ADDRESS]) * size
        """For each register: READABLE, UNSHOWN, or the exception that a read of it gets."""
        for span, fault in spans:
            self.faults[span.start : span.stop] = bytes([fault]) * len(span)
        self.commands = [
            field
            for part in self.parts
            for place in part.places.commands
            for field in self._fields(part.base + place.address)
            if field.row is place.row and field.device is part.device
        ]
        for part in self.parts:
            for places in part.places.clocks.values():
                for place in places:
                    readings: deque[bytes] = deque(maxlen=CLOCK_READINGS_KEPT)
                    self.clock_readings[part.base + place.address] = readings
            self.show_points(part, part.places.clocks)
        self.show([*own, *self.commands])

    def is_of(self, devices: Sequence[LiveDevice]) -> bool:
        """Whether the unit was built from just these devices, with the plans they have now."""
        pairs = zip(devices, self._plans, strict=False)
        return len(devices) == len(self._plans) and all(d.plan is plan for d, plan in pairs)

    def fields_at(self, address: int) -> list[Field]:
        """The fields that begin at this address. There are several only if they are bits."""
        self._reveal(address, address + 1)
        return self._fields(address)

    def check_range(self, request: Read) -> None:
        """Raises ModbusError if a register is outside every mapping."""
        faults = self.faults[request.address : request.address + request.quantity]
        if len(faults) < request.quantity or Code.ILLEGAL_ADDRESS in faults:
            raise ModbusError(Code.ILLEGAL_ADDRESS)

    def read(self, request: Read) -> bytes:
        """Raises ModbusError."""
        self.check_range(request)
        start, stop = request.address, request.address + request.quantity
        self._reveal(start, stop)
        if Code.NO_RESPONSE in self.faults[start:stop]:
            raise ModbusError(Code.NO_RESPONSE)
        return bytes(self.image[2 * start : 2 * stop])

    def show_points(self, part: Part, names: Iterable[str]) -> None:
        """Bring the registers of these points up to date, if they have any."""
        # Clocks are followed unasked: a PLC may write back a time that it read before a reload.
        places = part.places.of if part.shown else part.places.clocks
        for name in names:
            for place in places.get(name, ()):
                self._show(part.base + place.address, place, *part.device.store.shown(name))

    def show(self, fields: Iterable[Field]) -> None:
        """Bring the registers of these server values up to date."""
        for field in fields:
            self._show(field.address, field, field.value, field.source.quality)

    def hold(self, command: Field, value: Value) -> None:
        assert isinstance(command.source, ServerValue)
        command.source.value = value
        self.show([command])

    def is_gap(self, address: int) -> bool:
        """Whether the register is within a mapping, but no part of a value."""
        self._reveal(address, address + 1)
        if address >= len(self.faults) or self.faults[address] != READABLE:
            return False
        below = range(address, max(address - MAX_WRITE, -1), -1)
        field = next((fields[0] for at in below if (fields := self._fields(at))), None)
        return field is None or field.span.stop <= address

    def has_no_value(self, field: Field, raw: bytes) -> bool:
        """Whether `raw` is the marker for no value, and the field reads so now."""
        shown = self.image[2 * field.address : 2 * field.span.stop]
        return raw == field.codec.marker == shown

    def _fields(self, address: int) -> list[Field]:
        if fields := self._fields_at.get(address):
            return fields
        fields = [
            self._new_field(part, place)
            for part in self.parts
            for place in part.places.at.get(address - part.base, ())
        ]
        if fields:
            self._fields_at[address] = fields
        return fields

    def _new_field(self, part: Part, place: Place) -> Field:
        name, device = place.row.point, part.device
        source = device.store.cell(name) if name in part.places.of else ServerValue()
        return Field(part.base + place.address, place.row, place.codec, source, device, self.noun)

    def _reveal(self, start: int, stop: int) -> None:
        """Encode the parts in this range that nobody has asked for before."""
        if UNSHOWN not in self.faults[start:stop]:
            return
        parts: list[Part] = []
        # One device may lie in another's gap, and then the two are shown together.
        while more := [p for p in self.parts if not p.shown and _meets(p.span, start, stop)]:
            for part in more:
                part.shown, span = True, part.span
                start, stop = min(start, span.start), max(stop, span.stop)
            parts += more
        marked, cleared = bytes([UNSHOWN]), bytes([READABLE])
        self.faults[start:stop] = self.faults[start:stop].replace(marked, cleared)
        for part in parts:
            self.show_points(part, part.places.of)
        self.show(field for field in self.commands if start <= field.address < stop)

    def _show(
        self, address: int, place: Place | Field, value: Value | None, quality: Quality
    ) -> None:
        if place.row.bit is not None:
            self._show_bits(address)
            return
        stale, codec, raw = quality in NOT_CURRENT, place.codec, None
        if value is not None and (not stale or self._stale == "hold"):
            raw = bytes(2 * codec.size) if place.row.trigger == "write" else codec.encode(value)
        self._put(address, raw or codec.marker, stale)
        readings = self.clock_readings.get(address)
        if raw and readings is not None and not (readings and readings[-1] == raw):
            readings.append(raw)

    def _show_bits(self, address: int) -> None:
        """A bit cannot show that it has no value, so then all bits but the status bits are set."""
        if self.faults[address] == UNSHOWN:  # `_reveal` will show the whole register
            return
        fields = self._fields(address)
        unknown = [field.source for field in fields if field.source.quality in NOT_CURRENT]
        word = bits_of(fields)
        if any(self._stale != "hold" or source.value is None for source in unknown):
            status = [field for field in fields if _is_diagnostic(field)]
            word |= 0xFFFF & ~mask_of(status)
        self._put(address, word.to_bytes(2), bool(unknown))

    def _put(self, address: int, raw: bytes, stale: bool) -> None:
        self.replies.clear()
        size = len(raw) // 2
        fault = Code.NO_RESPONSE if stale and self._stale == "exception" else READABLE
        self.image[2 * address : 2 * (address + size)] = raw
        self.faults[address : address + size] = bytes([fault]) * size


class Coils(Unit):
    """Each coil is kept as a register that holds 0 or 1, so the same rules of writing apply."""

    noun = "coil"

    def has_no_value(self, field: Field, raw: bytes) -> bool:
        """An absent point reads 0. If it is a write-only setpoint, a 0 is a real request."""
        block = field.device.driver.block_of.get(field.row.point) if field.device else None
        blind = block is not None and block.pace is Pace.NEVER
        return field.source.quality is Quality.ABSENT and not (blind or any(raw))

    def _show(
        self, address: int, place: Place | Field, value: Value | None, quality: Quality
    ) -> None:
        """A coil has no marker, so where a register would take that, a read of it fails."""
        unknown = quality in NOT_CURRENT and (self._stale != "hold" or value is None)
        self.image[2 * address + 1] = bool(value)
        self.faults[address] = Code.NO_RESPONSE if unknown else READABLE


def _is_diagnostic(field: Field) -> bool:
    return not field.device or field.device.plan.catalogue.sources[field.row.point].diagnostic


def _meets(span: range, start: int, stop: int) -> bool:
    return span.start < stop and start < span.stop


def mask_of(fields: Iterable[Field]) -> int:
    return sum(1 << field.row.bit for field in fields if field.row.bit is not None)


def bits_of(fields: Iterable[Field]) -> int:
    return mask_of(field for field in fields if field.value)
