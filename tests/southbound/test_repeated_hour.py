"""Archives in the night when summer time ends: Berlin's clocks go from 03:00 back to 02:00."""

import asyncio
from datetime import UTC, datetime, timedelta
from itertools import combinations_with_replacement
from zoneinfo import ZoneInfo

import pytest

from southbound import Line, LineSettings, load_driver
from southbound.local_time import repeated_hour
from southbound.navigator.history import Event
from southbound.repeated_hour import instants_in
from tests.support.dialling import URL, Modem, in_virtual_time

BERLIN = ZoneInfo("Europe/Berlin")
# Within the last year, since some logs keep none.
CHANGE = max(
    moment
    for year in (datetime.now().year - 1, datetime.now().year)
    for day in range(25, 32)
    if (moment := datetime(year, 10, day, 1, tzinfo=UTC)).isoweekday() == 7
    and moment < datetime.now(UTC) - timedelta(hours=6)
)
LOGS = {
    "archive.read": ("art01", lambda unit, time: unit.add_record(time, [1] * 8)),
    "archive.events": ("rtm03", lambda unit, time: unit.rings["events"].add(time, {})),
    "archive.visits": ("rtm03", lambda unit, time: unit.rings["visits"].add(time, {})),
    "archive.errors": ("rtm03", lambda unit, time: unit.rings["errors"].add(time, {})),
    "history": ("navigator", lambda unit, time: unit.pool.events.appendleft(Event(time, "Event"))),
}


def at(*minutes):
    return [CHANGE + timedelta(minutes=each) for each in minutes]


def local(moment):
    return moment.astimezone(BERLIN).replace(tzinfo=None, fold=0)


def erase_logs(name, unit):
    if name == "art01":
        unit.poke(0x1000, b"\xff" * 0xF000)
        unit._records = 0
    elif name == "navigator":
        unit.pool.events.clear()
    else:
        for ring in unit.rings.values():
            ring.records, ring.newest = [bytes(ring.log.size)] * len(ring.records), -1


def read(action, moments, questions, shown=local):
    name, add = LOGS[action]

    async def scenario(network):
        driver = load_driver(name).example()
        unit = driver.simulator()
        erase_logs(name, unit)
        for moment in moments:
            add(unit, shown(moment))
        async with Line(URL, [driver], LineSettings(hello=b"A"), timezone=BERLIN) as line:
            Modem(network, unit, hello=b"A")
            await asyncio.sleep(2)
            return [await line.devices[0].call(action, each) for each in questions]

    return in_virtual_time(scenario)


@pytest.mark.parametrize("action", LOGS)
@pytest.mark.parametrize("minutes", [(-120, -60, 0, 60), (-70, -50, -10, 5, 55, 80)])
def test_every_range_and_limit_gives_the_true_instants(action, minutes):
    moments = at(*minutes)
    questions = [
        {"since": since, "until": until, "limit": limit}
        for since, until in combinations_with_replacement(at(-130, -60, -30, 0, 30, 90), 2)
        for limit in (2, 100)
    ]
    for asked, records in zip(questions, read(action, moments, questions), strict=True):
        wanted = [moment for moment in moments if asked["since"] <= moment <= asked["until"]]
        assert [record["time"] for record in records] == wanted[-asked["limit"] :], asked
        assert not any("time_doubt" in record for record in records)


@pytest.mark.parametrize("action", LOGS)
@pytest.mark.parametrize("minutes", [(-120, -60, 0, 60, 120), (-70, -20, 3, 10, 70)])
def test_a_clock_that_is_set_back_five_minutes_late_still_gives_true_instants(action, minutes):
    def shown(moment):
        return local(moment) + timedelta(hours=CHANGE <= moment < at(5)[0])

    whole, later = ({"since": at(since)[0], "until": at(200)[0]} for since in (-200, 0))
    records, second_pass = read(action, at(*minutes), [whole, later], shown)
    assert [record["time"] for record in records] == at(*minutes)
    assert second_pass == records[2:]
    assert not any("time_doubt" in record for record in records)


@pytest.mark.parametrize("action", LOGS)
def test_a_record_that_order_cannot_place_says_so(action):
    whole, later = ({"since": at(since)[0], "until": at(200)[0]} for since in (-200, 0))
    records, second_pass = read(action, at(-100, 20, 70), [whole, later])
    assert ["time_doubt" in record for record in records] == [False, True, False]
    assert "summer time" in records.doubt
    assert "summer time" in second_pass.doubt


@pytest.mark.parametrize(
    ("minutes", "now", "sure"),
    [
        ((-120, -60), -20, [True]),  # the second 02:00 has not come yet
        ((-180, -120, -60, 0), 10, [True, True]),
        (
            (-120, -60, 60),
            900,
            [False, True],
        ),  # which 02:00 is missing?
        ((-100, -45, -45, 70), 900, [False, False, True]),  # two events in one minute
        ((-50, -10, -40, 5), 900, [False] * 4),  # the clock was set back twice
        ((-50, -10), 20, [True, True]),  # the second 02:50 has not come yet
    ],
)
def test_what_order_rhythm_and_the_present_tell(minutes, now, sure):
    times = list(map(local, at(*minutes)))
    hour = repeated_hour(local(CHANGE), BERLIN)
    placed = instants_in(hour, times, BERLIN, *at(now))
    assert [each.sure for each in placed] == sure
    inside = [moment for moment in at(*minutes) if hour.holds(local(moment))]
    assert all(each.instant == true for each, true in zip(placed, inside, strict=True) if each.sure)
