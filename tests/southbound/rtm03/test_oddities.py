"""A unit that is new, or partly out of order, keeps what it can still tell."""

from datetime import UTC, datetime

from southbound import NotSupported
from southbound.rtm03 import DRIVER
from southbound.rtm03.frames import build
from tests.support.transcript import scripted

CANNOT_READ = "E1 03"


def unit(*exchanges):
    lines = (
        f"{mark} {build(5, bytes.fromhex(body), 'little').hex()}"
        for exchange in exchanges
        for mark, body in zip((">>", "<<"), exchange, strict=True)
    )
    return scripted(DRIVER(5, {"crc_order": "little"}), "\n".join(lines), timeout=5)


async def read(device, name):
    return await device.read(device.driver.block_of[name])


async def test_a_clock_that_cannot_be_read_has_no_value_and_can_be_set():
    failed, time = ("07", CANNOT_READ), "05 06 07 08 02 19 00 00"
    async with unit(failed, failed, ("7F", "E2"), (f"82 {time}", "E2"), ("07", f"07 {time}")) as rt:
        assert await read(rt, "clock") == {"clock": None}
        results = await rt.write({"clock": datetime(2025, 2, 8, 7, 6, 5, tzinfo=UTC)}, deadline=60)
    assert results["clock"].error is None


async def test_erased_coefficients_are_absent_and_not_written():
    erased, name = ("24 03 00", "24 03 00" + "FF" * 10), "circuit3.averaging.room_time"
    async with unit(erased, erased) as device:
        assert await read(device, name) == {}
        assert isinstance((await device.write({name: 5}, deadline=60))[name].error, NotSupported)


async def test_an_error_archive_with_nothing_readable_is_absent():
    async with unit(("34 00 01", CANNOT_READ), ("34 01 01", CANNOT_READ)) as device:
        assert await read(device, "last_logged.time") == {}


async def test_a_damaged_first_slot_does_not_hide_the_newest_error():
    record = "00 00 00 01 01 18 00 00 {} 00 00 00 00 00 00 00 00 00 02 77"
    async with unit(
        ("34 00 01", CANNOT_READ),
        ("34 01 01", "34 01 01" + record.format("01")),
        ("34 02 01", "34 02 01" + record.format("08")),
    ) as device:
        assert (await read(device, "last_logged.time"))["last_logged.errors"] == 8
