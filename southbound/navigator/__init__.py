"""Navigator Standard, Profi and Master pool controllers.

Frames are text, and carry a secret access code. The unit's receipt means received, not done, so the
driver asks which commands are available before each change, and watches for the effect after it.
It never stops the pumps to make room for a write.

Read frames.py and codecs.py (bytes), options.py, status.py and points.py (tables), and driver.py.
history.py reads the event log, masking.py keeps the access code out of traces, and pictures.py
draws the week. assumptions.py, and simulator.py with its plant in pool.py, come last.
It imports only the names that `southbound` exports.
"""

from southbound.navigator.driver import NavigatorDriver

DRIVER = NavigatorDriver
