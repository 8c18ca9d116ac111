import asyncio
import itertools
from fnmatch import fnmatchcase

import pytest
from hypothesis import given
from hypothesis import strategies as st

from southbound import CorruptReply, Line, LineSettings, SimulatedLine
from southbound.art01 import DRIVER
from southbound.art01.addressing import find_serials


def search(answer):
    async def matches(mask):
        return answer(mask)

    return asyncio.run(find_serials(matches, "********", lambda done, total: None))


@given(st.sets(st.integers(0, 9999) | st.integers(0, 10**8 - 1), max_size=6))
def test_every_serial_number_is_found(numbers):
    serials = sorted(f"{number:08}" for number in numbers)
    assert search(lambda mask: any(fnmatchcase(serial, mask) for serial in serials)) == serials


@pytest.mark.parametrize("spoiled", ["********", "000001**", "7*******"])
def test_one_wrong_answer_is_put_right(spoiled):
    asked = []

    def answer(mask):
        asked.append(mask)
        return fnmatchcase("00000147", mask) != (mask == spoiled and asked.count(mask) == 1)

    assert search(answer) == ["00000147"]


def test_a_line_that_always_answers_ends_the_search():
    with pytest.raises(CorruptReply, match="noise"):
        search(lambda mask: True)


def test_a_serial_number_that_is_not_digits_is_reported():
    with pytest.raises(CorruptReply, match=r"0000\*\*\*\*"):
        search(lambda mask: fnmatchcase("0000A147", mask))


async def test_discovery_on_a_line_where_the_drivers_own_address_is_empty():
    units = [DRIVER(a).simulator(serial=s) for a, s in [(0, "141"), (127, "147"), (9, "5147")]]
    settings = LineSettings(timeout=5, reopen_after=0)  # silence must not pass for a stalled port
    async with (
        SimulatedLine(units) as bus,
        Line(await bus.on_tcp(), [DRIVER(5, {"search_wait": "0.05"})], settings) as line,
    ):
        device = line.devices[0]
        assert await device.call("discover", {"mask": "0000014*"}) == [
            {"serial_number": "00000141", "address": 0},
            {"serial_number": "00000147", "address": 127},
        ]
        assert (device.totals.commands, device.totals.errors) == (0, {})
        traffic = line.frames()
    pauses = [b.time - a.time for a, b in itertools.pairwise(traffic) if not any(a.data)]
    assert len(pauses) == 3
    assert min(pauses) > 0.5
