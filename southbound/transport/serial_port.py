"""Serial ports, through pyserial."""

import asyncio
import contextlib
import os
import sys
from errno import EAGAIN, EBUSY

import serial
import serial.rs485
import serial_asyncio

from southbound.settings import LineSettings
from southbound.transport.ports import LinePort, cause_of

PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}

if sys.platform == "win32":
    from serial import Serial as _Serial
else:
    from southbound.transport.posix_serial import PosixSerial as _Serial


class SerialPort(LinePort):
    """Serves any protocol, not only a line's connection."""

    def __init__(self, path: str, settings: LineSettings) -> None:
        self._path = path
        self._settings = settings

    async def open(self, protocol: asyncio.Protocol) -> asyncio.Transport:
        # Opening a USB adapter can block for seconds.
        port = await asyncio.to_thread(self._open_blocking)
        loop = asyncio.get_running_loop()
        try:
            transport: asyncio.Transport = _SerialTransport(loop, protocol, port)
        except Exception as error:  # it configures the port again, which may be gone by now
            port.close()
            raise OSError(f"{self._path} does not take these settings: {error}") from error
        return transport

    def _open_blocking(self) -> serial.Serial:
        settings = self._settings
        port = _Serial(
            baudrate=settings.baud,
            stopbits=settings.stop_bits,
            timeout=0,
            write_timeout=0,
            exclusive=True,
        )
        port.port = self._path
        signals = {"dtr": settings.dtr, "rts": settings.rts}
        levels = {name: level for name, level in signals.items() if level is not None}
        for name, level in levels.items():
            setattr(port, name, level)  # so that opening does not first raise it for long
        if settings.rs485 != "off":
            high = settings.rs485 == "rts_high"
            port.rs485_mode = serial.rs485.RS485Settings(high, not high)
        try:
            port.open()
        except OSError as error:
            locked = error.errno in (EAGAIN, EBUSY)
            cause = "another program has locked it" if locked else cause_of(error)
            raise OSError(f"cannot open {self._path}: {cause}") from error
        except Exception as error:  # pyserial lets termios.error and ValueError through
            raise OSError(f"{self._path} does not take these settings: {error}") from error
        if settings.parity != "none" and not _takes_parity(port, PARITIES[settings.parity]):
            port.close()
            cause = "use an adapter that can, or `parity: none`"
            raise OSError(f"{self._path} does not take `parity: {settings.parity}`; {cause}")
        for name, level in levels.items():
            try:
                setattr(port, name, level)  # opening hides a refusal
            except OSError as error:
                port.close()
                cause = f"{cause_of(error)}; use an adapter that has the signal, or remove the key"
                raise OSError(f"{self._path} does not take `{name}`: {cause}") from error
        return port


def _takes_parity(port: serial.Serial, parity: str) -> bool:
    """Set the parity and read it back: some ports refuse it, and some silently drop it."""
    try:
        port.parity = parity
        port.reset_input_buffer()
        if sys.platform != "win32":
            import termios

            flags = termios.tcgetattr(port.fileno())[2] & (termios.PARENB | termios.PARODD)
            return bool(flags == termios.PARENB | (parity == serial.PARITY_ODD) * termios.PARODD)
    except Exception:  # termios.error is no OSError
        return False
    return True


class _SerialTransport(serial_asyncio.SerialTransport):  # type: ignore[misc]
    """Mends pyserial-asyncio: it sends late, drains on the event loop, and logs a pulled plug."""

    def write(self, data: bytes) -> None:
        """Write now, not in the loop's next turn. The base class buffers whatever is left."""
        if os.name == "posix" and not (self.is_closing() or self.get_write_buffer_size()):
            with contextlib.suppress(OSError):
                data = data[os.write(self.serial.fileno(), data) :]
        if data:
            super().write(data)

    def _fatal_error(self, exc: Exception, message: str = "") -> None:
        self._abort(exc)

    def abort(self) -> None:
        if not self.is_closing():
            self._abort(None)

    def _call_connection_lost(self, exc: Exception | None) -> None:
        port, self._serial = self._serial, None  # type: ignore[has-type]
        if port is not None:
            self._write_buffer.clear()
            with contextlib.suppress(Exception):  # the port may be gone
                port.reset_output_buffer()
            with contextlib.suppress(OSError):
                port.close()
            self._protocol.connection_lost(exc)
