"""Modbus RTU. A reply does not name its request, so a late reply is never sent.

- `framing.py` finds frames by their length and CRC.
- `session.py` answers one master, on a serial bus or on TCP.
- `echo.py` keeps a session from taking its own replies for requests.
- `serial_slave.py` keeps the serial port open.

It hands requests to the dispatcher, and does not import `tcp/`.
"""
