"""A method's inputs, each judged by itself, and its outputs."""

import asyncio
import dataclasses
import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from asyncua import ua

from gateway.core.callers import Result
from gateway.core.pacing import paced
from gateway.formats.problems import ConfigError
from gateway.formats.tables import read_table
from gateway.opcua.samples import STATUS_OF_OUTCOME, variant_type
from gateway.opcua.services.write_service import python_value
from gateway.opcua.stack.codec import Refusal, array, encode_variant
from southbound import Action, Argument, InvalidValue, Point, Record, Table

Status = ua.StatusCodes
Type = ua.VariantType

# The first and the last DateTime mean "no time".
REAL_YEARS = range(1602, 9999)


class BadArguments(Refusal):
    def __init__(self, results: Sequence[int], reason: str = "") -> None:
        super().__init__(Status.BadInvalidArgument, reason)
        self.results = results
        """A status for each argument given."""


def check(result: Result) -> None:
    if not result.ok:
        raise Refusal(STATUS_OF_OUTCOME[result.outcome], result.message)


def typed(given: list[ua.Variant], *types: type) -> list[Any]:
    """The arguments of a standard method. A null is its type's empty value."""
    if len(given) != len(types):
        few = len(given) < len(types)
        raise Refusal(Status.BadArgumentsMissing if few else Status.BadTooManyArguments)
    values = [kind() if v.Value is None else v.Value for v, kind in zip(given, types, strict=True)]
    fits = [type(value) is kind for value, kind in zip(values, types, strict=True)]
    if not all(fits):
        raise BadArguments([Status.Good if fit else Status.BadTypeMismatch for fit in fits])
    return values


async def inputs(action: Action, given: list[ua.Variant]) -> dict[str, object]:
    """One that has a default may be null, or be left off the end."""
    if len(given) > len(action.arguments):
        raise Refusal(Status.BadTooManyArguments, f"{action.name} takes {len(action.arguments)}")
    for argument in action.arguments[len(given) :]:
        if argument.default is None:
            raise Refusal(Status.BadArgumentsMissing, f"{action.name} needs {argument.name}")
    values, results, reasons = {}, [], []
    for argument, variant in zip(action.arguments, given, strict=False):
        try:
            if (value := await _input(action, argument, variant)) is not None:
                values[argument.name] = value
            results.append(Status.Good)
        except Refusal as refusal:
            results.append(refusal.status)
            reasons.append(str(refusal))
    if reasons:
        raise BadArguments(results, "; ".join(reasons))
    return values


async def _input(action: Action, argument: Argument, variant: ua.Variant) -> object:
    value = variant.Value
    if value is None or (isinstance(value, datetime) and value.year not in REAL_YEARS):
        if argument.default is None:
            raise Refusal(Status.BadTypeMismatch, f"{action.name} needs {argument.name}")
        return None
    if argument.type is Table and isinstance(value, str | bytes):
        return await _table(argument.name, value)
    value = python_value(variant, argument)
    try:
        dataclasses.replace(action, arguments=(argument,)).accept({argument.name: value})
    except InvalidValue as error:
        check(Result.of(error))
    return value


async def _table(name: str, content: str | bytes) -> Table:
    data = content.encode(errors="surrogateescape") if isinstance(content, str) else content
    try:
        return await asyncio.to_thread(read_table, data, name)
    except ConfigError as error:
        raise Refusal(Status.BadOutOfRange, str(error.problems[0])) from None


async def output(point: Point, records: Sequence[Record], many: bool) -> bytes:
    kind, values = variant_type(point), [record.get(point.name) for record in records]
    if not many:
        return encode_variant(_variant(values[0] if values else None, kind))
    if kind == Type.Double:
        values = [math.nan if value is None else value for value in values]
    elif kind != Type.String and None in values:
        # Such a type has no "no value", and a zero would be a lie.
        header = bytes([0x80 | Type.Variant])
        return header + array([encode_variant(_variant(v, kind)) async for v in paced(values)])
    # Each element of an array is a variant without its first byte, which tells the type.
    elements = [encode_variant(ua.Variant(value, kind))[1:] async for value in paced(values)]
    return bytes([0x80 | kind]) + array(elements)


def _variant(value: object, kind: ua.VariantType) -> ua.Variant:
    return ua.Variant() if value is None else ua.Variant(value, kind)
