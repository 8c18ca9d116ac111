"""Finds out which unit answers on a connection, before anything else of it is used. Not public."""

from collections.abc import Callable, Mapping
from time import monotonic
from typing import Protocol

from southbound.actions import Record
from southbound.blocks import Block, Pace, Reading
from southbound.driver import Driver
from southbound.errors import Busy, CorruptReply, DeviceError, LineDown, NoReply, Refused
from southbound.late_replies import read_present
from southbound.link import Link
from southbound.points import Value
from southbound.transport.connection import Connection

SERIAL_NUMBER = "serial_number"
GIVES_NONE = "it gives none"


class WrongUnit(Refused):
    """The unit that answers is not known to be the expected one. No change was sent."""


class IdentityListener(Protocol):
    """Called inside the line's transaction."""

    def identified(self, number: str | None, renumbered: bool) -> None:
        """None if the unit tells no number. `renumbered`: our own write has given it this one."""

    def refused(self, error: WrongUnit) -> None: ...

    def pushed_early(self, block: Block, values: Record, latency: float) -> Callable[[], None]:
        """A block came before the check. Returns what serves it, should the unit pass."""


def serial_block(driver: Driver) -> Block | None:
    block = driver.block_of.get(SERIAL_NUMBER)
    return block if block and block.pace is not Pace.NEVER else None


def same_number(one: str, other: str) -> bool:
    """People leave out leading zeros, and mind no case."""
    return one.strip().lstrip("0").casefold() == other.strip().lstrip("0").casefold()


class IdentityCheck:
    """Of one device. Until someone listens or expects, it only lets the driver `connect`."""

    def __init__(self, driver: Driver) -> None:
        self.listener: IdentityListener | None = None
        self.expected: str | None = None
        self.passed_on: Connection | None = None
        self._driver = driver
        self._block = serial_block(driver)
        self._number: str | None = None
        self._refusal = ""
        self._went_unanswered = False
        self._being_written: str | None = None
        self._early: dict[Block, tuple[Connection, Callable[[], None]]] = {}

    def expect(self, number: str | None) -> None:
        """From now on only this unit passes; with None, any does."""
        self.expected, self._refusal = number, ""
        if self.passed_on and (refusal := self._objection(self._number, GIVES_NONE)):
            self._refuse(refusal)

    async def run(
        self, link: Link, connection: Connection, publish: Callable[[Block, Reading, float], object]
    ) -> None:
        """Raises WrongUnit, or what kept the unit from answering."""
        try:
            began, self._driver._identity_at_connect = monotonic(), None
            await self._driver.connect(link)
            if self.listener or self.expected:
                reading = self._driver._identity_at_connect
                if reading and link.asked_since >= began:
                    self._judge(_number_in(reading))
                else:
                    reading, why_none = await self._read(link)
                    self._judge(_number_in(reading) if reading else None, why_none)
                    if reading and self._block:
                        publish(self._block, reading, link.asked_since)
                self.raise_if_refused()
            self.passed_on = connection
        finally:
            early, self._early = self._early, {}
            if self.passed_on is connection or not self.expected:
                for heard_on, serve in early.values():
                    if heard_on is connection:
                        serve()

    async def confirm(self, link: Link, publish: Callable[[Block, Reading, float], object]) -> None:
        """Before a change. A unit on a bus can be replaced without a new connection."""
        if self.expected and self._block:
            reading = await read_present(self._driver, link, self._block)
            publish(self._block, reading, link.asked_since)

    def note_reading(self, block: Block, reading: Reading) -> None:
        """Raises WrongUnit."""
        if block is self._block and self.listener:
            number = _number_in(reading)
            if number != self._number:
                self._judge(number)
        self.raise_if_refused()

    def note_write(self, values: Mapping[str, Value]) -> None:
        """Raises Refused for a write that would turn the expected unit into another."""
        if SERIAL_NUMBER in values:
            number = str(values[SERIAL_NUMBER]).strip()
            if self.expected and not same_number(number, self.expected):
                raise Refused("remove the device's key `serial_number` before you write another")
            self._being_written = number

    def is_due(self, connection: Connection) -> bool:
        """Whether the serial number is yet to be read on this connection."""
        return bool(self.listener and self._block) and self.passed_on is not connection

    def hold_back(
        self, connection: Connection, block: Block, values: Record, latency: float
    ) -> None:
        """A pushed block waits for the check. What a refused unit sends is dropped."""
        serve = self.listener and self.listener.pushed_early(block, values, latency)
        if serve and not self._refusal:
            self._early[block] = connection, serve

    def raise_if_refused(self) -> None:
        if self._refusal:
            raise WrongUnit(self._refusal)

    async def _read(self, link: Link) -> tuple[Reading | None, str]:
        """The number's block, or why not. The probe tells a dead unit from one that omits it."""
        while self._block:
            if self._went_unanswered:
                await read_present(self._driver, link, self._driver.blocks[0])
            try:
                reading = await read_present(self._driver, link, self._block)
            except (LineDown, Busy):
                raise
            except DeviceError as error:
                if self._went_unanswered or not isinstance(error, NoReply | CorruptReply):
                    return None, str(error)
                self._went_unanswered = True
            else:
                self._went_unanswered = False
                return reading, GIVES_NONE
        return None, GIVES_NONE

    def _judge(self, number: str | None, why_none: str = GIVES_NONE) -> None:
        renumbered = number is not None and number == self._being_written
        if number and self._number and number != self._number and not renumbered:
            self._driver._forget_unit()
        if number != self._number:
            self._being_written = None
        self._number, self._refusal = number, ""
        if self.listener:
            self.listener.identified(number, renumbered)
        if refusal := self._objection(number, why_none):
            self._refuse(refusal)

    def _objection(self, number: str | None, why_none: str) -> str:
        if not self.expected or (number and same_number(number, self.expected)):
            return ""
        if number:
            return f"the unit has serial number {number}, not {self.expected}"
        return f"the unit's serial number cannot be read ({why_none}), and must be {self.expected}"

    def _refuse(self, refusal: str) -> None:
        self.passed_on, self._refusal = None, refusal
        if self.listener:
            self.listener.refused(WrongUnit(refusal))


def _number_in(reading: Reading) -> str | None:
    number = reading.values.get(SERIAL_NUMBER)
    return None if number is None else str(number).strip() or None
