"""What most services share: a list of operations, each with a result of its own."""

import secrets
from collections.abc import Callable, Sequence
from typing import TypeVar

from asyncua import ua

from gateway.core.pacing import paced
from gateway.opcua import limits
from gateway.opcua.stack.codec import EMPTY_ARRAY, Refusal, array, uint32

T = TypeVar("T")

GOOD = uint32(ua.StatusCodes.Good)
POINT_SIZE = 12
"""Of a continuation point."""


def at_least_one(operations: Sequence[T] | None) -> Sequence[T]:
    if not operations:
        raise Refusal(ua.StatusCodes.BadNothingToDo)
    return operations


def continuation_point(held: dict[bytes, T], bookmark: T, most: int) -> bytes:
    """Keeps the bookmark under a new one. Beyond `most`, the oldest gives way."""
    held[point := secrets.token_bytes(POINT_SIZE)] = bookmark
    if len(held) > most:
        del held[next(iter(held))]
    return point


async def results(
    operations: Sequence[T],
    perform: Callable[[T], bytes | None],
    refused: Callable[[int], bytes] = uint32,
) -> bytes:
    """`perform` gives an encoded result, or None for a plain Good, or raises Refusal."""
    encoded, size = [], 0
    async for operation in paced(at_least_one(operations)):
        try:
            result = perform(operation) or GOOD
        except Refusal as refusal:
            result = refused(refusal.status)
        encoded.append(result)
        size += len(result)
        if size > limits.MAX_RESPONSE_SIZE:
            raise Refusal(ua.StatusCodes.BadResponseTooLarge)
    return array(encoded) + EMPTY_ARRAY
