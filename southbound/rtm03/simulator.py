"""A simulated RTM-03A: its settings as bytes, a running clock, three archives and an EEPROM."""

import contextlib
import math
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Literal

import pydantic

from southbound import (
    DeviceError,
    Options,
    Reading,
    Setpoint,
    Simulator,
    Value,
    decode_fields,
    encode_fields,
)
from southbound.rtm03 import factory, frames
from southbound.rtm03.codecs import FLOAT_FORMATS, Text
from southbound.rtm03.flags import CIRCUITS
from southbound.rtm03.frames import BAD_PARAMETER, ENVELOPE, ByteOrder, ErrorReply
from southbound.rtm03.points import HOT_WATER_TYPE, PORTS, Layout, Write
from southbound.rtm03.records import LAST_LOGGED, last_logged_fields, logs
from southbound.rtm03.simulated_archive import Ring

WRITE_MODE_LASTS = 240.0
EEPROM_SIZE = 2048
LONGEST_FRAME = 64 + frames.MAX_EXTRA
EEPROM_HEAD = 4
PROGRAM_MODE = {f"circuit{circuit}.mode": 5 for circuit in CIRCUITS}


class Variant(Options):
    crc_order: ByteOrder
    circuits: int = pydantic.Field(3, ge=1, le=3)
    correction_frame: int = pydantic.Field(40, ge=38, le=40, multiple_of=2)
    error_code_size: int = pydantic.Field(1, ge=1, le=2)
    archive_slots: int = pydantic.Field(32, ge=2, le=256)
    extra_bytes: int = pydantic.Field(0, ge=0, le=frames.MAX_EXTRA)
    k_max: Literal["finite", "infinite"] = "finite"
    reply_crc: Literal["right", "wrong"] = "right"
    room_sensor: Literal["sound", "failed"] = "sound"
    name: str = pydantic.Field("RTM-03A", max_length=8)

    @pydantic.field_validator("name")
    @classmethod
    def _fit_the_unit(cls, name: str) -> str:
        Text().encode(name, b"")
        return name


