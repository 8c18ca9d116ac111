"""The sheets of an .xlsx workbook, with each cell as the text that a person would type for it."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from gateway.formats.problems import ConfigError, refusal
from gateway.formats.text import MEGABYTE

MAX_ROWS = 100_000
MAX_COLUMNS = 256
MAX_CELLS = 1_000_000
MAX_UNPACKED = 32 * MEGABYTE
MAX_PARTS = 1000

Lines = list[tuple[int, list[str]]]

_OTHER_KINDS = {
    "content.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
}
_START_AFRESH = "copy the table alone into a new workbook"


class NumericCell(str):
    """A cell that the workbook holds as a number or a time, and not as it was typed."""

    __slots__ = ()


def read_sheets(data: bytes, name: str | Path) -> dict[str, Lines]:
    """The visible sheets by title, as row numbers and cells. Raises ConfigError."""
    try:
        unpacked = _unpack(data, name)
        formulas = _formula_cells(unpacked, name) if re.search(rb"[<:]f[ >]", unpacked) else set()
        sheets: dict[str, Lines] = {}
        for title, number, cells in _rows(unpacked, name, values=True):
            for column, cell in enumerate(cells if formulas else ()):
                # A formula whose result is an empty text has the type "str".
                unknown = cell.value is None and cell.data_type == "n"
                if unknown and (title, number, column) in formulas:
                    cause = f"the formula in {cell.coordinate} has never been calculated"
                    raise refusal(name, number, cause, "open the workbook in Excel and save it")
            sheets.setdefault(title, []).append((number, [_text(cell) for cell in cells]))
    except ConfigError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged file makes it raise
        cause = f"this is not a readable .xlsx workbook ({type(error).__name__})"
        raise refusal(name, None, cause, "save it again as .xlsx or CSV") from None
    for lines in sheets.values():
        width = max(len(texts) for _, texts in lines)
        for _, texts in lines:
            texts += [""] * (width - len(texts))
    return sheets


def _unpack(data: bytes, name: str | Path) -> bytes:
    """The same archive without compression, so that openpyxl never meets a zip bomb."""
    plain, cells = io.BytesIO(), 0
    with zipfile.ZipFile(io.BytesIO(data)) as packed, zipfile.ZipFile(plain, "w") as copy:
        parts = {part.filename: part for part in packed.infolist()}.values()
        for sign, kind in _OTHER_KINDS.items():
            if sign in packed.namelist():
                raise refusal(name, None, f"this is {kind}", "save it as .xlsx or CSV")
        if len(parts) > MAX_PARTS or sum(part.file_size for part in parts) > MAX_UNPACKED:
            limits = f"{MAX_UNPACKED // MEGABYTE} MB or {MAX_PARTS:,} parts"
            raise refusal(name, None, f"the workbook unpacks to more than {limits}", _START_AFRESH)
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile  # zipfile cannot bound the other methods
            with packed.open(part) as file:
                content = file.read(part.file_size)  # the size may be a lie, so read no further
            cells += content.count(b"<c ") + content.count(b"<c>") + content.count(b"<c/")
            copy.writestr(part.filename, content)
    _check_cell_count(cells, name)
    return plain.getvalue()


def _check_cell_count(cells: int, name: str | Path) -> None:
    if cells > MAX_CELLS:
        raise refusal(name, None, f"the workbook has more than {MAX_CELLS:,} cells", _START_AFRESH)


def _rows(data: bytes, name: str | Path, *, values: bool) -> Iterator[tuple[str, int, Any]]:
    import openpyxl  # slow to import, and most sites have no workbook

    # It warns of Excel features that it would lose on saving.
    warnings.filterwarnings("ignore", module="openpyxl")
    book: Any = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=values, keep_links=False
    )
    count = 0
    with contextlib.closing(book):
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # some programs state them wrongly
            for number, cells in enumerate(sheet.iter_rows(), 1):
                count += len(cells) or 1
                if number > MAX_ROWS or len(cells) > MAX_COLUMNS:
                    limits = f"{MAX_ROWS:,} rows or {MAX_COLUMNS} columns"
                    cause = f"the sheet {sheet.title!r} has more than {limits}"
                    raise refusal(name, None, cause, _START_AFRESH)
                _check_cell_count(count, name)
                if cells:
                    yield sheet.title, number, cells


def _formula_cells(data: bytes, name: str | Path) -> set[tuple[str, int, int]]:
    return {
        (title, number, column)
        for title, number, cells in _rows(data, name, values=False)
        for column, cell in enumerate(cells)
        if cell.data_type == "f"
    }


def _text(cell: Any) -> str:
    match value := cell.value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case int() | float():
            # Fifteen digits are what Excel shows: 0.3, not 0.30000000000000004.
            if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
                return f"{value * 100:.15g}%"
            return NumericCell(f"{value:.15g}")
        case time():
            return _clock(datetime.combine(datetime.min, value) - datetime.min)
        case timedelta():
            return _clock(value)
    return str(value)


def _clock(span: timedelta) -> str:
    # Under a minute it is a period, such as half a second, and no time of day.
    total = span.total_seconds()
    if 0 < total < 60 and round(total, 3) % 1:
        return NumericCell(f"00:00:{total:06.3f}")
    minutes, seconds = divmod(round(total), 60)
    return NumericCell(
        f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
    )
