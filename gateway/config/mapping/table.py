"""A mapping table as it was read, before any driver is asked about it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from gateway.config.mapping.addresses import Cells, Fields
from gateway.config.mapping.header import Header
from gateway.config.mapping.row import MappingRow
from gateway.formats.problems import Problem, quoted

PLACING = frozenset({"register", "reference"})
CLOSING = frozenset({"min", "max", "scaling"})
"""A mistake in one of these closes the point's writes. Kepware's `scaling` can hold limits."""
OFF_MODBUS = frozenset({"address", "type", "scale", "offset", "scaling", "order", "bit"})
"""A mistake in one of these takes the row off Modbus."""


@dataclass(frozen=True)
class ParsedRow:
    line: int
    cells: Cells
    parts: Mapping[str, Fields]
    """By column, what its cell says. A cell that cannot be read has no part."""
    sound: bool = True
    """False if it has an error. It then keeps only its point, so that no more errors follow."""
    mistakes: frozenset[str] = frozenset()
    """The lenient columns, and fields, that are set aside: see `lenient.py`."""

    @cached_property
    def fields(self) -> Fields:
        obeyed = (part for column, part in self.parts.items() if column not in self.mistakes)
        return {name: value for part in obeyed for name, value in part.items()}

    @cached_property
    def row(self) -> MappingRow:
        fields = dict(self.fields)
        fields.pop("unit", None)
        base = fields.pop("base", 0)
        for place in fields.keys() & {"address", "coil"}:
            fields[place] -= base
        row = MappingRow(**fields)
        row = row.off_modbus() if self.mistakes & OFF_MODBUS else row
        return row.with_writes_closed() if self.mistakes & CLOSING else row

    @property
    def switched_off(self) -> bool:
        """Whether a mistake costs it more than the cell. Each such cell gets its own warning."""
        return bool(self.mistakes & (CLOSING | OFF_MODBUS))

    def columns_of_fields(self, among: frozenset[str]) -> dict[str, str]:
        """By field, which of these columns sets it."""
        obeyed = (column for column in self.parts if column in among - self.mistakes)
        return {name: column for column in obeyed for name in self.parts[column]}

    def without(self, columns: Collection[str]) -> "ParsedRow":
        return replace(self, parts={c: part for c, part in self.parts.items() if c not in columns})


@dataclass
class MappingFile:
    name: Path | str
    header: Header
    rows: list[ParsedRow] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)

    def report(self, line: int, cause: str, fix: str, *, warning: bool = False) -> None:
        self.problems.append(Problem(self.name, line, cause, fix, warning))

    def cell_text(self, parsed: ParsedRow, column: str) -> str:
        """A cell with its heading, for a message."""
        return f"{self.header.columns[column].text} {quoted(parsed.cells[column])}"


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
