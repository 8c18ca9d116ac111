"""The ring search, on EEPROM images that are built here and not by the simulator."""

import asyncio
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from southbound.art01 import archive
from southbound.art01.archive import Head, Ring

FIRST = datetime(2024, 1, 1)
EVER = datetime(2000, 1, 1), datetime(2100, 1, 1)
ERASED, ZEROS = b"\xff" * 16, bytes(16)
CORRUPT = bytes.fromhex("00 00 01 01 01 99 01 14 00 00 00 00 00 00 00 00")
LAYOUTS = pytest.mark.parametrize("size", [16, 32])


def hour(number):
    return FIRST + timedelta(hours=number)


def record(time):
    body = bytes.fromhex(f"{time:%M%H}0{time.isoweekday()}{time:%d%m%y} 01 14") + bytes(7)
    return body + bytes([sum(body) % 256])


class Eeprom:
    """Holds hourly records, numbered from 0."""

    def __init__(self, size, count, blank=ERASED):
        self.size, self.capacity = size, 0xF000 // size
        self.image = bytearray(blank * 0x1000)
        self.times = {}
        self.count = max(count - self.capacity, 0)
        self.reads = 0
        self.head = Head()
        while self.count < count:
            self.add()

    def add(self, time=None):
        time = time or hour(self.count)
        self.put(self.count, (record(time) + b"service data 123")[: self.size])
        self.times[self.count] = time
        self.times.pop(self.count - self.capacity, None)
        self.count += 1

    def put(self, number, data):
        address = 0x1000 + number % self.capacity * self.size
        self.image[address : address + len(data)] = data
        self.times.pop(number, None)

    async def read(self, address):
        assert 0x1000 <= address <= 0xFFF8
        self.reads += 1
        return bytes(self.image[address : address + 8])

    async def newest(self, **options):
        self.reads = 0
        entry = await self.head.newest(Ring(self.read, **options))
        return entry and entry.time

    async def between(self, since, until, limit=10_000, progress=lambda done, total: None):
        self.reads = 0
        ring = Ring(self.read)
        newest = await self.head.newest(ring)
        return [e.time for e in await ring.between(newest, since, until, limit, progress)]


async def test_a_literal_record():
    eeprom = Eeprom(16, 0)
    eeprom.put(0, bytes.fromhex("30 16 02 14 01 03 85 48 11 F4 22 33 44 55 80 A0"))
    assert (await Ring(eeprom.read).find_newest()).values() == {
        "time": datetime(2003, 1, 14, 16, 30),
        "temperature1": 72,
        "temperature3": -12,
        "temperature8": -128,
    }


@pytest.mark.parametrize("blank", [ERASED, ZEROS, CORRUPT])
async def test_an_empty_archive(blank):
    eeprom = Eeprom(16, 0, blank)
    assert await eeprom.newest() is None
    assert eeprom.reads <= 20


@LAYOUTS
@pytest.mark.parametrize("blank", [ERASED, ZEROS])
@pytest.mark.parametrize("count", [1, 2, 3, 100, 1919, 1920, 1921, 3839, 3840, 3841, 5000])
async def test_every_filling_is_read_whole_and_searched_quickly(size, blank, count):
    eeprom = Eeprom(size, count, blank)
    assert await eeprom.newest() == hour(count - 1)
    assert eeprom.reads <= 90
    assert await eeprom.between(*EVER) == list(eeprom.times.values())
    assert eeprom.reads <= 3 * count + 20


@LAYOUTS
async def test_a_span_is_found_by_bisection(size):
    eeprom = Eeprom(size, 5000)
    assert await eeprom.between(hour(3835), hour(3844)) == [hour(n) for n in range(3835, 3845)]
    assert eeprom.reads <= 120
    assert await eeprom.between(hour(0), hour(4000), limit=2) == [hour(3999), hour(4000)]
    assert await eeprom.between(hour(0), hour(10)) == []
    assert await eeprom.between(hour(6000), hour(7000)) == []
    assert eeprom.reads <= 20


