"""A line: one port, and the devices behind it."""

import asyncio
import contextlib
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from datetime import tzinfo
from typing import NamedTuple, Self, cast

from southbound.device import Device
from southbound.driver import Address, Driver
from southbound.settings import Endpoint, LineSettings, Parity
from southbound.transport.backlog import Backlog
from southbound.transport.listener import DialInLine
from southbound.transport.ports import LinePort, TcpPort
from southbound.transport.scheduler import Scheduler
from southbound.transport.serial_port import SerialPort
from southbound.transport.telnet_port import TelnetPort
from southbound.transport.timing import tcp_timeout
from southbound.transport.traffic import RawFrame, Traffic

CLOSING_GRACE = 60.0


class Frame(NamedTuple):
    number: int
    time: float
    outgoing: bool
    driver: Driver | None
    """Of the device that was being talked to, if any."""
    data: bytes
    meaning: str = ""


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
        self._endpoint = endpoint = Endpoint.parse(port)
        self._identify = _station_identifier(endpoint, drivers, self.settings)
        self._ports: LinePort | DialInLine
        if endpoint.scheme == "serial":
            self._ports = SerialPort(endpoint.host, self.settings)
        elif endpoint.scheme == "tcp":
            self._ports = TcpPort(endpoint.host, endpoint.port, tcp_timeout(self.settings))
        elif endpoint.scheme == "listen":
            self._ports = DialInLine(endpoint, self.settings, self._identify)
        else:
            self._ports = TelnetPort(endpoint, self.settings)
        self._schedulers: dict[LinePort, Scheduler] = {}
        self._backlogs: dict[tuple[type[Driver], Address], Backlog] = {}
        self._keep_alives: dict[Device, asyncio.Task[None]] = {}
        self._removals: set[asyncio.Task[None]] = set()
        self._open = False
        self._paused_for = ""
        self.devices: list[Device] = []
        self.rearrange(drivers, self.settings, name=self.name, timezone=timezone)

    def open(self) -> None:
        self._open = True
        for scheduler in self._schedulers.values():
            scheduler.open()
        for device in self.devices:
            if (period := device.driver.keep_alive_period) and device not in self._keep_alives:
                self._keep_alives[device] = asyncio.create_task(device.keep_alive(period))

    async def close(self, grace: float | None = CLOSING_GRACE) -> None:
        """Waits `grace` seconds, or without end, for a change in flight. The others fail."""
        self._open = False
        for task in self._keep_alives.values():
            task.cancel()
        await asyncio.gather(*(scheduler.close(grace) for scheduler in self._schedulers.values()))
        await asyncio.gather(*self._removals)
        if isinstance(self._ports, DialInLine):
            self._ports.close()

    def pause(self, reason: str) -> None:
        """Not public. The line is down for this reason; `release` and `resume` follow in turn."""
        self._paused_for = reason
        for scheduler in self._schedulers.values():
            scheduler.pause(reason)

    async def release(self) -> None:
        """Not public. Gives up the port, after a change in flight."""
        await asyncio.gather(*(scheduler.release() for scheduler in self._schedulers.values()))
        if isinstance(self._ports, DialInLine):
            self._ports.close()

    def resume(self) -> None:
        """Not public."""
        self._paused_for = ""
        for scheduler in self._schedulers.values():
            scheduler.resume()
        if self._open:
            self.open()

    def fits(self, drivers: Sequence[Driver], settings: LineSettings) -> bool:
        """Whether the port can stay open as it is for these."""
        same_port = settings.of_port == self.settings.of_port
        return (
            same_port and _station_identifier(self._endpoint, drivers, settings) == self._identify
        )

    def rearrange(
        self,
        drivers: Sequence[Driver],
        settings: LineSettings,
        *,
        name: str,
        timezone: tzinfo | None,
    ) -> None:
        """Switch to what `fits` accepts. A driver that stays keeps its device."""
        self.name, self.settings = name, settings
        if isinstance(self._ports, DialInLine):
            self._ports.name = name
        staying = {device.driver: device for device in self.devices}
        self._backlogs = {
            unit: self._backlogs.get(unit, Backlog()) for unit in map(_unit_of, drivers)
        }
        self.devices = [staying.pop(d) if d in staying else self._add_device(d) for d in drivers]
        for device in self.devices:
            device.zone = timezone
        for scheduler in self._schedulers.values():
            scheduler.name, scheduler.settings = name, settings
        for device in staying.values():
            self._remove_device(device)
        if self._open:
            self.open()

    async def __aenter__(self) -> Self:
        self.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @property
    def down(self) -> str | None:
        """Why no device can be reached, if none can."""
        reasons = [scheduler.down for scheduler in self._schedulers.values()]
        return reasons[0] if all(reasons) else None

    @property
    def strangers(self) -> Collection[Hashable]:
        """The addresses of stations that have dialled in, and are none of `devices`."""
        return self._ports.strangers if isinstance(self._ports, DialInLine) else ()

    @property
    def rivalry(self) -> str | None:
        """The error message while two modems claim to be the same device."""
        return self._ports.duplicate_error if isinstance(self._ports, DialInLine) else None

    @contextlib.contextmanager
    def guest(self, driver: Driver) -> Iterator[Device]:
        """One more device for a while, to find out whether it is there."""
        scheduler = next(iter(self._schedulers.values()))
        device = Device(driver, scheduler, None, Backlog())
        try:
            yield device
        finally:
            del scheduler.devices[device]
            if driver.pushes:
                scheduler.pushers.remove(device)

    @property
    def traffic(self) -> Traffic:
        """Not public: it holds secrets."""
        return self._traffic

    def frames(self, after: int = 0, limit: int | None = None) -> list[Frame]:
        """The kept frames numbered above `after`, or the first `limit`, with secrets masked."""
        return [self._explained(frame) for frame in self._traffic.after(after)[:limit]]

    def _explained(self, frame: RawFrame) -> Frame:
        driver, data = cast(Driver | None, frame.speaker), frame.data
        for device in self.devices:
            data = device.driver.mask(data)
        data = driver.mask(data) if driver else data  # a guest, or a device that has left
        meaning = driver.describe(frame.data, frame.outgoing) if driver else ""
        return Frame(frame.number, frame.time, frame.outgoing, driver, data, meaning)

    def _port_of(self, driver: Driver) -> LinePort:
        if isinstance(self._ports, DialInLine):
            return self._ports.port_for(driver.address if self._identify else None)
        return self._ports

    def _add_device(self, driver: Driver) -> Device:
        if (port := self._port_of(driver)) not in self._schedulers:
            self._schedulers[port] = Scheduler(self.name, port, self.settings, self._traffic)
            if self._paused_for:
                self._schedulers[port].pause(self._paused_for)
        return Device(driver, self._schedulers[port], None, self._backlogs[_unit_of(driver)])

    def _remove_device(self, device: Device) -> None:
        port = self._port_of(device.driver)
        del self._schedulers[port].devices[device]
        if keep_alive := self._keep_alives.pop(device, None):
            keep_alive.cancel()
        removal = asyncio.create_task(self._finish_removal(device, port, self._schedulers[port]))
        self._removals.add(removal)
        removal.add_done_callback(self._removals.discard)

    async def _finish_removal(self, device: Device, port: LinePort, scheduler: Scheduler) -> None:
        """A removed device still gets pushed frames until its write in progress has ended."""
        await scheduler.between_changes()
        if device in scheduler.pushers:
            scheduler.pushers.remove(device)
        if isinstance(self._ports, DialInLine) and not scheduler.devices:
            self._schedulers.pop(port, None)
            self._ports.dismiss(port)
            await scheduler.close(grace=0)


def _station_identifier(
    endpoint: Endpoint, drivers: Sequence[Driver], settings: LineSettings
) -> Callable[[bytes], Address] | None:
    """The function that finds a station's address in its first bytes, if the line needs one."""
    named = endpoint.scheme == "listen" and all(driver.announces_itself for driver in drivers)
    return drivers[0].sender if named and not settings.hello else None


def _unit_of(driver: Driver) -> tuple[type[Driver], Address]:
    return type(driver), driver.address
