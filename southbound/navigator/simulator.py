"""A simulated unit: its side of the protocol. The plant behind it is a Pool."""

from collections import deque
from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from southbound import DeviceError, Options, Simulator, Value, decode_fields, encode_fields
from southbound.navigator import frames, history, points
from southbound.navigator.codecs import Text, number
from southbound.navigator.frames import BROADCAST, HOST_GROUP, Frame
from southbound.navigator.options import NavigatorOptions
from southbound.navigator.points import FILTERING, SESSION_SIZE, Setting
from southbound.navigator.pool import Pool
from southbound.navigator.status import STATISTICS_FIELDS, Mode, status_fields

START_MODES = {
    "stop": Mode.STOPPED,
    "auto": Mode.AUTOMATIC,
    "filtration": Mode.PERIODIC_FILTRATION,
    "backwash": Mode.BACKWASH,
}
# Every session starts disabled, so that what the unit allows does not depend on the time of day.
FIRST_DATA = {
    "TEMP": b"28010",
    "PFLT": b"01",
    "PSFT": b"0102",
    "LSFT": b"07",
    "LWSH": b"04300130",
    "PVWH": b"0103020C" + b"0000" * 4,
    "SFLT": b"NED08000400" * 8,
    "FLTT": b"P",
}
FIRST_SESSION = b"NWD22000100"
ORDERS = {(order.command, order.argument): name for name, order in points.ORDERS.items()}


class Variant(Options):
    mode: Literal["stop", "auto", "filtration", "backwash"] = "stop"
    layout: Literal["long", "short"] = "long"
    receipt: Literal["name", "bare", "argument"] = "name"
    status_size: int = Field(default=points.USUAL_STATUS_SIZE, ge=116, le=238)
    auxiliaries: int = Field(default=7, ge=0, le=7)
    change_delay: float = Field(default=2.0, ge=0)
    store_delay: float = Field(default=0.0, ge=0)
    addressed: bool = True


