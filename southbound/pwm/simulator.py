"""A simulated PWM controller: its framing, its commands and the reception of a schedule."""

import re
from collections.abc import Callable, Mapping
from typing import Literal

import pydantic

from southbound import Options, Simulator, Value
from southbound.pwm import codecs, frames
from southbound.pwm.frames import Signal
from southbound.pwm.points import (
    CALIBRATION,
    CLOCK,
    DIVIDER,
    EDITION_CHANNELS,
    MANUAL_MODE,
    MAX_RECORDS,
    MODE,
    SCHEDULE_MODE,
)
from southbound.pwm.schedule import DAY, MIN_INTERVAL, MIN_RECORDS, ScheduleRecord, checksum
from southbound.pwm.simulated_lamp import Lamp
from southbound.pwm.upload import ATTEMPTS

PAUSE_LIMIT = 3.0
LONGEST_FRAME = 96
DROPPED_IN_1_27 = ("GA", "GS", "GL", "GP")

_REQUEST = re.compile(rb"\$[^$\x01\x05]{0,90}\x05..|\x01\d\d\x02..", re.DOTALL)
_BLOCK = re.compile(rb"\A[\x03\x04]|\x01\d\d\x02..|[^\x01\x05\x1e]*[\x05\x1e]..", re.DOTALL)
_UNFINISHED = re.compile(rb"[$\x01]")


class Variant(Options):
    edition: Literal["1.23", "1.27"] = "1.23"
    schedule: bool = True
    sensors: bool = True
    boot_time: float = pydantic.Field(45, ge=0)
    command_time: float = pydantic.Field(0, ge=0)
    start_time: float = pydantic.Field(0, ge=0)
    version_time: float = pydantic.Field(0, ge=0)
    says_wait: bool = False
    silent_on: str = pydantic.Field("", pattern=r"^(G[VMCASTLPH](\+G[VMCASTLPH])*)?$")
    inverted: bool = False
    date: bool = True


