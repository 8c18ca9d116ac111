"""What a driver takes for granted about its device, and how reads can put that to the test."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from typing import Any, Protocol

from southbound.actions import Record
from southbound.blocks import Reading
from southbound.settings import LineSettings


@dataclass(frozen=True)
class Finding:
    holds: bool | None
    """None if what was seen does not tell."""
    seen: str
    options: Mapping[str, object] = field(default_factory=dict)
    """The options that suit this unit, whether or not it has them now."""


class Survey(Protocol):
    """A check's way to the unit. It can only read, and nobody else gets what it reads.

    Keyword arguments are options to try in place of the present ones.
    """

    @property
    def options(self) -> Any:
        """The device's options, as mended by the findings so far."""

    @property
    def serial_settings(self) -> LineSettings | None:
        """None where a device server or a modem sets them."""

    @property
    def hang_ups(self) -> int:
        """How often the connection has ended since the survey began."""

    def now(self) -> datetime:
        """The time by the host's clock, as the device would show it."""

    async def read(self, block: str, **options: object) -> Reading:
        """Asks only once. A block that the unit lacks has no values. Raises DeviceError."""

    async def answers(self, block: str, **options: object) -> bool:
        """Whether `read` gives values."""

    async def call(
        self, action: str, arguments: Mapping[str, object], **options: object
    ) -> list[Record]:
        """Run a read-only action. Raises DeviceError."""

    async def pushed(
        self, count: int, seconds: float, **options: object
    ) -> list[tuple[float, Reading]]:
        """What came unasked, and when: once there are `count`, or the survey is `seconds` old."""


@dataclass(frozen=True)
class Assumption:
    """A row of the device page's table, and of `gateway verify`. The texts are Markdown."""

    name: str
    text: str
    symptom: str
    """What one sees if it is wrong."""
    remedy: str = ""
    _: KW_ONLY
    compare: str
    """What a person at the unit can do, when the wire does not tell."""
    shows: tuple[str, ...] = ()
    """The points, or wildcards, whose values that person needs."""
    check: Callable[[Survey], Awaitable[Finding]] | None = None
    """A DeviceError from it means that nothing can be told."""
    learnt: Callable[[Any], Finding | None] | None = None
    """Given the running driver: what its writes have shown, if anything. It replaces `check`."""
    for_contact: bool = False
    """If it is wrong the unit does not answer, so it is checked first, and even then."""
