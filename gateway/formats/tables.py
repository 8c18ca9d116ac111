"""Tables as people save them, .xlsx or delimited text, as rows of trimmed text."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import islice, product
from pathlib import Path

from gateway.formats.problems import refusal
from gateway.formats.text import check_size, decode
from gateway.formats.workbook import MAX_COLUMNS, MAX_ROWS, NumericCell, read_sheets
from southbound import Row, Table

# In order of preference: a comma is the likeliest to be part of a cell, so it comes last.
DELIMITERS = "\t;,"
_SAMPLE_LINES = 200
_SAMPLE_WORDS = _SAMPLE_LINES * MAX_COLUMNS
_SEP_LINE = re.compile(r'\s*+"?sep=(.)"?(?:[,;]|[^\S\n])*+(?=\n)', re.IGNORECASE)
_LINE = re.compile(r"\S.*")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|Н/Д|[A-ZА-Я/0]+[!?])")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

HeadingTests = Sequence[Callable[[str], bool]]


def read_table(data: bytes, name: str | Path) -> Table:
    """The content decides the format; `name` is for messages. Raises ConfigError."""
    rows = (row for row in read_rows(data, name) if not is_comment(row))
    return Table(tuple(Row(row.line, without_empty_end(row.cells)) for row in rows))


def read_rows(data: bytes, name: str | Path, heading_tests: HeadingTests = ()) -> list[Row]:
    """Every row that is not empty, comments too. Raises ConfigError.

    Each of `heading_tests` recognises, in lower case, a heading that the table must have. They are
    tried in turn, to choose the delimiter or the sheet.
    """
    check_size(data, name)
    if data.startswith(_OLD_EXCEL):
        cause = "this is an .xls workbook, or one with a password"
        raise refusal(name, None, cause, "save it as .xlsx without a password, or as CSV")
    if is_workbook(data):
        return _sheet_rows(data, name, heading_tests)
    return _text_rows(decode(data, name), name, heading_tests)


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(row.cells[0])


def without_empty_end(cells: tuple[str, ...]) -> tuple[str, ...]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _trimmed(line: int, cells: list[str]) -> Row:
    plain = (cell if cell.isascii() else cell.translate(_INVISIBLE) for cell in cells)
    return Row(
        line, tuple(cell if isinstance(cell, NumericCell) else cell.strip() for cell in plain)
    )


def _sheet_rows(data: bytes, name: str | Path, heading_tests: HeadingTests) -> list[Row]:
    sheets = {}
    for title, lines in read_sheets(data, name).items():
        rows = [row for line, cells in lines if any((row := _trimmed(line, cells)).cells)]
        if rows:
            sheets[title] = rows
    titles = list(sheets)
    for is_heading in heading_tests if len(sheets) > 1 else ():
        if headed := [
            title
            for title, rows in sheets.items()
            if any(is_heading(cell.lower()) for row in rows[:_SAMPLE_LINES] for cell in row.cells)
        ]:
            titles = headed
            break
    if len(titles) > 1:
        cause = f"the table could be on any of the sheets {', '.join(map(repr, titles))}"
        raise refusal(name, None, cause, "hide or delete all but one")
    return sheets[titles[0]] if titles else []


def _text_rows(text: str, name: str | Path, heading_tests: HeadingTests) -> list[Row]:
    text = text.rstrip("\n") + "\n"
    if declared := _SEP_LINE.match(text):
        delimiter, above = declared[1], declared[0].count("\n")
        if delimiter not in DELIMITERS + "|":
            raise refusal(name, above + 1, f"{delimiter!r} cannot part cells", "use , or ;")
        text = "\n" * above + text[declared.end() :]
    else:
        delimiter = _find_delimiter(text, heading_tests)
    filled = (row for row in _split(text, delimiter, name) if any(row.cells))
    rows = list(islice(filled, MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise refusal(name, None, f"the table has more than {MAX_ROWS:,} rows", "shorten it")
    return rows


def _find_delimiter(text: str, heading_tests: HeadingTests) -> str:
    """The delimiter beside the known heading, or else the one that most lines have."""
    lines = (found[0].rstrip() for found in _LINE.finditer(text))
    sample = list(islice((s for s in lines if not s.startswith(("#", '"#'))), _SAMPLE_LINES))
    top = "\n".join(text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]).lower()
    for is_heading in heading_tests:
        for line, delimiter in product(sample, DELIMITERS):
            cells = [cell.strip().strip('"').lower() for cell in line.split(delimiter, MAX_COLUMNS)]
            if len(cells) > 1 and any(map(is_heading, cells)):
                return delimiter
        # The heading is there with no delimiter beside it, so the weaker tests are not tried.
        words = {found[0] for found in islice(re.finditer(r"\w+", top), _SAMPLE_WORDS)}
        if any(map(is_heading, words)):
            break
    votes: Counter[str] = Counter()
    for line in sample:
        bare = re.sub(r'"[^"]*"', "", line)
        if ";" in bare or "\t" in bare:
            bare = re.sub(r"(?<=\d),(?=\d)", "", bare)  # decimal commas
        votes.update(delimiter for delimiter in DELIMITERS if delimiter in bare)
    return max(DELIMITERS, key=votes.__getitem__) if votes else ","


def _split(text: str, delimiter: str, name: str | Path) -> Iterator[Row]:
    """`text` ends with a line feed."""
    position, number = 0, 1
    empty_rows = re.compile(rf"[\s{re.escape(delimiter)}]*\n")
    while position < len(text):
        if empty := empty_rows.match(text, position):
            position, number = empty.end(), number + empty[0].count("\n")
            continue
        line = text[position : text.index("\n", position)]
        cells, end = line.split(delimiter, MAX_COLUMNS), position + len(line) + 1
        if '"' in line and line.lstrip().startswith("#"):
            # A stray quote in a comment ends with its line.
            cells = (_quoted_cells(line + "\n", 0, delimiter) or (cells, end))[0]
        elif '"' in line:
            if not (found := _quoted_cells(text, position, delimiter)):
                cause = "a cell opens with a quote and does not close with one"
                raise refusal(name, number, cause, 'close it; inside quotes, write " as ""')
            cells, end = found
        if len(cells) > MAX_COLUMNS:
            raise refusal(name, number, f"more than {MAX_COLUMNS} columns", "delete the spare ones")
        yield _trimmed(number, cells)
        position, number = end, number + text.count("\n", position, end)


def _quoted_cells(text: str, position: int, delimiter: str) -> tuple[list[str], int] | None:
    """The row that starts at `position`, and where it ends; None if its quotes do not pair."""
    cells: list[str] = []
    while found := _cell_pattern(delimiter).match(text, position):
        cells.append(found["plain"] or (found["quoted"] or "").replace('""', '"'))
        position = found.end()
        if text[position - 1] == "\n" or len(cells) > MAX_COLUMNS:
            return cells, position
    return None


@cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    # The csv module would either refuse a space after a closing quote, or let a quote that is
    # never closed swallow the rows below it.
    ends = re.escape(delimiter) + r"\n"
    space = rf"[^\S{ends}]*+"
    quoted, plain = r'"(?P<quoted>(?:[^"]++|"")*+)"', rf'(?P<plain>(?!")[^{ends}]*+)'
    return re.compile(f"{space}(?:{quoted}{space}|{plain})[{ends}]")
