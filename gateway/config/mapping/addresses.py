"""Modbus addresses in the notations of PLCs and tag servers."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gateway.config.mapping.cells import HEXADECIMAL, BadCell, register_type, type_name, whole
from gateway.formats.lookalikes import as_latin
from gateway.formats.workbook import NumericCell

LAST_REGISTER = 0xFFFF
COIL_REFERENCE = re.compile("0[0-9]{4,5}")

Cells = Mapping[str, str]
"""A row's cells that are not empty, by column."""
Fields = dict[str, Any]
"""What a cell says, as fields of a MappingRow."""

_SUFFIXED = re.compile(
    r"(?:(?P<unit>[0-9]{1,3})!)?(?P<stem>%?[a-z]{0,2}[0-9][0-9a-fx:]{0,8}?)"
    r"(?:(?P<mark>[.,]|[.:]x)(?P<count>[0-9]{1,3})(?P<packing>[hlde])?)?(?:#(?P<order>[bl][bl]?))?"
)
_WITH_BIT = re.compile(r"([0-9]+)(?:[.,]([0-9]+))?")
# Neuron's #ENDIAN. Some editions of its manual swap the last two; its source agrees with these.
_ORDERS = {"l": "ABCD", "b": "DCBA", "ll": "ABCD", "lb": "BADC", "bl": "CDAB", "bb": "DCBA"}
_PACKINGS = {"h": "ABCD", "l": "BADC"}


def register(cell: str, row: Cells) -> Fields:
    """Zero-based, unless its notation says otherwise."""
    return _read(
        cell, row, _wire if "reference" in row else _wire_but_no_reference, _wire_or_reference
    )


def reference(cell: str, row: Cells) -> Fields:
    return _read(cell, row, _reference, _reference)


def either(cell: str, row: Cells) -> Fields:
    """Under a heading such as `Address`, which does not say how it counts."""
    return _read(cell, row, _wire_or_reference, _wire_or_reference)


def hexadecimal(cell: str, row: Cells) -> Fields:
    """Under a heading that says so, where 0010 is register 16."""
    return {"address": _wire(cell if HEXADECIMAL.fullmatch(cell.lower()) else f"0x{cell}")}


def area_first(cell: str, row: Cells) -> Fields:
    """As tag servers write it: 41, 40001 and 400001 are all register 0."""
    found = _SUFFIXED.fullmatch(as_latin(cell))
    if not found:
        raise BadCell("is not the address of a Modbus register", "write it like 400001")
    return _with_suffixes(found, cell, row, _in_area)


def coil(cell: str) -> int:
    if COIL_REFERENCE.fullmatch(cell):
        fix = "write it without leading zeros: the reference 00001 is coil 0"
        raise BadCell("looks like a reference, but this column is zero-based", fix)
    return _wire(cell)


def text_length(row: Cells) -> int:
    """The length that the row's address gives a text, as in 40001.20H; 0 if it gives none."""
    found = _SUFFIXED.fullmatch(as_latin(row.get("register") or row.get("reference", "")))
    return int(found["count"] or 0) if found else 0


def restore_bits(rows: Sequence[dict[str, str]], column: str) -> None:
    """A spreadsheet takes 40001.0 and 40001.10 for numbers, and drops their last zero."""
    places = [_WITH_BIT.fullmatch(row.get(column, "")) for row in rows]
    bits = [(found[1], found[2] or "") if found else ("", "") for found in places]
    shared = {stem for stem, bit in bits if bit.strip("0")}
    for row, (stem, bit), below in zip(rows, bits, [*bits[1:], None], strict=False):
        if stem in shared and "bit" not in row and type_name(row.get("type", "bool")) == "bool":
            if not bit.strip("0"):
                row[column] = f"{stem}.x0"
            elif bit == "1" and below == (stem, "2"):
                row[column] = f"{stem}.x1"


