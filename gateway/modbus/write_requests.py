"""Carries out a write request: setpoints first, then commands, one by one."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Awaitable, Coroutine, Iterable, Sequence
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple

from gateway.core.callers import Caller, Result, overall
from gateway.core.state.audit import Audit, AuditEntry
from gateway.core.values.store import NOT_CURRENT, Cell, Quality
from gateway.core.writes.arrival import Arrival
from gateway.core.writes.queue import too_late
from gateway.core.writes.repeats import FRESH, MAX_PAUSE
from gateway.core.writes.sender import Results
from gateway.core.writes.write_path import ABANDONED, Item, check, may_write, refuse, submit, write
from gateway.modbus.commands.buttons import Press
from gateway.modbus.commands.command_life import Step
from gateway.modbus.commands.command_registers import CommandRegisters
from gateway.modbus.pdu import MaskWrite, Write
from gateway.modbus.registers.requested_values import Change, bit_changes, changes_of
from gateway.modbus.registers.unit import Field, Unit
from gateway.status import Outcome
from southbound import DeviceError, Written

log = logging.getLogger(__name__)

NOTHING_TO_MASK = Result(Outcome.REFUSED, "the register has no current value to apply a mask to")


class Origin(NamedTuple):
    caller: Caller
    unit_id: int
    """As in a `WireAddress`."""
    arrival: Arrival


class WriteRequests:
    def __init__(self, commands: CommandRegisters, audit: Audit) -> None:
        self._commands = commands
        self._audit = audit
        self._masking: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    def begin(
        self, origin: Origin, unit: Unit, request: Write | MaskWrite
    ) -> Result | Coroutine[Any, Any, Result]:
        """The result, or what will give it. The request has its place in the order at once."""
        if isinstance(request, MaskWrite):
            fields = unit.fields_at(request.address)
            if not fields or fields[0].row.bit is not None:
                return self._begin(origin, unit, request, bit_changes(unit, request))
            field = fields[0]
            if request.keep and _is_own_register_of_setpoint(origin.caller, field):
                return self._mask_setpoint(origin, unit, field, request)
            request = _masked(field, request)
        return self._begin(origin, unit, request, changes_of(unit, request))

    def answer_lost(self, arrival: Arrival) -> None:
        self._commands.buttons.answer_lost(arrival)

    def _begin(
        self, origin: Origin, unit: Unit, request: Write | MaskWrite, changes: Sequence[Change]
    ) -> Result | Coroutine[Any, Any, Result]:
        caller, unit_id, arrival = origin
        items = [change.item for change in changes]
        commands = [change for change in changes if change.register]
        if commands and (objection := self._commands.objection(unit, commands, arrival)):
            items = [item._replace(problem=item.problem or Result.of(objection)) for item in items]
        if refusals := refuse(caller, _without_idle_twins(caller, items, commands)):
            # The protocol checks addresses before values, and the outcomes are in that order.
            return overall(sorted(refusals))
        presses = self._commands.take(unit_id, unit, request, commands, arrival) if commands else []
        setpoints = [change.item for change in changes if not change.register]
        queued = all(item.device.plan.section.queued_writes for item in setpoints) and not any(
            press.fires for press in presses
        )
        for change in changes:
            if change.old_reading:
                _leave_clock_alone(caller, change)
        answers = submit(caller, setpoints, arrival, queued=queued).values()
        # A queued write is answered unseen, unless it has been refused already.
        return self._finish(origin, [a for a in answers if a.done() or not queued], presses)

    async def _finish(
        self, origin: Origin, answers: Iterable[Awaitable[Results]], presses: Sequence[Press]
    ) -> Result:
        firing = [press for press in presses if press.fires]
        # Once it has ended as busy, an attempt may be begun again by another request.
        own = {press.attempt: press.attempt.ended for press in firing if press.attempt}
        try:
            results = [result for answer in answers for result in (await answer).values()]
            if firing or not self._commands.is_saved(origin.unit_id, presses):
                results += await self._store_and_fire(origin, presses, firing, overall(results))
        finally:
            for attempt, ended in own.items():
                if attempt.ended is ended:  # after a bug; repeats must not hang
                    attempt.end(Outcome.OUTCOME_UNKNOWN, monotonic())
        results += [await self._recall(origin, p) for p in presses if p.step is Step.RECALL]
        results += [_refused(origin, p) for p in presses if p.step is Step.REFUSE]
        self._commands.buttons.answered(presses, origin.arrival)
        return overall(results)

    async def _store_and_fire(
        self, origin: Origin, presses: Sequence[Press], firing: Sequence[Press], so_far: Result
    ) -> list[Result]:
        """Each value is used up before it is sent, so that nothing can make it fire twice."""
        storing = [press for press in firing if press.step is Step.FIRE]
        trouble = ""
        if storing or not self._commands.is_saved(origin.unit_id, presses):
            trouble = await self._commands.save(origin.unit_id, presses)
        stored = Result(Outcome.REFUSED, f"not sent, since it cannot be stored: {trouble}")
        results = [stored] if trouble and any(p.step is not Step.RECALL for p in presses) else []
        # Each firing is a wish of its own, so that each is on the record.
        caller = replace(origin.caller, cyclic=False)
        for press in firing:
            attempt = press.attempt
            assert attempt
            problem = stored if trouble else None if so_far.ok else ABANDONED
            problem = problem or self._commands.buttons.objection(press, origin.arrival)
            item = press.change.item._replace(problem=problem)
            [result] = await write(caller, [item], arrival=origin.arrival)
            # "Try again" is said of the whole request, so its other commands may be tried too.
            again = not trouble and so_far.outcome is Outcome.BUSY
            attempt.end(Outcome.BUSY if again else result.outcome, monotonic())
            so_far = overall([so_far, result])
            results.append(result)
        if storing and not trouble:
            await self._commands.save(origin.unit_id, storing)  # else unknown after a restart
        return results

    async def _recall(self, origin: Origin, press: Press) -> Result:
        attempt, item = press.attempt, press.change.item
        assert attempt
        if attempt.ended:
            await attempt.ended.wait()
            return Result(attempt.outcome)
        if press.place:
            return Result(attempt.outcome)
        news = origin.arrival.earliest - attempt.given_at > MAX_PAUSE
        if attempt.outcome is Outcome.BUSY and monotonic() > attempt.retry_until:
            attempt.outcome, news = Outcome.REFUSED, True
        attempt.given_at = monotonic()
        cause = f"not sent, since its register holds {press.change.number:.10g} already"
        result = Result(attempt.outcome, cause)
        if news:
            log.warning(
                "%s: %s repeats %s: %s", item.device.name, origin.caller.name, item.name, cause
            )
            self._audit.record(
                AuditEntry.now(origin.caller, item.device.name, item.name, result, new=True)
            )
        return result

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
                recent = cell.quality is Quality.GOOD and cell.age <= FRESH
                no_change = recent and _masked(field, request).data == _held(field)
                if not (no_change or _decides_alone(field, request)):
                    await device.read_now([cell.point.name])
                await device.sender.queue.settled()
        except TimeoutError:
            problem = Result.of(too_late())
        except DeviceError as error:
            problem = Result.of(error)
        replaced = device.store.points.get(cell.point.name) is not cell
        if cell.quality in NOT_CURRENT or _held(field) is None or replaced:
            problem = problem or NOTHING_TO_MASK
        [change] = changes_of(unit, _masked(field, request))
        item = change.item._replace(problem=problem)
        return overall(await write(origin.caller, [item], arrival=origin.arrival))


def _without_idle_twins(caller: Caller, items: list[Item], commands: list[Change]) -> list[Item]:
    """A command may have both a button and a register. A 0 to one does not contradict the other."""
    buttons = {
        (c.item.device, c.item.name) for c in commands if c.register and c.register.is_button
    }
    given = buttons & {(c.item.device, c.item.name) for c in commands if c.number}
    return [
        i for i in items if i.value or (i.device, i.name) not in given or not check(caller, i).ok
    ]


def _refused(origin: Origin, press: Press) -> Result:
    problem = Result(Outcome.REFUSED, press.refusal)
    return overall(refuse(origin.caller, [press.change.item._replace(problem=problem)]) or ())


def _leave_clock_alone(caller: Caller, change: Change) -> None:
    """As a time that the device has taken, it is not sent, however long a PLC goes on with it."""
    device, name, shown, *_ = change.item
    time = device.driver.points[name].accept(shown)
    if not device.sender.repeats.answer(caller, name, time):
        device.sender.repeats.remember(name, time, Written())


def _is_own_register_of_setpoint(caller: Caller, field: Field) -> bool:
    assert field.device
    allowed = may_write(caller, field.device, field.row.point, field.row)
    return allowed.ok and field.codec.size == 1 and isinstance(field.source, Cell)


def _decides_alone(field: Field, request: MaskWrite) -> bool:
    """A mask that sets a switch either way needs no reading, which a pushed block may delay."""
    if not (isinstance(field.source, Cell) and field.source.point.type is bool):
        return False
    off, on = field.codec.encode(False), field.codec.encode(True)
    return bool(off and on and request.applied_to(off) == request.applied_to(on))


def _held(field: Field) -> bytes | None:
    return None if field.value is None else field.codec.encode(field.value)


def _masked(field: Field, request: MaskWrite) -> Write:
    return Write(request.address, request.applied_to(_held(field) or field.codec.marker))
