"""The blocks, what can be written to them, and the native commands that carry each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import NamedTuple

from southbound import Block, Command, Field, Pace, Point, Setpoint
from southbound.navigator.codecs import Choice, Clock, Lenient, Number, Scaled, Sixties, lenient
from southbound.navigator.frames import MAX_SIZE, OVERHEAD
from southbound.navigator.status import (
    AVAILABLE,
    DEFAULT_CURRENT_SCALE,
    DEFAULT_ENCODING,
    HEX_BYTE,
    STATISTICS_FIELDS,
    Mode,
    status_fields,
)

BACKWASH_GROUPS = range(1, 7)
SESSIONS = range(1, 9)
AUXILIARIES = range(1, 8)
SESSION_SIZE = 11
SHORT_SESSION_SIZE = 7
DAYS = {
    b"ED": "every day",
    b"MO": "Monday",
    b"TU": "Tuesday",
    b"WE": "Wednesday",
    b"TH": "Thursday",
    b"FR": "Friday",
    b"SA": "Saturday",
    b"SU": "Sunday",
    b"WD": "working days",
    b"DO": "days off",
}


class Query(NamedTuple):
    """A native read. The reply's data starts with the argument."""

    name: str
    sizes: Sequence[int]
    """The lengths that the reply's data may have, in rising order."""
    argument: bytes = b""
    optional: bool = False
    """A smaller unit may lack it."""


STATUS_WORD = Query("SWRD", range(116, MAX_SIZE - OVERHEAD + 1))
USUAL_STATUS_SIZE = 234


def _block(name: str, pace: Pace, points: Iterable[Point], query: Query) -> Block:
    size = USUAL_STATUS_SIZE if query is STATUS_WORD else query.sizes[-1]
    request_size = OVERHEAD + len(query.argument)
    return Block(name, pace, tuple(points), reply_size=OVERHEAD + size, request_size=request_size)


@dataclass(frozen=True, eq=False)
class Setting:
    """Setpoints that one native command writes together."""

    block: Block
    command: str
    fields: tuple[Field, ...]
    query: Query | None
    part: slice
    """Where the command's data lies in the query's reply."""


def _setting(
    name: str, command: str, fields: Iterable[Field], query: Query | None, at: slice = slice(None)
) -> Setting:
    fields = tuple(fields)
    points = tuple(field.point for field in fields)
    block = _block(name, Pace.SETTINGS, points, query) if query else Block(name, Pace.NEVER, points)
    return Setting(block, command, fields, query, at)


def _mask(name: str, what: str, offset: int) -> Field:
    point = Setpoint(name, int, f"{what}: a bit each, the first in bit 0", min=0, max=255)
    return Field(point, offset, Lenient(HEX_BYTE))


_TIME = Lenient(Sixties())
_YES_OR_NO = Lenient(Choice((b"N", b"Y"), bool))
_DAYS = Lenient(Choice(tuple(DAYS)))
_DAY_LABELS = dict(enumerate(DAYS.values()))


def _time(name: str, description: str, unit: str, offset: int, *, of_day: bool = False) -> Field:
    longest = {"min": 24 * 60 - 1, "s": 60 * 60 - 1}[unit]
    point = Setpoint(name, int, description, unit=unit, min=0, max=longest, time_of_day=of_day)
    return Field(point, offset, _TIME)


def _session(name: str, what: str, offset: int, duration_unit: str) -> tuple[Field, ...]:
    enabled = Setpoint(f"{name}.enabled", bool, f"{what}: enabled")
    days = Setpoint(f"{name}.days", int, f"{what}: days", labels=_DAY_LABELS)
    return (
        Field(enabled, offset, _YES_OR_NO),
        Field(days, offset + 1, _DAYS),
        _time(f"{name}.start", f"{what}: start, after midnight", "min", offset + 3, of_day=True),
        _time(f"{name}.duration", f"{what}: duration", duration_unit, offset + 7),
    )


