"""Moves bytes to and from a line, and decides whose turn it is.

One task owns each port. It opens the port, reopens it after a failure, and runs the waiting
transactions one at a time. No request may reach a device late, so closing drops unsent bytes.

    scheduler   that task
    connection  an open byte stream; `backlog` has its unanswered requests, `traffic` its traces
    timing      how long everything may take on this line
    ports       raw TCP; `serial_port` and `posix_serial` open a serial port
    telnet*     telnet and RFC 2217, with `simulated_server` for their far end
    listener    finds the line of a modem that dials in; `dial_in` chooses among callers,
                `duplicate_modems` detects two with one name, `heartbeat` filters their keep-alives

Of the library it imports only errors.py and settings.py. It knows no driver.
"""
