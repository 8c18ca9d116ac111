"""Which lenient columns (see `Header.lenient`) to leave out, so that a row or a site loads."""

from collections.abc import Iterator
from itertools import combinations

from gateway.config.mapping.row_rules import Finding, findings, with_default_type
from gateway.config.mapping.table import PLACING, Entry, with_dependents
from southbound import Point

# What belongs together, from the least loss to the greatest.
GROUPS = (
    frozenset({"trigger"}),
    frozenset({"coil"}),
    frozenset({"access"}),
    frozenset({"alarm", "deadband"}),
    frozenset({"min", "max"}),
    frozenset({"bit"}),
    frozenset({"scale", "offset", "scaling"}),
    frozenset({"type"}),
    PLACING,
)


def first_error(entry: Entry, point: Point) -> Finding | None:
    found = findings(with_default_type(entry.row, point), point)
    return next((finding for finding in found if not finding.warning), None)


def least_loss(entry: Entry, point: Point, lenient: frozenset[str]) -> set[str]:
    """The fewest columns without which the row suits its point; none if nothing helps."""
    given = lenient & entry.parts.keys()
    is_number = point.type in (int, float) and entry.row.type != "bool"
    for columns in _choices(given):
        # Limits or a scale say nothing about a point that is no number.
        needed = columns if is_number else columns & {"type", "bit", *PLACING}
        left_out = (columns | with_dependents(needed)) & given
        if not first_error(entry.without(left_out), point):
            return left_out
    return set()


def in_order_of_need(columns: frozenset[str]) -> list[frozenset[str]]:
    """In groups, each before those that depend on it."""
    access = frozenset({"access"})
    others = (group for group in GROUPS if group != access)
    alone = (frozenset({column}) for column in sorted(columns.difference(*GROUPS)))
    return [group & columns for group in (*alone, *others, access) if group & columns]


def _choices(given: frozenset[str]) -> Iterator[set[str]]:
    groups = [group & given for group in GROUPS if group & given]
    for count in range(1, len(groups) + 1):
        for chosen in combinations(groups, count):
            yield set().union(*chosen)
