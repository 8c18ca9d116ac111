"""The drivers' simulators, and their own record of what they held and did."""

from datetime import UTC, datetime, timedelta
from time import monotonic

from southbound import load_driver
from southbound.art01.frames import status
from tests.simulation.layout import DEVICES, KEEP_ALIVE, PUSHES, Kind
from tests.simulation.record import Change, Effect


class Unit:
    def __init__(self, name, record):
        self.name, self.device, self._record = name, DEVICES[name], record
        driver = load_driver(self.device.driver)(self.device.address, dict(self.device.options))
        self.simulator = driver.simulator(**dict(self.device.variant))
        self._twin = driver.simulator(**dict(self.device.variant))
        """Hears the line while the unit is off, to tell its frames from a neighbour's."""
        self.powered = True
        self.reply_time = 0.01
        self._points = self.device.points
        self._look()

    def turn(self, name, value):
        """At the panel, or by the plant itself."""
        self.simulator.set(name, self._points[name].engineering(value))
        self._note(name, value)

    def set_clock_back(self):
        self.simulator.set("clock", self.simulator.held()["clock"] - timedelta(minutes=10))
        self._record.wrong_clocks.append(monotonic())

    def make_ambiguous(self, name):
        """Move an ART-01's temperature so that its status passes its checksum with a heartbeat
        inside it too. By chance, one in 256 does."""
        reply = self.simulator.receive(bytes(status(self.device.address)), monotonic())
        lacking = reply[-2] - sum(reply[:-2] + KEEP_ALIVE)
        self.turn(name, (self.simulator.held()[name] + lacking + 128) % 256 - 128)

    def power_on(self):
        self.powered = True
        self.simulator.restart(monotonic())
        self._look()
        for name, point in self._points.items():
            if point.kind is Kind.MEASURED:  # or it would drift, unrecorded
                self.turn(name, self._record.held[self.name, name][-1].value)

    def receive(self, data, sent, life):
        """`sent` is when the bytes left the gateway's host, and `life` is its life then."""
        if not self.powered:
            if self._twin.receive(data, monotonic()):
                self._record.unheard[self.name].append(monotonic())
            return b""
        return self._having_said(self.simulator.receive(data, monotonic()), sent, life)

    def tick(self):
        now, life = monotonic(), len(self._record.lives)
        return self._having_said(self.simulator.tick(now), now, life) if self.powered else b""

    def _having_said(self, words, sent, life):
        while self.simulator.applied:
            name, value = self.simulator.applied.popleft()
            if isinstance(value, datetime):
                value = value.replace(tzinfo=UTC).timestamp()
            point = self._points.get(name)
            value = point.raw(value) if point else value
            self._record.effects.append(Effect(self.name, name, value, monotonic(), sent, life))
            self._note(name, value, by_gateway=True)
        if self.name == PUSHES:  # an upload stops it
            self._look()
        return words

    def _look(self):
        held = self.simulator.held()
        for name, point in self._points.items():
            if point.kind in (Kind.MEASURED, Kind.SETPOINT, Kind.BLIND):
                self._note(name, point.raw(held[name]))
        for name in held:  # no client writes these, but they go along with one that is written
            if name.endswith(".brightness") and name not in self._points:
                self._note(name, held[name])

    def _note(self, name, value, by_gateway=False):
        changes = self._record.held[self.name, name]
        if not changes or changes[-1].value != value:
            changes.append(Change(monotonic(), value, by_gateway))
