"""From the bytes of a mapping to its parsed rows, with a problem for each bad cell."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from gateway.config.mapping import addresses, lenient, likely_mistakes, notes
from gateway.config.mapping.addresses import Cells, Fields
from gateway.config.mapping.cells import DASHES, BadCell
from gateway.config.mapping.dialects import EXPORT, KEPWARE
from gateway.config.mapping.header import Header, find_header, names_points, read_header
from gateway.config.mapping.table import PLACING, MappingFile, ParsedRow, summarised
from gateway.formats.problems import Problem, quoted, refusal
from gateway.formats.sheets import unguarded
from gateway.formats.tables import is_comment, is_workbook, read_rows, without_empty_end
from southbound import Row

VERSION = 1

_VERSION_COMMENT = re.compile(r"#\s*version\s*[:=]\s*(\S*)", re.IGNORECASE)


def rows_of(data: bytes, name: Path | str) -> list[Row]:
    """All the file's rows, titles and comments included. Raises ConfigError."""
    return read_rows(data, name, ("point".__eq__, names_points))


def read_mapping(data: bytes, name: Path | str) -> MappingFile:
    """Raises ConfigError if there is no table; problems within it are in the result."""
    rows = rows_of(data, name)
    _check_version(rows, name)
    start = find_header(rows, name)
    if is_workbook(data):  # no comma has split a cell, so one beyond the header is in a column
        line, headings = rows[start]
        missing = max(len(row.cells) for row in rows) - len(headings)
        rows[start] = Row(line, headings + ("",) * missing)
    header = read_header(rows[start], name)
    mapping = MappingFile(name, header, problems=header.problems)
    body = list(_body(rows[:start], rows[start + 1 :], mapping))
    if header.dialect in (EXPORT, KEPWARE) and not is_workbook(data):
        body = [Row(row.line, tuple(map(unguarded, row.cells))) for row in body]
    filled = [_cells(row, header) for row in body]
    # With a column of notes out of the way, another heading for the same column may count.
    while places := set(notes.columns_of_notes(header, filled)):
        mapping.header = header = read_header(header.row, name, header.notes | places)
        filled = [_cells(row, header) for row in body]
    for column in PLACING:
        addresses.restore_bits(filled, column)
    reader = _RowReader(mapping)
    for row, cells in zip(body, filled, strict=True):
        reader.read(row, cells)
    mapping.problems += summarised(reader.warnings)
    if not mapping.rows and not mapping.problems:
        mapping.report(header.row.line, "the table has no rows", "add one per point", warning=True)
    _report_ignored_columns(body, mapping)
    likely_mistakes.add_warnings(mapping)
    return mapping


def _check_version(rows: Sequence[Row], name: Path | str) -> None:
    for row in filter(is_comment, rows):
        found = _VERSION_COMMENT.fullmatch(row.cells[0])
        if found and found[1] != str(VERSION):
            cause = f"the mapping's format is version {quoted(found[1])}, not {VERSION}"
            fix = "upgrade the gateway, or reword the comment if it is a revision of your own"
            raise refusal(name, row.line, cause, fix)


def _body(above: Sequence[Row], below: Sequence[Row], mapping: MappingFile) -> Iterator[Row]:
    """The rows that are neither titles nor comments."""
    columns = mapping.header.columns
    place = columns["point"].place
    for row in above:
        # Sorting a sheet can move its header down.
        name = "".join(row.cells[place:][:1])
        if not is_comment(row) and re.fullmatch(r"[a-z][a-z0-9_.]*", name):
            cause = f"{name} is above the header, and is taken for a title"
            mapping.report(row.line, cause, "move the header up, or put # first", warning=True)
    first_is_text = not any(columns[c].place == 0 for c in columns.keys() & {"point", *PLACING})
    headings = without_empty_end(mapping.header.row.cells)
    for row in below:
        if without_empty_end(row.cells) == headings:  # as after joining two tables
            continue
        if not is_comment(row):
            yield row
        elif first_is_text and any(row.cells[place:][:1]) and row.cells[0] != "#":
            cause = "the row is left out, since its first cell starts with #"
            fix = "if that is meant, make that cell just #"
            mapping.report(row.line, cause, fix, warning=True)


def _cells(row: Row, header: Header) -> dict[str, str]:
    return {
        column: row.cells[place]
        for column, (place, _, _) in header.columns.items()
        if _holds_data(row, place)
    }


def _holds_data(row: Row, place: int) -> bool:
    return place < len(row.cells) and row.cells[place] not in ("", *DASHES)


