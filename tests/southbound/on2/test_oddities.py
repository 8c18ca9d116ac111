"""Odd answers from a station that is otherwise sound."""

import pytest

from southbound import CorruptReply, NoReply
from southbound.on2 import DRIVER, payloads
from southbound.on2.frames import Framing
from tests.support.transcript import scripted

FRAMING = Framing(DRIVER.example_address, True)
STATUS = "</CH=2/ST=E/O2=94.4;93.0/FL=10.1;9.0/II=00/IO=00/ER=00000000/PS=51;0/HR=9:42>"
SETTINGS = (
    "</OS=-2.2;+3.3/CD=3/RU=480/PS=40/WC=94.0/LL=93.8/LT=30/EC=4/TH=60/TL=50/VH=7.0/VL=5.0"
    "/PT=A/TO=50>"
)


def exchange(code, answer=None, data=""):
    request = FRAMING.frame("$", code, data)
    replies = [FRAMING.frame("#", code, answer)] if answer else []
    replies.append(FRAMING.done(request.crc))
    return f">> {bytes(request).hex()}\n<< {b''.join(map(bytes, replies)).hex()}\n"


def station(transcript):
    return scripted(DRIVER.example(), transcript, timeout=5)


async def read(transcript, name):
    async with station(transcript) as device:
        return await device.read(device.driver.block_of[name])


@pytest.mark.parametrize(
    ("usual", "odd", "point"),
    [
        ("94.4", "100.2", "oxygen1"),
        ("93.0", "-2.2", "oxygen2"),
        ("10.1", "104.0", "flow1"),
        ("PS=51", "PS=-1", "pressure1"),
        ("51;0", "51;65524", "pressure2"),
    ],
)
def test_a_sensor_beyond_its_range_spoils_only_its_own_point(usual, odd, point):
    expected = {**payloads.decode_status(STATUS), point: None}
    assert payloads.decode_status(STATUS.replace(usual, odd)) == expected


@pytest.mark.parametrize(
    ("usual", "odd", "name", "value"),
    [
        ("TL=50", "TL=-2", "tank_low", -2),
        ("VH=7.0", "VH=10.1", "valve_on_time", 10.1),
        ("CD=3", "CD=255", "compressor_delay", 255),
    ],
)
async def test_a_setting_beyond_its_range_is_believed_when_it_is_repeated(usual, odd, name, value):
    name = f"settings.{name}"
    assert (await read(exchange("HW", SETTINGS.replace(usual, odd)) * 2, name))[name] == value


async def test_a_setting_beyond_its_range_that_is_not_repeated_was_damage():
    transcript = exchange("HW", SETTINGS.replace("94.0", "14.0")) + exchange("HW", SETTINGS)
    with pytest.raises(CorruptReply, match="differ"):
        await read(transcript, "settings.low_limit")


async def test_a_setting_beyond_its_range_can_be_mended():
    name = "settings.overheat_temperature"
    transcript = exchange("HW", SETTINGS.replace("TO=50", "TO=0")) * 2
    async with station(transcript + exchange("TO", data="50") + exchange("HW", SETTINGS)) as device:
        assert (await device.write({name: 50}, deadline=60))[name].error is None


async def test_a_station_without_a_network_module_answers_with_et_alone():
    assert await read(exchange("MN"), "network.model") == {}


async def test_a_damaged_answer_does_not_pass_for_none():
    spoiled = exchange("MN", "<DS203>").replace(b"DS203".hex(), b"DT203".hex())
    async with scripted(DRIVER.example(), spoiled) as device:
        with pytest.raises(NoReply):
            await device.read(device.driver.block_of["network.model"])
