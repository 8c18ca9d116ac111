"""Reads an archive so that records of the hour that autumn repeats get their true instants.

A device stamps records with local time, so 02:30 may mean either of two instants. Their order
tells: where time steps back, the second pass begins. A range or a limit can cut that step off, so
such an hour is always read whole, with its neighbours, whatever part of it was asked for.
"""

import operator
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from typing import Any, NamedTuple

from southbound.actions import MAX_RECORDS, TIME_DOUBT, Record, Records
from southbound.link import Link
from southbound.local_time import RepeatedHour, both_instants, from_device, repeated_hour

NEIGHBOURHOOD = timedelta(hours=3)
# A device's clock may be this far ahead of the host's.
CLOCK_SLACK = timedelta(minutes=10)
TICK = timedelta(microseconds=1)
DOUBT = "it may be an hour off: the end of summer time repeats this hour"


class Placed(NamedTuple):
    instant: datetime
    sure: bool


def oldest_first(link: Link, logged: Iterable[Record]) -> list[Record]:
    """Sorts by `time` records that are in the order of their logging.

    Those of one minute keep that order, and so do those of the hour that autumn repeats.
    """

    def key(record: Record) -> datetime:
        hour = repeated_hour(_time(record), link._zone)
        return hour.start if hour else _time(record)

    return sorted(logged, key=key)


async def read_archive(
    run: Callable[..., Awaitable[Sequence[Record]]],
    asked: Mapping[str, object],
    accepted: Mapping[str, Any],
    zone: tzinfo | None,
) -> Records:
    """`accepted` has the arguments in local time; `asked` may have them as instants."""
    since, until, limit = accepted["since"], accepted["until"], accepted["limit"]
    first, last = repeated_hour(since, zone), repeated_hour(until, zone)
    inner = first.end if first else since, last.start - TICK if last else until
    found: Sequence[Record] = ()
    if inner[0] <= inner[1] or not (first or last):
        found = await run(since=inner[0], until=inner[1], limit=limit)
    parts: list[Record | RepeatedHour | None] = [first]
    for record in found:
        time = record.get("time")
        parts.append((isinstance(time, datetime) and repeated_hour(time, zone)) or record)
    records, doubts, done, unsure = Records(), [_doubt(found)], set(), 0
    for part in (*parts, last):
        if not isinstance(part, RepeatedHour):
            records += [from_device(part, zone)] if part else []
        elif part not in done:
            done.add(part)
            around = await run(
                since=part.start - NEIGHBOURHOOD, until=part.end + NEIGHBOURHOOD, limit=MAX_RECORDS
            )
            doubts.append(_doubt(around))
            low = _bound(asked.get("since"), since if part == first else part.start, zone, 0)
            high = _bound(asked.get("until"), until if part == last else part.end, zone, 1)
            inside = (record for record in around if part.holds(_time(record)))
            places = instants_in(part, list(map(_time, around)), zone, datetime.now(UTC))
            for record, (instant, sure) in zip(inside, places, strict=True):
                if not sure:
                    unsure += any(
                        low <= each <= high for each in both_instants(_time(record), zone)
                    )
                if low <= instant <= high:
                    dated = from_device(record, zone) | {"time": instant}
                    records.append(dated if sure else {**dated, TIME_DOUBT: DOUBT})
    reasons = [next(filter(None, doubts), "")]
    if unsure:
        reasons.append(f"records that may be an hour off, since summer time ended: {unsure}")
    return Records(records[-limit:] if done else records, "; ".join(filter(None, reasons)))


def instants_in(
    hour: RepeatedHour, times: Sequence[datetime], zone: tzinfo | None, now: datetime
) -> list[Placed]:
    """For those of `times` that lie in the hour. All are in the order of their logging."""
    inside = [time for time in times if hour.holds(time)]
    winter = [both_instants(time, zone)[1] for time in inside]
    before = [both_instants(time, zone)[0] for time in times if time < hour.start][-2:]
    after = [both_instants(time, zone)[0] for time in times if time >= hour.end][:2]

    def instants(turn: int) -> list[datetime]:
        """If the second pass begins with that record."""
        return [each - hour.shift * (index < turn) for index, each in enumerate(winter)]

    steps_back = [turn for turn in range(1, len(inside)) if inside[turn] < inside[turn - 1]]
    if len(steps_back) > 1:
        return [Placed(instant, False) for instant in instants(steps_back[0])]
    # A clock is taken to have been set back late only if it is seen to repeat itself.
    on_time = sum(operator.lt(*both_instants(time, zone)) for time in inside)
    repeats = [turn for turn in range(on_time + 1, len(inside)) if inside[turn] == inside[turn - 1]]
    turns = steps_back or [*range(on_time + 1), *repeats]
    # Nothing is logged in the future, and a periodic archive keeps its rhythm.
    latest = now + CLOCK_SLACK
    turns = [turn for turn in turns if max(instants(turn), default=now) <= latest] or turns
    turns = [
        turn
        for turn in turns
        if _is_even(before + instants(turn)) or _is_even(instants(turn) + after)
    ] or turns
    is_pair = on_time == 2 and inside[0] == inside[1]
    guess = min(turns, key=lambda turn: abs(turn - (1 if is_pair else on_time)))
    return [
        Placed(instant, not turns[0] <= index < turns[-1])
        for index, instant in enumerate(instants(guess))
    ]


def _is_even(instants: Sequence[datetime]) -> bool:
    """Whether they come at one period, all through a stretch that reaches beyond the hour."""
    steps = {later - earlier for earlier, later in pairwise(instants)}
    return len(instants) > 2 and len(steps) == 1 and instants[-1] - instants[0] > timedelta(hours=1)


def _bound(asked: object, local: datetime, zone: tzinfo | None, fold: int) -> datetime:
    """An end of the range as an instant. A naive one takes in both passes."""
    if isinstance(asked, datetime) and asked.tzinfo:
        return asked
    return both_instants(local, zone)[fold]


def _time(record: Record) -> datetime:
    time = record["time"]
    assert isinstance(time, datetime)
    return time


def _doubt(records: Sequence[Record]) -> str:
    return records.doubt if isinstance(records, Records) else ""
