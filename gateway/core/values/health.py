"""Whether a device answers, and the status points that say so."""

import asyncio
import logging
import math
from collections.abc import Callable, Sequence
from time import monotonic

from gateway.config.point_kinds.status import LONG_MAX, SHORT_MAX, STATUS_POINTS
from gateway.core.pacing import paced
from gateway.core.values.store import Store
from gateway.status import Outcome
from southbound import Block, Device, DeviceError, NoReply

log = logging.getLogger(__name__)

# Seconds after the start in which a station that has not dialled in is only "connecting".
TIME_TO_DIAL_IN = 60.0
COUNTERS_PERIOD = 1.0
TOO_SLOW = "the reply came too late to be current; a slow line needs `latency`"


class Health:
    """Logs one line per change of state."""

    def __init__(self, device: Device, store: Store) -> None:
        self.online = False
        self.offline_because: DeviceError | None = None
        """None while the device is online, and until it has been tried."""
        self.on_offline: Callable[[], None] = lambda: None
        self.throttled = 0
        self.answered_at = -math.inf
        """Of the last reading from this unit. A reload that puts another in its place resets it."""
        self.read_at = monotonic()
        """Of the last reading from any unit under this name, or else of the device's start."""
        self._newest_date = self.read_at
        self._totals = device.totals
        self._store = store
        self._failing: dict[Block, str] = {}
        self._readings = 0
        self._errors_at_reading = dict(self._totals.errors)
        self._write_sequence = 0
        self._show_message()

    def went_online(self) -> None:
        if not self.online:
            log.info("%s is online", self._store.device)
            self.online, self.offline_because = True, None
            self._failing.clear()
            self._store.put({"status.online": True})
            self._show_message()

    def meet_anew(self) -> None:
        """A reload has put another unit in this one's place, and it has not answered yet."""
        self.online, self.answered_at = False, -math.inf
        self._errors_at_reading = dict(self._totals.errors)
        self._store.put({"status.online": False})
        self._show_message()

    def went_offline(self, error: DeviceError) -> None:
        # Its traceback would keep the poller's frames, and through them a removed device.
        before, self.offline_because = self.offline_because, error.with_traceback(None)
        if before is None:
            log.warning("%s is offline: %s", self._store.device, error)
            self.online = False
            self._store.mark_all_stale()
            self.on_offline()
        self._store.put({"status.online": False, "status.last_error": int(Outcome.of(error))})
        self._show_message()

    def block_read(self, block: Block, date: float, in_time: bool) -> None:
        """`date` is the earliest that the device can have held the values."""
        self._readings += 1
        self._newest_date = max(self._newest_date, date)
        self.read_at = self.answered_at = monotonic()
        self._errors_at_reading = dict(self._totals.errors)
        if not in_time:
            self.block_failed(block, NoReply(TOO_SLOW))
        elif self._failing and self._failing.pop(block, None) is not None:
            log.info("%s: %s is read again", self._store.device, block.name)
            self._show_message()

    def block_failed(self, block: Block, error: DeviceError) -> None:
        if block not in self._failing:
            log.warning("%s: %s is stale: %s", self._store.device, block.name, error)
        self._failing[block] = f"{block.name}: {error}"
        self._store.put({"status.last_error": int(Outcome.of(error))})
        self._show_message()

    def write_finished(self, outcome: Outcome) -> None:
        self._write_sequence = (self._write_sequence + 1) & SHORT_MAX
        self._store.put(
            {"status.write_result": int(outcome), "status.write_sequence": self._write_sequence}
        )
        self.show_counters()

    def show_counters(self) -> None:
        totals = self._totals
        self._store.put(
            {
                "status.age": min(int(monotonic() - self._newest_date), SHORT_MAX),
                "status.heartbeat": self._readings & SHORT_MAX,
                "status.exchanges": totals.exchanges & LONG_MAX,
                "status.errors": totals.errors.total() & LONG_MAX,
                "status.writes": totals.commands & LONG_MAX,
                "status.writes_throttled": self.throttled & LONG_MAX,
            }
        )

    def has_failed_since_reading(self, kind: type[DeviceError] | None = None) -> bool:
        """Whether an exchange has failed since the last reading; with `kind`, in that way."""
        errors, before = self._totals.errors, self._errors_at_reading
        names = [kind.__name__] if kind else errors
        return any(errors[name] > before.get(name, 0) for name in names)

    def has_time_to_dial_in(self) -> bool:
        untried = not (self._readings or self.offline_because)
        return untried and monotonic() - self.read_at < TIME_TO_DIAL_IN

    def _show_message(self) -> None:
        if self.online:
            message = next(iter(self._failing.values()), "")
        else:
            message = str(self.offline_because or "connecting")
        self._store.put({"status.message": message[: STATUS_POINTS["status.message"].length]})


async def show_counters(devices: Callable[[], Sequence[Health]]) -> None:
    """One task for the whole site, since waking up costs more than the counting does."""
    while True:
        began = monotonic()
        async for health in paced(devices()):
            health.show_counters()
        await asyncio.sleep(began + COUNTERS_PERIOD - monotonic())
