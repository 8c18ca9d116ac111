"""SOH, wherever it comes, begins an upload: every channel goes off, and the schedule stops."""

from southbound import Hazard
from southbound.pwm import frames
from southbound.pwm.dialogue import VERSION_TIME

# Neither framing nor a CRC is asked of these: a damaged answer is reason enough to stop.
_SIGNS = (b"#GV", *(signal.value for signal in frames.Signal))

HAZARD = Hazard(
    harmful=frames.SOH,
    effect="turns its lights off",
    question=frames.request("GV"),
    patience=VERSION_TIME,
    is_answer=lambda received: any(sign in received for sign in _SIGNS),
)
