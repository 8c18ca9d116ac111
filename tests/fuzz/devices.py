"""Targets for the drivers and the simulators.

An input is the kind of unit, the operation (drivers only), and frames. A frame's first byte holds
the flags below. The seeds are recordings of each operation against the simulator.
"""

import contextlib
import math
from collections import deque
from datetime import UTC, datetime
from functools import cached_property, partial
from zoneinfo import ZoneInfo

from southbound import Command, DeviceError, Line, Pace
from tests.fuzz import virtual
from tests.fuzz.protocols import PROTOCOLS
from tests.fuzz.target import Target, pack, pick, unpack

UNREPAIRED, SPLIT, UNASKED = 1, 2, 4
ZONE = ZoneInfo("Europe/Berlin")  # it has an hour that repeats, and one that is skipped


class Recording(virtual.Simulated):
    def __init__(self, unit):
        super().__init__(unit)
        self.requests, self.replies = [], []

    def answer(self, request):
        [reply] = super().answer(request)
        self.requests.append(b"\0" + request)
        self.replies.append(b"\0" + reply)
        return [reply]

    def unasked(self):
        [said] = super().unasked()
        if said:
            self.replies.append(bytes([UNASKED]) + said)
        return [said]


class Playback(virtual.Peer):
    """Says the frames in turn, and then nothing more."""

    def __init__(self, protocol, driver, frames):
        self._repair, self._driver = protocol.repair, driver
        self._frames = deque(filter(None, frames))
        self._before = b""

    def answer(self, request):
        pieces = []
        while self._frames and self._frames[0][0] & UNASKED:
            pieces += self.take()
        return pieces + self.take(request)

    def unasked(self):
        return self.take() if self._frames and self._frames[0][0] & UNASKED else []

    def take(self, request=b""):
        if not self._frames:
            return []
        flagged = self._frames.popleft()
        flags, frame = flagged[0], flagged[1:]
        if not flags & UNREPAIRED:
            frame = self._repair(frame, self._driver, request, self._before)
        self._before = frame
        check_explanations(self._driver, frame)
        cut = flags >> 3 if flags & SPLIT else 0
        return [frame[:cut], frame[cut:]]


def check_explanations(driver, frame):
    for outgoing in (False, True):
        assert isinstance(driver.describe(frame, outgoing), str)
    masked = driver.mask(frame)
    assert len(masked) == len(frame)
    if secret := getattr(driver.options, "access_code", None):
        assert secret.get_secret_value().encode() not in masked
    if (sender := driver.sender(frame)) is not None:
        assert driver.parse_address(sender) == sender


def check_types(points, values):
    types = {point.name: point.type for point in points}
    for name, value in values.items():
        assert name in types, f"{name} is not declared"
        assert value is None or type(value) is types[name], f"{name} is {value!r}"
        assert not isinstance(value, float) or math.isfinite(value), f"{name} is {value}"


async def read(index, device):
    await device.read(device.driver.blocks[index])


async def write(values, device):
    await device.write(values)


async def call(action, arguments, device):
    for record in await device.call(action.name, arguments):
        check_types(action.returns, record)


def example_value(point):
    if isinstance(point, Command) or point.type is bool:
        return True
    if point.type is datetime:
        return datetime(2030, 6, 1, 12, tzinfo=UTC)
    if point.type is str:
        return "7"
    return point.type(max(point.labels) if point.labels else point.max)


def operations(protocol, driver):
    """Read each block, write the first and last writable point of each, and call each action."""
    for index, block in enumerate(driver.blocks):
        if block.pace is not Pace.NEVER:
            yield partial(read, index)
        writable = [point for point in block.points if point.writable]
        for point in dict.fromkeys(writable[:1] + writable[-1:]):
            yield partial(write, {point.name: example_value(point)})
    for action in driver.actions:
        arguments = protocol.arguments.get(action.name, {})
        action.accept(arguments)  # or a new action would never get as far as the line
        yield partial(call, action, arguments)


async def on_a_line(driver, operation):
    async with Line(virtual.PORT, [driver], timezone=ZONE) as line:
        [device] = line.devices
        device.on_reading = lambda block, values: check_types(block.points, values)
        with contextlib.suppress(DeviceError):
            await operation(device)
            return True
    return False


class Bench:
    def __init__(self, protocol):
        self.protocol = protocol

    @cached_property
    def operations(self):
        """For each kind of unit."""
        protocol = self.protocol
        return [list(operations(protocol, protocol.driver(unit))) for unit in protocol.units]

    @cached_property
    def recordings(self):
        recordings = {}
        for kind, unit in enumerate(self.protocol.units):
            for number, operation in enumerate(self.operations[kind]):
                driver = self.protocol.driver(unit)
                recording = Recording(unit.simulator(driver))
                recording.succeeded = virtual.run(on_a_line(driver, operation), recording)
                recordings[kind, *divmod(number, 256)] = recording
        return recordings

    def play(self, data):
        """True if the operation succeeds."""
        (kind, high, low), frames = unpack(data, 3)
        driver = self.protocol.driver(pick(self.protocol.units, kind))
        operation = pick(pick(self.operations, kind), high * 256 + low)
        return virtual.run(on_a_line(driver, operation), Playback(self.protocol, driver, frames))

    def replies(self):
        return (pack(choices, each.replies) for choices, each in self.recordings.items())

    def simulate(self, data):
        (kind,), frames = unpack(data, 1)
        unit = pick(self.protocol.units, kind)
        driver = self.protocol.driver(unit)
        simulator, now = unit.simulator(driver), 0.0
        requests = Playback(self.protocol, driver, frames)
        while pieces := requests.take():
            now += 1
            for piece in pieces:
                assert isinstance(simulator.receive(piece, now), bytes)
        assert isinstance(simulator.tick(now + 60), bytes)
        simulator.held()

    def requests(self):
        return (pack([kind], each.requests) for (kind, *_), each in self.recordings.items())


BENCHES = {protocol.name: Bench(protocol) for protocol in PROTOCOLS}
TARGETS = {
    **{name: Target(bench.play, bench.replies) for name, bench in BENCHES.items()},
    **{f"{name}-simulator": Target(b.simulate, b.requests) for name, b in BENCHES.items()},
}
