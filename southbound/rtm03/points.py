"""Each native read, the fields of its message, and the native writes that change them."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, cached_property
from typing import NamedTuple

from southbound import Block, Field, Measurement, Pace, Point, Setpoint
from southbound.rtm03 import coefficients, flags, frames
from southbound.rtm03.codecs import Bit, Float, Text, Time, TypeMismatch, Unsigned
from southbound.rtm03.flags import CIRCUITS
from southbound.rtm03.frames import CLOCK_SIZE, IDENTITY_SIZE, ByteOrder
from southbound.rtm03.records import last_logged_block
from southbound.rtm03.symbols import SYMBOLS

PORTS = (0, 1)
SENSORS = range(1, 9)
CIRCUIT_TYPES = {0: "unused", 1: "hot water", 2: "outdoor curve", 3: "room", 4: "curve and room"}
HOT_WATER_TYPE = 1
SENSOR_FAULT_TYPES = (6, 7, 9, 10, 11)
WORKING_TYPES = CIRCUIT_TYPES | {n: f"sensor fault (type {n})" for n in SENSOR_FAULT_TYPES}
SENSOR_SLOTS = (
    coefficients.sensor("supply", "supply sensor, T"),
    coefficients.sensor("outdoor", "outdoor sensor, H"),
    coefficients.sensor("return", "return sensor, O"),
    coefficients.sensor("room", "room sensor, B; 9 is several", highest=9),
    *(
        coefficients.sensor(f"extra{n}", f"extra sensor T{n}; a room sensor if room is 9")
        for n in range(1, 5)
    ),
)
PORT_BYTES = {
    "interface": "interface; 0 RS-232, 1 RS-485, 2 M-Bus",
    "data_bits": "data bits",
    "parity": "parity; 0 none, 1 odd, 2 even",
    "stop_bits": "stop bits",
    "address": "the unit's address",
}


class Write(NamedTuple):
    """A native write: its head, then a part of the message that was read."""

    head: bytes
    part: slice
    ends_in_crc8: bool = False
    """Nobody knows how that byte is computed; the maker's figures send zero."""

    def body(self, message: bytes) -> bytes:
        """In a message that is not of the printed length, no byte is known to be `crc8`."""
        if self.ends_in_crc8 and len(message) == self.part.stop:
            message = message[:-1] + b"\0"
        return self.head + message[self.part]


@dataclass(frozen=True)
class Layout:
    name: str
    head: bytes
    sizes: tuple[int, ...]
    """The lengths that its message may have, longest first."""
    fields: Sequence[Field]
    writes: Sequence[Write]
    pace: Pace = Pace.SETTINGS
    hot_water: str | None = None
    """The point that only a hot-water circuit has. It takes a read of the types to tell."""

    @property
    def circuit(self) -> str:
        return self.name.partition(".")[0]

    @cached_property
    def block(self) -> Block:
        request = frames.ENVELOPE + len(self.head)
        points = tuple(field.point for field in self.fields)
        reply = request + self.sizes[0]
        if self.hot_water:
            types = _types().block
            request, reply = request + types.request_size, reply + types.reply_size
        return Block(self.name, self.pace, points, reply, request)

    def body(self, write: Write, message: bytes) -> bytes:
        """A write of the whole message has the length that was read."""
        unprinted = message[write.part.stop :] if len(self.writes) == 1 else b""
        return write.body(message) + unprinted

    def is_erased(self, message: bytes) -> bool:
        """Coefficients that were never stored. They read the same in either byte order."""
        return self.writes[0].ends_in_crc8 and set(message[: self.sizes[0] - 2]) == {0xFF}

    def writes_for(self, names: Container[str]) -> list[Write]:
        return [w for w in self.writes if any(f.point.name in names for f in self.fields_of(w))]

    def fields_of(self, write: Write) -> list[Field]:
        return [f for f in self.fields if write.part.start <= f.offset < write.part.stop]


@cache
def layouts(order: ByteOrder, first_circuit: int) -> Mapping[str, Layout]:
    """By block name. `first_circuit` is circuit 1's number on the wire."""
    numbers = {circuit: circuit - 1 + first_circuit for circuit in CIRCUITS}
    every = [_clock(), _identity(), _types(), _functions(order, numbers), _corrections(order)]
    every += [_port(order, port) for port in PORTS]
    for circuit, number in numbers.items():
        every.append(_sensors(order, circuit, number))
        every += [_group(order, circuit, number, group) for group in coefficients.GROUPS]
    return {layout.name: layout for layout in every}


@cache
def blocks(order: ByteOrder, first_circuit: int) -> tuple[Block, ...]:
    clock, *settings = (layout.block for layout in layouts(order, first_circuit).values())
    return (clock, last_logged_block(order), *settings)


def _head(code: int, number: int) -> bytes:
    return bytes([code, number, 0])


def _in_group(circuit: int, group: str, point: Point) -> Point:
    return replace(
        point,
        name=f"circuit{circuit}.{group}.{point.name}",
        description=f"Circuit {circuit}, {group.replace('_', ' ')}: {point.description}",
        symbol=SYMBOLS.get(group, {}).get(point.name, ""),
    )


def _clock() -> Layout:
    fields = [Field(Setpoint("clock", datetime, "The unit's clock", setting=False), 0, Time())]
    writes = [Write(b"\x82", slice(0, CLOCK_SIZE))]
    return Layout("clock", frames.READ_CLOCK, (CLOCK_SIZE,), fields, writes, Pace.LIVE)


