"""Actions: what a device does that takes arguments or returns lists."""

from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from typing import NamedTuple

from southbound.errors import InvalidValue, WrongType
from southbound.points import Point, Value

Record = Mapping[str, Value | None]

MAX_RECORDS = 10_000
TIME_DOUBT = "time_doubt"
"""A further key of an archive's record whose time is a guess. Its text says why."""


class Records(list[Record]):
    """An action's records. `doubt` says why some may be missing, and is empty if none can be."""

    def __init__(self, records: Iterable[Record] = (), doubt: str = "") -> None:
        super().__init__(records)
        self.doubt = doubt


class Row(NamedTuple):
    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """A user's spreadsheet as trimmed text, without its empty rows and comments."""

    rows: tuple[Row, ...]


ArgumentValue = Value | bytes | Table


@dataclass(frozen=True)
class Argument(Point):
    """An input of an action. Beside a point's types it can be bytes (a file) or a Table."""

    kind = "argument"

    _: KW_ONLY
    default: Value | None = None
    """None makes the argument required."""


@dataclass(frozen=True)
class Action:
    """`run(link, **arguments)` returns records whose keys are the names in `returns`."""

    name: str
    description: str
    run: Callable[..., Awaitable[Sequence[Record]]]
    _: KW_ONLY
    arguments: tuple[Argument, ...] = ()
    returns: tuple[Point, ...] = ()
    many: bool = False
    """Returns any number of records, not one (or none, if `returns` is empty)."""
    read_only: bool = False
    """Changes nothing, so polls and writes may pass between its exchanges."""
    service: bool = False
    irreversible: bool = False
    """What it replaces or erases cannot be put back."""
    broadcast: bool = False
    """Every unit of its kind would obey it, so it is refused on a line that has two."""
    needs_connect: bool = True
    """False for what must work on a unit that does not answer yet, such as giving it an address."""

    @property
    def is_archive(self) -> bool:
        return self.arguments == ARCHIVE_ARGUMENTS

    def accept(self, given: Mapping[str, object]) -> dict[str, ArgumentValue]:
        """The checked arguments, with defaults filled in."""
        names = [argument.name for argument in self.arguments]
        for name in given.keys() - names:
            takes = ", ".join(names) or "none"
            raise InvalidValue(f"{self.name} has no argument {name!r} (it takes {takes})")
        accepted: dict[str, ArgumentValue] = {}
        for argument in self.arguments:
            value = given.get(argument.name, argument.default)
            if value is None:
                raise InvalidValue(f"{self.name} needs the argument {argument.name}")
            if argument.type in (bytes, Table, datetime):
                if not isinstance(value, argument.type):
                    raise WrongType(f"{argument.name} takes {argument.type.__name__}")
                accepted[argument.name] = value
            else:
                accepted[argument.name] = argument.accept(value)
        return accepted


ARCHIVE_ARGUMENTS = (
    Argument("since", datetime, "Earliest time to return", default=datetime(2000, 1, 1)),
    Argument("until", datetime, "Latest time to return", default=datetime(2100, 1, 1)),
    Argument(
        "limit", int, "Most records; the newest are kept", min=1, max=MAX_RECORDS, default=100
    ),
)


def archive(
    name: str,
    description: str,
    run: Callable[..., Awaitable[Sequence[Record]]],
    returns: tuple[Point, ...],
) -> Action:
    """An action that reads a log kept by the device.

    `run(link, since, until, limit)` returns the newest `limit` records of that span, both ends
    included, oldest first. The first of `returns` is the device's timestamp, named `time`.
    Keep the order of logging, or sort with `oldest_first`: it tells when summer time ended.
    """
    return Action(
        name,
        description,
        run,
        arguments=ARCHIVE_ARGUMENTS,
        returns=returns,
        many=True,
        read_only=True,
    )
