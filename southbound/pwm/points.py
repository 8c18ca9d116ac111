"""The controller's points, and the query that reads each block of them."""

import re
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import NamedTuple

from southbound import (
    Block,
    CorruptReply,
    Field,
    Measurement,
    Pace,
    Point,
    Reading,
    Setpoint,
    decode_fields,
)
from southbound.pwm.codecs import (
    Brightness,
    Digit,
    Number,
    decode_calibration,
    decode_clock,
    lacks_only_a_date,
)
from southbound.pwm.frames import QUERY_SIZE

SCHEDULE_MODE, MANUAL_MODE = 1, 2
EDITION_CHANNELS = {"1.23": 10, "1.27": 12}
MAX_CHANNELS = max(EDITION_CHANNELS.values())
MAX_RECORDS = 79
POWER_ON_PERCENT = 10.0

MODE = Setpoint(
    "mode",
    int,
    "What sets the brightness",
    labels={SCHEDULE_MODE: "schedule", MANUAL_MODE: "manual"},
    setting=False,
)
DIMMED = Measurement("overheat.dimmed", bool, "The lamp is hot and has been dimmed", fault=500)
SHUTDOWN = Measurement("overheat.shutdown", bool, "The lamp overheated and is off", fault=900)
CHANNELS = tuple(
    Setpoint(
        f"channel{number}.brightness",
        float,
        f"Brightness of channel {number}; writable in manual mode",
        unit="%",
        min=0,
        max=100,
        step=0.01,
        setting=False,
    )
    for number in range(1, MAX_CHANNELS + 1)
)
RESTARTED = Measurement(
    "restarted", bool, "As after power-on: manual mode, every channel at 10 %", fault=400
)
TEMPERATURE = Measurement(
    "temperature", float, "Lamp temperature", unit="°C", min=0, max=125, step=0.1
)
FAN = Measurement("fan.speed", float, "Fan speed", unit="%", min=0, max=99.99, step=0.01)
CLOCK = Setpoint("clock", datetime, "The clock; it is set to the minute", step=60, setting=False)
CLOCK_FAULT = Measurement("clock_fault", bool, "The clock has failed or holds nonsense", fault=600)
CALIBRATION = Setpoint(
    "clock_calibration", int, "Clock rate correction; ±31 in edition 1.23", min=-511, max=511
)
DIVIDER = Setpoint("pwm_divider", int, "Frequency divider of the PWM outputs", min=0, max=65535)
RECORDS = Measurement(
    "schedule.records", int, "Records in the stored schedule", min=0, max=MAX_RECORDS
)
CHECKSUM = Measurement(
    "schedule.checksum", int, "Checksum of the stored schedule", min=0, max=65535
)
HARDWARE = Measurement("hardware", str, "Hardware version", length=8)
FIRMWARE = Measurement("firmware", str, "Firmware version", length=8)

CHANNEL_FIELDS = tuple(Field(point, 6 * n, Brightness()) for n, point in enumerate(CHANNELS))
MODE_FIELDS = (
    Field(MODE, 0, Digit({b"1": SCHEDULE_MODE, b"2": MANUAL_MODE})),
    Field(DIMMED, 1, Digit({b"0": False, b"1": True, b"2": False})),
    Field(SHUTDOWN, 1, Digit({b"0": False, b"1": False, b"2": True})),
)

_VERSION = rb"(?:RLL)?h(\w{1,8})s(\d\w{0,7})"


def calibration_width(channels: int) -> int:
    """The digits of `SL`, where no `GL` shows them."""
    return 4 if channels > EDITION_CHANNELS["1.23"] else 3


class Query(NamedTuple):
    code: str
    block: Block
    shape: re.Pattern[bytes]
    decoder: Callable[[bytes], Reading]

    def decode(self, payload: bytes) -> Reading:
        if not self.shape.fullmatch(payload):
            raise CorruptReply(f"the reply to {self.code} has an unknown form: {payload!r}")
        try:
            return self.decoder(payload)
        except ValueError as error:
            raise CorruptReply(f"the reply to {self.code}: {error}") from None


def _query(
    code: str,
    name: str,
    pace: Pace,
    shape: bytes,
    longest: int,
    fields: tuple[Field, ...] = (),
    points: tuple[Point, ...] = (),
    decoder: Callable[[bytes], Reading] | None = None,
) -> Query:
    """`points` are those that no field of fixed place and width describes."""
    points = (*(field.point for field in fields), *points)
    block = Block(name, pace, points, QUERY_SIZE + longest, QUERY_SIZE)
    return Query(code, block, re.compile(shape), decoder or partial(decode_fields, fields))


def _clock(payload: bytes) -> Reading:
    moment = decode_clock(payload)
    fault = moment is None and not lacks_only_a_date(payload)
    return Reading({CLOCK.name: moment, CLOCK_FAULT.name: fault}, payload)


def _calibration(payload: bytes) -> Reading:
    return Reading({CALIBRATION.name: decode_calibration(payload)}, payload)


def _version(payload: bytes) -> Reading:
    [(hardware, firmware)] = re.findall(_VERSION, payload)
    return Reading({HARDWARE.name: hardware.decode(), FIRMWARE.name: firmware.decode()}, payload)


_LIVE, _SETTINGS = Pace.LIVE, Pace.SETTINGS
_LEVELS = rb"\d{5}(\x1f\d{5}){0,11}\x1f?"
_SCHEDULE_FIELDS = (Field(RECORDS, 0, Number(2)), Field(CHECKSUM, 3, Number(5)))
GM = _query("GM", "mode", _LIVE, rb"\d\d", 2, MODE_FIELDS)
GC = _query("GC", "brightness", _LIVE, _LEVELS, 72, CHANNEL_FIELDS, (RESTARTED,))
GA = _query("GA", "temperature", _LIVE, rb"\d{4}", 4, (Field(TEMPERATURE, 0, Number(4, 10)),))
GS = _query("GS", "fan", _LIVE, rb"\d{4}", 4, (Field(FAN, 0, Number(4, 100)),))
GT = _query("GT", "clock", _LIVE, rb"(\d\d){6,7}", 14, (), (CLOCK, CLOCK_FAULT), _clock)
GL = _query("GL", "calibration", _SETTINGS, rb"[01]\d{2,3}", 4, (), (CALIBRATION,), _calibration)
GP = _query("GP", "divider", _SETTINGS, rb"\d{5}", 5, (Field(DIVIDER, 0, Number(5)),))
GH = _query("GH", "schedule", _SETTINGS, rb"\d\d\x1f\d{5}", 8, _SCHEDULE_FIELDS)
GV = _query("GV", "version", Pace.IDENTITY, _VERSION, 21, (), (HARDWARE, FIRMWARE), _version)

QUERIES = {query.block: query for query in (GM, GC, GA, GS, GT, GL, GP, GH, GV)}
BLOCKS = tuple(QUERIES)
