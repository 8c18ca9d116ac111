"""Finding a mapping's header, and which heading is which column."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from gateway.config.mapping import addresses, cells
from gateway.config.mapping.addresses import Cells, Fields
from gateway.config.mapping.cells import BadCell
from gateway.config.mapping.columns import ADDED, COLUMNS, Reader
from gateway.config.mapping.dialects import Dialect, dialect_of
from gateway.config.sections.values import LIKELY_MILLISECONDS
from gateway.formats.lookalikes import as_latin, skeleton
from gateway.formats.problems import Problem, quoted, refusal
from gateway.formats.tables import is_comment
from southbound import Row

MAX_TITLE_ROWS = 200
LONGEST_HEADING = 100
NAMES = {
    skeleton(heading): (column.name, rank)
    for column in COLUMNS.values()
    for rank, heading in reversed(list(enumerate((column.name, *column.headings), 1)))
}
_SPELT = [as_latin(name) for c in COLUMNS.values() for name in (c.name, *c.headings)]
# What may follow a heading, as in `Max, °C`. Anything else, such as (raw), may change its meaning.
_UNITS = "°c c degc v в a bar бар kpa кпа mpa мпа hz гц eng eu"
_REMARKS = {
    **dict.fromkeys(("min", "max", "offset", "alarm"), f"{_UNITS} %"),
    "deadband": _UNITS,
    "register": "dec decimal дес hex",
    "reference": "dec decimal дес 4x",
    "access": "r/w r/rw",
    "poll": " ".join(cells.SECONDS_IN),
}
_REMARKED = re.compile(r"(.+?)\s*[(\[,_ ]\s*([^\s()\[\],_]+?)\.?[)\]]?")
# Headings that are spelt almost like `node`, but are no typo for it.
_OWN_HEADINGS = ("note", "notes", "mode", "code", "model")


class Heading(NamedTuple):
    place: int
    text: str
    read: Reader


@dataclass
class Header:
    row: Row
    dialect: Dialect
    columns: dict[str, Heading] = field(default_factory=dict)
    ignored: dict[int, str] = field(default_factory=dict)
    """By place, the columns that are not read, each with the column that it doubles, if any."""
    notes: frozenset[int] = frozenset()
    """The places of those that are ignored because they hold only notes."""
    problems: list[Problem] = field(default_factory=list)

    @property
    def renamed(self) -> dict[str, str]:
        """By column, the headings that are not the column's own name."""
        return {name: h.text for name, h in self.columns.items() if h.text.lower() != name}

    @cached_property
    def lenient(self) -> frozenset[str]:
        """The columns in which a mistake must not stop the site.

        The first release ignored them in a table with a `point` column, which must still load.
        """
        renamed = self.renamed
        if "point" in renamed or (is_comment(self.row) and self.row.cells[0] != "#"):
            # Tag servers make every tag writable unless they are told otherwise.
            return frozenset({"access"} if self.dialect.columns else ())
        known = COLUMNS.keys() - ADDED | {"device_base"}
        return frozenset({*renamed, *(self.columns.keys() - known)})

    def headings(self, columns: Collection[str]) -> str:
        """Of these columns, as a list for a message."""
        return ", ".join(quoted(h.text) for c, h in self.columns.items() if c in columns)

    def misspelt(self, place: int) -> str | None:
        """The missing column that an ignored heading is close to."""
        meant = _near_miss(self.row.cells[place])
        return None if meant in self.columns or place in self.notes else meant

    def advice(self, place: int) -> str:
        """For a column that is ignored."""
        heading, own = self.row.cells[place], "put # before its heading"
        if doubled := self.ignored[place]:
            return f"`{doubled}` is read from {quoted(self.columns[doubled].text)}, so {own}"
        if meant := self.misspelt(place):
            return f"did you mean `{meant}`?"
        return f"if it is your own, {own if heading else 'give it a heading that starts with #'}"


def names_points(heading: str) -> bool:
    return _column_of(heading)[0] == "point"


def find_header(rows: Sequence[Row], name: Path | str) -> int:
    """The index of the header row. Raises ConfigError if there is none."""
    for index, row in enumerate(rows):
        # A column of row numbers is often headed #.
        if "point" in map(str.lower, row.cells) and (not is_comment(row) or row.cells[0] == "#"):
            return index
    # A title row may also hold a word such as Name, so take the row that names the most columns.
    fits = {
        index: (len({_column_of(cell)[0] for cell in row.cells} - {""}), not is_comment(row))
        for index, row in enumerate(rows[:MAX_TITLE_ROWS])
        if any(map(names_points, row.cells))
    }
    if fits:
        return max(fits, key=fits.__getitem__)
    fix = "start the table with a header such as point,register,type"
    for row in rows[:20]:
        words = [cell.lower() for cell in row.cells if not cells.type_name(cell)]
        if close := get_close_matches("point", words, 1, 0.7):
            fix = f"did you mean `point` for {quoted(close[0])}?"
            raise refusal(name, row.line, "no column is named `point`", fix)
    raise refusal(name, rows[0].line if rows else 1, "no column is named `point`", fix)


