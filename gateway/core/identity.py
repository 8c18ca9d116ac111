"""Which unit answers as a device: records a change, and keeps the old unit's state from the new.

The check itself is the line's, in `southbound.identity`. This is what follows from its verdicts.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

from gateway.config.site import DevicePlan
from gateway.core.callers import OK, Caller, Role
from gateway.core.services import Services
from gateway.core.state.audit import AuditEntry
from gateway.core.state.serial_numbers import KnownUnit
from gateway.core.values.health import Health
from gateway.core.values.poller import Poller
from gateway.core.values.store import Store
from gateway.core.writes.sender import Sender
from southbound import Block, Device, Pace, Record
from southbound.identity import IdentityCheck, WrongUnit, same_number

log = logging.getLogger(__name__)

GATEWAY = Caller("gateway", Role.SERVICE)


class Identity:
    """Of one device; an `IdentityListener`. `follow` comes first."""

    _plan: DevicePlan
    _poller: Poller

    def __init__(self, store: Store, health: Health, sender: Sender, services: Services) -> None:
        self.refusal = ""
        """Why the unit that answered last is not served."""
        self._store = store
        self._health = health
        self._sender = sender
        self._services = services
        self._check: IdentityCheck | None = None
        self._place = ""
        self._known: KnownUnit | None = None

    @property
    def served(self) -> str | None:
        """The serial number of the unit that the device's values are from."""
        return self._known.served if self._known else None

    def follow(self, plan: DevicePlan, line: str, device: Device, poller: Poller) -> None:
        """At the start, and after each reload that touches the device."""
        place = f"{line} {plan.driver.name} {plan.driver.address}"
        if self._check and (plan.name, place) != (self._plan.name, self._place):
            known = self._known or self._services.serial_numbers.find(self._plan.name, self._place)
            if known:
                self._known, known.place = known, place
                self._services.serial_numbers.keep(plan.name, known)
        self._plan, self._place, self._poller = plan, place, poller
        check, expected = device._identity, plan.section.serial_number
        if check is self._check and check.expected == expected:
            return
        if self._check and expected != self._check.expected:
            self._show("")
            poller.check_identity()
        self.detach()
        self._check, check.listener = check, self
        if expected and self.served and not same_number(self.served, expected):
            self._forget_values()
        check.expect(expected)

    def detach(self) -> None:
        if self._check:
            self._check.listener = None

    def identified(self, number: str | None, renumbered: bool) -> None:
        expected = self._plan.section.serial_number
        accepted = not expected or bool(number and same_number(number, expected))
        if number:
            self._note(number, accepted, renumbered)
        elif accepted:  # nothing shows that it is the same unit
            for block in self._plan.driver.blocks:
                if block.pace is Pace.IDENTITY:
                    self._poller.read_again(block)
        if accepted:
            self._show("")

    def refused(self, error: WrongUnit) -> None:
        self._health.went_offline(error)
        self._poller.check_identity(at_once=False)
        self._show(str(error))

    def pushed_early(self, block: Block, values: Record, latency: float) -> Callable[[], None]:
        date = self._services.stalls.unread_since() - latency
        self._poller.heard_before_check()

        def serve() -> None:
            if self._check and self._check.listener:
                in_time = self._store.take_reading(block, values, date)
                self._health.block_read(block, date, in_time)

        return serve

    def _note(self, number: str, accepted: bool, renumbered: bool) -> None:
        name, numbers = self._plan.name, self._services.serial_numbers
        is_first = self._known is None
        known = self._known or numbers.find(name, self._place) or KnownUnit(self._place)
        self._known, before = known, replace(known)
        known.place, known.seen = self._place, number
        if accepted:
            known.served = number
        if known != before or (is_first and numbers.find(name, "") is not known):
            numbers.keep(name, known)
        if renumbered:
            return
        if before.seen not in (None, number):
            log.warning("%s: the unit has changed, from %s to %s", name, before.seen, number)
            entry = AuditEntry.now(GATEWAY, name, "unit changed", OK, before.seen, number)
            self._services.audit.record(entry)
        if before.served not in (None, known.served):
            self._forget_values()
            self._services.clock_values.doubt(name)

    def _forget_values(self) -> None:
        self._store.forget_unit()
        self._sender.repeats.forget()
        self._poller.read_everything_again()

    def _show(self, refusal: str) -> None:
        if refusal != self.refusal:
            self.refusal = refusal
            self._services.refusal_changed.emit(None)
