"""The extremes of each series in each five minutes, so that a plot need not read every value.

They are only a cache: where one is missing, the values are read. Triggers in the file drop a
summary when its values change, so it stays true under a release that does not know of it.
"""

import sqlite3
from collections.abc import Iterator
from typing import Any, NamedTuple

from gateway.core.history.rows import SECOND

PERIOD = 300 * SECOND
# Fewer values are read quickly enough, and their summaries would only take their room.
FEWEST = 10
TABLES = f"""
    CREATE TABLE summaries (
        series INTEGER, period INTEGER, low, high, gap INTEGER, PRIMARY KEY (series, period)
    ) WITHOUT ROWID;
    CREATE TABLE summarised (id INTEGER, time INTEGER);
    INSERT INTO summarised VALUES (0, 0);
    CREATE TRIGGER sample_added AFTER INSERT ON samples BEGIN
        DELETE FROM summaries WHERE series = new.series AND period = new.time / {PERIOD};
    END;
    CREATE TRIGGER sample_dropped AFTER DELETE ON samples BEGIN
        DELETE FROM summaries WHERE series = old.series AND period = old.time / {PERIOD};
    END;
"""
GOOD_VALUE = "CASE quality WHEN 'good' THEN value END"
OF_VALUES = f"""
    SELECT min({GOOD_VALUE}), max({GOOD_VALUE}), count({GOOD_VALUE}) < count(*), count(*)
    FROM samples WHERE series = ? AND time >= ? AND time < ?
"""


class Summary(NamedTuple):
    low: float | None
    high: float | None
    """Of the good values."""
    gap: bool
    """Some value was not good."""


def exist(db: sqlite3.Connection) -> bool:
    return bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = 'summaries'").fetchone())


def make_some(db: sqlite3.Connection, now: int, most: int) -> bool:
    """For the next `most` values, as far as their periods are over. False once there are none."""
    if not exist(db):
        try:
            db.executescript(f"BEGIN; {TABLES} COMMIT;")
        finally:
            db.rollback()
    # The numbers start again in a table that was emptied; the time tells its samples apart.
    done = db.execute("SELECT id FROM summarised JOIN samples USING (id, time)").fetchone()
    following = "SELECT id, time, series FROM samples WHERE id > ? ORDER BY id LIMIT ?"
    periods, last = set(), None
    for number, time, series in db.execute(following, (done[0] if done else 0, most)).fetchall():
        if time // PERIOD == now // PERIOD:
            break
        periods.add((series, time // PERIOD))
        last = number, time
    if last is None:
        return False
    with db:
        for series, period in periods:
            if period > 0 and not _stored(db, series, period, period + 1):
                span = period * PERIOD, (period + 1) * PERIOD
                *summary, count = db.execute(OF_VALUES, (series, *span)).fetchone()
                if count >= FEWEST:
                    row = series, period, *summary
                    db.execute("INSERT INTO summaries VALUES (?, ?, ?, ?, ?)", row)
        db.execute("UPDATE summarised SET id = ?, time = ?", last)
    return True


def covering(
    db: sqlite3.Connection, series: int, start: int, end: int, cached: bool
) -> Iterator[Summary]:
    """Together, of all values from `start` to just short of `end`. `cached` is `exist(db)`."""
    whole = -(-start // PERIOD), end // PERIOD
    for period, *summary in _stored(db, series, *whole) if cached and whole[0] < whole[1] else ():
        if start < period * PERIOD:
            yield _of_values(db, series, start, period * PERIOD)
        yield Summary(*summary)
        start = (period + 1) * PERIOD
    if start < end:
        yield _of_values(db, series, start, end)


def _stored(db: sqlite3.Connection, series: int, first: int, beyond: int) -> list[Any]:
    return db.execute(
        "SELECT period, low, high, gap FROM summaries"
        " WHERE series = ? AND period >= ? AND period < ? ORDER BY period",
        (series, first, beyond),
    ).fetchall()


def _of_values(db: sqlite3.Connection, series: int, start: int, end: int) -> Summary:
    return Summary(*db.execute(OF_VALUES, (series, start, end)).fetchone()[:3])