class PwmSimulator(Simulator):
    def __init__(self, variant: Variant) -> None:
        super().__init__()
        self._variant = variant
        self._new = variant.edition == "1.27"
        self._has_date = variant.date
        self.lamp = Lamp(EDITION_CHANNELS[variant.edition], variant.schedule)
        self._wait = Signal.WAIT.value if variant.says_wait else b""
        self._buffer = b""
        self._heard_at = self._deaf_until = self._busy_until = float("-inf")
        self._due = b""
        """The reply to the request that is being carried out."""
        self._incoming: list[ScheduleRecord] | None = None
        self._announced = self._naks = 0
        self._complete = False

    def receive(self, data: bytes, now: float) -> bytes:
        replies = self.tick(now)
        if now < self._deaf_until:
            return replies
        self._heard_at = now
        self._buffer += data
        while found := (_REQUEST if self._incoming is None else _BLOCK).search(self._buffer):
            self._buffer = self._buffer[found.end() :]
            replies += self._answer(found[0], now)
        self._buffer = self._buffer[-LONGEST_FRAME:]
        return replies

    def tick(self, now: float) -> bytes:
        self.lamp.advance(now)
        said = b""
        if now >= self._busy_until:
            said, self._due = self._due, b""
        if now - self._heard_at > PAUSE_LIMIT:
            if self._incoming is not None:
                said += Signal.BEL.value
            elif _UNFINISHED.search(self._buffer):
                said += Signal.NAK.value
            self._buffer, self._incoming = b"", None
        return said

    def held(self) -> Mapping[str, Value | None]:
        values = self.lamp.values()
        if not self._new:
            values[CLOCK.name] = self.lamp.clock.replace(second=0)
        if not self._has_date:
            values[CLOCK.name] = None
        if self._new or not self._variant.sensors:
            del values["temperature"], values["fan.speed"]
        return values | {"hardware": "17A3" if self._new else "1733", "firmware": self._firmware}

    def set(self, name: str, value: Value) -> None:
        self.lamp.set(name, value)

    def restart(self, now: float) -> None:
        self.lamp.power_on()
        self._buffer, self._due, self._incoming = b"", b"", None
        self._busy_until, self._deaf_until = now, now + self._variant.boot_time

    @property
    def _firmware(self) -> str:
        return "127a" if self._new else "112a"

    def _answer(self, frame: bytes, now: float) -> bytes:
        if now < self._busy_until:
            return Signal.BEL.value
        if frame.startswith(frames.SOH):
            return self._wait + self._begin_upload(frame).value
        if self._incoming is not None:
            return self._wait + self._take_block(frame, self._incoming, now).value
        code, payload = frame[1:3].decode("latin-1"), frame[3:-3]
        if code in self._variant.silent_on.split("+"):
            return b""
        if not frames.intact(frame) or (self._new and code in DROPPED_IN_1_27):
            return Signal.NAK.value
        if code.startswith("G") and not payload:
            report = self._report(code)
            reply = report.value if isinstance(report, Signal) else frames.reply(code, report)
            return self._after(self._variant.version_time if code == "GV" else 0, reply, now)
        verdict = self._command(code, payload)
        seconds = self._variant.command_time if verdict is Signal.DONE else 0
        return self._wait + self._after(seconds, verdict.value, now)

    def _after(self, seconds: float, reply: bytes, now: float) -> bytes:
        if not seconds:
            return reply
        self._busy_until, self._due = now + seconds, reply
        return b""

    def _report(self, code: str) -> bytes | Signal:
        lamp = self.lamp
        if code in ("GA", "GS") and not self._variant.sensors:
            return Signal.FAIL
        if code == "GH" and not lamp.schedule:
            return Signal.FAIL
        reports: dict[str, Callable[[], bytes]] = {
            "GV": lambda: (b"h17A3s" if self._new else b"RLLh1733s") + self._firmware.encode(),
            "GM": lambda: b"%d%d" % (lamp.mode, lamp.overheat),
            "GC": self._reported_levels,
            "GA": lambda: b"%04d" % round(lamp.temperature * 10),
            "GS": lambda: b"%04d" % round(lamp.fan * 100),
            "GT": self._reported_clock,
            "GL": lambda: codecs.encode_calibration(lamp.calibration, 3),
            "GP": lambda: b"%05d" % lamp.divider,
            "GH": lambda: b"%02d\x1f%05d" % (len(lamp.schedule), checksum(lamp.schedule)),
        }
        return reports[code]() if code in reports else Signal.NAK

    def _reported_clock(self) -> bytes:
        digits = codecs.encode_clock(self.lamp.clock, seconds=self._new)
        return digits if self._has_date else digits[:-8] + b"0" * 8

    def _reported_levels(self) -> bytes:
        levels = self.lamp.levels
        if self._variant.inverted:
            levels = tuple(codecs.DARK - level for level in levels)
        return frames.level_list(levels).removeprefix(frames.US)

    def _command(self, code: str, payload: bytes) -> Signal:
        """A wrong form gets NAK, a wrong value FAIL."""
        commands: dict[str, tuple[bytes, Callable[[bytes], None]]] = {
            "SM": (rb"\d", self._set_mode),
            "ST": (rb"\d{12}", self._set_clock),
            "SL": (rb"[01]\d{3}" if self._new else rb"[01]\d\d", self._set_calibration),
            "SC": (rb"\d\d(\x1f\d{5}){%d}" % self.lamp.channels, self._set_levels),
            "SP": (rb"\d{5}", lambda digits: self._change(DIVIDER.name, int(digits))),
        }
        if code not in commands or not re.fullmatch(commands[code][0], payload):
            return Signal.NAK
        try:
            commands[code][1](payload)
        except ValueError:
            return Signal.FAIL
        return Signal.DONE

    def _change(self, name: str, value: Value) -> None:
        before = self.lamp.values()[name]
        self.lamp.set(name, value)
        if value != before:
            self.applied.append((name, value))

    def _set_mode(self, digit: bytes) -> None:
        self._change(MODE.name, int(digit))

    def _set_clock(self, digits: bytes) -> None:
        moment = codecs.decode_clock(digits)
        if moment is None:
            raise ValueError("no such date")
        self._change(CLOCK.name, moment)
        self._has_date = True

    def _set_calibration(self, digits: bytes) -> None:
        self._change(CALIBRATION.name, codecs.decode_calibration(digits))

    def _set_levels(self, payload: bytes) -> None:
        seconds, *levels = map(int, payload.split(frames.US))
        percents = [codecs.to_percent(level) for level in levels]
        if self.lamp.mode == MANUAL_MODE:
            for number, percent in enumerate(percents, 1):
                self._change(f"channel{number}.brightness", percent)
        elif seconds:
            self.lamp.override(tuple(levels), seconds)
            self.applied.append(("override", True))
        else:
            raise ValueError("an override needs a duration")

    def _begin_upload(self, header: bytes) -> Signal:
        self.lamp.go_dark()
        self._incoming = None
        if not frames.intact(header):
            return Signal.NAK
        self._announced, self._naks, self._complete = int(header[1:3]), 0, False
        if not MIN_RECORDS <= self._announced <= MAX_RECORDS:
            return Signal.FAIL
        self._incoming = []
        return Signal.ACK

    def _take_block(self, block: bytes, incoming: list[ScheduleRecord], now: float) -> Signal:
        if block == frames.EOT and self._complete:
            self.lamp.schedule, self._incoming = incoming, None
            self.lamp.set(MODE.name, SCHEDULE_MODE)
            self._busy_until = now + self._variant.start_time
            self.applied.append(("schedule.upload", True))
            return Signal.ACK
        if block == frames.ETX and len(incoming) == self._announced:
            self._complete = True
            return Signal.ACK
        if len(block) > 1 and not frames.intact(block):
            self._naks += 1
            if self._naks == ATTEMPTS:
                self._incoming = None
            return Signal.NAK
        entry = self._parse_record(block, incoming[-1].minute + MIN_INTERVAL if incoming else 1)
        if entry is None or self._complete:
            self._incoming = None
            return Signal.FAIL
        incoming.append(entry)
        self._naks = 0
        return Signal.ACK

    def _parse_record(self, block: bytes, earliest: int) -> ScheduleRecord | None:
        body = block[:-3]
        if not re.fullmatch(rb"\d\d[0-5]\d(\x1f\d{5}){%d}" % self.lamp.channels, body):
            return None
        time, *levels = map(int, body.split(frames.US))
        minute = time // 100 * 60 + time % 100
        valid = earliest <= minute < DAY and max(levels) <= codecs.DARK
        return ScheduleRecord(minute, tuple(levels)) if valid else None
