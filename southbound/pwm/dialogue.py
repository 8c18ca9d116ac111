"""Queries and commands: waiting out a busy controller, repeating after NAK, proving life."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from functools import partial
from time import monotonic
from typing import TypeVar

from southbound import (
    UNREACHABLE,
    Busy,
    CorruptReply,
    Link,
    NoReply,
    NotSupported,
    OutcomeUnknown,
    Reading,
    Refused,
)
from southbound.pwm import frames
from southbound.pwm.frames import BUSY, Signal
from southbound.pwm.points import GA, GC, GL, GM, GP, GS, GT, GV, Query

T = TypeVar("T")

BUSY_PAUSE = 0.25
TRIES = 3
"""A refusal counts when it has come this many times: one may be noise, or an earlier request's."""
VERSION_TIME = 10.0
"""Seconds that the reply to GV may take."""
WORKING_TIME = 20.0
"""Seconds from WAIT to the verdict. With the keep-alive's period, it stays under 40."""
CHASE_AFTER = 0.5
"""Seconds of silence after which GM is sent behind a query, to learn whether it was ignored."""
SIGNS_OF_LIFE = (GM, GT, GC, GA, GS)
NEVER_FAIL = (GV, GM, GC)
NEVER_CHASED = (GV, GM)
MAY_BE_MISSING = (GA, GS, GL, GP)


class Dialogue:
    def __init__(self, keep_alive_period: float | None) -> None:
        self._keep_alive_period = keep_alive_period
        self._alive_at = monotonic()
        self.round_trip = 0.0
        """Seconds that the last GM took to be answered."""
        self._has_spoken = False
        self._answered: set[str] = set()
        self._refusals: dict[str, Signal] = {}
        self._slow: set[str] = set()

    def forget_unit(self) -> None:
        self._answered.clear()
        self._refusals.clear()
        self._slow.clear()

    async def keep_alive(self, link: Link) -> None:
        """Most polls are signs of life too, and one more would only hold the line."""
        if (
            monotonic() - self._alive_at >= (self._keep_alive_period or 0) * 0.9
            or not self._has_spoken
        ):
            await self.prove_life(link)

    async def prove_life(self, link: Link) -> None:
        with contextlib.suppress(NoReply, CorruptReply, Busy):  # sending it is all that matters
            await self._attempt(link, GM)

    async def ask(self, link: Link, query: Query) -> Reading:
        return query.decode(await self.payload(link, query))

    async def payload(self, link: Link, query: Query) -> bytes:
        """Raises NotSupported if the unit says FAIL, or has never understood the query."""
        code = query.code
        heard = []
        while True:
            answer = await self._exchange(link, query)
            if isinstance(answer, bytes):
                self._answered.add(code)
                self._refusals.pop(code, None)
                return answer
            heard.append(answer)
            if heard.count(answer) == TRIES or answer is self._refusals.get(code):
                break
            if answer in BUSY:
                await asyncio.sleep(BUSY_PAUSE)
        if answer in BUSY:
            raise Busy("the controller is busy with an earlier command")
        if answer is Signal.NAK and (code in self._answered or query not in MAY_BE_MISSING):
            raise CorruptReply(f"the controller does not understand {code}")
        self._refusals[code] = answer
        raise NotSupported(f"the controller answers {code} with {answer.name}")

    async def _exchange(self, link: Link, query: Query) -> Signal | bytes:
        for _ in range(link.retries):
            with contextlib.suppress(NoReply, CorruptReply):
                return await self._attempt(link, query)
        return await self._attempt(link, query)

    async def _attempt(self, link: Link, query: Query) -> Signal | bytes:
        period, code = self._keep_alive_period, query.code
        if query in SIGNS_OF_LIFE:
            self._alive_at, self._has_spoken = monotonic(), True
        elif period and monotonic() - self._alive_at > period:
            # The line's own keep-alive waits its turn, behind any number of failing handshakes.
            await self.prove_life(link)
        refusals = (Signal.NAK,) if query in NEVER_FAIL else (Signal.NAK, Signal.FAIL)
        size = query.block.reply_size
        timeout = max(VERSION_TIME, link.timeout) if query is GV else None
        may_chase = query not in NEVER_CHASED and code not in self._slow
        parse = partial(frames.find_reply, code, (*refusals, *BUSY))
        await link.send(request := frames.request(code), harmless=True)
        if may_chase and link.timeout > CHASE_AFTER and await link.stays_silent(parse, CHASE_AFTER):
            return await self._chase(link, query, refusals)
        try:
            answer = await link.reply_to(request, parse, size, timeout, _is_signal)
        except NoReply:
            self._slow.discard(code)
            raise
        if answer is not Signal.WAIT:
            if query is GM:
                self.round_trip = monotonic() - self._alive_at
            return answer
        # If it is working on this query, the reply follows; if on an earlier command, a DONE.
        parse = partial(frames.find_reply, code, (*refusals, Signal.DONE))
        try:
            answer = await link.receive(parse, reply_size=size, timeout=timeout)
        except (NoReply, CorruptReply):
            raise Busy(f"the controller answers {code} with WAIT, and no more") from None
        return Signal.WAIT if answer is Signal.DONE else answer

    async def _chase(
        self, link: Link, query: Query, refusals: tuple[Signal, ...]
    ) -> Signal | bytes:
        """Replies keep their order, so if GM's comes first, the query will get none.

        Waiting out the timeout instead would leave the mode and the overheat alarms unread.
        """

        def parse(received: bytes) -> tuple[Signal | bytes | None] | None:
            answer = frames.find_reply(query.code, refusals, received)
            if answer is None and frames.find_reply(GM.code, (), received) is None:
                return None
            return (answer,)

        self._alive_at = monotonic()
        [answer] = await link.exchange(
            frames.request(GM.code),
            parse,
            reply_size=query.block.reply_size + GM.block.reply_size,
            retries=0,
            harmless=True,
            is_refusal=lambda found: found[0] is not None,  # that one answers the earlier request
        )
        if answer is None:
            raise NoReply(f"the controller answers GM, but not {query.code}")
        self._slow.add(query.code)
        return answer


