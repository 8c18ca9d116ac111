"""When a request came. Its deadline counts from then, and so does its place among the others."""

import itertools
from time import monotonic
from typing import NamedTuple

_numbers = itertools.count(1)


class Arrival(NamedTuple):
    number: int
    """In the order of reading, across all servers."""
    earliest: float
    latest: float
    """The two differ if the request may have lain in its socket, unread."""
    client: str
    connection: int
    """Higher for each later connection of that client."""

    @classmethod
    def now(cls, since: float | None = None, client: str = "", connection: int = 0) -> "Arrival":
        now = monotonic()
        return cls(next(_numbers), now if since is None else since, now, client, connection)

    def is_newer_than(self, other: "Arrival") -> bool | None:
        """None if that cannot be told."""
        if self.number < other.number:
            return False
        # A client that has connected anew has given up what it sent before.
        in_sequence = self.client == other.client and self.connection >= other.connection
        return True if in_sequence or self.earliest >= other.latest else None