def _read(cell: str, row: Cells, plain: Callable[[str], int], stem: Callable[[str], int]) -> Fields:
    """`plain` reads a bare address, and `stem` the 40001 of a notation such as 40001.3."""
    try:
        return {"address": plain(cell)}
    except BadCell:
        found = _SUFFIXED.fullmatch(as_latin(cell))
        if not found or found[0] == found["stem"] == re.sub("[^0-9]", "", cell):
            raise
        # 1.5 is more likely a slip than bit 5 of register 1.
        unmarked = found["mark"] in (".", ",") and found["stem"].isdigit()
        typed = type_name(row.get("type", "")) in ("bool", "text")
        if unmarked and not typed and _referenced(int(found["stem"])) is None:
            raise
        return _with_suffixes(found, cell, row, _in_area if found["unit"] else stem)


def _with_suffixes(
    found: re.Match[str], cell: str, row: Cells, stem: Callable[[str], int]
) -> Fields:
    word = re.fullmatch(r"%?mw([0-9]+)", found["stem"])
    fields: Fields = {"address": _wire(word[1]) if word else stem(found["stem"])}
    if found["unit"]:
        fields["unit"] = int(found["unit"])
    if found["order"]:
        fields["order"] = _ORDERS[found["order"]]
    if not (count := found["count"]):
        return fields
    kind = "text" if found["packing"] else type_name(row.get("type", ""))
    was_number = found["mark"] == "," or (isinstance(cell, NumericCell) and found["mark"] == ".")
    if was_number and (count == "1" or kind == "text"):
        cause = f"could end in .{count} or .{count}0, which a spreadsheet takes for the same number"
        raise BadCell(cause, "format the column as text, and type it again with a point")
    if kind == "text":
        if (packing := found["packing"]) and packing not in _PACKINGS:
            raise BadCell("has one character in each register", "use H or L, for two")
        fields |= {"type": "text", "length": register_type("text", int(count))[1]}
        return fields | ({"order": _PACKINGS[packing]} if packing else {})
    if count == "0" and found["mark"] in (".", ",") and kind not in (None, "bool"):
        return fields  # a whole number, written as a decimal
    if len(count) > 2 or int(count) > 15:
        raise BadCell("names a bit that a register does not have", "use .0 to .15")
    return fields | {"bit": int(count)}


def _wire(text: str) -> int:
    return whole(text, LAST_REGISTER)


def _referenced(value: int) -> int | None:
    if 40_001 <= value <= 49_999:
        return value - 40_001
    return value - 400_001 if 400_001 <= value <= 400_001 + LAST_REGISTER else None


def _reference(text: str) -> int:
    address = _referenced(whole(re.sub(r"^4[xX:](?=[0-9]{4,5}$)", "4", text)))
    if address is None:
        fix = "use 40001 to 49999 or 400001 to 465536; zero-based addresses go in `register`"
        raise BadCell("is not that of a holding register", fix)
    return address


def _wire_or_reference(text: str) -> int:
    if re.match("[134][xX:]", text):
        return _reference(text if text[0] == "4" else "0")
    meant = None if HEXADECIMAL.fullmatch(text.lower()) else _referenced(whole(text))
    return _wire(text) if meant is None else meant


def _wire_but_no_reference(text: str) -> int:
    """Refuses 40001 and the like, which in a zero-based column is most likely a reference."""
    value = whole(text)
    if (meant := _referenced(value)) is not None and not HEXADECIMAL.fullmatch(text.lower()):
        fix = f"write {meant}, or name the column `reference`"
        if value <= LAST_REGISTER:
            fix += f" (for the address {value} itself, write 0x{value:X})"
        raise BadCell("looks like a reference, but this column is zero-based", fix)
    return _wire(text)


def _in_area(text: str) -> int:
    """Input registers are the same as holding registers here."""
    found = re.fullmatch(r"[34]([0-9]{1,5})|h[34]([0-9a-f]{1,5})", text)
    item = found and (int(found[1]) if found[1] else int(found[2], 16))
    if not item or item > LAST_REGISTER + 1:
        fix = "use 400001 to 465536; for a bit, write it like 400001.3"
        raise BadCell("is not that of a holding or an input register", fix)
    return item - 1
