"""Write: each device's items go down the core's one write path, all or none."""

from enum import Enum
from typing import Any

from asyncua import ua

from gateway.core.callers import Caller, Result, Role
from gateway.core.state.audit import AuditEntry
from gateway.core.writes import write_path
from gateway.opcua.model.devices import device_name
from gateway.opcua.model.live import Model
from gateway.opcua.model.nodes import PointOf
from gateway.opcua.samples import STATUS_OF_OUTCOME
from gateway.opcua.services.operations import at_least_one
from gateway.opcua.services.sessions import UaSession
from gateway.opcua.stack.channel import Request
from gateway.opcua.stack.codec import Refusal, uint32_array
from gateway.status import Outcome
from southbound import Point
from southbound.points import shortest_float32

Status = ua.StatusCodes


class Boolean(Enum):
    """Unlike Python's bool, it is no number, so no setpoint takes it for one."""

    FALSE = False
    TRUE = True


def python_value(variant: ua.Variant, point: Point) -> Any:
    """What the client meant. The point judges whether it fits."""
    value = variant.Value
    if variant.VariantType == ua.VariantType.Float and not variant.is_array:
        return shortest_float32(value)
    if isinstance(value, bool) and point.type is not bool:
        return Boolean(value)
    return value


def _refuse(caller: Caller, items: list[write_path.Item], abandon: bool) -> list[Result] | None:
    refusals = write_path.refuse(caller, items)
    if refusals or not abandon:
        return refusals
    return write_path.refuse(caller, [i._replace(problem=write_path.ABANDONED) for i in items])


async def write(
    model: Model, request: Request, session: UaSession, wish: ua.WriteParameters
) -> bytes:
    caller = session.caller
    of_device: dict[str, dict[int, write_path.Item]] = {}
    answers: dict[int, tuple[int, str]] = {}
    spoilt: set[str] = set()
    for index, target in enumerate(at_least_one(wish.NodesToWrite)):
        device = device_name(target.NodeId)
        device = device if device in model.runtime.devices else ""
        try:
            of_device.setdefault(device, {})[index] = _item(model, caller, target)
        except Refusal as refusal:
            if device not in spoilt:
                _record(model, caller, target, refusal)
            spoilt.add(device)
            answers[index] = refusal.status, str(refusal)
    results: dict[int, Result] = {}
    sound: dict[int, write_path.Item] = {}
    for device, items in of_device.items():
        if refusals := _refuse(caller, list(items.values()), abandon=device in spoilt):
            results.update(zip(items, refusals, strict=True))
        else:
            sound |= items
    # What the client has stopped waiting for must not begin.
    written = await write_path.write(
        caller, list(sound.values()), patience=request.patience, arrival=request.arrival
    )
    results.update(zip(sound, written, strict=True))
    for index, result in results.items():
        answers[index] = STATUS_OF_OUTCOME[result.outcome], result.message
    codes, messages = zip(*(answer for _, answer in sorted(answers.items())), strict=True)
    return request.explained(uint32_array(codes), messages)


def _item(model: Model, caller: Caller, target: ua.WriteValue) -> write_path.Item:
    subject = model.node(target.NodeId).subject
    if not isinstance(subject, PointOf) or target.AttributeId != ua.AttributeIds.Value:
        viewer = caller.role < Role.OPERATOR
        raise Refusal(Status.BadUserAccessDenied if viewer else Status.BadNotWritable)
    if target.IndexRange or not (target.Value.StatusCode or ua.StatusCode()).is_good():
        raise Refusal(Status.BadWriteNotSupported, "only a whole, good value can be written")
    value = python_value(target.Value.Value or ua.Variant(), subject.point)
    return write_path.Item(model.runtime.devices[subject.device], subject.point.name, value)


def _record(model: Model, caller: Caller, target: ua.WriteValue, refusal: Refusal) -> None:
    """The core never sees this item, so it cannot put it on the record."""
    result = Result(Outcome.NOT_WRITABLE, ua.StatusCode(refusal.status).name)
    value = target.Value.Value.Value if target.Value.Value else None
    entry = AuditEntry.now(caller, "", target.NodeId.to_string(), result, new=value)
    model.runtime.audit.record(entry)