class NavigatorSimulator(Simulator):
    """`set` on a measurement other than `mode` pins it until the next restart."""

    def __init__(self, address: int, options: NavigatorOptions, variant: Variant) -> None:
        super().__init__()
        self.address = address if variant.addressed else None
        self._options = options
        self._variant = variant
        self._buffer = b""
        self._now: float | None = None
        self._pinned: dict[str, Value] = {}
        self._unstored: deque[tuple[float, Mapping[str, Any]]] = deque(maxlen=100)
        # Each setting's data as it was at first, for its length and its group digit.
        self._shapes = {setting: self._first_data(setting) for setting in points.SETTINGS.values()}
        self._settings: dict[str, Any] = {}
        for setting, data in self._shapes.items():
            self._settings |= decode_fields(points.layout(setting, data), data).values
        del self._settings["clock"]
        self.pool = Pool(self._settings, START_MODES[variant.mode], variant.change_delay)

    def receive(self, data: bytes, now: float) -> bytes:
        self.tick(now)
        received, replies, end = self._buffer + data, b"", 0
        code = self._options.access_code.get_secret_value().encode()
        for span in frames.spans(received):
            request, end = Frame.decode(received[span]), span.stop
            if self._is_for_me(request) and frames.access_code_of(received[span]) == code:
                name, answer = self._answer(request, now)
                reply = Frame(HOST_GROUP, self.address or 0, request.sender, name, answer)
                replies += reply.encode(code)
        self._buffer = received[end:][-frames.MAX_SIZE :]
        return replies

    def tick(self, now: float) -> bytes:
        seconds = 0.0 if self._now is None else max(now - self._now, 0.0)
        self._now = now
        self.pool.advance(seconds)
        self._store_due(now)
        return b""

    def held(self) -> Mapping[str, Value | None]:
        return {**self._settings, "clock": self.pool.clock, **self._measurements()}

    def set(self, name: str, value: Value) -> None:
        if name == "mode" and isinstance(value, int):
            self.pool.enter(Mode(value))
        elif name == "clock" and isinstance(value, datetime):
            self.pool.clock = value
        elif name in self._settings:
            self._settings[name] = value
        elif name in self._measurements():
            self._pinned[name] = value
        else:
            raise KeyError(name)

    def restart(self, now: float) -> None:
        self._buffer = b""
        self._pinned.clear()
        self._unstored.clear()
        self.pool.restart()

    def _first_data(self, setting: Setting) -> bytes:
        if setting.command == "TIME":
            return b"200001010000"
        if setting.command == "SDEQ":
            return FIRST_SESSION * self._variant.auxiliaries
        if setting.command == "SWHG" and setting.query:
            size = SESSION_SIZE if self._variant.layout == "long" else points.SHORT_SESSION_SIZE
            return setting.query.argument + FIRST_SESSION[:size] * len(points.SESSIONS)
        return FIRST_DATA[setting.command]

    def _is_for_me(self, request: Frame) -> bool:
        return request.group == frames.GROUPS[self._options.model] and (
            request.receiver == self.address
            or (request.receiver, request.name) == (BROADCAST, "ADDR")
        )

    def _answer(self, request: Frame, now: float) -> tuple[str, bytes]:
        try:
            if (report := self._report(request.name, request.data)) is not None:
                return request.name, report
            verdict = "CDOK" if self._obey(request.name, request.data, now) else "CDER"
        except (ValueError, DeviceError):
            verdict = "CDER"
        name = request.name.encode()
        subjects = {"name": name, "bare": b"", "argument": name + request.data}
        return verdict, subjects[self._variant.receipt]

    def _report(self, name: str, data: bytes) -> bytes | None:
        match name, data:
            case "SWRD", b"":
                return self._status_word()
            case "ENCD", b"":
                return "".join(self.pool.available()).encode()
            case "STAT", b"":
                blank = bytes(points.TOTALS.sizes[0])
                return encode_fields(STATISTICS_FIELDS, blank, self._measurements())
            case "HIST", _ if len(data) == 2:
                return self._history(number(data, 16))
        for setting in self._shapes:
            if setting.query and (setting.query.name, setting.query.argument) == (name, data):
                return self._data(setting)
        return None

    def _obey(self, name: str, data: bytes, now: float) -> bool:
        if name == "ADDR" and len(data) == 1 and number(data):
            self.address = number(data)
            self.applied.append(("assign_address", True))
            return True
        if name not in self.pool.available():
            return False
        if order := ORDERS.get((name, data)):
            mode = points.ORDERS[order].leads_to[0]
            if mode in FILTERING:
                mode = FILTERING[self._settings["filtration.type"]]
            self.pool.change_to(mode, group=number(data or b"1"))
            self.applied.append((order, True))
            return True
        for setting, shape in self._shapes.items():
            echo = setting.query.argument if setting.query else b""
            if setting.command == name and len(data) == len(shape) and data.startswith(echo):
                values = decode_fields(points.layout(setting, data), data).values
                present = (point for point in setting.block.points if point.name in values)
                accepted = {point.name: point.accept(values[point.name]) for point in present}
                self._unstored.append((now + self._variant.store_delay, accepted))
                self._store_due(now)
                return True
        return False

    def _store_due(self, now: float) -> None:
        while self._unstored and self._unstored[0][0] <= now:
            for name, value in self._unstored.popleft()[1].items():
                if self._settings.get(name) != value:
                    self.set(name, value)
                    self.applied.append((name, value))

    def _data(self, setting: Setting) -> bytes:
        shape = self._shapes[setting]
        return encode_fields(points.layout(setting, shape), shape, self._settings)

    def _measurements(self) -> dict[str, Any]:
        fixed = {
            "error_code": 0,
            "service_register": 0,
            "valve_type": 0,
            "installed.pumps": 2,
            "installed.valves": 4,
            "installed.auxiliaries": self._variant.auxiliaries,
        }
        values: dict[str, Any] = fixed | self.pool.measurements() | self._pinned
        scale = self._options.current_scale
        for name in ("supply.current1", "supply.current2", "supply.current3"):
            values[name] = round(min(round(values[name] / scale), 0xFF) * scale, 6)
        return values

    def _status_word(self) -> bytes:
        fields = status_fields(self._options.encoding, self._options.current_scale)
        blank = b"0" * self._variant.status_size
        word = bytearray(encode_fields(fields, blank, self._measurements()))
        for setting in self._shapes:
            if setting.query is points.STATUS_WORD:
                word[setting.part] = self._data(setting)
        return bytes(word)

    def _history(self, first: int) -> bytes:
        events = list(self.pool.events)
        if not 1 <= first <= len(events):
            first = max(len(events) - history.EVENTS_A_PAGE + 1, 1)
        text = Text(history.NAME_SIZE, self._options.encoding)
        page = b"%02d" % first + b"".join(
            f"{time:%m%d%H%M}".encode() + text.encode(event, b"")
            for time, event in events[first - 1 :][: history.EVENTS_A_PAGE]
        )
        return page.ljust(history.PAGE_SIZES[-1])
