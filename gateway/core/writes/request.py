"""One device's part of a write, checked and on its way."""

from dataclasses import dataclass

from gateway.core.callers import Caller
from gateway.core.writes.arrival import Arrival
from southbound import Value
from southbound.deadline import Deadline


@dataclass(eq=False)
class Request:
    caller: Caller
    values: dict[str, Value]
    place: Arrival
    """Its place in the order: its own arrival, or that of its writer's first try."""
    deadline: Deadline
    """If it has not begun by then, it never will."""
    queued: bool = False
    """Its caller has had an answer already, and a newer value may take its place."""
