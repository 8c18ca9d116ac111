"""The way to a device of this process's own core, under one caller's rights."""

import asyncio
from collections.abc import Callable, Iterable, Mapping

from gateway.commissioning.device.session import SessionError
from gateway.core.callers import Caller, Result
from gateway.core.live_device import LiveDevice
from gateway.core.writes.arrival import Arrival
from gateway.core.writes.write_path import Item, write
from southbound import DeviceError, Record, Value

PROGRESS_PERIOD = 0.1


class LiveSession:
    """`find` gives the device of a name before each step, or raises to end the work.

    `place` is the arrival of the request that asks for the work, which may read before it writes.
    """

    def __init__(
        self, find: Callable[[str], LiveDevice], caller: Caller, place: Arrival | None = None
    ) -> None:
        self._find = find
        self._caller = caller
        self._place = place

    async def read(self, device: str, names: Iterable[str]) -> dict[str, Value | None]:
        try:
            return await self._find(device).read_now(names)
        except DeviceError as error:
            raise SessionError(Result.of(error)) from None

    async def write(self, device: str, values: Mapping[str, object]) -> dict[str, Result]:
        live = self._find(device)
        items = [Item(live, name, value) for name, value in values.items()]
        self._place = self._place or Arrival.now()
        return dict(zip(values, await write(self._caller, items, place=self._place), strict=True))

    async def call(
        self,
        device: str,
        action: str,
        arguments: Mapping[str, object],
        progress: Callable[[int, int], None] | None = None,
    ) -> tuple[Result, list[Record]]:
        live = self._find(device)
        calling = asyncio.create_task(live.call(self._caller, action, arguments))
        try:
            while (await asyncio.wait([calling], timeout=PROGRESS_PERIOD))[1]:
                if progress and live.progress:
                    progress(*live.progress[1:])
            return calling.result()
        finally:
            calling.cancel()