def _is_signal(answer: Signal | bytes) -> bool:
    return isinstance(answer, Signal)


async def verdict_after_wait(link: Link, success: Signal, seconds: float | None = None) -> Signal:
    """WAIT says that the controller is working on what was sent, so that must not be sent again."""
    parse = partial(frames.find_signal, (success, Signal.DONE, Signal.FAIL, Signal.NAK))
    try:
        verdict = await link.receive(
            parse, reply_size=2 * frames.SIGNAL_SIZE, timeout=seconds or WORKING_TIME
        )
    except UNREACHABLE as error:
        raise OutcomeUnknown("sent, and answered with WAIT, but never confirmed") from error
    return success if verdict is Signal.DONE else verdict


async def command(link: Link, code: str, payload: bytes, hint: str = "") -> None:
    """Call this only after a query was answered: then no earlier command's DONE is still due."""
    for _ in range(1 + link.retries):
        verdict = await link.command(
            frames.request(code, payload),
            partial(frames.find_verdict, Signal.DONE),
            reply_size=frames.SIGNAL_SIZE,
            is_refusal=lambda verdict: verdict is not Signal.DONE,
        )
        if verdict is Signal.WAIT:
            verdict = await verdict_after_wait(link, Signal.DONE)
        if verdict is Signal.DONE:
            return
        if verdict is Signal.BEL:
            raise Busy(f"the controller is busy with an earlier command, and ignored {code}")
        if verdict is Signal.FAIL:
            raise Refused(f"the controller refused {code}{hint}")
    raise Refused(f"the controller does not understand {code}")


async def when_free(action: Callable[..., Awaitable[T]], link: Link, **arguments: object) -> T:
    """Repeat an action for as long as it ends in Busy and the deadline allows."""
    deadline = link.deadline
    while True:
        try:
            return await action(link, **arguments)
        except Busy:
            if deadline is None or monotonic() + BUSY_PAUSE > deadline:
                raise
        await asyncio.sleep(BUSY_PAUSE)
        await link.give_way()
        link.deadline = deadline
