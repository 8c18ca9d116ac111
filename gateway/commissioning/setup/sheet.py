"""A mapping as rows to edit. Whatever else its file holds stays as it was typed."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pydantic import BaseModel, ConfigDict

from gateway.commissioning import ToolError, names
from gateway.config.mapping import exported
from gateway.config.mapping.columns import COLUMNS
from gateway.config.mapping.dialects import EXPORT, PLAIN
from gateway.config.mapping.reader import read_mapping, rows_of
from gateway.config.mapping.row import MappingRow
from gateway.config.mapping.table import ParsedRow
from gateway.config.site import DevicePlan
from gateway.formats.sheets import FORMULA_START, text_of
from gateway.formats.tables import DELIMITERS, is_comment, is_workbook
from gateway.formats.text import decode

_NUMBER = re.compile(r"[-+]?[0-9.,]+(e[-+]?[0-9]+)?", re.IGNORECASE)
_BLANK = re.compile(r"[\s,;|]*")
_NAME = "the mapping"


class SheetRow(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    line: int | None = None
    """In the file as it is; None for a new row."""
    cells: dict[str, str]
    """By column, those that are not empty."""
    notes: str = ""
    """What the user's own columns hold. It is only shown."""


class MappingSheet:
    """A text table under our own headings is edited in place. Any other is `converted` to one."""

    def __init__(self, data: bytes | None, device: DevicePlan) -> None:
        """Without a file, it is made from the device's rows."""
        self.converted = data is None or not _is_plain(data)
        self.data = _converted(data, device) if data is None or self.converted else data
        self._table = read_mapping(self.data, _NAME)
        self._header = self._table.header.row
        self._all = {row.line: row.cells for row in rows_of(self.data, _NAME)}
        self._places = {name: each.place for name, each in self._table.header.columns.items()}

    @property
    def rows(self) -> list[SheetRow]:
        return [self._row(parsed.line) for parsed in self._table.rows]

    def edited(self, rows: Sequence[SheetRow]) -> tuple[bytes, list[int]]:
        """The new file, and the line of each row in it. New rows go at the end."""
        known = {parsed.line for parsed in self._table.rows}
        kept = {row.line: index for index, row in enumerate(rows) if row.line is not None}
        if not kept.keys() <= known or len(kept) < sum(row.line is not None for row in rows):
            raise ToolError("a row's `line` is that of one row of the present mapping, or null")
        cells = [self._checked(row) for row in rows]
        added = [c for c in COLUMNS if c not in self._places and any(c in row for row in cells)]
        lines = decode(self.data, _NAME).rstrip("\n").split("\n")
        heading = re.sub(r'"[^"]*"', "", lines[self._header.line - 1])
        fitting = (d for d in f",{DELIMITERS}|" if heading.count(d) == len(self._header.cells) - 1)
        delimiter = next(fitting, ",")
        starts = list(self._all)
        out, numbers = lines[: starts[0] - 1], [0] * len(rows)
        for start, end in zip(starts, [*starts[1:], len(lines) + 1], strict=True):
            own, old = lines[start - 1 : end - 1], self._all[start]
            blank = [line for line in own[1:] if _BLANK.fullmatch(line)]
            if start in kept:
                index = kept[start]
                numbers[index] = len(out) + 1
                if added or cells[index] != self._row(start).cells:
                    text = _joined(self._merged(old, cells[index], added), delimiter)
                    own = text.split("\n") + blank
            elif start in known:
                own = blank
            elif added and old == self._header.cells:
                own = [_joined([*old, *added], delimiter), *blank]
            out += own
        for index, row in enumerate(rows):
            if row.line is None:
                numbers[index] = len(out) + 1
                out.append(_joined(self._merged((), cells[index], added), delimiter))
        return _encoded("\n".join(out) + "\n", self.data), numbers

    def _row(self, line: int) -> SheetRow:
        cells = dict(enumerate(self._all[line]))
        given = {name: cells.pop(place, "") for name, place in self._places.items()}
        notes = " · ".join(filter(None, cells.values()))
        return SheetRow(line=line, cells={k: v for k, v in given.items() if v}, notes=notes)

    def _checked(self, row: SheetRow) -> dict[str, str]:
        old = self._row(row.line).cells if row.line else {}
        cells = {}
        for word, cell in row.cells.items():
            column = names.find("column", word, COLUMNS)
            if cell != old.get(column):
                cell = " ".join(cell.split())
                if FORMULA_START.search(cell) and not _NUMBER.fullmatch(cell):
                    cause = "a spreadsheet would take this for a formula; begin it otherwise"
                    raise ToolError(f"`{column}` of {row.cells.get('point', 'a row')}: {cause}")
            if cell:
                cells[column] = cell
        return cells

    def _merged(self, old: Sequence[str], cells: Mapping[str, str], added: list[str]) -> list[str]:
        width = len(self._header.cells)
        merged = [*old[:width], *[""] * (width - len(old))]
        for name, place in self._places.items():
            merged[place] = cells.get(name, "")
        return [*merged, *(cells.get(name, "") for name in added), *old[width:]]


