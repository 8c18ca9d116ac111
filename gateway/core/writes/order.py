"""Keeps an older write from landing after a newer one, whichever connections the two came by."""

from collections.abc import Mapping

from gateway.core.writes.arrival import Arrival
from southbound import Abandoned, Busy, DeviceError


class Order:
    def __init__(self) -> None:
        self._newest: dict[str, tuple[Arrival, object]] = {}

    def objection(self, arrival: Arrival, values: Mapping[str, object]) -> DeviceError | None:
        """Why these values may not go after those that have been let through."""
        for name, value in values.items():
            newest, newest_value = self._newest.get(name, (arrival, value))
            if value != newest_value and not (newer := arrival.is_newer_than(newest)):
                if newer is None:
                    return Busy(f"another write to {name} may be the newer one; nothing was sent")
                return Abandoned(f"not sent, since a newer write to {name} has gone ahead")
        return None

    def let_through(self, arrival: Arrival, values: Mapping[str, object]) -> None:
        for name, value in values.items():
            if name not in self._newest or arrival.number >= self._newest[name][0].number:
                self._newest[name] = arrival, value
