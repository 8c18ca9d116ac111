"""The sheets of an .xlsx workbook, with each cell as the text that a person would type for it.

openpyxl's reader builds every style, merged range and missing row, so a tiny file can cost it
minutes. This one keeps only the cells that hold something, and asks openpyxl about dates.
"""

import re
from collections.abc import Callable
from datetime import datetime, time, timedelta
from functools import cache
from pathlib import Path

from gateway.formats.problems import ConfigError, refusal
from gateway.formats.xlsx_parts import START_AFRESH, Attributes, Parts

MAX_ROWS = 100_000
MAX_COLUMNS = 256
MAX_CELLS = 1_000_000
"""In each row, up to the last that holds something."""
MAX_CHARACTERS = 16_000_000
"""A text that cells share counts for each of them."""
LONGEST_FORMAT = 255  # as in Excel

Lines = list[tuple[int, list[str]]]

_WORKBOOK_TYPE = re.compile(r"(sheet|template)(\.macroEnabled)?\.main\+xml$")


class NumericCell(str):
    """A cell that the workbook holds as a number or a time, and not as it was typed."""

    __slots__ = ()


def read_sheets(data: bytes, name: str | Path) -> dict[str, Lines]:
    """The visible sheets by title, as row numbers and cells. Raises ConfigError.

    Empty rows are left out, and so are the empty cells at the end of a row.
    """
    try:
        return _Workbook(Parts(data, name), name).sheets()
    except ConfigError:
        raise
    except Exception as error:  # a damaged file can fail in the archive, the XML or any value
        cause = f"this is not a readable .xlsx workbook ({type(error).__name__})"
        raise refusal(name, None, cause, "save it again as .xlsx or CSV") from None


class _Workbook:
    def __init__(self, parts: Parts, name: str | Path) -> None:
        self.name = name
        self._parts = parts
        self._cells = self._characters = 0
        types = {
            part["ContentType"]: part["PartName"].lstrip("/")
            for part in reversed(parts.elements("[Content_Types].xml", "Override")["Override"])
        }
        self._path = next((types[t] for t in types if _WORKBOOK_TYPE.search(t)), "xl/workbook.xml")
        listed = parts.elements(self._path, "sheet", "workbookPr")
        self._sheets = listed["sheet"]
        if not self._sheets:
            raise ValueError
        from_1904 = any(each.get("date1904") in ("1", "true") for each in listed["workbookPr"])
        self._number_text = _number_reader(_number_formats(parts), from_1904)
        shared = next((types[t] for t in types if t.endswith("sharedStrings+xml")), None)
        self._shared = _shared_texts(parts, shared) if shared else []

    def sheets(self) -> dict[str, Lines]:
        links, sheets = self._parts.links(self._path), {}
        for sheet in self._sheets:
            shown = sheet.get("id") and sheet.get("state", "visible") == "visible"
            if shown and (path := links[sheet["id"]]) in self._parts:
                reader = _SheetReader(self, sheet["name"])
                self._parts.scan(path, reader.start, reader.end)
                sheets[sheet["name"]] = reader.lines
        return sheets

    def text(self, cell: Attributes, value: str) -> str:
        match cell.get("t", "n"):
            case "n":
                return self._number_text(value, int(cell.get("s") or 0))
            case "s":
                return self._shared[int(value)]
            case "b":
                return "true" if int(value) else "false"
            case "d":
                from openpyxl.utils.datetime import from_ISO8601

                return _time_text(from_ISO8601(value))
        return value

    def spend(self, cells: int = 0, characters: int = 0) -> None:
        self._cells += cells
        self._characters += characters
        if self._cells > MAX_CELLS or self._characters > MAX_CHARACTERS:
            limit = f"{MAX_CELLS:,} cells" if cells else f"{MAX_CHARACTERS:,} characters"
            raise refusal(self.name, None, f"the workbook has more than {limit}", START_AFRESH)


