"""Turns a user's table into a daily schedule, or says which row is wrong."""

import re
import struct
from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Decimal
from typing import NamedTuple

from southbound import InvalidValue, Row, Table
from southbound.pwm import frames
from southbound.pwm.codecs import to_level
from southbound.pwm.points import MAX_RECORDS

MIN_RECORDS = 2
MIN_INTERVAL = 5
"""Minutes between records."""
DAY = 24 * 60

_TIME = re.compile(r"([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9]))?\s*([ap]m)?", re.IGNORECASE)
_PERCENT = re.compile(r"([0-9]{1,9}(?:[.,][0-9]{1,20})?(?:[eE][-+]?[0-9]{1,2})?)\s*%?")
_DAY_FRACTION = re.compile(r"0[.,][0-9]{1,20}|[0-9](?:[.,][0-9]{1,20})?[eE]-0?[1-4]")
_LIKE_A_TIME = re.compile(r"[0-9]+:[0-9:]*\s*(?:[ap]m)?", re.IGNORECASE)
_LIKE_A_NUMBER = re.compile(r"[-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?\s*%?")
_TIME_HEADING = re.compile(r"(?:time|время)(?:\s*[,(].*)?", re.IGNORECASE)
_CHANNEL_HEADING = re.compile(
    r"(?:channel|ch|канал)?[\s_.#№]*([0-9]{1,3})(?:\.brightness)?[\s,]*(?:%|\(.*\))?", re.IGNORECASE
)


class ScheduleRecord(NamedTuple):
    minute: int
    """Since midnight."""
    levels: tuple[int, ...]


class _Layout(NamedTuple):
    time: int
    channels: Sequence[int]
    width: int


def checksum(schedule: Sequence[ScheduleRecord]) -> int:
    """What GH is assumed to report for this schedule."""
    words = [word for minute, levels in schedule for word in (*levels, minute)]
    return frames.checksum(struct.pack(f"<{len(words)}H", *words))


def read_schedule(table: Table, channels: int) -> list[ScheduleRecord]:
    """Raises InvalidValue, naming the row, for anything that the controller would not take."""
    header, rows = _header_and_data(table.rows)
    layout = (
        _layout(header, channels) if header else _Layout(0, range(1, channels + 1), channels + 1)
    )
    schedule: list[ScheduleRecord] = []
    colons = any(":" in "".join(row.cells[layout.time :][:1]) for row in rows)
    for row in rows:
        try:
            entry = _entry(row.cells, layout, colons)
        except ValueError as error:
            raise _wrong(row, str(error)) from None
        if schedule and entry.minute < schedule[-1].minute + MIN_INTERVAL:
            time = row.cells[layout.time]
            raise _wrong(row, f"{time} must be at least {MIN_INTERVAL} min after the row before")
        if len(schedule) == MAX_RECORDS:
            raise _wrong(row, f"the controller holds at most {MAX_RECORDS} times")
        schedule.append(entry)
    if len(schedule) < MIN_RECORDS:
        problem = f"at least {MIN_RECORDS} rows must have a time and a percent for each channel"
        raise (
            _wrong(table.rows[-1], problem) if table.rows else InvalidValue(f"schedule: {problem}")
        )
    return schedule


def _wrong(row: Row, problem: str) -> InvalidValue:
    return InvalidValue(f"schedule row {row.line}: {problem}")


def _header_and_data(rows: Sequence[Row]) -> tuple[Row | None, Sequence[Row]]:
    """A row with anything like a time, or with two numbers, is data and never a title."""
    header, start = None, 0
    for index, row in enumerate(rows):
        if any(_LIKE_A_TIME.fullmatch(cell) for cell in row.cells):
            break
        numbers = sum(bool(_LIKE_A_NUMBER.fullmatch(cell)) for cell in row.cells)
        channels = sum(bool(_CHANNEL_HEADING.fullmatch(cell)) for cell in row.cells)
        if any(_TIME_HEADING.fullmatch(cell) for cell in row.cells) and any(row.cells[1:]):
            header, start = row, index + 1
        elif numbers > 1:
            break
        elif channels > 1:
            raise _wrong(row, "the header has no column named 'time'")
        elif header is None:
            start = index + 1
    return header, rows[start:]


def _layout(header: Row, channels: int) -> _Layout:
    names = [f"channel{number}" for number in range(1, channels + 1)]
    columns: dict[str, int] = {}
    for column, cell in enumerate(header.cells):
        if found := _CHANNEL_HEADING.fullmatch(cell):
            name = f"channel{int(found[1])}"
            if name not in names:
                raise _wrong(header, f"this unit has channels 1 to {channels}, and no {cell!r}")
        elif _TIME_HEADING.fullmatch(cell):
            name = "time"
        else:
            continue
        if columns.setdefault(name, column) != column:
            raise _wrong(header, f"the header has two columns for {name}")
    if missing := [name for name in names if name not in columns]:
        raise _wrong(header, f"the header has no column for {', '.join(missing)}")
    return _Layout(columns["time"], [columns[name] for name in names], len(header.cells))


def _entry(cells: Sequence[str], layout: _Layout, colons: bool) -> ScheduleRecord:
    # A decimal comma in a comma-separated file shifts the rest of its row.
    if any(cells[layout.width :]):
        count = len(layout.channels)
        raise ValueError(f"more than {layout.width} columns; this unit has {count} channels")
    cells = [*cells, *[""] * layout.width]
    minute = _minute(_as_clock(cells[layout.time], colons))
    return ScheduleRecord(
        minute, tuple(_level(cells[c], n) for n, c in enumerate(layout.channels, 1))
    )


def _as_clock(cell: str, colons: bool) -> str:
    """A spreadsheet shows a time that has lost its format as a fraction of a day."""
    if not _DAY_FRACTION.fullmatch(cell):
        return cell
    if colons and re.fullmatch("0[.,][0-5][0-9]", cell):
        raise ValueError(f"{cell} could be 00:{cell[2:]} or a fraction of a day; use a colon")
    minutes = float(cell.replace(",", ".")) * DAY
    if abs(minutes - round(minutes)) > 0.1:
        raise ValueError(f"{cell} of a day is not a whole minute; write the time like 6:00")
    return "{}:{:02}".format(*divmod(round(minutes), 60))


def _minute(cell: str) -> int:
    found = _TIME.fullmatch(cell)
    if not found or (found[4] and not 1 <= int(found[1]) <= 12):
        raise ValueError(f"{cell[:40]!r} is not a time such as 6:00")
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    if found[4]:
        hour = hour % 12 + (12 if found[4].lower() == "pm" else 0)
    if second:
        raise ValueError(f"{cell} is not a whole minute")
    if not 0 < hour * 60 + minute < DAY:
        raise ValueError(f"{cell} is outside the controller's day, 00:01 to 23:59")
    return hour * 60 + minute


def _level(cell: str, channel: int) -> int:
    if not cell:
        raise ValueError(f"channel {channel} has no value")
    found = _PERCENT.fullmatch(cell)
    if not found or (percent := Decimal(found[1].replace(",", "."))) > 100:
        raise ValueError(f"channel {channel}: {cell[:40]!r} is not a percent from 0 to 100")
    return to_level(float(percent.quantize(Decimal("0.01"), ROUND_HALF_UP)))
