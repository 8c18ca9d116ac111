"""Moves bytes to and from a line, and decides whose turn it is.

One task owns each port. It opens the port, reopens it after a failure, and runs the waiting
transactions one at a time. No request may reach a device late, so closing drops unsent bytes.

Read scheduler.py (that task), connection.py (an open byte stream), backlog.py (unanswered requests)
and traffic.py (traces and totals). ports.py opens raw TCP, serial_port.py with posix_serial.py a
serial port, and the telnet files and simulated_server.py handle telnet and RFC 2217. For modems
that dial in, listener.py finds a caller's line, dial_in.py chooses among callers,
duplicate_modems.py detects two with one name, and heartbeat.py filters their keep-alives.

Of the library it imports only errors.py and settings.py. It knows no driver.
"""