def read_header(row: Row, name: Path | str, notes: frozenset[int] = frozenset()) -> Header:
    own = {place for place, text in enumerate(row.cells) if text.startswith("#")}
    keys = {place: skeleton(text) for place, text in enumerate(row.cells) if place not in own}
    header = Header(row, dialect_of(set(keys.values())), notes=notes)
    for rank, place, column, read in sorted(_claims(header, keys), key=lambda claim: claim[:2]):
        if place in notes:
            header.ignored[place] = ""
        elif column and column not in header.columns:
            header.columns[column] = Heading(place, row.cells[place], read)
        elif rank < 0 and column not in ADDED:
            problem = Problem(name, row.line, f"two columns are named `{column}`", "rename one")
            header.problems.append(problem)
        else:
            header.ignored[place] = column
    header.columns = dict(sorted(header.columns.items(), key=lambda item: item[1].place))
    return header


def _claims(header: Header, keys: dict[int, str]) -> Iterator[tuple[int, int, str, Reader]]:
    """The rank, place, column and reader of each heading. The lowest rank gets the column."""
    for place, key in keys.items():
        text = header.row.cells[place]
        if text.lower() in COLUMNS:
            yield -1, place, text.lower(), COLUMNS[text.lower()].read
        elif key in header.dialect.columns:
            yield 0, place, *header.dialect.columns[key]
        elif key not in header.dialect.unused:
            column, rank, remark = _column_of(text)
            yield rank, place, column, _reader(column or "point", key, remark)


@lru_cache(maxsize=1024)  # a workbook can repeat one text in every cell
def _column_of(heading: str) -> tuple[str, int, str]:
    """The column, the heading's rank among its names, and a remark such as its unit."""
    if len(heading) > LONGEST_HEADING or heading.startswith("#"):
        return "", 0, ""
    if "%" not in heading and (named := _named(heading)):
        return *named, ""
    if found := _REMARKED.fullmatch(as_latin(" ".join(heading.split()))):
        column, rank = _named(found[1]) or ("", 0)
        if found[2] in as_latin(_REMARKS.get(column, "")).split():
            return column, rank, found[2]
    return "", 0, ""


def _named(heading: str) -> tuple[str, int] | None:
    """The column and rank, also of `Нижн. предел` and of `Min / Мин`."""
    if (key := skeleton(heading)) in NAMES:
        return NAMES[key]
    if meant := _spelt_out(heading):
        return min(meant) if len({column for column, _ in meant}) == 1 else None
    parts = [NAMES.get(skeleton(part)) for part in re.split(r"[/(\n]", heading)]
    named = [part for part in parts if part]
    agree = named == parts and len({column for column, _ in named}) == 1
    return min(named) if agree else None


def _spelt_out(heading: str) -> list[tuple[str, int]]:
    """What it may stand for, if a dot ends a word that is cut short."""
    if "." not in heading:
        return []
    words = re.findall(r"(\w+)(\.?)", as_latin(heading))
    pattern = " ".join(word + (r"\w*" if dot and len(word) > 2 else "") for word, dot in words)
    return [NAMES[skeleton(name)] for name in _SPELT if re.fullmatch(pattern, name)]


def _reader(column: str, key: str, remark: str) -> Reader:
    if column == "poll":
        return partial(_period, cells.SECONDS_IN.get(remark))
    if remark == "hex":
        return addresses.hexadecimal
    return addresses.either if column == "register" and key != column else COLUMNS[column].read


def _period(unit: float | None, cell: str, row: Cells) -> Fields:
    seconds = cells.period(cell, unit)
    bare = cells.is_bare(cell) and not cells.is_day_fraction(cell)
    if bare and not unit and seconds >= LIKELY_MILLISECONDS:
        fix = f"write {cell}ms or {cell}s, or end the heading with (ms)"
        raise BadCell("could be seconds or milliseconds", fix)
    return {"poll": seconds}


def _near_miss(heading: str) -> str | None:
    word = skeleton(re.sub(r"[(\[,].*", "", heading[:LONGEST_HEADING]))
    if word in _OWN_HEADINGS:
        return None
    same_letters = (name for name in COLUMNS if sorted(name) == sorted(word))
    close = (*get_close_matches(word, COLUMNS, 1, 0.75), *get_close_matches(word, NAMES, 1, 0.85))
    return next(same_letters, None) or (NAMES[close[0]][0] if close else None)
