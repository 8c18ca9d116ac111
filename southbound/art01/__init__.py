"""The ART-01 heat regulator.

Every request and reply is a 14-byte packet, and most data is read from the EEPROM, eight bytes at a
time. The archive is a ring with no pointer to its newest record. Reading all of it takes minutes,
so the driver searches it, and checks what it finds against the clock.

Read frames.py and formats.py (bytes), options.py and points.py (tables), exchange.py and driver.py.
archive.py reads the ring, head.py finds its newest record and span.py reads a period. addressing.py
finds units by serial number. assumptions.py and simulator.py come last.
It imports only the names that `southbound` exports.
"""

from southbound.art01.driver import Art01Driver

DRIVER = Art01Driver
