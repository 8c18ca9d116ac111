"""PWM lighting controller, protocol editions 1.23 and 1.27.

The unit has no address, and its verdicts name no request, so a command only follows an answered
query. It cuts its host's power after 15 minutes without a request, so a keep-alive always runs.
Any byte 0x01 turns the lights off (hazard.py), so it needs a line to itself.

Read frames.py and codecs.py (bytes), points.py (tables), dialogue.py (queries and commands),
levels.py (brightness) and driver.py. schedule.py checks a schedule, pictures.py draws it and
upload.py sends it. assumptions.py, and simulator.py with simulated_lamp.py, come last.
It imports only the names that `southbound` exports.
"""

from southbound.pwm.driver import PwmDriver

DRIVER = PwmDriver
