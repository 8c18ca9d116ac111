"""Warnings for cells that are legal, though their author surely meant something else."""

from collections.abc import Iterator

from gateway.config.mapping import cells
from gateway.config.mapping.dialects import FIRST_EXPORT, KEPWARE
from gateway.config.mapping.table import MappingFile, ParsedRow, summarised
from gateway.config.sections.values import LIKELY_MILLISECONDS
from gateway.formats.lookalikes import as_latin
from gateway.formats.problems import Problem, quoted

INPUT_REFERENCES = range(30_001, 40_000)
# Excel's day numbers of the years 2010 to 2050.
DATE_SERIALS = range(40_179, 55_154)


def add_warnings(mapping: MappingFile) -> None:
    """Also drops an `offset` that is really the address, if it has another heading."""
    mapping.problems += summarised(
        (kind, Problem(mapping.name, parsed.line, cause, fix, warning=True))
        for parsed in mapping.rows
        if parsed.sound
        for kind, cause, fix in _mistakes_in(parsed, mapping)
    )
    line = mapping.header.row.line
    if mapping.header.dialect is FIRST_EXPORT:
        cause = (
            "this export of the first release lacks min, max, node, history and alarm, "
            "and a device's `base` is added to its registers again"
        )
        mapping.report(line, cause, "export the original mapping anew", warning=True)
    if why := _offset_is_address(mapping.rows):
        cause, fix = f"`{mapping.header.columns['offset'].text}` {why}", "put # before its heading"
        if "offset" not in mapping.header.renamed:
            cause += ", yet it is added to each value"
        else:
            cause += ", and is ignored"
            mapping.rows = [parsed.without(["offset"]) for parsed in mapping.rows]
        mapping.report(line, cause, f"{fix}, or name it `register`", warning=True)


def _mistakes_in(parsed: ParsedRow, mapping: MappingFile) -> Iterator[tuple[str, str, str]]:
    """The kind, cause and fix of each."""
    row = parsed.row
    given = {column: parsed.cells[column] for column in parsed.parts}
    register, poll, scale = (given.get(column, "") for column in ("register", "poll", "scale"))
    is_input = register.isdigit() and parsed.fields.get("address") in INPUT_REFERENCES
    if is_input and "reference" not in given and cells.whole(register) in INPUT_REFERENCES:
        cause = f"{register} looks like an input register's reference, but is taken as zero-based"
        meant, wire = int(register) - INPUT_REFERENCES[0], int(register)
        yield "input", cause, f"write {meant}, or 0x{wire:X} for the address {wire} itself"
    if row.poll and cells.is_day_fraction(poll):
        cause = f"poll {poll} looks like a spreadsheet's fraction of a day"
        yield "fraction", f"{cause}, and is taken as {row.poll:g} s", f"write {row.poll:g}s"
    elif row.poll and cells.is_bare(poll) and row.poll == cells.period(poll) >= LIKELY_MILLISECONDS:
        cause = f"poll {poll} has no unit, and is taken as seconds"
        yield "poll", cause, f"write {poll}ms or {poll}s"
    if cells.TIMES.fullmatch(as_latin(scale)) and row.scale > 1:
        cause = f"scale {quoted(scale)} is taken as value = register × {row.scale:g}"
        fix = f"write {row.scale:g}, or {1 / row.scale:g} if the register is the larger number"
        yield "times", cause, fix
    elif row.scale % 1 == 0 and int(row.scale) in DATE_SERIALS and row.scale % 100:
        cause = f"scale {scale} looks like a date, as a spreadsheet makes of a number such as 1.5"
        yield "date", cause, "format the column as text, and type the number again"
    is_wide = row.size > 1 and row.type != "text" and row.address is not None
    if mapping.header.dialect is KEPWARE and is_wide and "order" not in given:
        cause = f"the export does not hold the word order, so {row.point} has its high word first"
        yield "order", cause, "add a column `order`: CDAB if Kepware has First Word Low, or ABCD"
    if (node_id := given.get("node_id")) and not node_id.endswith(f".{row.node or row.point}"):
        first = next(e for e in mapping.rows if e.row.point == row.point)
        if first is parsed:
            yield "node", f"node_id {quoted(node_id)} is only shown", "write the name in `node`"


def _offset_is_address(parsed_rows: list[ParsedRow]) -> str | None:
    """Why the `offset` column seems to hold addresses, as many register lists call them."""
    rows = [parsed.row for parsed in parsed_rows if "offset" in parsed.parts]
    placed = [parsed.row for parsed in parsed_rows if parsed.row.address is not None]
    if not any(row.offset for row in rows):
        return None
    if not placed:
        offsets = {row.offset for row in rows if row.offset >= 0 and row.offset % 1 == 0}
        return "looks like the missing address" if len(offsets) == len(rows) > 1 else None
    # From 0, from 1, or in bytes.
    for factor, first in ((1, 0), (1, 1), (2, 0)):
        if all(row.offset == factor * (row.address or 0) + first for row in placed) and (
            len(placed) > 1 or (factor, first) == (1, 0)
        ):
            return "repeats the address in every row"
    return None
