"""The ON2 oxygen concentrator station.

The station pushes its status unasked, and answers requests for all else. Its CRC is only eight
bits, so an odd value is believed only when it comes twice. Start and stop are one toggle: the
driver sends it only on a fresh status that differs, and lets a later status confirm it.

Read frames.py and formats.py (bytes), points.py (tables), payloads.py (values and linked limits),
watch.py (the pushed status) and driver.py. firmware.py uploads by XMODEM. assumptions.py, and
simulator.py with simulated_loader.py, come last.
It imports only the names that `southbound` exports.
"""

from southbound.on2.driver import On2Driver

DRIVER = On2Driver
