"""Buttons: commands that fire on every write. What is kept here tells a press from a retry."""

import logging
import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from time import monotonic

from gateway.core.callers import Result
from gateway.core.live_device import LiveDevice
from gateway.core.writes.arrival import Arrival
from gateway.core.writes.order import Order
from gateway.modbus.commands import recent_writes
from gateway.modbus.commands.command_life import RETRY_PERIOD, Attempt, State, Step, step_in
from gateway.modbus.registers.requested_values import Change
from gateway.status import Outcome
from southbound import Value

log = logging.getLogger(__name__)

# No hand presses one button this often in a row, each time within this many seconds.
STREAK, STREAK_PAUSE = 20, 1.0

Button = tuple[LiveDevice, Hashable]
"""Its device, and what tells it from that device's other buttons."""


@dataclass(frozen=True)
class Press:
    """A value given to a command, and what is to be done about it."""

    change: Change
    step: Step
    attempt: Attempt | None
    place: Hashable = None
    """Only of a button."""
    refusal: str = ""

    @property
    def fires(self) -> bool:
        return self.step in (Step.FIRE, Step.PRESS)


@dataclass(eq=False)
class _Request:
    """A client's latest that asked a device for a command."""

    arrival: Arrival
    presses: dict[Hashable, Press]
    streak: int
    answered: float = math.inf
    """The number of the first arrival after its answer."""
    retry_until: float = -math.inf
    until: int = 0
    """The number of the arrival that has let go of one of its buttons."""

    def follows(self, arrival: Arrival) -> bool:
        """Retries may still be waiting on a connection that the client has given up."""
        return arrival.number < max(self.arrival.number, self.until)


class Buttons:
    """Nothing is on disk, so a button works on a full one."""

    def __init__(self) -> None:
        self._requests: dict[tuple[str, LiveDevice], _Request] = {}
        """By client and device, whose name a reload may change."""
        self._newest: dict[LiveDevice, Attempt | None] = {}
        self._suspects: dict[Button, tuple[Value, float]] = {}
        self._order: dict[LiveDevice, Order] = defaultdict(Order)

    def keep_only(self, devices: Collection[LiveDevice]) -> None:
        """Forget the devices that a reload has removed."""
        self._requests = {key: r for key, r in self._requests.items() if key[1] in devices}
        self._suspects = {key: s for key, s in self._suspects.items() if key[0] in devices}
        for by_device in (self._newest, self._order):
            for gone in by_device.keys() - devices:
                del by_device[gone]

    def suspect(self, place: Button, value: Value) -> None:
        """It was given lately, when it did not press this button. A PLC may be holding it."""
        self._suspects[place] = value, monotonic() + recent_writes.PERIOD

    def press(self, place: Button, change: Change, held: Value, arrival: Arrival) -> Press:
        """`held` is what its register still holds from the time before it was a button."""
        suspect, until = self._suspects.pop(place, (0, 0.0))
        if held or monotonic() < until:
            step = step_in(State.LEFT_OVER, held or suspect, change.number)
            if step is Step.REFUSE and not held:
                self.suspect(place, suspect)
            wait = "" if held else ", or nothing for a minute"
            why = f"it was given this before it was a button; write 0 to it once{wait}"
            return Press(change, step, _attempt(step), place, f"not sent: {why}")
        request = self._requests.get((arrival.client, change.item.device))
        last = request.presses.get(place) if request else None
        state = self._state(request, last, arrival) if request else State.RELEASED
        step = step_in(state, last.change.number if last else change.number, change.number)
        if request and last and step in (Step.CLEAR, Step.REFUSE) and not request.follows(arrival):
            del request.presses[place]
            request.until = arrival.number
        attempt = last.attempt if last and step is Step.RECALL else _attempt(step)
        return Press(change, step, attempt, place, "not sent: a newer request has gone ahead")

    def note(self, presses: Sequence[Press], arrival: Arrival) -> None:
        """All of one request. A command register that fires ends the time for retries, too."""
        asked = [p for p in presses if p.fires or (p.place and p.step is Step.RECALL)]
        for device in {press.change.item.device for press in asked}:
            own = {p.place: p for p in asked if p.place and p.change.item.device is device}
            last, streak = self._requests.get((arrival.client, device)), 1
            if last and last.follows(arrival):
                continue
            if last and own and own.keys() == last.presses.keys():
                streak += last.streak * (arrival.latest - last.arrival.latest < STREAK_PAUSE)
            if streak == STREAK:
                log.warning(
                    "%s: %s keeps pressing %s, and each write fires it; a PLC that rewrites its "
                    "outputs needs a row with `trigger` change",
                    *(device.name, arrival.client, next(iter(own.values())).change.item.name),
                )
            self._requests[arrival.client, device] = _Request(arrival, own, streak)

    def objection(self, press: Press, arrival: Arrival) -> Result | None:
        """Asked as any command is sent. An older press never follows a newer command."""
        device = press.change.item.device
        wish = {"a command of the device": arrival.number}
        if press.place and (error := self._order[device].objection(arrival, wish)):
            return Result.of(error)
        self._order[device].let_through(arrival, wish)
        self._newest[device] = press.attempt
        return None

    def answered(self, presses: Sequence[Press], arrival: Arrival) -> None:
        for device in {press.change.item.device for press in presses}:
            request = self._requests.get((arrival.client, device))
            if request and request.arrival is arrival:
                request.answered = Arrival.now().number

    def answer_lost(self, arrival: Arrival) -> None:
        """The client has not had the answer, so the same request again is its retry."""
        for request in self._requests.values():
            if request.arrival is arrival:
                request.retry_until = monotonic() + RETRY_PERIOD

    def _state(self, request: _Request, last: Press | None, arrival: Arrival) -> State:
        if last is None:
            return State.OVERTAKEN if request.follows(arrival) else State.RELEASED
        assert last.attempt
        if last.attempt.outcome is Outcome.BUSY:
            return State.RELEASED
        if arrival.number < request.answered:
            return State.PRESSED
        if arrival.earliest > request.retry_until:
            return State.RELEASED
        newest = self._newest.get(last.change.item.device)
        stands = any(press.attempt is newest for press in request.presses.values())
        return State.PRESSED if stands else State.OVERTAKEN


def _attempt(step: Step) -> Attempt | None:
    if step is not Step.PRESS:
        return None
    attempt = Attempt(Outcome.REFUSED)
    attempt.begin()
    return attempt
