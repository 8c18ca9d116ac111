"""RTM-03A "Strumen" temperature regulator.

The protocol has settings, a clock and archives, but no live temperatures. Settings come in binary
blocks: a write patches the block as it was just read, enters write mode and sends it back. Frames
do not state their length, and the order of the CRC's bytes is found on connecting.

Read frames.py and codecs.py (bytes); points.py, built from coefficients.py, flags.py and symbols.py
(tables); channel.py (exchanges), limits.py and driver.py. records.py and archives.py read the logs,
and service.py the ports and the EEPROM. backups.py, pictures.py and assumptions.py are
declarations. simulator.py, with factory.py and simulated_archive.py, comes last.
It imports only the names that `southbound` exports.
"""

from southbound.rtm03.driver import Rtm03Driver

DRIVER = Rtm03Driver
