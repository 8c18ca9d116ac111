"""Clients on TCP. Each is answered in order, and none can take the others' time or memory.

- `framing.py` cuts Modbus TCP frames from the stream.
- `connection.py` serves one client; `quick_read.py` is its short way for a plain read.
- `rtu_connection.py` serves one that sends RTU frames.
- `clients.py` decides who may connect and write; `pymodbus_hooks.py` listens.

It hands requests to the dispatcher. It may import `rtu/`, and `registers/` for quick reads.
"""
