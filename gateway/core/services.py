"""What all devices of a running site share."""

from collections.abc import Callable
from dataclasses import dataclass

from gateway.core.audit import Audit
from gateway.core.chores import Chores
from gateway.core.stalls import Stalls
from gateway.core.store import Change
from gateway.core.writes.clock_values import ClockValues


@dataclass(frozen=True)
class Services:
    audit: Audit
    clock_values: ClockValues
    chores: Chores
    stalls: Stalls
    announce: Callable[[Change], None]
