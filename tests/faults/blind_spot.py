"""How much damage gets past the two 8-bit checksums, and then past the drivers' own checks."""

import contextlib
import random
from collections import Counter

from southbound import CorruptReply, decode_fields, load_driver
from southbound.art01 import frames, points
from tests.faults.checksums import forgeries
from tests.faults.injector import DAMAGE


def _art01(driver, unit, now):
    request = frames.Packet(driver.address, frames.Code.STATUS)
    _, fields = points.live(signed=True, opening_bit=1)

    def decode(received):
        reply = frames.reply_to(request)(received)
        return reply and decode_fields(fields, reply.data).values

    return unit.receive(bytes(request), now), decode


def _on2(driver, unit, now):
    def decode(received):
        return next(
            (status.values for _, status in type(driver).example().overhear(received)), None
        )

    return unit.tick(now), decode


LIVE_FRAMES = {"art01": _art01, "on2": _on2}


def measure(protocol, count, seed):
    """Damages `count` frames of live values, in the injector's ways."""
    rng, driver = random.Random(seed), load_driver(protocol).example()
    unit, found = driver.simulator(), Counter(damaged=count)
    for second in range(count):
        frame, decode = LIVE_FRAMES[protocol](driver, unit, float(second))
        spoiled = rng.choice(list(DAMAGE.values()))(frame, rng)
        if forgeries(driver, spoiled, [frame]):
            found["passed the checksum"] += 1
            with contextlib.suppress(CorruptReply):
                found["gave a wrong value"] += decode(spoiled) not in (None, decode(frame))
    return found
