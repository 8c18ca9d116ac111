from datetime import datetime

import pytest

from southbound import Busy, CorruptReply
from southbound.navigator.history import Page, dated, read_log


def entries(count):
    return [b"01010000%-20d" % n for n in range(count)]


def pages_of(log, base=1, padded=True):
    async def read_page(asked):
        index = asked - base
        if not 0 <= index < len(log):
            index = max(len(log) - 8, 0)
        elif not padded:
            index = min(index, max(len(log) - 8, 0))
        data = b"%02d" % (index + base) + b"".join(log[index : index + 8])
        return Page.decode(data.ljust(226), asked)

    return read_page


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9, 16, 35, 99])
@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize("padded", [True, False])
async def test_each_event_comes_once(count, base, padded):
    found = await read_log(pages_of(entries(count), base, padded), lambda so_far: False)
    assert [entry for entry in found if entry.strip()] == entries(count)


async def test_reading_stops_when_there_are_enough():
    assert await read_log(pages_of(entries(99)), lambda so_far: len(so_far) > 10) == entries(16)


def growing(log, times):
    """Adds an event after a page has been read."""
    arrivals = [b"01020000new%-17d" % n for n in range(times)]

    def enough(so_far):
        if arrivals:
            log.insert(0, arrivals.pop())
        return False

    return enough


async def test_an_event_during_the_read_doubles_nothing():
    log = entries(15)
    assert await read_log(pages_of(log), growing(log, 1)) == log


async def test_a_log_that_never_rests_is_busy():
    log = entries(15)
    with pytest.raises(Busy):
        await read_log(pages_of(log), growing(log, 50))


def test_a_page_from_further_back_is_not_the_one_asked_for():
    with pytest.raises(CorruptReply, match="asked for event 1, but got event 28"):
        Page.decode(b"28", 1)


def test_years_keep_the_order_and_allow_for_a_wrong_clock():
    stamps = [b"03011205", b"10270210", b"10270250", b"11310000", b"00000000", b"12010000"]
    assert [event.time for event in dated(stamps, datetime(2025, 3, 1, 12), "cp1251")] == [
        datetime(2025, 3, 1, 12, 5),
        datetime(2024, 10, 27, 2, 10),
        datetime(2024, 10, 27, 2, 50),
        datetime(2023, 12, 1),
    ]
