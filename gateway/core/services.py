"""What all devices of a running site share."""

from collections.abc import Callable
from dataclasses import dataclass

from gateway.core.events import Event
from gateway.core.stalls import Stalls
from gateway.core.state.audit import Audit
from gateway.core.state.serial_numbers import SerialNumbers
from gateway.core.tasks import SupervisedTasks
from gateway.core.values.store import PointChange
from gateway.core.writes.clock_values import ClockValues


@dataclass(frozen=True)
class Services:
    audit: Audit
    clock_values: ClockValues
    tasks: SupervisedTasks
    stalls: Stalls
    announce: Callable[[PointChange], None]
    serial_numbers: SerialNumbers
    refusal_changed: Event[None]
    """Some device has begun or ceased to refuse its unit."""
