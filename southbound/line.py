"""A line: one port, and the devices behind it."""

import asyncio
from collections.abc import Sequence
from datetime import tzinfo
from typing import Self, cast

from southbound.device import Device
from southbound.dial_in import Listener
from southbound.driver import Driver
from southbound.lane import Lane
from southbound.ports import Port, SerialPort, TcpPort
from southbound.settings import Endpoint, LineSettings, Parity
from southbound.traffic import Frame, Traffic


class Line:
    """Opens in the background, and reopens by itself. `devices` follows the order of `drivers`.

    >>> async with Line("/dev/ttyUSB0", [load_driver("art01")(address=5)]) as line:
    ...     device = line.devices[0]
    ...     print(await device.read(device.driver.block_of["temperature1"]))
    """

    def __init__(
        self,
        port: str,
        drivers: Sequence[Driver],
        settings: LineSettings | None = None,
        *,
        name: str | None = None,
        timezone: tzinfo | None = None,
    ) -> None:
        """`timezone` is that of the devices' clocks; by default the host's."""
        self.name = name or port
        self.settings = settings or LineSettings(drivers[0].baud, cast(Parity, drivers[0].parity))
        self._traffic = Traffic()
        self._listener: Listener | None = None
        self._keep_alives: list[asyncio.Task[None]] = []
        ports = self._ports_for(Endpoint.parse(port), drivers)
        lanes = {port: Lane(self.name, port, self.settings, self._traffic) for port in ports}
        self._lanes = list(lanes.values())
        self.devices = [
            Device(driver, lanes[port], timezone)
            for driver, port in zip(drivers, ports, strict=True)
        ]

    def open(self) -> None:
        for lane in self._lanes:
            lane.open()
        self._keep_alives = [
            asyncio.create_task(device.keep_alive(period))
            for device in self.devices
            if (period := device.driver.keep_alive_period)
        ]

    async def close(self) -> None:
        """Waits for a write in flight; those that have not begun fail with LineDown."""
        for task in self._keep_alives:
            task.cancel()
        await asyncio.gather(*(lane.close() for lane in self._lanes))
        if self._listener:
            self._listener.close()

    async def __aenter__(self) -> Self:
        self.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @property
    def down(self) -> str | None:
        """Why no device can be reached, if none can."""
        return self._lanes[0].down if all(lane.down for lane in self._lanes) else None

    def frames(self, after: int = 0, limit: int | None = None) -> list[Frame]:
        """The kept frames numbered above `after`, or the first `limit`, with secrets masked."""
        return self._traffic.after(after, [device.driver for device in self.devices], limit)

    def _ports_for(self, endpoint: Endpoint, drivers: Sequence[Driver]) -> list[Port]:
        if endpoint.scheme == "serial":
            return [SerialPort(endpoint.host, self.settings)] * len(drivers)
        if endpoint.scheme == "tcp":
            return [TcpPort(endpoint.host, endpoint.port)] * len(drivers)
        named = all(driver.announces_itself for driver in drivers)
        listener = Listener(endpoint.host, endpoint.port, drivers[0].sender if named else None)
        self._listener = listener
        return [listener.port_for(driver.address if named else None) for driver in drivers]
