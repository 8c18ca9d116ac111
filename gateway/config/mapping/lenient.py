"""The one rule for a mistake in a lenient column (see `Header.lenient`).

The mistake never stops the site: a warning names the cell, and what the cell governs is switched
off. A limit closes the point's writes, a cell that says how a register holds the value takes the
row off Modbus, and any other cell counts as empty.
"""

from collections.abc import Collection
from dataclasses import replace

from gateway.config.mapping.row import FOR_NUMBERS
from gateway.config.mapping.row_rules import Finding, is_number
from gateway.config.mapping.table import CLOSING, OFF_MODBUS, MappingFile, ParsedRow
from southbound import Point


def set_aside(
    parsed: ParsedRow, columns: Collection[str], mapping: MappingFile
) -> tuple[ParsedRow, str]:
    """The row with these cells counted as mistakes, and the end of the warning that says so."""
    columns, results = set(columns), []
    if columns & CLOSING:
        results.append(f"{parsed.row.point} cannot be written")
    if columns & OFF_MODBUS:
        results.append("the row is not on Modbus")
    if columns & OFF_MODBUS - {"address"}:
        # The first release ignored such an `access`, so a misread row must not open a write.
        columns |= {"access"} & mapping.header.lenient
    result = " and ".join(results) or f"the row is read without {mapping.header.headings(columns)}"
    return replace(parsed, mistakes=parsed.mistakes | columns), f", so {result}"


def excuse(
    parsed: ParsedRow, point: Point, error: Finding, mapping: MappingFile
) -> tuple[ParsedRow, Finding] | None:
    """The row without the lenient cells behind an error, and a warning; None if there are none."""
    cells = parsed.columns_of_fields(mapping.header.lenient)
    if error.warning or not (fields := [field for field in error.fields if field in cells]):
        return None
    is_idle = fields[0] in FOR_NUMBERS and not is_number(parsed.row, point)
    # A row's limits are one mistake if they are reversed, and so are all its cells that do nothing.
    together = FOR_NUMBERS if is_idle else CLOSING if fields[0] in CLOSING else fields[:1]
    columns = {cells[field] for field in together if field in cells}
    named = ", ".join(mapping.cell_text(parsed, c) for c in parsed.cells if c in columns)
    if is_idle:  # as in lists that fill in a scale and limits on every row, even a bool's
        parsed, result = parsed.without(columns), ", so the row is read without that"
    else:
        parsed, result = set_aside(parsed, columns | {fields[0]}, mapping)
    return parsed, Finding(f"{named}: {error.cause}{result}", error.fix, True, (fields[0],))
