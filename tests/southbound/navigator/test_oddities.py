"""What the protocol leaves open costs a healthy unit one point at most."""

import pytest

from southbound import CorruptReply
from southbound.navigator import DRIVER
from southbound.navigator.frames import Frame
from tests.support.transcript import scripted

CODE = DRIVER.example_options["access_code"].encode()
STATUS = " " * 80 + "000000DCDCDC03030324201010207ASP0000"


def exchange(name, reply, data="", reply_name=None):
    asked = Frame("M", 2, 1, name, data.encode()).encode(CODE)
    answer = Frame("Z", 1, 2, reply_name or name, reply.encode()).encode(CODE)
    return f">> {asked.hex()}\n<< {answer.hex()}\n"


def status(offset, text):
    return exchange("SWRD", STATUS[:offset] + text + STATUS[offset + len(text) :])


async def read(point, transcript):
    async with scripted(DRIVER.example(), transcript, timeout=10) as device:
        return await device.read(device.driver.block_of[point])


def without_value(values):
    return {name for name, value in values.items() if value is None}


async def write(point, value, name, before, after):
    transcript = exchange(name, before) + exchange("ENCD", name)
    transcript += exchange(name, name, after, "CDOK") + exchange(name, after) * 2
    async with scripted(DRIVER.example(), transcript, timeout=10) as device:
        return (await device.write({point: value}, deadline=60))[point].error


@pytest.mark.parametrize(
    ("offset", "text", "points"),
    [
        (88, "    ", {"supply.voltage2", "supply.voltage3"}),
        (109, "0", {"valve_type"}),
        (114, "K3", {"error_code"}),
        (103, "    ", {"filtration.shift1.pumps", "filtration.shift2.pumps"}),
        (107, "--", {"filtration.shift_length"}),
    ],
)
async def test_an_odd_field_of_the_status_spoils_only_its_own_points(offset, text, points):
    assert without_value(await read(min(points), status(offset, text))) == points


async def test_a_status_in_another_layout_is_not_believed():
    with pytest.raises(CorruptReply, match="layout"):
        await read("mode", status(106, "ASP0000000"))


async def test_statistics_of_a_process_that_the_unit_lacks_have_no_value():
    counted = "0000010000100"
    transcript = exchange("STAT", counted * 2 + " " * 13 + counted * 2)
    assert without_value(await read("statistics.refill.count", transcript)) == {
        "statistics.disinfection.count",
        "statistics.disinfection.duration",
    }


async def test_a_session_that_was_never_set_can_be_read_and_set():
    used, fresh = "YWD20000100", "N0000000000"
    values = await read("auxiliary1.days", exchange("SDEQ", used + fresh))
    assert without_value(values) == {"auxiliary2.days"}
    assert await write("auxiliary2.days", 1, "SDEQ", used + fresh, used + "NMO00000000") is None


async def test_a_filtration_schedule_of_seven_sessions_is_written_back_as_seven():
    before, after = ("YWD20000100" * 6 + last for last in ("NWD22000100", "YWD22000100"))
    assert await write("filtration.session7.enabled", True, "SFLT", before, after) is None
