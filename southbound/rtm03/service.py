"""Actions for commissioning and repair: the serial ports, and raw EEPROM."""

from collections.abc import Mapping
from typing import NamedTuple

from southbound import (
    UNREACHABLE,
    Action,
    Argument,
    InvalidValue,
    Link,
    Measurement,
    NotTaken,
    OutcomeUnknown,
    Record,
    Refused,
    decode_fields,
    encode_fields,
)
from southbound.rtm03 import frames
from southbound.rtm03.channel import Channel
from southbound.rtm03.frames import MAX_EEPROM_BYTES
from southbound.rtm03.points import PORTS, Layout

KEEP = -1
BAUD_RATES = (600, 1200, 2400, 4800, 9600, 19200)
EEPROM_SPACE = 0x10000
# An echo of the request would be a valid reply to a read of one byte, and nearly so to one of two.
LEAST_READ = 4

# The legal values of a port's settings. The panel has no menu to undo another.
PORT_CODES = {
    "baud": dict.fromkeys(BAUD_RATES, "baud"),
    "interface": {0: "RS-232", 1: "RS-485", 2: "M-Bus"},
    "data_bits": {8: "bits"},
    "parity": {0: "none", 1: "odd", 2: "even"},
    "stop_bits": {1: "bit", 2: "bits"},
}


def _port_setting(name: str, description: str) -> Argument:
    return Argument(name, int, description, labels={KEEP: "keep"} | PORT_CODES[name], default=KEEP)


PORT_ARGUMENTS = (
    Argument("port", int, "Which port", labels={port: f"COM {port}" for port in PORTS}),
    _port_setting("baud", "New baud rate"),
    _port_setting("interface", "The port's hardware, so only the present value is taken"),
    _port_setting("data_bits", "New number of data bits"),
    _port_setting("parity", "New parity"),
    _port_setting("stop_bits", "New number of stop bits"),
    Argument(
        "address", int, f"New address; {KEEP} keeps it", min=1, max=255, also=(KEEP,), default=KEEP
    ),
)
READ_BACK = Measurement(
    "read_back", bool, "False if the unit acknowledged and then no longer answered as before"
)
ADDRESS = Argument("address", int, "Address of the first byte", min=0, max=EEPROM_SPACE - 1)
COUNT = Argument("count", int, "How many bytes", min=1, max=4096, default=16)
NEW_DATA = Argument("data", str, f"1 to {MAX_EEPROM_BYTES} bytes in hex, such as 0A 1B")
DATA = Measurement("data", str, "The bytes in hex")


class Service(NamedTuple):
    channel: Channel
    layouts: Mapping[str, Layout]

    @property
    def actions(self) -> tuple[Action, ...]:
        return (
            Action(
                "port.configure",
                "Change a serial port's settings, or the unit's address on it",
                self.configure_port,
                arguments=PORT_ARGUMENTS,
                returns=(READ_BACK,),
                service=True,
            ),
            Action(
                "eeprom.read",
                "Read raw EEPROM",
                self.read_eeprom,
                arguments=(ADDRESS, COUNT),
                returns=(DATA,),
                read_only=True,
            ),
            Action(
                "eeprom.write",
                "Write raw EEPROM, and read it back",
                self.write_eeprom,
                arguments=(ADDRESS, NEW_DATA),
                service=True,
            ),
        )

    async def configure_port(self, link: Link, port: int, **settings: int) -> list[Record]:
        layout = self.layouts[f"port{port}"]
        changes = {f"port{port}.{name}": new for name, new in settings.items() if new != KEEP}
        if not changes:
            raise InvalidValue("port.configure needs a setting to change")
        old = await self.channel.read(link, layout.head, *layout.sizes)
        values = decode_fields(layout.fields, old).values
        if settings["interface"] not in (KEEP, values[f"port{port}.interface"]):
            raise InvalidValue("interface tells the port's hardware, and must not be changed")
        for name, codes in PORT_CODES.items():
            if settings[name] != KEEP and (code := values[f"port{port}.{name}"]) not in codes:
                raise Refused(f"{name} reads {code}, so it is not known how to write it")
        new = encode_fields(layout.fields, old, changes)
        if new != old:
            await self.channel.write(link, layout.body(layout.writes[0], new))
            try:
                held = await self.channel.read(link, layout.head, *layout.sizes)
            except UNREACHABLE:  # as it should be, if we are on that port
                return [{"read_back": False}]
            except Refused as error:
                raise OutcomeUnknown(f"sent, but it cannot be read back: {error}") from error
            if held != new:
                raise NotTaken(f"the port's settings read {held.hex(' ')}, not {new.hex(' ')}")
        return [{"read_back": True}]

    async def read_eeprom(self, link: Link, address: int, count: int) -> list[Record]:
        return [{"data": (await self._eeprom(link, address, count)).hex(" ").upper()}]

    async def write_eeprom(self, link: Link, address: int, data: str) -> list[Record]:
        try:
            new = bytes.fromhex(data)
        except ValueError:
            new = b""
        if not 1 <= len(new) <= MAX_EEPROM_BYTES:
            raise InvalidValue(f"data takes {NEW_DATA.description}")
        old = await self._eeprom(link, address, len(new))
        if old == new:
            return []
        refusal = None
        try:
            await self.channel.write(link, self._head(frames.WRITE_EEPROM, address, len(new)) + new)
        except Refused as error:
            if not link.commands:
                raise
            refusal = error  # it may have failed half-way
        try:
            held = await self._eeprom(link, address, len(new))
        except Refused as error:
            raise OutcomeUnknown(f"sent, but it cannot be read back: {error}") from error
        if refusal and held == old:
            raise refusal
        if held != new:
            raise NotTaken(f"the EEPROM reads {held.hex(' ')}, not {new.hex(' ')}")
        return []

    async def _eeprom(self, link: Link, address: int, count: int) -> bytes:
        end = address + count
        if end > EEPROM_SPACE:
            raise InvalidValue(f"{count} bytes from {address} go beyond the last address")
        data = b""
        for wanted in range(address, end, MAX_EEPROM_BYTES):
            stop = min(wanted + MAX_EEPROM_BYTES, end)
            start = max(min(wanted, stop - LEAST_READ), 0)
            size = max(stop - start, LEAST_READ)
            head = self._head(frames.READ_EEPROM, start, size)
            piece = await self.channel.read_eeprom(link, head, size)
            data += piece[wanted - start : stop - start]
            link.progress(len(data), count)
        return data

    def _head(self, code: bytes, address: int, count: int) -> bytes:
        return code + address.to_bytes(2, self.channel.byte_order) + bytes([count])