def _report_ignored_columns(body: Sequence[Row], mapping: MappingFile) -> None:
    header = mapping.header
    unsound = {parsed.line for parsed in mapping.rows if not parsed.sound}
    held = {
        place
        for row in body
        if row.line not in unsound
        for place, (heading, cell) in enumerate(zip(header.row.cells, row.cells, strict=False))
        if _holds_data(row, place) and (heading or cell[0] != "#")
    }
    for place in sorted(header.ignored):
        heading = header.row.cells[place]
        if header.misspelt(place) or place in held:
            what = f"the column {quoted(heading)}" if heading else f"column {place + 1}"
            cause = f"{what} is ignored" + ("" if heading else ", since it has no heading")
            cause += ", since it holds only notes" if place in header.notes else ""
            mapping.report(header.row.line, cause, header.advice(place), warning=True)


class _RowReader:
    def __init__(self, mapping: MappingFile) -> None:
        self.warnings: list[tuple[object, Problem]] = []
        self._mapping = mapping
        self._header = mapping.header
        self._lenient = mapping.header.lenient

    def read(self, row: Row, cells: Cells) -> None:
        report, strict = self._mapping.report, cells.keys() - self._lenient
        if "point" not in cells:
            if settings := cells.keys() - {"description"}:
                fix = "name one, or start the row with #"
                report(row.line, "the row names no point", fix, warning=not settings & strict)
            return
        columns = self._header.columns
        if cells["point"].lower() == columns["point"].text.lower():
            if others := {c for c in cells if cells[c].lower() != columns[c].text.lower()}:
                cause = "a second header with other columns"
                report(row.line, cause, "make it one table", warning=not others & strict)
            return
        if stray := _stray_cell(row, self._header.row):
            fix = "put quotes around a cell with a comma in it, or give the column a heading"
            report(row.line, f"{quoted(stray)} is in no column", fix)
        elif parsed := self._parsed(row.line, cells):
            self._mapping.rows.append(parsed)
            return
        named = {"point": columns["point"].read(cells["point"], cells)}
        self._mapping.rows.append(ParsedRow(row.line, cells, named, sound=False))

    def _parsed(self, line: int, cells: Cells) -> ParsedRow | None:
        parts: dict[str, Fields] = {}
        given: set[str] = set()
        bad: dict[str, BadCell] = {}
        strict = {column: cell for column, cell in cells.items() if column not in self._lenient}
        # Where two disagree, the lenient one is read later, and counts as the mistake.
        for column in dict.fromkeys((*strict, *cells)):
            try:
                row = strict if column in strict else cells
                part = self._header.columns[column].read(cells[column], row)
                if not given.isdisjoint(part):
                    self._check_agreement(part, parts, cells)
                parts[column] = part
                given.update(part)
            except BadCell as error:
                bad[column] = error
        parsed = ParsedRow(line, cells, parts)
        if parsed.fields.get("base", 0) > parsed.fields.get("address", addresses.LAST_REGISTER):
            bad["device_base"] = BadCell("is above the row's register", "the register includes it")
        elif parsed.fields.get("base", 0) > parsed.fields.get("coil", addresses.LAST_REGISTER):
            bad["coil"] = BadCell("is below the row's device_base", "the coil includes it")
        for column, why in bad.items():
            cause = f"{self._mapping.cell_text(parsed, column)} {why.cause}"
            if column not in self._lenient:
                self._mapping.report(line, cause, why.fix)
            else:
                parsed, result = lenient.set_aside(parsed, [column], self._mapping)
                problem = Problem(self._mapping.name, line, cause + result, why.fix, warning=True)
                self.warnings.append(((column, why.cause, parsed.switched_off and line), problem))
        return None if bad.keys() - self._lenient else parsed

    def _check_agreement(self, part: Fields, parts: dict[str, Fields], cells: Cells) -> None:
        for column, other in parts.items():
            if any(other[name] != part[name] for name in other.keys() & part.keys()):
                heading = self._header.columns[column].text
                hint = "; register 0 is reference 40001" if column in PLACING else ""
                cause = f"and {heading} {quoted(cells[column])} differ"
                raise BadCell(cause, f"keep one of them{hint}")


def _stray_cell(row: Row, header: Row) -> str | None:
    """A cell under no heading, which shows that a comma has split a cell. A # note is none."""
    for index, cell in enumerate(row.cells):
        if index >= len(header.cells):
            if cell:
                return None if cell.startswith("#") else cell
        elif index and not header.cells[index] and cell.isdigit():
            return cell
    return None