class Rtm03Simulator(Simulator):
    """The line is on its COM 0."""

    def __init__(
        self, address: int, order: ByteOrder, layouts: Mapping[str, Layout], variant: Variant
    ) -> None:
        super().__init__()
        self.rings = {n: Ring(log, variant.archive_slots, order) for n, log in logs(order).items()}
        self.eeprom = bytearray(b"\xff" * EEPROM_SIZE)
        self._address, self._order, self._variant = address, order, variant
        missing = tuple(f"circuit{circuit}." for circuit in CIRCUITS[variant.circuits :])
        self._layouts = {n: each for n, each in layouts.items() if not n.startswith(missing)}
        self._clock = datetime.now()
        self._now: float | None = None
        self._heard, self._heard_at = b"", 0.0
        self._writable_until = float("-inf")

        settings = factory.SETTINGS | {f"port{port}.address": address for port in PORTS}
        settings["serial_number"] = f"{3_000_000 + address:08}"
        settings["name"] = variant.name
        if variant.room_sensor == "failed":
            settings["circuit3.working_type"] = 2
        self._messages = {
            name: encode_fields(layout.fields, bytes(layout.sizes[0]), settings)
            for name, layout in self._layouts.items()
        }
        self._decoded: dict[str, Reading] = {}
        self._add_oddities()
        self._reads = {layout.head: layout for layout in self._layouts.values()}
        self._writes = {w.head: (each, w) for each in self._layouts.values() for w in each.writes}
        self._body_sizes = self._request_sizes()
        self._log_a_past()

    def receive(self, data: bytes, now: float) -> bytes:
        self.tick(now)
        paused = now - self._heard_at > frames.FRAME_PAUSE
        self._heard, self._heard_at = data if paused else self._heard + data, now
        replies = b""
        while (body := self._next_request()) is not None:
            address = self._address  # the request may change it
            try:
                reply = self._answer(body, now)
            except ErrorReply as error:
                code = error.code.to_bytes(self._variant.error_code_size, self._order)
                reply = frames.ERROR + code
            replies += frames.build(address, reply, self._variant.crc_order)
            if self._variant.reply_crc == "wrong":
                replies = replies[:-1] + bytes([replies[-1] ^ 1])
        self._heard = self._heard[-LONGEST_FRAME:]
        return replies

    def tick(self, now: float) -> bytes:
        if self._now is not None:
            self._clock += timedelta(seconds=now - self._now)
        self._now = now
        return b""

    def held(self) -> Mapping[str, Value | None]:
        errors = self.rings["errors"]
        logged = decode_fields(last_logged_fields(self._order), errors.records[errors.newest])
        values = dict(logged.values)
        for layout in self._layouts.values():
            values.update(self._values(layout))
            if layout.hot_water and not self._heats_water(layout):
                del values[layout.hot_water]
        return values

    def set(self, name: str, value: Value) -> None:
        """Setting a flag of `last_logged` logs a new error record."""
        folder, _, flag = name.partition(".")
        errors = self.rings["errors"]
        if folder == LAST_LOGGED and any(f.point.name == flag for f in errors.log.fields):
            time = value if isinstance(value, datetime) else self._clock
            errors.add(time, {flag: value}, errors.records[errors.newest])
            return
        for layout in self._layouts.values():
            if any(field.point.name == name for field in layout.fields):
                message = encode_fields(layout.fields, self._message(layout), {name: value})
                self._store(layout, message, {name: value})
                return
        raise KeyError(name)

    def restart(self, now: float) -> None:
        self.tick(now)
        self._heard, self._writable_until = b"", float("-inf")
        for power_off in (True, False):
            self.rings["events"].add(self._clock, PROGRAM_MODE | {"power_off": power_off})

    def _add_oddities(self) -> None:
        variant = self._variant
        if variant.correction_frame == 38:
            self._messages["corrections"] = self._messages["corrections"][:-2]
        for name, layout in self._layouts.items():
            message = bytearray(self._messages[name])
            if layout.writes[0].ends_in_crc8:
                message += bytes(range(1, variant.extra_bytes + 1))
            for field in layout.fields:
                if variant.k_max == "infinite" and field.point.name.endswith(".k_max"):
                    message[field.span] = FLOAT_FORMATS[self._order].pack(math.inf)
            self._messages[name] = bytes(message)

    def _heats_water(self, layout: Layout) -> bool:
        return self._values(self._layouts["types"])[f"{layout.circuit}.type"] == HOT_WATER_TYPE

    def _log_a_past(self) -> None:
        """A sensor failed two days ago, and was replaced yesterday."""
        visit = self._clock - timedelta(days=1)
        self.rings["errors"].add(visit - timedelta(days=1), {"temperature_sensor_fault": True})
        self.rings["visits"].add(visit, {"began": True})
        self.rings["events"].add(visit + timedelta(minutes=5), PROGRAM_MODE | {"power_off": True})
        self.rings["events"].add(visit + timedelta(minutes=25), PROGRAM_MODE)
        self.rings["errors"].add(visit + timedelta(minutes=26), {})
        self.rings["visits"].add(visit + timedelta(minutes=40), {"began": False})

    def _request_sizes(self) -> dict[int, int]:
        """By code, without the envelope."""
        sizes = {head[0]: len(head) for head in (frames.WRITE_MODE, *self._reads)}
        sizes |= {ring.log.code: len(ring.log.head(0)) for ring in self.rings.values()}
        sizes |= {frames.READ_EEPROM[0]: EEPROM_HEAD + 1, frames.WRITE_EEPROM[0]: EEPROM_HEAD}
        for layout, write in self._writes.values():
            sizes[write.head[0]] = len(layout.body(write, self._messages[layout.name]))
        return sizes

    def _next_request(self) -> bytes | None:
        heard = self._heard
        for start in range(len(heard) - ENVELOPE):
            if heard[start] not in (self._address, frames.ANY_UNIT):
                continue
            # A request of no known length can only be told by being all that was heard.
            sizes = [len(heard)] if start == 0 else []
            if (size := self._body_size(heard[start + 1 : start + 1 + EEPROM_HEAD])) is not None:
                sizes.insert(0, size + ENVELOPE)
            for size in sizes:
                frame = heard[start : start + size]
                if len(frame) == size and frames.is_intact(frame, self._variant.crc_order):
                    self._heard = heard[start + size :]
                    return frame[1 : -frames.CRC_SIZE]
        return None

    def _body_size(self, body: bytes) -> int | None:
        if body[:1] == frames.WRITE_EEPROM and len(body) >= EEPROM_HEAD:
            return EEPROM_HEAD + body[EEPROM_HEAD - 1]
        return self._body_sizes.get(body[0])

    def _answer(self, body: bytes, now: float) -> bytes:
        size = self._body_size(body)
        if size != len(body):
            raise ErrorReply(frames.UNKNOWN_COMMAND if size is None else BAD_PARAMETER)
        if body == frames.WRITE_MODE:
            self._writable_until = now + WRITE_MODE_LASTS
            return frames.DONE
        if body < frames.WRITE_MODE:
            return self._read(body)
        if now > self._writable_until:
            raise ErrorReply(frames.WRITE_FAILED)
        if body.startswith(frames.WRITE_EEPROM):
            self.eeprom[self._eeprom_span(body)] = body[EEPROM_HEAD:]
            self.applied.append(("eeprom.write", True))
        elif target := self._writes.get(body[:1]) or self._writes.get(body[:3]):
            self._write(*target, body)
        else:
            raise ErrorReply(BAD_PARAMETER)
        return frames.DONE

    def _read(self, body: bytes) -> bytes:
        if layout := self._reads.get(body):
            return body + self._message(layout)
        if body.startswith(frames.READ_EEPROM):
            return body[:EEPROM_HEAD] + self.eeprom[self._eeprom_span(body)]
        for ring in self.rings.values():
            if body == ring.log.head(body[1]) and body[1] < len(ring.records):
                return body + ring.read(body[1])
        raise ErrorReply(BAD_PARAMETER)

    def _write(self, layout: Layout, write: Write, body: bytes) -> None:
        old = self._message(layout)
        start, data = write.part.start, body[len(write.head) :]
        new = old[:start] + data + old[start + len(data) :]
        lacks = layout.hot_water if layout.hot_water and not self._heats_water(layout) else None
        before, changes = self._values(layout), None
        with contextlib.suppress(DeviceError):
            after = decode_fields(layout.fields, new).values
            changes = {
                point.name: point.accept(after[point.name])
                for point in layout.block.points
                if isinstance(point, Setpoint)
                and point.name != lacks
                and after[point.name] != before[point.name]
            }
        if changes is None:
            raise ErrorReply(BAD_PARAMETER)
        self._store(layout, new, changes)
        self.applied.extend(changes.items())
        if layout.name.startswith("port"):
            self.applied.append(("port.configure", True))

    def _store(self, layout: Layout, message: bytes, changes: Mapping[str, Value]) -> None:
        working = {
            f"circuit{circuit}.working_type": kind
            for circuit in CIRCUITS
            if (kind := changes.get(f"circuit{circuit}.type")) is not None
        }
        self._messages[layout.name] = encode_fields(layout.fields, message, working)
        if isinstance(clock := changes.get("clock"), datetime):
            self._clock = clock
        address = decode_fields(layout.fields, message).values.get("port0.address")
        if isinstance(address, int):
            self._address = address

    def _values(self, layout: Layout) -> Mapping[str, Value | None]:
        """Decoded again only after a change, since an observer may ask after every frame."""
        message, known = self._message(layout), self._decoded.get(layout.name)
        if known is None or known.raw != message:
            known = self._decoded[layout.name] = decode_fields(layout.fields, message)
        return known.values

    def _message(self, layout: Layout) -> bytes:
        message = self._messages[layout.name]
        if layout.name == "clock":
            return encode_fields(layout.fields, message, {"clock": self._clock})
        return message

    def _eeprom_span(self, body: bytes) -> slice:
        start, count = int.from_bytes(body[1:3], self._order), body[3]
        if not 1 <= count <= frames.MAX_EEPROM_BYTES or start + count > EEPROM_SIZE:
            raise ErrorReply(BAD_PARAMETER)
        return slice(start, start + count)
