"""Modbus TCP, and RTU over TCP. A message is a unit id and a PDU; an answer is a PDU."""

import asyncio
import struct
from time import monotonic

from pymodbus.framer import FramerRTU

from tests.simulation.layout import BUTTONS, DEVICES, MODBUS_PORT, RTU_PORT, Kind
from tests.simulation.protocols.connection import Connection
from tests.simulation.record import Told

EXCEPTIONS = {0x06: Told.BUSY, 0x0B: Told.UNKNOWN}
WRITES = (
    lambda address, word: struct.pack(">BHH", 6, address, word),
    lambda address, word: struct.pack(">BHHBH", 16, address, 1, 2, word),
    lambda address, word: struct.pack(">BHHH", 22, address, 0, word),
)
"""The ways to set one register. A client keeps to one."""
COIL_WRITES = (
    lambda address, bit: struct.pack(">BHH", 5, address, 0xFF00 * bit),
    lambda address, bit: struct.pack(">BHHBB", 15, address, 1, 1, bit),
)


def place(client, device, register):
    """Its unit id and address, as the engineer has last told the PLC."""
    settings = client.world.settings
    own = settings["devices"][device]
    unit = 255 if client.habit.any_unit and settings["one_unit"] else own["unit"]
    return unit, own["base"] + register


def read(unit, address, count, function=3):
    return struct.pack(">BBHH", unit, function, address, count)


def write(unit, address, word, way=0):
    return bytes((unit,)) + WRITES[way](address, word & 0xFFFF)


def registers(answer):
    return struct.unpack(f">{answer[1] // 2}h", answer[2:]) if answer and answer[0] == 3 else None


class Modbus(Connection):
    name, port = "Modbus", MODBUS_PORT

    def frame(self, key, message):
        return struct.pack(">HHH", key, 0, len(message)) + message

    def next_answer(self):
        frame = self.take(6 + int.from_bytes(self.received[4:6]))
        return frame and (int.from_bytes(frame[:2]), frame[7:])

    @staticmethod
    def change(client, device, point, value, wish):
        unit, address = place(client, device, point.register + BUTTONS * client.habit.button)
        if point.kind is Kind.CLOCK:
            return struct.pack(">BBHHBI", unit, 16, address, 2, 4, value)
        if point.bit is not None:
            keep = 0xFFFF ^ 1 << point.bit
            return struct.pack(">BBHHH", unit, 22, address, keep, value << point.bit)
        return write(unit, address, value, client.habit.way)

    @staticmethod
    def told(device, answer):
        if answer[0] & 0x80:
            return EXCEPTIONS.get(answer[1], Told.REFUSED), f"{answer[1]:02X}"
        return Told.QUEUED if DEVICES[device].queued else Told.DONE, "ok"


class Coils(Modbus):
    """Only for what is true or false."""

    @staticmethod
    def change(client, device, point, value, wish):
        unit, address = place(client, device, point.coil + BUTTONS * client.habit.button)
        return bytes((unit,)) + COIL_WRITES[client.habit.way % 2](address, value)


class Rtu(Modbus):
    """A reply has no number, so it is taken for the answer to the last request."""

    port = RTU_PORT
    CROSSING = 0.001
    ON_THE_BUS = 0.01
    _echo = _echoed = b""

    def send(self, message, on_answer):
        self._transport.on_readable()  # as a master empties its receiver first
        self._send_echo()  # a request cannot overtake it
        # The reply that it has given up on may be on its way just now.
        self._crossing_until = monotonic() + self.CROSSING * bool(self._waiting)
        self._waiting.clear()
        self._asked = message
        super().send(message, on_answer)

    def frame(self, key, message):
        return message + FramerRTU.compute_CRC(message).to_bytes(2)

    def next_answer(self):
        reply = self.take(len(self.received))
        sound = reply == self.frame(None, reply[:-2]) and self._waiting
        if self._echoed and not self._waiting and monotonic() >= self._crossing_until:
            self.oracle.echo_answered(self._echoed, monotonic())
        elif self._waiting or monotonic() >= self._crossing_until:
            self.oracle.rtu_reply(self._asked, reply[:-2] if sound else b"", monotonic())
        if self.habit.echo is not None:
            self._send_echo()
            self._echo, loop = reply, asyncio.get_running_loop()
            self._timer = loop.call_later(self.ON_THE_BUS + self.habit.echo, self._send_echo)
        return sound and (None, reply[1:-2])

    def _send_echo(self):
        if self._echo:
            self._timer.cancel()
            self._transport.write(self._echo)
            self._echo, self._echoed = b"", self._echo
