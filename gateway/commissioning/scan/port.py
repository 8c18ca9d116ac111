"""What a scan needs of a port, whoever holds it."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from gateway.commissioning.scan.planning import Probe
from southbound import (
    Address,
    CorruptReply,
    Device,
    DeviceError,
    Driver,
    DriverFault,
    LineDown,
    LineSettings,
    NoReply,
)

IDENTITY = ("model", "serial_number", "firmware")


class Heard(NamedTuple):
    kind: type[Driver]
    address: Address
    settings: LineSettings


class ScanPort(Protocol):
    """Its coroutines raise DeviceError."""

    @property
    def heard(self) -> Sequence[Heard]:
        """The devices that have made themselves known without a probe."""

    @property
    def taken(self) -> bool:
        """A device was heard that needs the line to itself, so no more probes are sent."""

    def time_to_begin(self) -> float:
        """The seconds that `begin` will take."""

    def time_to_clear(self, probe: Probe) -> float:
        """The seconds that it would take now to make sure that this probe harms nothing."""

    async def begin(self) -> None:
        """Listens, before any probe."""

    async def ask(self, probe: Probe) -> dict[str, object] | None:
        """As `identify`, or None if the port is taken. Refused means that it is not safe."""

    async def facts_of(self, probe: Probe) -> dict[str, object]:
        """As `identify`, for the device that has taken the port."""

    async def close(self) -> None: ...


async def identify(device: Device) -> dict[str, object]:
    """What the device tells of itself. Raises NoReply or CorruptReply if none of its kind does."""
    driver = device.driver
    try:
        try:
            await device.read(driver.blocks[0], retries=0)
        except CorruptReply:
            await device.read(driver.blocks[0], retries=0)
    except (NoReply, CorruptReply, LineDown, DriverFault):
        raise
    except DeviceError as refusal:
        return {"answer": str(refusal)}
    values: dict[str, object] = {}
    for block in dict.fromkeys(driver.block_of[n] for n in IDENTITY if n in driver.points):
        with contextlib.suppress(DeviceError):
            values |= await device.read(block)
    return {name: values[name] for name in IDENTITY if values.get(name)}
