"""Tells a column of notes from one that is meant, though none of its cells can be read."""

import re
from collections.abc import Iterator, Sequence

from gateway.config.mapping import cells
from gateway.config.mapping.addresses import Cells
from gateway.config.mapping.header import Header
from gateway.formats.lookalikes import as_latin

# A digit, a spreadsheet's error, a number in words, or only letters typed for digits, as in `lO`.
_NUMBER = (
    r"\d|^#|^[oliзб\W]*$|\b(?:nan|inf|zero|ten|tenths?|(?:twen|thir|for|fif|six|seven|eigh|nine)ty)\b"
    r"|hundred|thousand|\bн[оу]ль|дцать|десят|сорок|\bсто\b|\bсот[ыа]|тысяч"
)
_TYPE = r"8|16|32|64|^#|\b(?:[us]?int|bcd|bytes?|date|array|(?:un)?signed|цел|вещ|дроб|плав)"
_ORDER = (
    r"^[abcd\W]{2,}$|^(?:[0-4]\W*){4}$|^#|\b(?:[bl]e|[ml]s[bw]|hi|lo)\b"
    r"|endian|little|big|swap|revers|invers|high|low|intel|motorola|старш|младш|прям|обратн"
)
# By column, what shows that a cell is an attempt at a value. In the columns that are not listed,
# a bad cell counts as empty anyway.
_ATTEMPTS = {
    **dict.fromkeys(("min", "max", "scale", "offset", "bit"), _NUMBER),
    "type": _TYPE,
    "order": _ORDER,
}


def columns_of_notes(header: Header, rows: Sequence[Cells]) -> Iterator[int]:
    """The places of the lenient columns in which no cell is a value, or an attempt at one."""
    for column in header.lenient & _ATTEMPTS.keys():
        filled = [row for row in rows if column in row and "point" in row]
        if filled and not any(_is_meant(header, column, row) for row in filled):
            yield header.columns[column].place
    # An empty column of limits must not hide a second one that has them.
    for column in {"min", "max"} & {*header.ignored.values()} & header.columns.keys():
        if not any(column in row for row in rows):
            yield header.columns[column].place


def _is_meant(header: Header, column: str, row: Cells) -> bool:
    cell = row[column]
    try:
        header.columns[column].read(cell, row)
    except cells.BadCell:
        pattern = _ATTEMPTS[column]
        attempt = re.search(pattern, cell.lower()) or re.search(pattern, as_latin(cell))
        return bool(attempt) or (column == "type" and cells.resembles_type(cell))
    return True
