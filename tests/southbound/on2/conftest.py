from contextlib import AsyncExitStack

import pytest

from southbound import Line, LineSettings, SimulatedLine
from southbound.on2 import DRIVER


class Cable(SimulatedLine):
    """Keeps what the gateway sent. `to_station` and `to_gateway` may change or drop bytes."""

    sent = b""
    to_station = to_gateway = staticmethod(lambda data: data)

    def hear(self, data):
        self.sent += data
        super().hear(self.to_station(data))

    def say(self, data):
        super().say(self.to_gateway(data))


@pytest.fixture
async def plug_in():
    """Makes a device, its simulated station and the cable between them."""
    async with AsyncExitStack() as stack:

        async def plug_in(options=None, timeout=5, **variant):
            driver = DRIVER(DRIVER.example_address, options)
            station = driver.simulator(**{"period": "0.1"} | variant)
            cable = await stack.enter_async_context(Cable([station]))
            line = Line(await cable.on_tcp(), [driver], LineSettings(timeout=timeout))
            await stack.enter_async_context(line)
            return line.devices[0], station, cable

        yield plug_in
