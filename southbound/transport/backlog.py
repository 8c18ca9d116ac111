"""The requests that a device may still answer, however late."""

import math

KEPT = 32


class Backlog:
    """No protocol here numbers its requests, so a late reply looks like a fresh one.

    But replies keep their order: once a request is answered, no earlier one will be.
    """

    def __init__(self) -> None:
        self.commanded_at = -math.inf
        self.markers_used = 0
        """Rotates the blocks that `catch_up` reads to flush out late replies."""
        self._requests: list[tuple[bytes, float]] = []

    def __len__(self) -> int:
        return len(self._requests)

    @property
    def since(self) -> float:
        """When the oldest unanswered request was sent; infinity if there is none."""
        return self._requests[0][1] if self._requests else math.inf

    def add(self, request: bytes, now: float, changes: bool) -> None:
        self._requests.append((request, now))
        if len(self._requests) > KEPT:
            del self._requests[0]
        if changes:
            self.commanded_at = now

    def settle(self, request: bytes | None) -> float:
        """Drop all up to the oldest such request (None matches any); return when that was sent."""
        while True:
            oldest, sent_at = self._requests.pop(0)
            if request in (oldest, None):
                return sent_at
