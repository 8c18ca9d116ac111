"""The Modbus server: TCP, and RTU over TCP or on a serial port.

Reads are answered from memory, out of bytes that follow the store. A write goes down the core's
write path, and is answered when the devices have answered. In reading order:

- `pdu.py` and `frame.py` say what a request is; `tcp/` and `rtu/` cut requests out of bytes.
- `dispatcher.py` answers each by its function code, from `registers/`.
- `write_requests.py` checks a write as a whole; `commands/` decides which commands it fires.
- `watchdog.py` writes safe values when a PLC's heartbeat stops.
- `server.py` puts the parts together, and follows reloads.

It may import the core and what lies below it, but no other server.
"""

from gateway.modbus.server import serve

__all__ = ["serve"]
