"""A mapping's rows, checked against a driver and against each other."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from gateway.config.mapping import exported, giving_way
from gateway.config.mapping.addresses import LAST_REGISTER
from gateway.config.mapping.dialects import EXPORT, KEPWARE
from gateway.config.mapping.row import MappingRow, shared
from gateway.config.mapping.row_rules import Finding, findings, with_default_type
from gateway.config.mapping.table import PLACING, Entry, MappingFile, summarised, with_dependents
from gateway.config.point_kinds import point_sources
from gateway.formats.problems import Problem, did_you_mean, quoted
from southbound import Driver, Point

# Each takes a search through all of a driver's points.
MAX_SUGGESTIONS = 30
_OF_THE_FIRST_ROW = {"node": None, "alarm": None, "history": False, "deadband": 0}

Numbered = list[tuple[int, MappingRow]]


@dataclass(frozen=True, eq=False)
class ResolvedMapping:
    rows: tuple[MappingRow, ...]
    spans: tuple[range, ...] = ()
    """The runs of registers in use, in order."""
    coils: tuple[range, ...] = ()
    """A range for each coil, in order."""
    service_points: tuple[str, ...] = ()
    problems: tuple[Problem, ...] = ()
    units: frozenset[int] = frozenset()
    """The Modbus units that the table names."""


def default_mapping(driver: Driver) -> ResolvedMapping:
    """For a driver that ships none."""
    names = [name for name, source in point_sources(driver).items() if not source.point.service]
    return ResolvedMapping(tuple(shared(MappingRow(point=name)) for name in names))


def resolve(mapping: MappingFile, driver: Driver) -> ResolvedMapping:
    sources = point_sources(driver, [entry.row for entry in mapping.entries])
    points = {name: source.point for name, source in sources.items()}
    always = [name for name, source in sources.items() if source.diagnostic]
    found: list[tuple[int, Finding]] = []
    rows: Numbered = []
    entries, concessions = _fitted(mapping, points)
    for entry in entries:
        line, row = entry.line, entry.row
        if point := points.get(row.point):
            if mapping.header.dialect in (EXPORT, KEPWARE):
                row = exported.with_own_description(row, point)
            if entry.sound:
                rows.append((line, row := with_default_type(row, point)))
                found += [(line, finding) for finding in findings(row, point)]
            continue
        fix = f"`gateway points {driver.name}` lists them"
        if any(action.name == row.point for action in driver.actions):
            fix = "that is an action, and needs no row"
        elif len(found) < MAX_SUGGESTIONS:
            fix = did_you_mean(row.point, points, fix)
        found.append((line, Finding(f"{driver.name} has no point {quoted(row.point)}", fix)))
    first = {row.point: (line, row) for line, row in reversed(rows)}
    found += [*_overlaps(rows), *_shared_coils(rows)]
    found += [*_repeats(rows, first), *_name_clashes(first, always, driver)]
    unmapped = [MappingRow(point=name) for name in always if name not in first]
    return ResolvedMapping(
        tuple(map(shared, (*(row for _, row in rows), *unmapped))),
        spans_of(row for _, row in rows),
        coils_of(row for _, row in rows),
        tuple(sorted(name for name in first if points[name].service)),
        (*concessions, *(Problem(mapping.name, line, *finding) for line, finding in found)),
        frozenset(entry.fields["unit"] for entry in entries if "unit" in entry.fields),
    )


def _fitted(mapping: MappingFile, points: Mapping[str, Point]) -> tuple[list[Entry], list[Problem]]:
    """The entries without the lenient cells that would be errors, and a warning for those."""
    if not (lenient := mapping.header.lenient):
        return mapping.entries, []
    entries = {entry.line: entry for entry in mapping.entries}
    warnings: list[tuple[object, Problem]] = []

    def leave_out(line: int, columns: set[str], error: Finding) -> None:
        if headings := mapping.header.headings(columns & entries[line].parts.keys()):
            entries[line] = entries[line].without(columns)
            cause = f"{error.cause}, so the row is read without {headings}"
            problem = Problem(mapping.name, line, cause, error.fix, warning=True)
            warnings.append(((headings, error.fix), problem))

    known = {e.line: points[e.row.point] for e in mapping.entries if e.row.point in points}
    for line, point in known.items():
        entry = entries[line]
        if not lenient.isdisjoint(entry.parts) and (error := giving_way.first_error(entry, point)):
            leave_out(line, giving_way.least_loss(entry, point, lenient), error)
    if lenient & PLACING:
        rows = [(line, with_default_type(entries[line].row, p)) for line, p in known.items()]
        for line, error in _overlaps(rows):
            leave_out(line, with_dependents(PLACING) & lenient, error)
    if "coil" in lenient:
        for line, error in _shared_coils([(line, entries[line].row) for line in known]):
            leave_out(line, {"coil"}, error)
    return list(entries.values()), summarised(warnings)


def _registers(row: MappingRow) -> range:
    return range(0) if row.address is None else range(row.address, row.address + row.size)


def spans_of(rows: Iterable[MappingRow]) -> tuple[range, ...]:
    spans: list[range] = []
    for span in sorted(filter(None, map(_registers, rows)), key=min):
        if spans and span.start <= spans[-1].stop:
            spans[-1] = range(spans[-1].start, max(span.stop, spans[-1].stop))
        elif span.stop <= LAST_REGISTER + 1:
            spans.append(span)
    return tuple(spans)


def coils_of(rows: Iterable[MappingRow]) -> tuple[range, ...]:
    coils = sorted(row.coil for row in rows if row.coil is not None)
    return tuple(range(coil, coil + 1) for coil in coils)


def _overlaps(rows: Numbered) -> Iterator[tuple[int, Finding]]:
    holders: dict[int, Numbered] = {}
    for line, row in rows:
        clashes = (
            (register, other_line, other)
            for register in _registers(row)
            for other_line, other in holders.get(register, ())
            if row.bit is None or other.bit in (None, row.bit)
        )
        if clash := next(clashes, None):
            register, other_line, other = clash
            cause = f"{row.point} overlaps {other.point} (line {other_line}) at register {register}"
            wide = max(row, other, key=lambda each: each.size)
            size = f"; {wide.type} takes {wide.size} registers" if wide.size > 1 else ""
            yield line, Finding(cause, f"move one of them{size}")
        else:
            for register in _registers(row):
                holders.setdefault(register, []).append((line, row))


def _shared_coils(rows: Numbered) -> Iterator[tuple[int, Finding]]:
    holders: dict[int, tuple[int, MappingRow]] = {}
    for line, row in rows:
        if row.coil is not None:
            other_line, other = holders.setdefault(row.coil, (line, row))
            if other_line != line:
                cause = f"{row.point} overlaps {other.point} (line {other_line}) at coil {row.coil}"
                yield line, Finding(cause, "move one of them")


def _repeats(
    rows: Numbered, first: dict[str, tuple[int, MappingRow]]
) -> Iterator[tuple[int, Finding]]:
    for line, row in rows:
        first_line, first_row = first[row.point]
        if first_line == line:
            continue
        for column, unset in _OF_THE_FIRST_ROW.items():
            if getattr(row, column) not in (unset, getattr(first_row, column)):
                cause = f"`{column}` counts only on the first row of {row.point}"
                yield line, Finding(cause, f"move it to line {first_line}", warning=True)
        if row.address is None and row.coil is None:
            cause = f"{row.point} is already on line {first_line}, and this row has no register"
            yield line, Finding(cause, "delete one of them", warning=True)


def _name_clashes(
    first: dict[str, tuple[int, MappingRow]], always: Iterable[str], driver: Driver
) -> Iterator[tuple[int, Finding]]:
    """The driver's own names form a tree, so only a `node` can spoil it."""
    renamed = {point: (line, row.node) for point, (line, row) in first.items() if row.node}
    if not renamed:
        return
    leaves: dict[str, str] = {}
    folders: dict[str, str] = {}

    def add(name: str, owner: str) -> None:
        leaves[name] = owner
        folders.update(dict.fromkeys(_folders_of(name), owner))

    for action in driver.actions:
        add(action.name, f"the action {action.name}")
    for point in (*always, *first):
        if point not in renamed:
            add(point, point)
    for point, (line, node) in sorted(renamed.items(), key=lambda item: item[1]):
        above = (leaves[folder] for folder in _folders_of(node) if folder in leaves)
        if other := leaves.get(node) or folders.get(node) or next(above, None):
            fix = "choose a name that is neither another node's nor a folder's"
            yield line, Finding(f"node {quoted(node)} clashes with {other}", fix)
        else:
            add(node, f"the node of {point} (line {line})")


def _folders_of(name: str) -> list[str]:
    return [name[:index] for index, character in enumerate(name) if character == "."]