def _water() -> Iterable[Field]:
    target = "Wanted water temperature; 0 turns control off"
    hysteresis = "Hysteresis of the water temperature"
    yield Field(
        Setpoint("water.setpoint", float, target, unit="°C", min=15, max=50, also=(0,), step=0.1),
        0,
        Scaled(Number(3), 0.1),
    )
    yield Field(
        Setpoint("water.hysteresis", float, hysteresis, unit="°C", min=0.1, max=9.9, step=0.1),
        3,
        Scaled(Number(2), 0.1),
    )


def _shift_pumps() -> Iterable[Field]:
    for n in (1, 2):
        yield _mask(f"filtration.shift{n}.pumps", f"Pumps of filtration shift {n}", 2 * (n - 1))


def _backwash_times() -> Iterable[Field]:
    yield _time("backwash.duration", "Length of a backwash", "s", 0)
    yield _time("backwash.rinse_duration", "Length of the rinse that settles the filter", "s", 4)


def _backwash_groups() -> Iterable[Field]:
    for n in BACKWASH_GROUPS:
        yield _mask(f"backwash.group{n}.pumps", f"Pumps of backwash group {n}", 4 * (n - 1))
        yield _mask(f"backwash.group{n}.valves", f"Valves of backwash group {n}", 4 * (n - 1) + 2)


def _filtration_sessions() -> Iterable[Field]:
    for n in SESSIONS:
        offset = SESSION_SIZE * (n - 1)
        yield from _session(f"filtration.session{n}", f"Filtration session {n}", offset, "min")


def _backwash_sessions(group: int, size: int) -> Iterable[Field]:
    """The group's digit comes first. A short session has no duration."""
    for n in SESSIONS:
        name, what = f"backwash.group{group}.session{n}", f"Backwash group {group}, session {n}"
        fields = _session(name, what, 1 + size * (n - 1), "s")
        yield from fields if size == SESSION_SIZE else fields[:-1]


def _auxiliary_sessions() -> Iterable[Field]:
    for n in AUXILIARIES:
        yield from _session(f"auxiliary{n}", f"Auxiliary device {n}", SESSION_SIZE * (n - 1), "min")


_PUMPS = _mask("filtration.pumps", "Pumps that filter", 0)
_SHIFT_LENGTH = Field(
    Setpoint("filtration.shift_length", int, "Length of a shift", unit="d", min=1, max=30),
    0,
    Lenient(Number(2)),
)
_TYPE = Field(
    Setpoint("filtration.type", int, "Filtration type", labels={0: "continuous", 1: "periodic"}),
    0,
    Choice((b"C", b"P")),
)
_CLOCK = Field(Setpoint("clock", datetime, "The unit's clock", step=60, setting=False), 0, Clock())

SHORT_SCHEDULE_SIZE = 1 + SHORT_SESSION_SIZE * len(SESSIONS)
LONG_SCHEDULE_SIZE = 1 + SESSION_SIZE * len(SESSIONS)
_SCHEDULE_SIZES = (SHORT_SCHEDULE_SIZE, LONG_SCHEDULE_SIZE)
# The maker's table has eight sessions, and one of its dialogues seven.
_SFLT_SIZES = (SESSION_SIZE * 7, SESSION_SIZE * 8)
_AUXILIARY_SIZES = range(0, SESSION_SIZE * len(AUXILIARIES) + 1, SESSION_SIZE)

