"""For each driver: the kinds of unit to try, and how to repair the checksum of a mutated frame.

A repair takes the frame and the driver. For a reply it also gets the request and the reply before.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from fastcrc import crc8, crc16

from southbound import Row, Table, load_driver
from southbound.art01 import archive
from southbound.art01.formats import FORMATS
from southbound.art01.frames import SIZE, Code, checksum
from southbound.pwm.frames import seal
from southbound.pwm.points import SCHEDULE_MODE
from southbound.rtm03.frames import build


class Unit(NamedTuple):
    options: dict
    variant: dict
    holds: tuple = ()
    """Points to set on the simulator first, as pairs."""

    def simulator(self, driver):
        simulator = driver.simulator(**self.variant)
        for name, value in self.holds:
            simulator.set(name, value)
        return simulator


class Protocol(NamedTuple):
    name: str
    repair: Callable[..., bytes]
    units: list[Unit]
    arguments: dict[str, dict]
    """By action, those that have no default."""

    def driver(self, unit):
        kind = load_driver(self.name)
        return kind(kind.example_address, {**kind.example_options, **unit.options})


def _art01(frame, driver, request=b"", before=b""):
    if len(frame) < SIZE:
        return frame
    body = bytearray(frame[: SIZE - 1])
    if len(request) == SIZE and request[2] == Code.EEPROM:
        body[3:5] = request[3:5]
        address = int.from_bytes(request[3:5])
        if address >= archive.START and address % archive.SLOT_SIZE:
            body[-1] = checksum(before[5:13] + body[5:-1])  # a record's own sum spans two replies
    return bytes([*body, checksum(body)]) + frame[SIZE:]


def _navigator(frame, *_):
    return b"%s%04X#" % (frame[:-5], crc16.ibm_3740(frame[1:-5]))


def _on2(frame, driver, *_):
    def repaired(line):
        covered = line[1] if driver.options.crc_covers_start else line[1][1:]
        return b"%s%02X\r\n" % (line[1], crc8.nrsc_5(covered))

    if frame.startswith(b"\x01") and len(frame) > 5:  # a block of firmware
        return frame[:-2] + crc16.xmodem(frame[3:-2]).to_bytes(2)
    return re.sub(rb"([$#][^$#\n]*)..\r\n", repaired, frame)


def _pwm(frame, *_):
    return seal(frame[:-2]) if len(frame) > 2 else frame


def _rtm03(frame, driver, *_):
    order = "big" if driver.options.crc_order == "big" else "little"
    return build(frame[0], frame[1:-2], order) if frame else frame


_EVERY_FORMAT = [
    {"name": f"stored{index}", "address": 0x100 + 8 * index, "format": name}
    for index, name in enumerate(FORMATS)
]
_SCHEDULE = Table((Row(1, ("6:00", *["0"] * 10)), Row(2, ("18:00", *["75.5"] * 10))))

PROTOCOLS = (
    Protocol(
        "art01",
        _art01,
        [
            Unit({"eeprom_points": _EVERY_FORMAT}, {"serial": "12345", "records": "6"}),
            Unit(
                {"temperatures": "unsigned", "archive_layout": "extended"},
                {"serial": "1234", "records": "6", "layout": "extended", "n_reply": "ce"},
            ),
        ],
        {
            "eeprom.read": {"address": 0xFFF0, "count": 13},
            "discover": {"mask": "0001234*"},
            "address.get": {"serial_number": "12345"},
            "address.set": {"serial_number": "12345", "address": 9},
        },
    ),
    Protocol(
        "navigator",
        _navigator,
        [
            Unit({}, {}),
            Unit(
                {"model": "standard", "encoding": "utf-8"},
                {"mode": "auto", "layout": "short", "receipt": "argument", "status_size": "116"},
            ),
        ],
        {"assign_address": {"address": 3}},
    ),
    Protocol(
        "on2",
        _on2,
        [
            Unit({"max_age": 3}, {}),
            Unit(
                {"max_age": 3, "acknowledge_status": True, "crc_covers_start": False},
                {"channels": "4", "start": "standby", "high_limit": "true"},
            ),
        ],
        {"upload_firmware": {"image": bytes(200)}},
    ),
    Protocol(
        "pwm",
        _pwm,
        [
            Unit({}, {}),
            Unit({"inverted_reading": True}, {"edition": "1.27"}, (("mode", SCHEDULE_MODE),)),
        ],
        {
            "override": {"seconds": 5, "brightness": 50},
            "schedule.upload": {"schedule": _SCHEDULE},
            "set_clock_calibration": {"value": -5},
            "set_pwm_divider": {"value": 100},
        },
    ),
    Protocol(
        "rtm03",
        _rtm03,
        [
            Unit({}, {"archive_slots": "4"}),
            Unit(
                {"crc_order": "big", "byte_order": "big", "first_circuit": 0},
                {"archive_slots": "4", "circuits": "1", "correction_frame": "38"},
            ),
        ],
        {
            "port.configure": {"port": 1, "baud": 4800},
            "eeprom.read": {"address": 100},
            "eeprom.write": {"address": 100, "data": "0A 1B"},
        },
    ),
)
