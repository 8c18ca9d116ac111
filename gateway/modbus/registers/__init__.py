"""Which register holds which value, and in what bytes. A coil is a register that holds 0 or 1.

- `codec.py` turns a value into bytes and back.
- `places.py` lays out one mapping, for all devices that share it.
- `unit.py` keeps a unit's registers as the bytes that a read returns.
- `gateway_unit.py` is the gateway's own unit; `register_map.py` keeps all units up to date.
- `requested_values.py` reads a write request as values for setpoints and commands.

It reads the store and does no I/O. Of this server it imports only `pdu.py` and `frame.py`.
"""
