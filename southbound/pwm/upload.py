"""Sends a schedule block by block, and checks what the controller has stored."""

import asyncio
import contextlib
import logging
from collections.abc import Sequence
from functools import partial
from time import monotonic

from southbound import (
    Busy,
    CorruptReply,
    Link,
    Measurement,
    NoReply,
    NotSupported,
    NotTaken,
    OutcomeUnknown,
    Record,
    Refused,
)
from southbound.pwm import frames
from southbound.pwm.dialogue import BUSY_PAUSE, Dialogue, verdict_after_wait
from southbound.pwm.frames import Signal
from southbound.pwm.points import CHECKSUM, GH, GM, MODE, RECORDS, SCHEDULE_MODE
from southbound.pwm.schedule import ScheduleRecord, checksum

log = logging.getLogger(__name__)

ATTEMPTS = 10
"""The controller itself gives up after as many."""
START_TIME = 30.0
"""Seconds that it may take to store and start a schedule."""
GIVING_UP = 2.8
"""A BEL this late is not "busy": after 3 s of silence the controller drops the upload."""
LONGEST_ROUND_TRIP = 2.5
"""Each block must wait for the answer to the one before, so a slower line cannot upload."""
AFTERMATH = "the controller is left in manual mode, with the lights off"

MATCHES = Measurement("checksum_matches", bool, "The checksum is the expected one")
RETURNS = (
    Measurement("records", int, RECORDS.description),
    Measurement("checksum", int, CHECKSUM.description),
    MATCHES,
)


async def upload(link: Link, dialogue: Dialogue, schedule: Sequence[ScheduleRecord]) -> Record:
    """Raises Busy only if the controller ignored the header, so that nothing has changed."""
    if dialogue.round_trip > LONGEST_ROUND_TRIP:
        raise Refused(
            f"a reply takes {dialogue.round_trip:.1f} s on this line, and the controller drops an "
            "upload after 3 s of silence, with the lights off; nothing was sent"
        )
    blocks = [("the header", frames.schedule_header(len(schedule)))]
    blocks += [(f"record {n}", frames.schedule_record(*e)) for n, e in enumerate(schedule, 1)]
    blocks += [("the end of the records", frames.ETX)]
    total = len(blocks) + 1
    for done, (name, block) in enumerate(blocks):
        link.progress(done, total)
        await _send(link, name, block, first=not done)
    link.progress(len(blocks), total)
    try:
        await _send(link, "the end of the file", frames.EOT, timeout=START_TIME)
    except (OutcomeUnknown, NotTaken):
        # Only a stored schedule leaves the controller in schedule mode, whatever became of the ACK.
        if not await _is_running(link, dialogue, confirmed=False):
            raise
    else:
        if not await _is_running(link, dialogue, confirmed=True):
            raise NotTaken("the controller took the schedule, but has not started it")
    result = await _compare(link, dialogue, schedule)
    link.progress(total, total)
    return result


async def _send(
    link: Link, name: str, block: bytes, *, first: bool = False, timeout: float | None = None
) -> None:
    """A block is sent again only when the controller says that it did not take it."""
    parse = partial(frames.find_verdict, Signal.ACK)
    give_up, naks = monotonic() + START_TIME, 0
    while True:
        try:
            verdict = await link.command(
                block, parse, reply_size=frames.SIGNAL_SIZE, timeout=timeout
            )
            if verdict is Signal.WAIT:
                verdict = await verdict_after_wait(link, Signal.ACK, timeout)
        except OutcomeUnknown as error:
            raise OutcomeUnknown(f"{name} was {error}; the lights may be off") from error
        if verdict is Signal.ACK:
            return
        if verdict is Signal.FAIL:
            raise NotTaken(f"{name} was refused; {AFTERMATH}")
        if verdict is Signal.NAK and (naks := naks + 1) == ATTEMPTS:
            raise NotTaken(f"{name} arrived damaged {ATTEMPTS} times; {AFTERMATH}")
        if verdict is Signal.BEL:
            if monotonic() - link.commanded_at > GIVING_UP or monotonic() > give_up:
                raise NotTaken(f"the upload timed out at {name}; {AFTERMATH}")
            if first and not naks:
                raise Busy("the controller is busy with an earlier command")
            await asyncio.sleep(BUSY_PAUSE)


async def _is_running(link: Link, dialogue: Dialogue, *, confirmed: bool) -> bool:
    """After an ACK, manual mode may last a while yet. Without one, it is the answer."""
    give_up = monotonic() + START_TIME
    while True:
        running = None
        with contextlib.suppress(Busy, NoReply, CorruptReply):
            running = (await dialogue.ask(link, GM)).values[MODE.name] == SCHEDULE_MODE
        if running or (running is False and (not confirmed or monotonic() > give_up)):
            return running
        if monotonic() > give_up:
            raise OutcomeUnknown("the schedule was sent, but the mode cannot be read")
        await asyncio.sleep(BUSY_PAUSE)
        await link.give_way()


async def _compare(link: Link, dialogue: Dialogue, schedule: Sequence[ScheduleRecord]) -> Record:
    try:
        stored = (await dialogue.ask(link, GH)).values
    except (Busy, NotSupported) as error:
        raise OutcomeUnknown(f"a schedule is running, but cannot be checked: {error}") from error
    records, reported, expected = stored[RECORDS.name], stored[CHECKSUM.name], checksum(schedule)
    if records != len(schedule):
        raise NotTaken(f"the controller holds {records} records, not the {len(schedule)} sent")
    if reported != expected:
        log.warning("pwm: the uploaded schedule has checksum %s, not %s", reported, expected)
    return {"records": records, "checksum": reported, MATCHES.name: reported == expected}
