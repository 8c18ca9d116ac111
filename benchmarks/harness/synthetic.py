"""A device of 100 measurements that all change at every poll, for loads that no real one makes.

Of ten devices' 1,000 points, number n reads n + 1000 × the count of polls. So any value tells
whose it is, and how new.
"""

import struct
import zlib

from benchmarks.harness.sites import Keys, device, tcp_line
from southbound import Block, Driver, Link, Measurement, Pace, Reading, Simulator, Value

DEVICES, PER_DEVICE = 10, 100
POINTS = DEVICES * PER_DEVICE
NAMES = [f"value{number}" for number in range(PER_DEVICE)]
NODE_IDS = [f"ns=2;s=synthetic{number}.{name}" for number in range(DEVICES) for name in NAMES]
FIRST_REGISTER = 10
MAPPING = {
    "synthetic.csv": "point,register,type\nstatus.online,0,uint16\nstatus.errors,1,uint32\n"
    + "".join(f"{name},{FIRST_REGISTER + 2 * n},float32\n" for n, name in enumerate(NAMES))
}
VALUES = struct.Struct(f"<{PER_DEVICE}d")
REPLY_SIZE = VALUES.size + 4
LIVE = Block("live", Pace.LIVE, tuple(Measurement(name, float, name) for name in NAMES))


def synthetic_lines(poll: str, first_unit: int = 1) -> Keys:
    """A TCP line for each device. The site needs MAPPING among its files."""
    lines: Keys = {}
    for number in range(DEVICES):
        name = f"synthetic{number}"
        keys = device("synthetic", first_unit + number, address=number, poll=poll)
        lines |= tcp_line(name, {name: keys | {"mapping": "synthetic.csv"}})
    return lines


class SyntheticDriver(Driver):
    name = "synthetic"
    title = "Synthetic load"
    addresses = range(DEVICES)
    baud = 115200
    blocks = (LIVE,)

    async def read(self, link: Link, block: Block) -> Reading:
        values = await link.exchange(bytes([self.address]), _parse, reply_size=REPLY_SIZE)
        return Reading(dict(zip(NAMES, values, strict=True)))

    def simulator(self, **variant: str) -> Simulator:
        return SyntheticSimulator(self.address)


class SyntheticSimulator(Simulator):
    def __init__(self, address: int) -> None:
        super().__init__()
        self._first = address * PER_DEVICE

    def receive(self, data: bytes, now: float) -> bytes:
        self._first += POINTS
        return _with_checksum(VALUES.pack(*range(self._first, self._first + PER_DEVICE)))

    def held(self) -> dict[str, Value | None]:
        return {name: float(value) for value, name in enumerate(NAMES, self._first)}

    def set(self, name: str, value: Value) -> None:
        raise KeyError(name)


def _with_checksum(payload: bytes) -> bytes:
    return payload + zlib.crc32(payload).to_bytes(4)


def _parse(received: bytes) -> tuple[float, ...] | None:
    payload = received[: VALUES.size]
    whole = len(received) == REPLY_SIZE and received == _with_checksum(payload)
    return VALUES.unpack(payload) if whole else None
