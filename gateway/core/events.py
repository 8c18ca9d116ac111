"""Synchronous notifications."""

import logging
from collections.abc import Callable
from typing import Generic, TypeVar

log = logging.getLogger(__name__)
T = TypeVar("T")


class Event(Generic[T]):
    """Listeners run at once and must not block. One that fails does not disturb the others."""

    def __init__(self) -> None:
        self._listeners: list[Callable[[T], None]] = []

    def listen(self, listener: Callable[[T], None]) -> Callable[[], None]:
        """Returns the function that ends the listening."""
        self._listeners.append(listener)
        return lambda: self._listeners.remove(listener)

    def emit(self, what: T) -> None:
        for listener in self._listeners:
            try:
                listener(what)
            except Exception:
                log.exception("a listener failed")
