"""The one write path, whoever asks."""

import asyncio
import math
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from gateway.config.mapping.row import MappingRow
from gateway.core.callers import OK, Caller, Result, permission
from gateway.core.live_device import LiveDevice
from gateway.core.writes.arrival import Arrival
from gateway.core.writes.request import Request
from gateway.core.writes.sender import Results
from gateway.status import Outcome
from southbound import InvalidValue, Value
from southbound.local_time import from_device
from southbound.points import LIMIT_TOLERANCE

ABANDONED = Result(Outcome.ABANDONED, "not sent, since another part of the request failed")


class Item(NamedTuple):
    device: LiveDevice
    name: str
    value: object
    row: MappingRow | None = None
    """The row whose access and limits apply; by default the point's first."""
    problem: Result | None = None
    """What a server has already found wrong with it."""


async def write(
    caller: Caller,
    items: Sequence[Item],
    deadline: float | None = None,
    patience: float = math.inf,
    arrival: Arrival | None = None,
    place: Arrival | None = None,
) -> list[Result]:
    """One result per item, once the devices have answered. It goes on if the caller is cancelled.

    `deadline` is in seconds from the arrival; by default each device's `write_deadline`.
    `patience` is how much longer the caller waits, which can only shorten that.
    A writer that tries again, or writes in several parts, gives its first arrival as `place`, so
    that it never lands after a write that came later.
    """
    if refusals := refuse(caller, items):
        return refusals
    answers = submit(caller, items, arrival or Arrival.now(), deadline, patience, place=place)
    results = {device: await asyncio.shield(answer) for device, answer in answers.items()}
    return [results[item.device][item.name] for item in items]


def submit(
    caller: Caller,
    items: Sequence[Item],
    arrival: Arrival,
    deadline: float | None = None,
    patience: float = math.inf,
    queued: bool = False,
    place: Arrival | None = None,
) -> dict[LiveDevice, asyncio.Future[Results]]:
    """Hand each device its part of a request that `refuse` has let pass."""
    requests: dict[LiveDevice, dict[str, Value]] = {}
    for item in items:
        requests.setdefault(item.device, {})[item.name] = _accept(item)
    return {
        device: device.sender.submit(
            Request(
                caller,
                values,
                place or arrival,
                device.deadline(arrival, deadline, patience),
                queued,
            )
        )
        for device, values in requests.items()
    }


def refuse(caller: Caller, items: Sequence[Item]) -> list[Result] | None:
    """Check permission, type and range. If any item fails: a result for each, on the record."""
    results = [check(caller, item) for item in items]
    first: dict[tuple[LiveDevice, str], object] = {}
    for index, item in enumerate(items):
        if (
            results[index].ok
            and first.setdefault((item.device, item.name), item.value) != item.value
        ):
            results[index] = Result(Outcome.INVALID_VALUE, f"{item.name} is given two values")
    if all(result.ok for result in results):
        return None
    results = [ABANDONED if result.ok else result for result in results]
    for device in {item.device: None for item in items}:
        own = [pair for pair in zip(items, results, strict=True) if pair[0].device is device]
        values = {item.name: item.value for item, _ in own}
        device.sender.record.add(caller, values, {item.name: result for item, result in own})
    return results


def may_write(
    caller: Caller, device: LiveDevice, name: str, row: MappingRow | None = None
) -> Result:
    """Whether the caller may write the point at all."""
    point = device.plan.catalogue.find(name)
    row = row or device.plan.catalogue.row_of.get(name)
    allowed = permission(caller, name, bool(point and point.service), device.plan.section.service)
    if not allowed.ok:
        return allowed
    if point is None or not point.writable:
        return Result(Outcome.NOT_WRITABLE, f"{name} is not a setpoint or a command")
    if row and row.closed:
        cause = f"a limit of {name} in the mapping is a mistake; `gateway check` names the cell"
        return Result(Outcome.NOT_WRITABLE, cause)
    if not (caller.local or (row and row.access == "rw")):
        return Result(Outcome.NOT_WRITABLE, f"the mapping does not give {name} access rw")
    return OK


def check(caller: Caller, item: Item) -> Result:
    """Permission, type and range, off the record."""
    allowed = may_write(caller, item.device, item.name, item.row)
    if not allowed.ok or item.problem:
        return item.problem if allowed.ok and item.problem else allowed
    try:
        _accept(item)
    except InvalidValue as error:
        return Result.of(error)
    return OK


def _accept(item: Item) -> Value:
    catalogue = item.device.plan.catalogue
    value = catalogue.sources[item.name].point.accept(item.value)
    if isinstance(value, datetime) and value.tzinfo is None:
        return from_device({"": value}, item.device.timezone)[""]
    row = item.row or catalogue.row_of.get(item.name)
    if row and isinstance(value, int | float):
        for number in (item.value, value):  # as asked, and as the device would round it
            assert isinstance(number, int | float)
            slack = abs(number) * LIMIT_TOLERANCE
            if row.min is not None and number + slack < row.min:
                raise InvalidValue(f"{item.name}: {number} is below the mapping's min, {row.min:g}")
            if row.max is not None and number - slack > row.max:
                raise InvalidValue(f"{item.name}: {number} is above the mapping's max, {row.max:g}")
    return value