def _is_plain(data: bytes) -> bool:
    header = read_mapping(data, _NAME).header
    return not is_workbook(data) and header.dialect is PLAIN and not header.renamed


def _converted(data: bytes | None, device: DevicePlan) -> bytes:
    """The rows as they run, with the file's comments and the user's own columns."""
    cells = [_written(row) for row in device.rows]
    if data is None:
        return _encoded("".join(f"{_joined(row, ',')}\n" for row in _tabulated(cells)), b"")
    table = read_mapping(data, _NAME)
    header = table.header
    if header.dialect is EXPORT:
        table = exported.rows_for(table, device.name) or table
    for index, (parsed, now) in enumerate(zip(table.rows, device.rows, strict=False)):
        if parsed.switched_off or now.closed or now.address != parsed.row.address:
            cells[index] = _with_mistakes(parsed)
    columns, *rows = _tabulated(cells)
    own = [p for p, text in enumerate(header.row.cells) if p in header.ignored or text[:1] == "#"]
    running = {parsed.line: row for parsed, row in zip(table.rows, rows, strict=False)}
    out = []
    for row in rows_of(data, _NAME):
        notes = [_inert("".join(row.cells[place:][:1])) for place in own]
        if row.line == header.row.line:
            out.append(_joined([*columns, *(f"# {text.lstrip('# ')}" for text in notes)], ","))
        elif row.line in running:
            beside = filter(None, row.cells[len(header.row.cells) :])
            out.append(_joined([*running[row.line], *notes, *map(_inert, beside)], ","))
        elif is_comment(row) or row.line < header.row.line:
            text = " ".join(" ".join(row.cells).split())
            out.append(_joined([_inert(text if is_comment(row) else f"# {text}")], ","))
    return _encoded("\n".join(out) + "\n", b"")


def _tabulated(cells: Sequence[Mapping[str, str]]) -> list[list[str]]:
    """The header, and then the rows."""
    columns = [name for name in COLUMNS if name == "point" or any(name in row for row in cells)]
    return [columns, *([row.get(name, "") for name in columns] for row in cells)]


def _with_mistakes(parsed: ParsedRow) -> dict[str, str]:
    """As it was written, so that a bad limit or scale must be mended, and does not vanish."""
    unread = parsed.mistakes & parsed.cells.keys() - parsed.parts.keys()
    as_written = _written(replace(parsed, mistakes=frozenset()).row)
    return as_written | {column: _inert(parsed.cells[column]) for column in unread}


def _written(row: MappingRow) -> dict[str, str]:
    cells = ((name, column.write(row)) for name, column in COLUMNS.items())
    return {name: "yes" if c is True else text_of(c) for name, c in cells if c is not None}


def _inert(note: str) -> str:
    """What was a text in a workbook must not become a formula in CSV."""
    return note if _NUMBER.fullmatch(note) else FORMULA_START.sub(r"\1'", note)


def _joined(cells: Sequence[str], delimiter: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerow(cells)
    return text.getvalue().removesuffix("\n")


def _encoded(text: str, before: bytes) -> bytes:
    """UTF-8, with the mark without which Excel misreads it."""
    marked = not text.isascii() or before.startswith(b"\xef\xbb\xbf")
    line_end = "\r\n" if b"\r" in before else "\n"
    return text.replace("\n", line_end).encode("utf-8-sig" if marked else "utf-8", "replace")
