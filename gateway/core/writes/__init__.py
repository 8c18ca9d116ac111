"""The one write path. Modbus, OPC UA, the console and the gateway's own writers all take it.

A request is checked whole, and then each device sends its part. A write that is late, overtaken,
needless or over budget ends with nothing sent. Any other is noted in the audit log, sent, read back
and recorded, and only then answered.

    write_path    the way in: permission, type and range
    request       one device's part of a request
    sender        the life of a write, as one table of checks
    arrival       when a request came, which gives it its deadline and its place
    order         keeps an older write from landing after a newer one
    queue         one write or action at a time on each device
    repeats       answers a PLC that rewrites what no reading can confirm
    clock_values  the times that were sent to clocks, kept on disk for `repeats`
    budget        spares the device's EEPROM
    record        the write status, and the audit entries
    clock_sync    the gateway's own writer, where the site asks for it; `host_clock` advises it

`write_path` and `clock_sync` work on a `LiveDevice`. The other files are parts of one, and know
its store and health, the shared `Services` and the state folder, but not the site around it.
"""
