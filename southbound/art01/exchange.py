"""A request and its reply, over a link."""

from collections.abc import Callable
from functools import lru_cache

from southbound import CorruptReply, Link
from southbound.art01.frames import SIZE, Packet, has_wrong_checksum, reply_to


async def exchange(link: Link, request: Packet, retries: int | None = None) -> Packet:
    frame, parse = _prepared(request)
    try:
        return await link.exchange(frame, parse, reply_size=SIZE, retries=retries, harmless=True)
    except CorruptReply:
        if has_wrong_checksum(request, await link.listen(0)):
            raise CorruptReply("the reply has a wrong checksum") from None
        raise


async def command(link: Link, request: Packet) -> None:
    await link.command(*_prepared(request), reply_size=SIZE)


@lru_cache(maxsize=1024)  # most requests are the same few polls
def _prepared(request: Packet) -> tuple[bytes, Callable[[bytes], Packet | None]]:
    return bytes(request), reply_to(request)
