"""The driver contract: what a protocol declares, and what it does on a line."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import BaseModel, ConfigDict

from southbound.actions import Action
from southbound.assumptions import Assumption
from southbound.backup_rules import BackupRules
from southbound.blocks import Block, Pace, Reading
from southbound.errors import NotSupported
from southbound.hazard import Hazard
from southbound.pictures import Picture
from southbound.points import Point, Setpoint, Value

if TYPE_CHECKING:
    from southbound.link import Link
    from southbound.simulator import Simulator
    from southbound.transport.heartbeat import Heartbeat

Address = int | str | None

NAME = re.compile(r"[a-z][a-z0-9_]*(\.[a-z][a-z0-9_]*)*")


class Options(BaseModel):
    """Base of a driver's options. Values may arrive as text, as typed in a site file."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


class Driver(ABC):
    """One device's protocol. It does I/O only through the Link that it is handed.

    Times are naive datetimes in the device's local time. The points `serial_number`, `model`,
    `firmware` and `clock`, where they exist, mean the same on every device.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    maker: ClassVar[str] = ""
    options_model: ClassVar[type[Options]] = Options
    addresses: ClassVar[range | None] = None
    """None if the protocol has no numeric address."""
    example_address: ClassVar[Address] = None
    example_options: ClassVar[Mapping[str, Any]] = {}
    mapping_file: ClassVar[Path | None] = None
    """The default mapping of a driver from another package."""
    assumptions: ClassVar[Sequence[Assumption]] = ()
    """For `gateway verify`, which checks them in this order, and for the device's page."""

    baud: ClassVar[int] = 9600
    parity: ClassVar[str] = "none"
    timeout: ClassVar[float] = 1.0
    """Seconds until a reply starts; time on the wire is added."""
    gap: ClassVar[float] = 0.0
    """Seconds of silence that the device needs before any request."""
    resync: ClassVar[float] = 0.0
    """Seconds of silence that it needs after garbage or another protocol's frames."""
    shares_line: bool = True
    hazard: ClassVar[Hazard | None] = None
    """Set if another protocol's requests can change the device."""
    announces_itself: ClassVar[bool] = False
    """Sends its address unasked (see `sender`), so several can dial in to one port."""
    keep_alive_period: ClassVar[float | None] = None
    """If set, `keep_alive` runs this often while the line is open, whatever else happens."""
    keep_alive_limit: ClassVar[float | None] = None
    """Seconds without one after which the device does harm. It bounds a pause of its line."""
    _identity_at_connect: Reading | None = None
    """A `connect` that reads the serial number leaves it here, which saves asking again."""

    _heartbeat: Heartbeat | None = None
    """For `overhear`: that of the modem through which the bytes came."""

    def __init__(self, address: Address = None, options: Mapping[str, Any] | None = None) -> None:
        """Does no I/O. Raises ValueError for a bad address or option."""
        self.address = self.parse_address(address)
        self.options = self.options_model.model_validate(options or {})

    @classmethod
    def example(cls) -> Driver:
        return cls(cls.example_address, cls.example_options)

    @classmethod
    def parse_address(cls, address: Address) -> Address:
        if cls.addresses is None:
            if address is not None:
                raise ValueError(f"{cls.name} devices have no address")
            return None
        text = str(address).strip().lower()
        try:
            number = int(text, 16 if text.startswith("0x") else 10)
        except ValueError:
            number = None
        if number is None or number not in cls.addresses:
            span = f"{cls.addresses[0]} to {cls.addresses[-1]}"
            given = "" if address is None else f", not {address!r}"
            raise ValueError(f"{cls.name} devices need an address from {span}{given}")
        return number

    @property
    @abstractmethod
    def blocks(self) -> Sequence[Block]:
        """The same objects each time. The first is the probe: every unit of the kind has it."""

    @property
    def actions(self) -> Sequence[Action]:
        return ()

    @property
    def pictures(self) -> Sequence[Picture]:
        return ()

    @property
    def backup_rules(self) -> BackupRules:
        return BackupRules()

    async def connect(self, link: Link) -> None:  # noqa: B027
        """Learn what the unit is, with reads only. Runs first, and again after any outage."""

    def _forget_unit(self) -> None:  # noqa: B027
        """The serial number has changed: drop what `connect` keeps over an outage."""

    @abstractmethod
    async def read(self, link: Link, block: Block) -> Reading:
        """Read a block now; for a pushed one, wait for a fresh one.

        NotSupported makes the whole block absent.
        """

    def check(self, block: Block, current: Reading, changes: Mapping[str, Value]) -> None:  # noqa: B027
        """Raise if the changes break a linked limit. Runs before any part of a request is sent.

        Name the points at fault in the error: a restore then goes on without them.
        """

    async def foresee(  # noqa: B027
        self, link: Link, block: Block, changes: Mapping[str, Value], earlier: Mapping[str, Value]
    ) -> None:
        """Raise if the unit would refuse these changes after the `earlier` ones of their request.

        It may read. Runs before any part of the request is sent, so that it is refused whole.
        """

    def rewrites(self, block: Block, changes: Mapping[str, Value]) -> Iterable[str]:
        """The setpoints that a write of these changes sends, and that must read back as sent.

        Leave out what is not sent, and what the unit derives or moves by itself.
        """
        return (point.name for point in block.points if isinstance(point, Setpoint))

    async def write(
        self, link: Link, block: Block, current: Reading, changes: Mapping[str, Value]
    ) -> None:
        """Send the changes with `link.command`.

        They are in range and differ from `current`, which was read just now (it is empty for a
        block that is never read). The caller reads back. Raise Busy, with nothing changed, to be
        called again with a new reading until the deadline. Mark a read or an unlock `harmless`,
        or it counts as a change and is not retried.
        """
        raise NotSupported(f"{self.name} has nothing to write")

    async def keep_alive(self, link: Link) -> None:
        """Runs whether or not `connect` has succeeded."""
        await self.read(link, self.blocks[0])

    def overhear(self, data: bytes) -> Iterable[tuple[Block, Reading]]:
        """For drivers with pushed blocks: take any received bytes, return what they complete."""
        return ()

    def acknowledge(self, block: Block, reading: Reading) -> bytes:
        """What to send at once for an overheard block, even in the middle of an exchange."""
        return b""

    def fault_in(self, received: bytes) -> str:
        """What is wrong with the bytes that came instead of a reply. Empty means silence."""
        answered = received and not self.pushes
        return f"no valid reply in {len(received)} received bytes" if answered else ""

    @classmethod
    def sender(cls, received: bytes) -> Address:
        """The address in the first valid unasked frame of these bytes, if there is one."""
        return None

    def describe(self, data: bytes, outgoing: bool) -> str:
        """A few words on what these bytes of a trace mean, without secrets. They may be garbage."""
        return ""

    def mask(self, data: bytes) -> bytes:
        """These bytes of a trace, with any secret blanked out, byte for byte."""
        return data

    def unmask(self, data: bytes) -> bytes:
        """For a replay: masked frames made valid again with this driver's secret, byte for byte."""
        return data

    def unasked(self, received: bytes) -> Iterable[slice]:
        """For a replay: where the frames lie that the device sent by itself, intact or not."""
        return ()

    def simulator(self, **variant: str) -> Simulator:
        """A simulated unit that this driver can talk to. Raises ValueError for a bad variant."""
        raise NotSupported(f"{self.name} has no simulator")

    @cached_property
    def points(self) -> Mapping[str, Point]:
        return _points(tuple(self.blocks))

    @cached_property
    def block_of(self) -> Mapping[str, Block]:
        return _block_of(tuple(self.blocks))

    @cached_property
    def pushes(self) -> bool:
        return any(block.pace is Pace.PUSHED for block in self.blocks)

    def naming_problems(self) -> list[str]:
        """Names must form a tree, since OPC UA shows them as folders."""
        names = [point.name for block in self.blocks for point in block.points]
        names += [action.name for action in self.actions]
        folders = {name[: dot.start()] for name in names for dot in re.finditer(r"\.", name)}
        problems, seen = [], set()
        for name in names:
            if not NAME.fullmatch(name) or name.partition(".")[0] == "status":
                problems.append(f"{name!r} is not a dotted lower-case name outside status.*")
            elif name in seen or name in folders:
                problems.append(f"{name!r} is used twice, or also as a folder")
            seen.add(name)
        return problems


# A site has many devices, but few kinds: those with the same blocks share these tables.
@lru_cache(maxsize=64)
def _points(blocks: tuple[Block, ...]) -> Mapping[str, Point]:
    return {point.name: point for block in blocks for point in block.points}


@lru_cache(maxsize=64)
def _block_of(blocks: tuple[Block, ...]) -> Mapping[str, Block]:
    return {point.name: block for block in blocks for point in block.points}
