"""Answers requests: reads at once, from memory; writes when the devices have answered."""

import asyncio
import logging
from collections import Counter
from collections.abc import Awaitable
from importlib import metadata

from gateway import DISTRIBUTION
from gateway.core.callers import OK, Caller, Result, Role
from gateway.core.stalls import Stalls
from gateway.modbus import pdu
from gateway.modbus.commands.recent_writes import RecentWrites
from gateway.modbus.commands.state_machine import CommandStateMachine, Origin
from gateway.modbus.frame import Frame
from gateway.modbus.pdu import Code, ModbusError
from gateway.modbus.registers.register_map import RegisterMap
from gateway.modbus.registers.unit import Coils, Unit
from gateway.modbus.watchdog import Watchdogs
from gateway.modbus.write_requests import WriteRequests

log = logging.getLogger(__name__)

PRODUCT = "Serial protocol gateway"
IDENTITY = {0: PRODUCT, 1: DISTRIBUTION, 2: metadata.version(DISTRIBUTION), 4: PRODUCT}
MODEL_NAME, APPLICATION_NAME = 5, 6
SERIAL_CLIENT = "serial"
"""In place of an address, for the master of the serial bus."""

NO_COILS = Coils([], stale="hold")

# A write outlives its connection, so `max_connections` does not limit writes.
MAX_WRITES = 2000
# A client that may not write could otherwise push everything else out of the audit log.
AUDITED_DENIALS_A_MINUTE = 60


class Dispatcher:
    def __init__(
        self,
        registers: RegisterMap,
        commands: CommandStateMachine,
        watchdogs: Watchdogs,
        stalls: Stalls,
    ) -> None:
        self.registers = registers
        self.stalls = stalls
        self.recent_writes = RecentWrites()
        self.commands = commands
        self._requests = WriteRequests(commands)
        self._watchdogs = watchdogs
        self._writes: set[asyncio.Task[bytes]] = set()
        self._denials: Counter[str] = Counter()
        self._minute = 0

    def answer(self, caller: Caller, frame: Frame) -> bytes | asyncio.Task[bytes]:
        """The reply's PDU, or the task that will return it."""
        try:
            if frame.pdu[0] in pdu.WRITE_FUNCTIONS:
                self.recent_writes.note(frame)
                return self._begin_write(caller, self._unit(frame), frame)
            unit = self._unit(frame)
            request = pdu.parse(frame.pdu)
            if isinstance(request, pdu.Identify):
                return pdu.identify_reply(request, _identity(unit))
            assert isinstance(request, pdu.Read)
            return pdu.read_reply(frame.pdu, unit.read(request))
        except Exception as error:
            return _failure(caller, frame, error)

    async def finish(self) -> None:
        if self._writes:
            await asyncio.wait(self._writes)
            await asyncio.sleep(0.01)  # an RTU reply goes by a timer

    def _unit(self, frame: Frame) -> Unit:
        if frame.unit not in self.registers.units:
            raise ModbusError(Code.PATH_UNAVAILABLE)
        unit = self.registers.units[frame.unit]
        return (unit.coils or NO_COILS) if frame.pdu[0] in pdu.COIL_FUNCTIONS else unit

    def _begin_write(self, caller: Caller, unit: Unit, frame: Frame) -> bytes | asyncio.Task[bytes]:
        denied = caller.role < Role.OPERATOR
        try:
            request = pdu.parse(frame.pdu)
            assert isinstance(request, pdu.AnyWrite)
            if isinstance(request, pdu.Write) and request.then_read:
                unit.check_range(request.then_read)
        except ModbusError as error:
            raise ModbusError(Code.ILLEGAL_FUNCTION if denied else error.code) from None
        if denied and not self._worth_auditing(caller, unit, frame):
            raise ModbusError(Code.ILLEGAL_FUNCTION)
        if unit is NO_COILS:
            raise ModbusError(Code.ILLEGAL_ADDRESS)
        if unit is self.registers.gateway:
            self._feed_watchdogs(request)
            return self._write_reply(caller, frame, request, OK)
        if len(self._writes) >= MAX_WRITES:
            raise ModbusError(Code.BUSY)
        work = self._requests.begin(Origin(caller, frame.table, frame.arrived), unit, request)
        if isinstance(work, Result):
            return self._write_reply(caller, frame, request, work)
        task = asyncio.create_task(self._await_write(caller, frame, request, work))
        self._writes.add(task)
        task.add_done_callback(self._writes.discard)
        return task

    async def _await_write(
        self, caller: Caller, frame: Frame, request: pdu.AnyWrite, work: Awaitable[Result]
    ) -> bytes:
        try:
            return self._write_reply(caller, frame, request, await work)
        except Exception as error:
            return _failure(caller, frame, error)

    def _write_reply(
        self, caller: Caller, frame: Frame, request: pdu.AnyWrite, result: Result
    ) -> bytes:
        if caller.role < Role.OPERATOR:  # even a mask that asks for no bit
            raise ModbusError(Code.ILLEGAL_FUNCTION)
        if not result.ok:
            raise ModbusError(pdu.CODE_OF[result.outcome])
        if isinstance(request, pdu.Write) and request.then_read:
            return pdu.read_reply(frame.pdu, self._unit(frame).read(request.then_read))
        return pdu.write_reply(frame.pdu)

    def _feed_watchdogs(self, request: pdu.AnyWrite) -> None:
        data = request.applied_to(self.registers.gateway.read(pdu.Read(request.address, 1)))
        values = dict(enumerate(pdu.words_in(data), request.address))
        if not values.keys() <= self._watchdogs.at.keys():
            raise ModbusError(Code.ILLEGAL_ADDRESS)
        for address, value in values.items():
            self._watchdogs.at[address].feed(value)

    def _worth_auditing(self, caller: Caller, unit: Unit, frame: Frame) -> bool:
        if (minute := int(frame.arrived.latest // 60)) > self._minute:
            self._minute = minute
            self._denials.clear()
        self._denials[caller.name] += 1
        if self._denials[caller.name] == 1:
            on_bus = frame.arrived.client == SERIAL_CLIENT
            why = "`modbus.serial.writes` is off" if on_bus else "is not in `modbus.writers`"
            log.warning("%s tries to write, but %s", caller.name, why)
        return bool(unit.devices) and self._denials[caller.name] <= AUDITED_DENIALS_A_MINUTE


def _failure(caller: Caller, frame: Frame, error: Exception) -> bytes:
    if isinstance(error, ModbusError):
        return pdu.exception_reply(frame.pdu, error.code)
    log.error("%s: a request failed", caller.name, exc_info=error)
    return pdu.exception_reply(frame.pdu, Code.DEVICE_FAILURE)


def _identity(unit: Unit) -> dict[int, str]:
    if not unit.devices:
        return IDENTITY
    titles = dict.fromkeys(device.driver.title for device in unit.devices)
    names = (device.name for device in unit.devices)
    return IDENTITY | {MODEL_NAME: ", ".join(titles), APPLICATION_NAME: ", ".join(names)}
