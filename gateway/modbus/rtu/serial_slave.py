"""The gateway as an RTU slave on a serial port, which it may share with other slaves."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Container

from gateway.config.sections.modbus import ModbusSection, SerialSection
from gateway.core.alarms.alarms import Alarms
from gateway.core.alarms.system import SystemAlarm
from gateway.core.callers import Caller, Client, Role
from gateway.core.tasks import SupervisedTasks
from gateway.modbus.dispatcher import SERIAL_CLIENT, Dispatcher
from gateway.modbus.frame import Frame
from gateway.modbus.rtu.session import RtuSession, Timing
from southbound.transport.serial_port import SerialPort

log = logging.getLogger(__name__)

REOPEN_PERIOD = 1.0
# The standard's silence between frames: in characters, and the least in seconds.
GAP, MIN_GAP = 3.5, 0.00175


class Bus(asyncio.Protocol):
    """The port, for as long as it stays open."""

    def __init__(
        self, dispatcher: Dispatcher, section: SerialSection, units: Container[int]
    ) -> None:
        self.lost: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self.since = time.time()
        self.transport: asyncio.Transport | None = None
        self.configure(section, units)
        self._session = RtuSession(self, dispatcher, SERIAL_CLIENT)
        self.echo = self._session.echo

    def configure(self, section: SerialSection, units: Container[int]) -> None:
        self.section, self.units = section, units
        role = Role.SERVICE if section.writes else Role.VIEWER
        self.caller = Caller(f"modbus {section.port}", role, cyclic=True)
        gap = max(GAP * section.settings.wire_time(1), MIN_GAP)
        self.timing = Timing(gap, section.answer_within)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport  # type: ignore[assignment]

    def data_received(self, data: bytes) -> None:
        self.echo.echoes |= self.section.echo
        self._session.feed(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._session.close()
        if not self.lost.done():
            self.lost.set_result(f"{self.section.port} was lost: {exc or 'it has closed'}")

    def send(self, reply: bytes) -> bool:
        if not self.transport or self.transport.is_closing():
            return False
        self.transport.write(reply)
        if self.transport.get_write_buffer_size():  # the rest could collide with a later frame
            self.transport.abort()
            return False
        return True

    def missed(self, frame: Frame) -> None:
        log.warning(
            "%s: no reply to function %d of unit %d, since it would be too late; lengthen the "
            "master's timeout and `modbus.serial.answer_within`, or use `queued_writes`",
            *(self.caller.name, frame.pdu[0], frame.unit),
        )


class SerialSlave:
    """Keeps the port of `modbus.serial` open, whatever reloads and plugs do to it."""

    def __init__(self, dispatcher: Dispatcher, alarms: Alarms, tasks: SupervisedTasks) -> None:
        self._dispatcher = dispatcher
        self._alarms = alarms
        self._tasks = tasks
        self._section: SerialSection | None = None
        self._units: Container[int] = ()
        self._bus: Bus | None = None
        self._task: asyncio.Task[None] | None = None

    def configure(self, modbus: ModbusSection) -> None:
        """Call it after the register map has been rebuilt, since the unit ids come from there."""
        old, self._section = self._section, modbus.serial
        if section := self._section:
            units = self._dispatcher.registers.units.values()
            own = {device.plan.section.unit or 0 for unit in units for device in unit.devices}
            self._units = own if section.units is None else set(section.units)
            if not self._task:
                self._task = self._tasks.start("modbus serial", self._keep_open())
        if self._bus and section and old and _port_settings(section) == _port_settings(old):
            self._bus.configure(section, self._units)
        elif self._bus and not self._bus.lost.done():
            self._bus.units = ()
            self._bus.lost.set_result("")

    def listing(self) -> list[Client]:
        bus = self._bus
        return [Client("modbus", bus.section.port, "", bus.since)] if bus and bus.transport else []

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _keep_open(self) -> None:
        alarm = SystemAlarm(self._alarms, "modbus_serial", "The Modbus RTU port is not open")
        earlier = None
        while section := self._section:
            self._bus = bus = Bus(self._dispatcher, section, self._units)
            if earlier:  # the echoes of the last opening may still come
                bus.echo.take_over(earlier)
            earlier = bus.echo
            try:
                transport = await SerialPort(section.port, section.settings).open(bus)
                with contextlib.ExitStack() as stack:
                    stack.callback(transport.abort)
                    log.info("Modbus RTU on %s", section.port)
                    alarm.show(None)
                    cause = await bus.lost
            except OSError as error:
                cause = str(error)
            self._bus = None
            alarm.show(cause)
            await asyncio.sleep(REOPEN_PERIOD if cause else 0)
        alarm.show(None)
        self._task = None


def _port_settings(section: SerialSection) -> object:
    return section.port, section.settings.of_port
