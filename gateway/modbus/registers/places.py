"""Where a mapping puts its points among the registers, or among the coils. No I/O."""

from collections.abc import Container, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

from gateway.config.catalogue import PointCatalogue
from gateway.config.mapping.row import MappingRow
from gateway.modbus.registers.codec import Codec, codec_for
from southbound import Command

COIL_CODEC = codec_for(MappingRow(point="", type="bool"))


class Place(NamedTuple):
    address: int
    """Before the device's `base`."""
    row: MappingRow
    codec: Codec


class Places:
    """One table of a mapping, shared by all devices that use it."""

    def __init__(self, places: Sequence[Place], commands: Container[str] = ()) -> None:
        self.span = range(
            min((place.address for place in places), default=0),
            max((place.address + place.codec.size for place in places), default=0),
        )
        self.at: dict[int, list[Place]] = {}
        """By first register. Only bits share one."""
        self.commands: list[Place] = []
        self.of: dict[str, list[Place]] = {}
        """By point, for all but the commands."""
        self.clocks: dict[str, list[Place]] = {}
        """By point, for the clocks that can be set."""
        for place in places:
            row = place.row
            self.at.setdefault(place.address, []).append(place)
            if row.point in commands:
                self.commands.append(place)
                continue
            self.of.setdefault(row.point, []).append(place)
            if row.type == "time" and row.access == "rw":
                self.clocks.setdefault(row.point, []).append(place)


class Tables(NamedTuple):
    registers: Places
    coils: Places


_in_use: WeakKeyDictionary[PointCatalogue, dict[str, Tables]] = WeakKeyDictionary()


def tables_of(catalogue: PointCatalogue, encoding: str) -> Tables:
    by_encoding = _in_use.setdefault(catalogue, {})
    if encoding not in by_encoding:
        commands = {name for name, point in catalogue.points.items() if isinstance(point, Command)}
        registers = [
            Place(row.address, row, codec_for(row, encoding))
            for row in catalogue.rows
            if row.address is not None
        ]
        coils = [
            Place(row.coil, _whole(row), COIL_CODEC)
            for row in catalogue.rows
            if row.coil is not None
        ]
        by_encoding[encoding] = Tables(Places(registers, commands), Places(coils, commands))
    return by_encoding[encoding]


def _whole(row: MappingRow) -> MappingRow:
    """The row without its `bit`, which applies to its register and not to its coil."""
    return row if row.bit is None else row.model_copy(update={"bit": None})
