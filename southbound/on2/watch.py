"""What the station has said unasked, and what may be concluded from it. Times are passed in."""

import math
import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from southbound import CorruptReply, Reading
from southbound.on2.firmware import PROMPT_PERIOD, ends_in_prompt
from southbound.on2.frames import Frame, Framing, candidates, unfinished
from southbound.on2.payloads import decode_status
from southbound.on2.points import RUNNING

FRESH = 2.0
# Shorter than the boot loader's period, so that half a frame cannot hide its prompts.
MAX_PAUSE_IN_FRAME = 2.0
# How many statuses back an oddity may have been seen. Some come and go, as 51.5 does beside 52.
RECENT = 4

_NO_COMPLAINT = ("", -math.inf)

Mend = Callable[[Callable[[bytes], object], bytes, bytes], bytes]
"""Takes a modem's heartbeats out of a line, given a parser and the line of the last status."""


@dataclass
class Toggle:
    """An ST whose result no status has shown yet."""

    wanted: bool
    overdue_at: float | None = None
    """From then on, a status in the old state means that it failed. None while it may still be
    on its way to the station."""


class Watch:
    def __init__(self, framing: Framing) -> None:
        self.toggle: Toggle | None = None
        self._partial = b""
        """The start of a frame that is still arriving."""
        self._last_status_line = b""
        self._framing = framing
        self._status: Reading | None = None
        self._status_at = -math.inf
        self._heard_at = -math.inf
        self._recent_oddities: deque[set[str]] = deque(maxlen=RECENT)
        self._complaint = _NO_COMPLAINT

    def hear(self, data: bytes, now: float, mend: Mend | None = None) -> list[Reading]:
        """The statuses that these bytes complete, each with its frame's CRC as `raw`."""
        received = self._partial + data if now - self._heard_at < MAX_PAUSE_IN_FRAME else data
        self._partial, self._heard_at = unfinished(received), now
        if mend:
            received = b"".join(
                self._mended(line + b"\n", mend) for line in received.split(b"\n")[:-1]
            )
        statuses, error = [], None
        for frame in candidates(received):
            if not frame.is_status:
                continue
            try:
                status = self._believe(frame)
            except CorruptReply as corrupt:
                self._complaint, error = (str(corrupt), now), corrupt
                if frame.station == self._framing.station:
                    self.forget_status()  # the lost one may have told of a change
            else:
                self._note(status, now)
                statuses.append(status)
        if error and not statuses:
            raise error
        return statuses

    def status(self, now: float) -> Reading | None:
        """The latest status, if it is fit to decide on a toggle."""
        return self._status if not self.toggle and now - self._status_at <= FRESH else None

    def complaint(self, since: float) -> str:
        """Why the latest status was dropped, if it was, and came since then."""
        text, heard_at = self._complaint
        return text if heard_at >= since else ""

    def forget_status(self) -> None:
        self._status = None

    def in_boot_loader(self, now: float) -> bool:
        return now - self._heard_at < 1.5 * PROMPT_PERIOD and ends_in_prompt(self._partial)

    def _mended(self, line: bytes, mend: Mend) -> bytes:
        def statuses(reading: bytes) -> list[Frame] | None:
            return [frame for frame in self._framing.frames(reading) if frame.is_status] or None

        mended = mend(statuses, line, self._last_status_line)
        if not mended:
            self.forget_status()  # the lost one may have told of a change
        if not mended or statuses(mended):
            self._last_status_line = line
        return mended

    def _believe(self, frame: Frame) -> Reading:
        """Values move from one status to the next, so oddities agree by their form alone."""
        if fault := self._framing.fault(frame):
            raise CorruptReply(fault)
        values, oddities = decode_status(frame.data)
        forms = {_form(oddity): oddity for oddity in oddities}
        new = sorted(set(forms).difference(*self._recent_oddities))
        self._recent_oddities.append(set(forms))
        if new:
            raise CorruptReply(f"a status has {forms[new[0]]}, which no earlier one confirms")
        return Reading(values, frame.crc.encode())

    def _note(self, status: Reading, now: float) -> None:
        self._complaint = _NO_COMPLAINT
        self._status, self._status_at = status, now
        if toggle := self.toggle:
            overdue = toggle.overdue_at is not None and now >= toggle.overdue_at
            if overdue or status.values[RUNNING.name] is toggle.wanted:
                self.toggle = None


def _form(oddity: str) -> str:
    key, _, text = oddity.partition("=")
    return key + "=" + re.sub(r"\d+", "9", text)
