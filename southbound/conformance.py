"""The tests that every driver must pass. To run them with pytest on a driver with a simulator:

class TestMyDriver(Conformance):
    driver_class = MyDriver
"""

import asyncio
import contextlib
import random
import tracemalloc
import warnings
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from datetime import UTC, datetime
from time import monotonic
from typing import Any, ClassVar
from unittest.mock import patch

from southbound.blocks import Block, Pace
from southbound.device import Device
from southbound.driver import Driver
from southbound.errors import DeviceError, DriverFault, InvalidValue
from southbound.line import Line
from southbound.points import Command, Point, Setpoint, Value
from southbound.settings import LineSettings
from southbound.simulated_line import SimulatedLine
from southbound.simulator import Simulator
from southbound.transport.connection import BUFFER_SIZE, Connection, Parser

NOISE_SIZE = 200_000
MAX_RETAINED = 32_000
LOST_REPLY_TIMEOUT = 0.2


class Conformance:
    driver_class: ClassVar[type[Driver]]

    def make_driver(self) -> Driver:
        return self.driver_class.example()

    def make_simulator(self, driver: Driver) -> Simulator:
        """Override to start in a state that lets every setpoint be written."""
        return driver.simulator()

    def companions(self, point: Point, value: Value) -> Mapping[str, Value]:
        """Override to name what must be written along with a value, to keep linked limits."""
        return {}

    def limits(self, point: Point) -> list[Value]:
        """The extreme values of a setpoint. Override where this unit takes fewer."""
        if point.type is bool:
            return [True, False]
        if point.type is datetime:
            return [datetime(2000, 1, 1, tzinfo=UTC), datetime(2099, 12, 31, 23, 58, tzinfo=UTC)]
        if point.type is str:
            return ["7" * (point.length or 1)]
        ends = point.labels or [end for end in (point.min, point.max) if end is not None]
        return [point.type(number) for number in (*ends, *point.also)]

    def test_declarations_are_sound(self) -> None:
        driver = self.make_driver()
        assert driver.naming_problems() == []
        assert driver.blocks[0].pace is not Pace.NEVER, "the first block must be readable"
        assert all(a is b for a, b in zip(driver.blocks, driver.blocks, strict=True))
        for block in driver.blocks:
            assert block.pace is not Pace.PUSHED or block.max_age, f"{block.name} needs a max_age"
        for point in driver.points.values():
            assert point.description, f"{point.name} needs a description"
            assert not point.writable or self.limits(point), f"{point.name} needs a range"

    def test_every_block_reads_what_the_unit_holds(self) -> None:
        asyncio.run(self._read_everything(SimulatedLine))

    def test_replies_may_come_byte_by_byte(self) -> None:
        asyncio.run(self._read_everything(_Dribbling))

    def test_frames_are_found_after_garbage_and_with_trailing_data(self) -> None:
        noise = random.Random(1)
        for parse, frame in self._recorded_frames():
            whole = parse(frame)
            assert whole is not None
            for cut in range(len(frame)):
                assert _parsed(parse, frame[:cut]) in (None, whole), f"cut at {cut}: {frame!r}"
            for garbage in (noise.randbytes(40), b"\x00\xff" * 8, frame[:3]):
                assert parse(garbage + frame) == whole, f"{garbage!r} before {frame!r}"
                assert parse(frame + garbage) == whole, f"{garbage!r} after {frame!r}"

    def test_a_corrupted_frame_never_yields_a_value(self) -> None:
        for parse, frame in self._recorded_frames():
            whole = parse(frame)
            for position in range(len(frame)):
                for bit in range(8):
                    spoiled = bytearray(frame)
                    spoiled[position] ^= 1 << bit
                    # The same result means that the flip hit what carries no meaning.
                    assert _parsed(parse, bytes(spoiled)) in (None, whole), f"took {spoiled!r}"

    def test_setpoints_round_trip_at_their_limits(self) -> None:
        async def round_trips() -> None:
            async with self._plugged_in(SimulatedLine) as (device, unit):
                for point in _setpoints(device.driver, unit):
                    for value in self.limits(point):
                        request = {**self.companions(point, value), point.name: value}
                        for name, result in (await device.write(request, deadline=30)).items():
                            assert result.error is None, f"{name} of {request}: {result.error!r}"
                        held = _in_utc(unit.held()[point.name])
                        assert point.same(held, value), f"{point.name} is {held}, not {value}"

        asyncio.run(round_trips())

    def test_setpoints_are_refused_beyond_their_limits(self) -> None:
        async def refusals() -> None:
            async with self._plugged_in(SimulatedLine) as (device, unit):
                for point in _setpoints(device.driver, unit):
                    for value in _beyond(point):
                        with contextlib.suppress(InvalidValue):
                            await device.write({point.name: value})
                            raise AssertionError(f"{point.name} let {value!r} through")
                assert device.totals.commands == 0

        asyncio.run(refusals())

    def test_commands_run_once_when_their_replies_are_lost(self) -> None:
        """Toggles too, and the changing actions that need no argument."""
        driver = self.make_driver()
        names = [name for name, point in driver.points.items() if _must_run_once(driver, point)]
        for action in driver.actions:
            if not action.read_only and all(a.default is not None for a in action.arguments):
                names.append(action.name)
        for name in names:
            for bus in (_LosingReplies, _GarblingReplies):
                asyncio.run(self._fire_through_lost_replies(name, bus))

    def test_buffers_stay_bounded_on_endless_noise(self) -> None:
        driver = self.make_driver()
        unit = self.make_simulator(driver)
        recorded = self._recorded_frames()
        never_ending = recorded[0][1][:3] + b"A" * NOISE_SIZE
        for noise in (random.Random(2).randbytes(NOISE_SIZE), never_ending):
            for parse, _ in recorded:
                assert _parsed(parse, noise[:BUFFER_SIZE]) is None
            driver.describe(driver.mask(noise[:BUFFER_SIZE]), False)
            tracemalloc.start()
            try:
                for start in range(0, len(noise), 500):
                    assert not list(driver.overhear(noise[start : start + 500]))
                    unit.receive(noise[start : start + 500], monotonic())
                retained, _peak = tracemalloc.get_traced_memory()
            finally:
                tracemalloc.stop()
            assert retained < MAX_RETAINED

    @contextlib.asynccontextmanager
    async def _plugged_in(
        self, bus_class: type[SimulatedLine], timeout: float = 5
    ) -> AsyncIterator[tuple[Device, Simulator]]:
        driver = self.make_driver()
        unit = self.make_simulator(driver)
        settings = LineSettings(timeout=timeout)
        with patch.object(type(driver), "gap", 0.0):  # thousands of exchanges follow
            async with (
                bus_class([unit]) as bus,
                Line(await bus.on_tcp(), [driver], settings, timezone=UTC) as line,
            ):
                yield line.devices[0], unit
                assert all(frame.data for frame in line.frames())

    async def _fire_through_lost_replies(self, name: str, bus: type[SimulatedLine]) -> None:
        async with self._plugged_in(bus, LOST_REPLY_TIMEOUT) as (device, unit):
            done = False
            with contextlib.suppress(DeviceError):
                if point := device.driver.points.get(name):
                    idle = unit.held().get(name) if isinstance(point, Setpoint) else 0
                    value = next((each for each in self.limits(point) if each != idle), idle)
                    done = (await device.write({name: value}))[name].error is None
                else:
                    await device.call(name)
            with contextlib.suppress(DeviceError):  # once this is answered, all before has arrived
                await device.read(device.driver.blocks[0], retries=0)
            runs = [applied for applied, _ in unit.applied].count(name)
            assert runs <= 1, f"{name} ran {runs} times"
            assert not device.totals.errors[DriverFault.__name__], f"{name} was tried again"
            if done and not runs:
                warnings.warn(f"{name} is untested: `Simulator.applied` lacks it", stacklevel=1)

    async def _read_everything(self, bus_class: type[SimulatedLine]) -> None:
        async with self._plugged_in(bus_class) as (device, unit):
            for block in _readable(device.driver):
                values = await device.read(block)
                held = unit.held()
                for point in block.points:
                    if (value := values.get(point.name)) is None:
                        continue
                    assert type(value) is point.type, f"{point.name} reads {value!r}"
                    assert point.name in held, f"the simulator does not hold {point.name}"
                    if block.pace in (Pace.SETTINGS, Pace.IDENTITY):  # live values move on
                        assert point.same(_in_utc(held[point.name]), value), point.name

    def _recorded_frames(self) -> list[tuple[Parser[Any], bytes]]:
        """Each block's reply with the parser that took it, and each pushed frame."""
        recorded: list[tuple[Parser[Any], bytes]] = []
        receive = Connection.receive

        async def recording(connection: Connection, parse: Parser[Any], timeout: float) -> Any:
            reply = await receive(connection, parse, timeout)
            if reply is not None:
                recorded.append((parse, connection.received))
            return reply

        with patch.object(Connection, "receive", recording):
            asyncio.run(self._read_everything(SimulatedLine))
        driver = self.make_driver()
        if driver.pushes:
            unit, now = self.make_simulator(driver), monotonic()
            pushed = next(filter(None, (unit.tick(now + second) for second in range(3600))))
            recorded.append((lambda data: self._overheard(data) or None, pushed))
        return recorded

    def _overheard(self, data: bytes) -> list[Mapping[str, Value | None]]:
        return [reading.values for _, reading in self.make_driver().overhear(data)]


