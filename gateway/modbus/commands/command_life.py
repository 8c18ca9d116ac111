"""The life of a command register, and of a button. No I/O."""

import asyncio
import math
from dataclasses import dataclass, field
from enum import Enum, auto

from gateway.status import Outcome

# For this long after "busy", or after an answer that was lost, a repeat is the client's retry.
RETRY_PERIOD = 10.0


class State(Enum):
    CLEAR = auto()
    UNDER_WAY = auto()
    BUSY = auto()
    """Nothing was done, and the client was told to try again."""
    SPENT = auto()
    RELEASED = auto()
    """This and the rest are a button's, as one client finds it."""
    PRESSED = auto()
    """The client has not had the answer to its press."""
    OVERTAKEN = auto()
    """This may be a retry, but something newer has gone since the press."""
    LEFT_OVER = auto()
    """A PLC may be holding a value from the time before it was this button."""


class Step(Enum):
    NOTHING = auto()
    CLEAR = auto()
    """Store the zero."""
    FIRE = auto()
    """Store the value, then send the command, once."""
    RECALL = auto()
    """Send nothing, and give the first attempt's answer, when there is one."""
    PRESS = auto()
    """Send the command, once, and store nothing."""
    REFUSE = auto()


# fmt: off
LIFE = {
    # It is given:   0             the same value  another value
    State.CLEAR:     (Step.NOTHING, Step.NOTHING,   Step.FIRE),
    State.UNDER_WAY: (Step.CLEAR,   Step.RECALL,    Step.FIRE),
    State.BUSY:      (Step.CLEAR,   Step.FIRE,      Step.FIRE),
    State.SPENT:     (Step.CLEAR,   Step.RECALL,    Step.FIRE),
    State.RELEASED:  (Step.NOTHING, Step.PRESS,     Step.PRESS),
    State.PRESSED:   (Step.CLEAR,   Step.RECALL,    Step.PRESS),
    State.OVERTAKEN: (Step.CLEAR,   Step.REFUSE,    Step.PRESS),
    State.LEFT_OVER: (Step.CLEAR,   Step.REFUSE,    Step.PRESS),
}
# fmt: on


@dataclass(eq=False)
class Attempt:
    """What came of the value that a register holds."""

    outcome: Outcome
    retry_until: float = -math.inf
    given_at: float = -math.inf
    """When the value was last given or answered."""
    ended: asyncio.Event | None = field(default=None, repr=False)
    """None once it has."""

    def begin(self) -> None:
        self.outcome, self.ended = Outcome.OUTCOME_UNKNOWN, asyncio.Event()

    def end(self, outcome: Outcome, now: float) -> None:
        assert self.ended
        self.ended.set()
        self.outcome, self.given_at, self.ended = outcome, now, None
        if self.retry_until == -math.inf:
            self.retry_until = now + RETRY_PERIOD

    def state(self, now: float) -> State:
        if self.ended:
            return State.UNDER_WAY
        retry = self.outcome is Outcome.BUSY and now <= self.retry_until
        return State.BUSY if retry else State.SPENT


def step_for(held: object, attempt: Attempt | None, given: object, now: float) -> Step:
    """A value without an attempt was given before the register had this command."""
    state = State.CLEAR if not held else attempt.state(now) if attempt else State.SPENT
    return step_in(state, held, given)


def step_in(state: State, held: object, given: object) -> Step:
    return LIFE[state][0 if not given else 1 if given == held else 2]
