"""A mapping table as it was read, before any driver is asked about it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from gateway.config.mapping.addresses import Cells, Fields
from gateway.config.mapping.header import Header
from gateway.config.mapping.row import MappingRow
from gateway.formats.problems import Problem

PLACING = frozenset({"register", "reference"})
_ENCODING = frozenset({"type", "scale", "offset", "scaling", "order", "bit"})
_LIMITS = frozenset({"min", "max"})


def with_dependents(columns: Collection[str]) -> set[str]:
    """These columns, and those that must be left out along with them.

    A row is not put on Modbus, nor made writable, by half of what its author wrote.
    """
    columns = set(columns)
    if columns & _ENCODING:
        columns |= {*PLACING, "access"}
    if columns & _LIMITS:
        columns.add("access")
    return columns | {"bit"} if columns & PLACING else columns


@dataclass(frozen=True)
class Entry:
    line: int
    cells: Cells
    parts: Mapping[str, Fields]
    """By column, what its cell says."""
    sound: bool = True
    """One with a bad cell keeps only its point, so that one mistake is told once."""

    @cached_property
    def fields(self) -> Fields:
        return {name: value for part in self.parts.values() for name, value in part.items()}

    @cached_property
    def row(self) -> MappingRow:
        fields = dict(self.fields)
        fields.pop("unit", None)
        base = fields.pop("base", 0)
        for place in fields.keys() & {"address", "coil"}:
            fields[place] -= base
        return MappingRow(**fields)

    def without(self, columns: Collection[str]) -> "Entry":
        return replace(self, parts={c: part for c, part in self.parts.items() if c not in columns})


@dataclass
class MappingFile:
    name: Path | str
    header: Header
    entries: list[Entry] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)

    def report(self, line: int, cause: str, fix: str, *, warning: bool = False) -> None:
        self.problems.append(Problem(self.name, line, cause, fix, warning))

    def without(self, columns: Collection[str]) -> "MappingFile":
        """Only lenient columns can be left out."""
        left_out = with_dependents(columns) & self.header.lenient
        return replace(self, entries=[entry.without(left_out) for entry in self.entries])


def summarised(alike: Iterable[tuple[object, Problem]]) -> list[Problem]:
    """The first problem of each kind, with the lines of the others."""
    kinds: dict[object, list[Problem]] = {}
    for kind, problem in alike:
        kinds.setdefault(kind, []).append(problem)
    problems = []
    for first, *others in kinds.values():
        lines = ", ".join(str(each.line) for each in others[:5])
        rest = f" and {len(others) - 5} more" if others[5:] else ""
        also = f" (likewise on line{'s' if others[1:] else ''} {lines}{rest})" if others else ""
        problems.append(replace(first, cause=first.cause + also))
    return problems