class _Dribbling(SimulatedLine):
    """Sends each byte in a segment of its own."""

    pending = b""

    def say(self, data: bytes) -> None:
        if not self.pending:
            asyncio.get_running_loop().call_soon(self._drip)
        self.pending += data

    def _drip(self) -> None:
        super().say(self.pending[:1])
        self.pending = self.pending[1:]
        if self.pending:
            asyncio.get_running_loop().call_soon(self._drip)


class _LosingReplies(SimulatedLine):
    """Loses the reply to each request that the unit acts on."""

    def hear(self, data: bytes) -> None:
        [unit] = self.simulators
        before = len(unit.applied)
        reply = unit.receive(data, monotonic())
        if reply := reply if len(unit.applied) == before else self.spoilt(reply):
            self.say(reply)

    def spoilt(self, reply: bytes) -> bytes:
        return b""


class _GarblingReplies(_LosingReplies):
    def spoilt(self, reply: bytes) -> bytes:
        middle = len(reply) // 2
        return reply and reply[:middle] + bytes([reply[middle] ^ 1]) + reply[middle + 1 :]


def _must_run_once(driver: Driver, point: Point) -> bool:
    is_toggle = point.writable and not driver.block_of[point.name].resend
    return is_toggle or isinstance(point, Command)


def _parsed(parse: Callable[[bytes], Any], data: bytes) -> Any:
    try:
        return parse(data)
    except DeviceError:
        return None


def _in_utc(value: Value | None) -> Value | None:
    return value.replace(tzinfo=UTC) if isinstance(value, datetime) else value


def _readable(driver: Driver) -> list[Block]:
    return [block for block in driver.blocks if block.pace is not Pace.NEVER]


def _setpoints(driver: Driver, unit: Simulator) -> list[Point]:
    """Those that this unit has."""
    held = unit.held()
    return [p for p in driver.points.values() if isinstance(p, Setpoint) and p.name in held]


def _beyond(point: Point) -> Iterator[object]:
    if point.type is datetime:
        yield datetime(1999, 12, 31, tzinfo=UTC)
    elif point.type is str:
        yield "7" * (point.length + 1) if point.length else 7
    else:
        yield from (float("nan"), float("inf"), "7")
        ends = [*point.labels] or ([0, 1] if point.type is bool else [])
        low, high = (min(ends), max(ends)) if ends else (point.min, point.max)
        for end, outwards in ((low, -1), (high, 1)):
            if (
                end is not None
                and (outside := end + outwards * (point.step or 1)) not in point.also
            ):
                yield outside
