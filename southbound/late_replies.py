"""Keeps a late reply from passing for a reading of the present."""

import math
from time import monotonic

from southbound.blocks import Block, Pace, Reading
from southbound.driver import Driver
from southbound.errors import UNREACHABLE, DeviceError, NoReply, NotSupported
from southbound.link import Link
from southbound.transport.backlog import KEPT

# A reply that may answer a request older than this is no reading of the present.
MAX_LAG = 5.0


async def read_present(driver: Driver, link: Link, block: Block) -> Reading:
    """Reads once more if a reply may be an old one, or one from before the last change.

    Afterwards `link.asked_since` is the reading's date: it is as old as its earliest request.
    """
    too_old = max(link.backlog.commanded_at, monotonic() - MAX_LAG)
    while True:
        began, link.asked_since = monotonic(), math.inf
        try:
            reading = await driver.read(link, block)
        except NotSupported:
            reading = Reading({})
        if link.asked_since >= too_old:
            if not math.isfinite(link.asked_since):  # the replies were not matched to requests
                link.asked_since = began
            return reading
        await catch_up(driver, link)
        too_old = -math.inf


async def catch_up(driver: Driver, link: Link) -> None:
    """Make sure that no reply is still to come for anything that was sent before now.

    It reads blocks, the shortest first. Replies keep their order, so the answer to a request that
    differs from all unanswered ones proves that those will stay unanswered.
    """
    began, backlog = monotonic(), link.backlog
    asked = (block for block in driver.blocks if block.pace not in (Pace.PUSHED, Pace.NEVER))
    markers = sorted(asked, key=lambda block: block.reply_size)
    for _ in range(KEPT + len(markers)):
        if backlog.since >= began or not markers:
            return
        try:
            await driver.read(link, markers[backlog.markers_used % len(markers)])
        except UNREACHABLE:
            backlog.markers_used += 1  # this unit may not answer for that block
            raise
        except DeviceError:
            pass
        if backlog.since < began:
            backlog.markers_used += 1
    raise NoReply("the replies stay behind the requests")
