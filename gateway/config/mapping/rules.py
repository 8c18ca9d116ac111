"""A mapping's rows, checked against a driver and against each other."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from gateway.config.mapping import exported, lenient
from gateway.config.mapping.addresses import LAST_REGISTER
from gateway.config.mapping.dialects import EXPORT, KEPWARE
from gateway.config.mapping.row import MappingRow, shared
from gateway.config.mapping.row_rules import Finding, findings, with_default_type
from gateway.config.mapping.table import MappingFile, ParsedRow, summarised
from gateway.config.point_kinds import point_sources
from gateway.formats.problems import Problem, did_you_mean, quoted
from southbound import Driver, Point

# Each "did you mean" searches all of a driver's points, so a table gets only so many.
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
    lenient: frozenset[str] = frozenset()
    """See `Header.lenient`."""


def default_mapping(driver: Driver) -> ResolvedMapping:
    """For a driver that ships none."""
    names = [name for name, source in point_sources(driver).items() if not source.point.service]
    return ResolvedMapping(tuple(shared(MappingRow(point=name)) for name in names))


def resolve(mapping: MappingFile, driver: Driver) -> ResolvedMapping:
    sources = point_sources(driver, [parsed.row for parsed in mapping.rows])
    points = {name: source.point for name, source in sources.items()}
    always = [name for name, source in sources.items() if source.diagnostic]
    known = {p.line: p for p in mapping.rows if p.sound and p.row.point in points}
    warnings: list[tuple[object, Problem]] = []
    while True:
        rows = _finished(known.values(), points, mapping)
        first = {row.point: (line, row) for line, row in reversed(rows)}
        found = [(line, each) for line, row in rows for each in findings(row, points[row.point])]
        clashes = [*_overlaps(rows), *_shared_coils(rows), *_name_clashes(first, always, driver)]
        # A row's own mistakes go first, so that a row that leaves Modbus displaces no other.
        excused = _excused(found, known, points, mapping)
        if not (excused := excused or _excused(clashes, known, points, mapping)):
            break
        for line, (parsed, warning) in excused.items():
            known[line] = parsed
            problem = Problem(mapping.name, line, warning.cause, warning.fix, warning=True)
            warnings.append(((warning.fields, warning.fix, parsed.switched_off and line), problem))
    found += [*_unknown_points(mapping, points, driver), *clashes, *_repeats(rows, first)]
    problems = (Problem(mapping.name, line, f.cause, f.fix, f.warning) for line, f in found)
    unmapped = [MappingRow(point=name) for name in always if name not in first]
    return ResolvedMapping(
        tuple(map(shared, (*(row for _, row in rows), *unmapped))),
        spans_of(row for _, row in rows),
        coils_of(row for _, row in rows),
        tuple(sorted(name for name in first if points[name].service)),
        (*summarised(warnings), *problems),
        frozenset(parsed.fields["unit"] for parsed in mapping.rows if "unit" in parsed.fields),
        mapping.header.lenient,
    )


def _finished(
    parsed_rows: Collection[ParsedRow], points: Mapping[str, Point], mapping: MappingFile
) -> Numbered:
    """The rows as they will run. A point that is closed on one of its rows is closed on all."""
    closed = {parsed.row.point for parsed in parsed_rows if parsed.row.closed}
    rows = []
    for parsed in parsed_rows:
        row = with_default_type(parsed.row, point := points[parsed.row.point])
        if mapping.header.dialect in (EXPORT, KEPWARE):
            row = exported.with_own_description(row, point)
        rows.append((parsed.line, row.with_writes_closed() if row.point in closed else row))
    return rows


def _excused(
    found: Iterable[tuple[int, Finding]],
    known: Mapping[int, ParsedRow],
    points: Mapping[str, Point],
    mapping: MappingFile,
) -> dict[int, tuple[ParsedRow, Finding]]:
    """By line, each row that has a lenient cell behind an error, without it, and the warning."""
    excused: dict[int, tuple[ParsedRow, Finding]] = {}

    def is_excused(line: int, error: Finding) -> bool:
        parsed = known[line]
        if result := lenient.excuse(parsed, points[parsed.row.point], error, mapping):
            excused.setdefault(line, result)
        return bool(result)

    for line, error in found:
        if not is_excused(line, error) and (other := error.other_line):
            is_excused(other, error._replace(fields=known[other].row.placing_fields))
    return excused


def _unknown_points(
    mapping: MappingFile, points: Mapping[str, Point], driver: Driver
) -> Iterator[tuple[int, Finding]]:
    for count, parsed in enumerate(p for p in mapping.rows if p.row.point not in points):
        name, fix = parsed.row.point, f"`gateway points {driver.name}` lists them"
        if any(action.name == name for action in driver.actions):
            fix = "that is an action, and needs no row"
        elif count < MAX_SUGGESTIONS:
            fix = did_you_mean(name, points, fix)
        yield parsed.line, Finding(f"{driver.name} has no point {quoted(name)}", fix)


def spans_of(rows: Iterable[MappingRow]) -> tuple[range, ...]:
    spans: list[range] = []
    for span in sorted(filter(None, (row.registers for row in rows)), key=min):
        if spans and span.start <= spans[-1].stop:
            spans[-1] = range(spans[-1].start, max(span.stop, spans[-1].stop))
        elif span.stop <= LAST_REGISTER + 1:
            spans.append(span)
    return tuple(spans)


def coils_of(rows: Iterable[MappingRow]) -> tuple[range, ...]:
    return tuple(sorted((row.coils for row in rows if row.coils), key=min))


def _overlaps(rows: Numbered) -> Iterator[tuple[int, Finding]]:
    holders: dict[int, Numbered] = {}
    for line, row in rows:
        clashes = (
            (register, other_line, other)
            for register in row.registers
            for other_line, other in holders.get(register, ())
            if row.bit is None or other.bit in (None, row.bit)
        )
        if clash := next(clashes, None):
            register, other_line, other = clash
            cause = f"{row.point} overlaps {other.point} (line {other_line}) at register {register}"
            wide = max(row, other, key=lambda each: each.size)
            size = f"; {wide.type} takes {wide.size} registers" if wide.size > 1 else ""
            fix, fields = f"move one of them{size}", row.placing_fields
            yield line, Finding(cause, fix, fields=fields, other_line=other_line)
        else:
            for register in row.registers:
                holders.setdefault(register, []).append((line, row))


def _shared_coils(rows: Numbered) -> Iterator[tuple[int, Finding]]:
    holders: dict[int, tuple[int, MappingRow]] = {}
    for line, row in rows:
        if row.coil is not None:
            other_line, other = holders.setdefault(row.coil, (line, row))
            if other_line != line:
                cause = f"{row.point} overlaps {other.point} (line {other_line}) at coil {row.coil}"
                yield line, Finding(cause, "move one of them", fields=("coil",))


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
            yield line, Finding(f"node {quoted(node)} clashes with {other}", fix, fields=("node",))
        else:
            add(node, f"the node of {point} (line {line})")


def _folders_of(name: str) -> list[str]:
    return [name[:index] for index, character in enumerate(name) if character == "."]
