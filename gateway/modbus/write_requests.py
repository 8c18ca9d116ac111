"""Checks a write request as a whole, then hands on its setpoints and its commands."""

import asyncio
from collections import defaultdict
from collections.abc import Coroutine, Sequence
from time import monotonic
from typing import Any

from gateway.core.callers import Caller, Result, overall
from gateway.core.values.store import NOT_CURRENT, Cell, Quality
from gateway.core.writes.queue import too_late
from gateway.core.writes.write_path import Item, check, may_write, refuse, submit, write
from gateway.modbus.commands.state_machine import CommandStateMachine, Origin, Step
from gateway.modbus.pdu import AnyWrite, MaskWrite, Write
from gateway.modbus.registers.requested_values import (
    CommandValue,
    Requested,
    SetpointValue,
    bit_values_of,
    values_of,
)
from gateway.modbus.registers.unit import Field, Unit
from gateway.status import Outcome
from southbound import DeviceError, Written

NOTHING_TO_MASK = Result(Outcome.REFUSED, "the register has no current value to apply a mask to")


class WriteRequests:
    def __init__(self, commands: CommandStateMachine) -> None:
        self._commands = commands
        self._masking: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    def begin(
        self, origin: Origin, unit: Unit, request: AnyWrite
    ) -> Result | Coroutine[Any, Any, Result]:
        """The result, or the work that gives it. The request takes its place in the order now."""
        if isinstance(request, MaskWrite):
            fields = unit.fields_at(request.address)
            if not fields or fields[0].row.bit is not None:
                return self._begin(origin, unit, request, bit_values_of(unit, request))
            field = fields[0]
            if request.keep and _is_writable_one_word_setpoint(origin.caller, field):
                return self._mask_setpoint(origin, unit, field, request)
            request = _masked(field, request)
        return self._begin(origin, unit, request, values_of(unit, request))

    def _begin(
        self, origin: Origin, unit: Unit, request: AnyWrite, values: Sequence[Requested]
    ) -> Result | Coroutine[Any, Any, Result]:
        caller, _, arrival = origin
        items = [value.item for value in values]
        commands = [value for value in values if isinstance(value, CommandValue)]
        setpoints = [value for value in values if isinstance(value, SetpointValue)]
        if objection := self._commands.objection(arrival, commands):
            items = [item._replace(problem=item.problem or Result.of(objection)) for item in items]
        if refusals := refuse(caller, _without_harmless_zeros(caller, items, commands)):
            # The protocol checks addresses before values, and the outcomes are in that order.
            return overall(sorted(refusals))
        decisions = self._commands.decide(origin, unit, request, commands) if commands else []
        fires = any(decision.step is Step.FIRE for decision in decisions)
        queued = not fires and all(item.device.plan.section.queued_writes for item, _ in setpoints)
        for item, old_reading in setpoints:
            if old_reading:
                _leave_clock_alone(caller, item)
        answers = submit(caller, [item for item, _ in setpoints], arrival, queued=queued).values()
        # A queued write is answered without waiting, unless it has been refused already.
        awaited = [answer for answer in answers if answer.done() or not queued]
        return self._commands.carry_out(origin, awaited, decisions)

    async def _mask_setpoint(
        self, origin: Origin, unit: Unit, field: Field, request: MaskWrite
    ) -> Result:
        """The mask applies to what the device holds, with no other write between."""
        device, cell, problem = field.device, field.source, None
        assert device and isinstance(cell, Cell)
        try:
            async with (
                asyncio.timeout(device.deadline(origin.arrival).at - monotonic()),
                self._masking[device.name],
            ):
                await device.sender.queue.settled()
                recent = cell.quality is Quality.GOOD and cell.age <= device.plan.timing.fresh
                no_change = recent and _masked(field, request).data == _held(field)
                if not (no_change or _needs_no_reading(field, request)):
                    await device.read_now([cell.point.name])
                await device.sender.queue.settled()
        except TimeoutError:
            problem = Result.of(too_late())
        except DeviceError as error:
            problem = Result.of(error)
        replaced = device.store.points.get(cell.point.name) is not cell
        if cell.quality in NOT_CURRENT or _held(field) is None or replaced:
            problem = problem or NOTHING_TO_MASK
        [value] = values_of(unit, _masked(field, request))
        item = value.item._replace(problem=problem)
        return overall(await write(origin.caller, [item], arrival=origin.arrival))


def _without_harmless_zeros(
    caller: Caller, items: list[Item], commands: list[CommandValue]
) -> list[Item]:
    """A command may have both a button and a register. A 0 to one does not contradict the other."""
    buttons = {(c.item.device, c.item.name) for c in commands if c.field.is_button}
    given = buttons & {(c.item.device, c.item.name) for c in commands if c.number}
    return [
        i for i in items if i.value or (i.device, i.name) not in given or not check(caller, i).ok
    ]


def _leave_clock_alone(caller: Caller, item: Item) -> None:
    """Note the time as one that the device has taken, so that it is never sent."""
    device, name, shown, *_ = item
    time = device.driver.points[name].accept(shown)
    if not device.sender.repeats.answer(caller, name, time):
        device.sender.repeats.remember(name, time, Written())


def _is_writable_one_word_setpoint(caller: Caller, field: Field) -> bool:
    assert field.device
    allowed = may_write(caller, field.device, field.row.point, field.row)
    return allowed.ok and field.codec.size == 1 and isinstance(field.source, Cell)


def _needs_no_reading(field: Field, request: MaskWrite) -> bool:
    """Whether the mask sets a switch whatever it holds. A pushed reading can take long."""
    if not (isinstance(field.source, Cell) and field.source.point.type is bool):
        return False
    off, on = field.codec.encode(False), field.codec.encode(True)
    return bool(off and on and request.applied_to(off) == request.applied_to(on))


def _held(field: Field) -> bytes | None:
    return None if field.value is None else field.codec.encode(field.value)


def _masked(field: Field, request: MaskWrite) -> Write:
    return Write(request.address, request.applied_to(_held(field) or field.codec.marker))