def _identity() -> Layout:
    fields = [
        Field(Setpoint("serial_number", str, "Serial number", length=8, service=True), 0, Text()),
        Field(
            Setpoint("name", str, "The unit's name, in Latin or Cyrillic letters", length=8),
            8,
            Text(),
        ),
    ]
    writes = [Write(b"\x8a", slice(0, 8)), Write(b"\x89", slice(8, 16))]
    # Polled like a setting, since the name can be changed from elsewhere.
    return Layout("identity", frames.READ_IDENTITY, (IDENTITY_SIZE,), fields, writes)


def _types() -> Layout:
    fields = []
    for n in CIRCUITS:
        name, title = f"circuit{n}", f"Circuit {n}"
        wanted = Setpoint(f"{name}.type", int, f"{title}: type", labels=CIRCUIT_TYPES, service=True)
        working = Measurement(
            f"{name}.working_type", int, f"{title}: type in effect", labels=WORKING_TYPES
        )
        fault = Measurement(
            f"{name}.sensor_fault",
            bool,
            f"{title}: the type in effect is not the set type, as after a sensor fault",
            fault=flags.FAULT,
        )
        fields += [
            Field(wanted, n - 1, Unsigned()),
            Field(working, n + 2, Unsigned()),
            Field(fault, n - 1, TypeMismatch()),
        ]
    return Layout("types", b"\x08", (6,), fields, [Write(b"\x83", slice(0, 6))])


def _functions(order: ByteOrder, numbers: Mapping[int, int]) -> Layout:
    words = [
        ("makeup.function", "Make-up", flags.MAKEUP_FUNCTIONS, b"\xa0"),
        *(
            (f"circuit{n}.pump_function", f"Circuit {n} pump", flags.PUMP_FUNCTIONS, _head(0x9F, k))
            for n, k in numbers.items()
        ),
        ("function", "Unit", flags.UNIT_FUNCTIONS, b"\xa1"),
        *(
            (f"circuit{n}.function", f"Circuit {n}", flags.CIRCUIT_FUNCTIONS, _head(0x9E, k))
            for n, k in numbers.items()
        ),
    ]
    fields, writes = [], []
    for index, (folder, title, bits, head) in enumerate(words):
        writes.append(Write(head, slice(2 * index, 2 * index + 2)))
        for mask, (name, description) in sorted(bits.items()):
            point = Setpoint(f"{folder}.{name}", bool, f"{title} function: {description}")
            fields.append(Field(point, 2 * index, Bit(2, order, mask)))
    return Layout("functions", b"\x0b", (16,), fields, writes)


def _corrections(order: ByteOrder) -> Layout:
    points = (
        Setpoint(f"correction{n}", float, f"Correction of sensor {n}", unit="°C", min=-50, max=50)
        for n in SENSORS
    )
    fields = [Field(point, 4 * index, Float(order)) for index, point in enumerate(points)]
    writes = [Write(_head(0x9A, 0), slice(0, 34), ends_in_crc8=True)]
    # The maker gives this message both with and without its last two bytes.
    return Layout("corrections", _head(0x2A, 0), (34, 32), fields, writes)


def _port(order: ByteOrder, port: int) -> Layout:
    def point(name: str, description: str, highest: int) -> Point:
        return Measurement(
            f"port{port}.{name}", int, f"COM {port}: {description}", max=highest, min=0
        )

    fields = [Field(point("baud", "baud rate", 0xFFFF), 0, Unsigned(2, order))]
    for offset, (name, description) in enumerate(PORT_BYTES.items(), 2):
        fields.append(Field(point(name, description, 0xFF), offset, Unsigned()))
    writes = [Write(_head(0x88, port), slice(0, 8))]
    return Layout(f"port{port}", _head(0x0E, port), (8,), fields, writes)


def _sensors(order: ByteOrder, circuit: int, number: int) -> Layout:
    fields = [
        Field(_in_group(circuit, "sensors", slot), offset, Unsigned())
        for offset, slot in enumerate(SENSOR_SLOTS)
    ]
    for n in SENSORS:
        point = Setpoint(f"installed{n}", bool, f"sensor {n} is installed")
        fields.append(Field(_in_group(circuit, "sensors", point), 8, Bit(2, order, 1 << n - 1)))
    writes = [Write(_head(0x84, number), slice(0, 8)), Write(_head(0x85, number), slice(8, 10))]
    return Layout(f"circuit{circuit}.sensors", _head(0x0A, number), (10,), fields, writes)


def _group(order: ByteOrder, circuit: int, number: int, group: coefficients.Group) -> Layout:
    size = 4 * len(group.floats) + 2 * group.has_trigger + 2
    fields = [
        Field(_in_group(circuit, group.name, field.point), field.offset, field.codec)
        for field in _group_fields(order, group)
    ]
    hot_water = None
    if group.floats is coefficients.CURVE:
        hot_water = f"circuit{circuit}.{coefficients.HOT_WATER.name}"
        description = f"Circuit {circuit}: hot-water setpoint; absent on other circuit types"
        point = replace(coefficients.HOT_WATER, name=hot_water, description=description)
        fields.append(Field(point, fields[0].offset, fields[0].codec))
    writes = [Write(_head(group.write_code, number), slice(0, size), ends_in_crc8=True)]
    name = f"circuit{circuit}.{group.name}"
    return Layout(
        name, _head(group.read_code, number), (size,), fields, writes, hot_water=hot_water
    )


def _group_fields(order: ByteOrder, group: coefficients.Group) -> Iterator[Field]:
    for index, point in enumerate(group.floats):
        if point:
            yield Field(
                point,
                4 * index,
                Float(order, whole=point.type is int, derived=point.name in coefficients.DERIVED),
            )
    if group.has_trigger:
        for point, byte, mask in coefficients.TRIGGER:
            codec = Bit(mask=mask) if point.type is bool else Unsigned(mask=mask)
            yield Field(point, 4 * len(group.floats) + byte, codec)