class _SheetReader:
    def __init__(self, book: _Workbook, title: str) -> None:
        self.lines: Lines = []
        self._book = book
        self._title = title
        self._row = self._column = 0
        self._cell: Attributes = {}
        self._pieces: list[str] = []
        self._has_formula = False

    def start(self, parent: str, tag: str, attributes: Attributes) -> None:
        if tag == "c" and parent == "row":
            self._cell, self._pieces, self._has_formula = attributes, [], False
            place = attributes.get("r")
            self._column = _column(place.rstrip("0123456789")) if place else self._column + 1
        elif tag == "row" and parent == "sheetData":
            self._row, self._column = int(float(attributes.get("r", self._row + 1))), 0

    def end(self, parent: str, tag: str, text: str) -> None:
        if tag == "c" and parent == "row":
            if value := "".join(self._pieces):
                self._add(self._book.text(self._cell, value))
            # A formula whose result is an empty text has the type "str".
            elif self._has_formula and self._cell.get("t", "n") == "n":
                place = self._cell.get("r", f"column {self._column}")
                cause = f"the formula in {place} has never been calculated"
                fix = "open the workbook in Excel and save it"
                raise refusal(self._book.name, self._row, cause, fix)
        elif tag == "f":
            self._has_formula = True
        elif _is_text(parent, tag) if self._cell.get("t") == "inlineStr" else tag == "v":
            self._pieces.append(text)

    def _add(self, text: str) -> None:
        self._book.spend(characters=len(text))
        last = self.lines[-1][0] if self.lines else 0
        if not text.strip() or self._row < max(last, 1):
            return
        if self._row > last:
            self.lines.append((self._row, []))
        if len(self.lines) > MAX_ROWS or self._column > MAX_COLUMNS:
            limits = f"{MAX_ROWS:,} rows or {MAX_COLUMNS} columns"
            cause = f"the sheet {self._title!r} has more than {limits}"
            raise refusal(self._book.name, None, cause, START_AFRESH)
        cells = self.lines[-1][1]
        self._book.spend(cells=max(self._column - len(cells), 0))
        cells += [""] * (self._column - len(cells))
        cells[self._column - 1] = text


def _column(letters: str) -> int:
    letters = letters.strip("$").upper()
    if not (0 < len(letters) <= 3 and letters.isascii() and letters.isalpha()):
        raise ValueError
    number = 0
    for letter in letters:
        number = number * 26 + ord(letter) - ord("A") + 1
    return number


def _is_text(parent: str, tag: str) -> bool:
    """A text is whole or in runs. Its guide to pronunciation is no part of it."""
    return tag == "t" and parent != "rPh"


def _shared_texts(parts: Parts, path: str) -> list[str]:
    texts, runs = list[str](), list[str]()

    def end(parent: str, tag: str, text: str) -> None:
        if _is_text(parent, tag):
            runs.append(text)
        elif tag == "si":
            texts.append("".join(runs).replace("x005F_", ""))  # an escaped underscore
            runs.clear()

    parts.scan(path, lambda *_: None, end)
    return texts


def _number_formats(parts: Parts) -> list[str]:
    """By the number of a cell's style."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS  # slow to import, and rarely needed

    codes, styles = dict(BUILTIN_FORMATS), list[int]()

    def start(parent: str, tag: str, attributes: Attributes) -> None:
        if (parent, tag) == ("numFmts", "numFmt"):
            codes[int(attributes["numFmtId"])] = attributes["formatCode"][:LONGEST_FORMAT]
        elif (parent, tag) == ("cellXfs", "xf"):
            styles.append(int(attributes.get("numFmtId", 0)))

    if "xl/styles.xml" in parts:
        parts.scan("xl/styles.xml", start)
    return [codes.get(style, "") for style in styles] or [""]


def _number_reader(formats: list[str], from_1904: bool) -> Callable[[str, int], str]:
    """Gives the text for a number with a style."""
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

    epoch = MAC_EPOCH if from_1904 else WINDOWS_EPOCH

    @cache
    def meaning(code: str) -> tuple[bool, bool, bool]:
        is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", code)
        return is_date_format(code), is_timedelta_format(code), is_percent

    def text(value: str, style: int) -> str:
        number = float(value)
        is_date, is_span, is_percent = meaning(formats[style])
        if is_date:
            try:
                return _time_text(from_excel(number, epoch, timedelta=is_span))
            except (OverflowError, ValueError):
                return "#VALUE!"
        # Fifteen digits are what Excel shows: 0.3, not 0.30000000000000004.
        return f"{number * 100:.15g}%" if is_percent else NumericCell(f"{number:.15g}")

    return text


def _time_text(value: object) -> str:
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    return _clock(value) if isinstance(value, timedelta) else str(value)


def _clock(span: timedelta) -> str:
    # Under a minute it is a period, such as half a second, and no time of day.
    total = span.total_seconds()
    if 0 < total < 60 and round(total, 3) % 1:
        return NumericCell(f"00:00:{total:06.3f}")
    minutes, seconds = divmod(round(total), 60)
    return NumericCell(
        f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
    )
