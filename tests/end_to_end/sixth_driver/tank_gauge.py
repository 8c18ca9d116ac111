"""A tank gauge: `?5` and a line end is answered by `!5=0734` for 73.4 %."""

import re

from southbound import Block, Driver, Link, Measurement, Pace, Reading

LEVEL = Measurement("level", float, "Fill level", unit="%", min=0, max=100, step=0.1)


class GaugeDriver(Driver):
    name = "gauge"
    title = "Tank gauge"
    addresses = range(1, 10)
    example_address = 5
    blocks = (Block("level", Pace.LIVE, (LEVEL,), request_size=3, reply_size=8),)

    async def read(self, link: Link, block: Block) -> Reading:
        def parse(received: bytes) -> float | None:
            reply = re.search(rb"!%d=(\d{4})\n" % self.address, received)
            return int(reply[1]) / 10 if reply else None

        level = await link.exchange(b"?%d\n" % self.address, parse, reply_size=8)
        return Reading({"level": level})
