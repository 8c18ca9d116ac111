"""The contract of a simulated device: a state machine over bytes, with the time passed in."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping

from southbound.points import Value


class Simulator(ABC):
    """`now` is monotonic seconds. What `receive` and `tick` return goes out on the line."""

    def __init__(self) -> None:
        self.applied: deque[tuple[str, Value]] = deque(maxlen=10_000)
        """Its own record, by point or action name, of each command run and setpoint changed."""

    @abstractmethod
    def receive(self, data: bytes, now: float) -> bytes:
        """Take any bytes from the line, in any pieces, meant for it or not."""

    def tick(self, now: float) -> bytes:
        """Let the plant move. Called a few times a second."""
        return b""

    @abstractmethod
    def held(self) -> Mapping[str, Value | None]:
        """What it holds now, by point name."""

    @abstractmethod
    def set(self, name: str, value: Value) -> None:
        """Change a point as its panel or the plant would."""

    def restart(self, now: float) -> None:  # noqa: B027
        """Lose what a power cut loses."""