@LAYOUTS
@pytest.mark.parametrize("count", [10, 3835])
async def test_a_known_head_is_followed_cheaply_and_round_the_end(size, count):
    eeprom = Eeprom(size, count)
    await eeprom.newest()
    for _ in range(10):
        eeprom.add()
        for most in (10, 7):
            assert await eeprom.newest() == hour(eeprom.count - 1)
            assert eeprom.reads <= most


@LAYOUTS
async def test_the_head_is_followed_past_a_corrupt_record_and_a_long_absence(size):
    eeprom = Eeprom(size, 100)
    await eeprom.newest()
    eeprom.add()
    eeprom.put(100, CORRUPT)
    assert await eeprom.newest() == hour(99)
    eeprom.add()
    assert await eeprom.newest() == hour(101)
    for _ in range(500):
        eeprom.add()
    assert await eeprom.newest() == hour(601)
    assert eeprom.reads <= 120


async def test_a_cleared_archive_is_noticed():
    eeprom = Eeprom(16, 100)
    await eeprom.newest()
    eeprom.image = Eeprom(16, 3).image
    assert await eeprom.newest() == hour(2)
    eeprom.image = Eeprom(16, 0).image
    assert await eeprom.newest() is None


async def test_a_head_that_stays_put_is_searched_for_again(monkeypatch):
    eeprom = Eeprom(16, 100)
    await eeprom.newest()
    eeprom.image = Eeprom(16, 200).image
    eeprom.put(100, ERASED * 10)
    assert await eeprom.newest() == hour(99)
    later = archive.monotonic() + archive.SEARCH_AGAIN
    monkeypatch.setattr(archive, "monotonic", lambda: later)
    assert await eeprom.newest() == hour(199)


@LAYOUTS
@pytest.mark.parametrize(
    "lost",
    [range(3840, 3843), range(3900, 3960), range(4998, 5000), range(1160, 1200), range(3080, 3130)],
    ids=["first slots", "long run", "newest", "oldest of 3840", "oldest of 1920"],
)
async def test_runs_of_erased_records(size, lost):
    eeprom = Eeprom(size, 5000)
    for number in set(lost) & eeprom.times.keys():
        eeprom.put(number, ERASED)
    assert await eeprom.between(*EVER) == list(eeprom.times.values())


async def test_the_hour_that_autumn_repeats():
    eeprom = Eeprom(16, 100)
    for minutes in [*range(0, 60, 10), *range(0, 120, 10)]:
        eeprom.add(hour(100) + timedelta(minutes=minutes))
        assert await eeprom.newest() == hour(100) + timedelta(minutes=minutes)
    span = hour(100) + timedelta(minutes=20), hour(100) + timedelta(minutes=30)
    assert await eeprom.between(*span) == [*span, *span]


async def test_a_record_made_during_a_long_read_is_not_returned_as_the_oldest():
    eeprom = Eeprom(16, 5000)
    times = await eeprom.between(*EVER, progress=lambda done, _: done <= 10 and eeprom.add())
    assert times == [hour(n) for n in range(1170, 5000)]


async def test_service_data_that_looks_like_records_can_be_ruled_out():
    eeprom = Eeprom(32, 10)
    eeprom.put(9, record(hour(9)) + record(hour(99)))
    assert await eeprom.newest(even_slots_only=True) == hour(9)


@settings(max_examples=60)
@given(
    size=st.sampled_from([16, 32]),
    count=st.integers(5, 8000),
    holes=st.dictionaries(st.integers(0, 1279), st.sampled_from([ERASED, ZEROS, CORRUPT])),
    age=st.integers(0, 4000),
    length=st.integers(0, 50),
    limit=st.integers(1, 60),
)
def test_any_span_of_any_ring_with_holes(size, count, holes, age, length, limit):
    eeprom = Eeprom(size, count)
    for place, content in holes.items():
        if (number := count - 1 - 3 * place) in eeprom.times:
            eeprom.put(number, content)
    since, until = hour(count - age - length), hour(count - age)
    expected = [time for time in eeprom.times.values() if since <= time <= until][-limit:]
    assert asyncio.run(eeprom.between(since, until, limit)) == expected
    assert asyncio.run(eeprom.newest()) == max(eeprom.times.values())