SETTINGS = {
    setting.block: setting
    for setting in (
        _setting("water", "TEMP", lenient(*_water()), Query("TEMP", [5])),
        _setting("filtration_pumps", "PFLT", [_PUMPS], STATUS_WORD, slice(101, 103)),
        _setting("shift_pumps", "PSFT", _shift_pumps(), STATUS_WORD, slice(103, 107)),
        _setting("shift_length", "LSFT", [_SHIFT_LENGTH], STATUS_WORD, slice(107, 109)),
        _setting("backwash_times", "LWSH", _backwash_times(), Query("LWSH", [8])),
        _setting("backwash_groups", "PVWH", _backwash_groups(), Query("PVWH", [24], optional=True)),
        _setting("filtration_schedule", "SFLT", _filtration_sessions(), Query("SFLT", _SFLT_SIZES)),
        *(
            _setting(
                f"backwash_schedule{group}",
                "SWHG",
                _backwash_sessions(group, SESSION_SIZE),
                Query("SWHG", _SCHEDULE_SIZES, b"%d" % group, optional=True),
            )
            for group in BACKWASH_GROUPS
        ),
        _setting(
            "auxiliary_schedule",
            "SDEQ",
            _auxiliary_sessions(),
            Query("SDEQ", _AUXILIARY_SIZES, optional=True),
        ),
        _setting("filtration_type", "FLTT", [_TYPE], None),
        _setting("clock", "TIME", [_CLOCK], None),
    )
}


@cache
def _short_schedule(group: int) -> tuple[Field, ...]:
    return tuple(_backwash_sessions(group, SHORT_SESSION_SIZE))


def layout(setting: Setting, data: bytes) -> tuple[Field, ...]:
    """The fields of this data: a backwash schedule comes in two layouts."""
    if setting.command == "SWHG" and len(data) == SHORT_SCHEDULE_SIZE:
        return _short_schedule(int(data[:1]))
    return setting.fields


class Order(NamedTuple):
    """A mode command."""

    description: str
    command: str
    leads_to: tuple[Mode, ...]
    argument: bytes = b""
    bars: tuple[str, ...] = ()
    """The commands that the maker's document rules out in the mode that it leads to."""


_BARRED_BY_FILTRATION = ("AUTO", "WSHG", "PFLT", "PSFT", "SFLT")
_BARRED_BY_BACKWASH = ("AUTO", "FILT", "WSHG", "TEMP", "LWSH", "PVWH", "SWHG")
FILTERING = (Mode.CONTINUOUS_FILTRATION, Mode.PERIODIC_FILTRATION)
ORDERS = {
    "command.auto": Order("Run by the schedules", "AUTO", (Mode.AUTOMATIC,)),
    "command.stop": Order("Stop everything, the pumps too", "STOP", (Mode.STOPPED,)),
    "command.filtration": Order(
        "Start manual filtration", "FILT", FILTERING, bars=_BARRED_BY_FILTRATION
    ),
    **{
        f"command.backwash{n}": Order(
            f"Backwash group {n}", "WSHG", (Mode.BACKWASH,), b"%d" % n, _BARRED_BY_BACKWASH
        )
        for n in BACKWASH_GROUPS
    },
}

AVAILABLE_COMMANDS = Query("ENCD", range(0, 4 * len(AVAILABLE) + 1, 4))
TOTALS = Query("STAT", [65])


@cache
def status_block(current_scale: float) -> Block:
    """The scale sets the range of the currents."""
    fields = status_fields(DEFAULT_ENCODING, current_scale)
    return _block("status", Pace.LIVE, (f.point for f in fields), STATUS_WORD)


STATUS = status_block(DEFAULT_CURRENT_SCALE)
AVAILABILITY = _block("available", Pace.LIVE, AVAILABLE.values(), AVAILABLE_COMMANDS)
STATISTICS = _block("statistics", Pace.SETTINGS, (f.point for f in STATISTICS_FIELDS), TOTALS)
COMMANDS = Block(
    "commands",
    Pace.NEVER,
    tuple(Command(name, bool, order.description) for name, order in ORDERS.items()),
    resend=False,
)


@cache
def blocks(current_scale: float) -> tuple[Block, ...]:
    return (status_block(current_scale), AVAILABILITY, STATISTICS, *SETTINGS, COMMANDS)
