"""Call, and the devices' actions as its methods."""

from typing import NamedTuple

from asyncua import ua

from gateway.core.callers import Caller, Result
from gateway.core.pacing import paced
from gateway.core.state.audit import AuditEntry
from gateway.opcua.events.conditions import Conditions
from gateway.opcua.events.event import source_of
from gateway.opcua.model.devices import declaration_id, device_name
from gateway.opcua.model.live import Model
from gateway.opcua.model.nodes import ActionOf, Node, own_id
from gateway.opcua.samples import STATUS_OF_OUTCOME
from gateway.opcua.services.arguments import BadArguments, check, inputs, output
from gateway.opcua.services.operations import at_least_one
from gateway.opcua.services.sessions import UaSession
from gateway.opcua.services.standard_methods import StandardMethods
from gateway.opcua.stack.channel import Request
from gateway.opcua.stack.codec import EMPTY_ARRAY, Refusal, array, uint32, uint32_array
from gateway.opcua.subscriptions.service import Subscriptions
from gateway.status import Outcome

Status = ua.StatusCodes

BARE_RESULT_SIZE = 16
NULL = b"\x00"
TOO_LARGE = "it has run, but its outputs do not fit the client's limits"


class Answer(NamedTuple):
    outputs: list[bytes]
    warning: str = ""
    """Why they may be incomplete."""
    changed: bool = False
    """Whether a device was changed."""


class Methods:
    def __init__(self, model: Model, conditions: Conditions, subscriptions: Subscriptions) -> None:
        self._model = model
        self._standard = StandardMethods(model, conditions, subscriptions)

    async def call(self, request: Request, session: UaSession, wish: ua.CallParameters) -> bytes:
        """Runs the methods of a request one after the other."""
        results, messages = [], []
        room = request.room - 8 - BARE_RESULT_SIZE * len(wish.MethodsToCall)
        async for call in paced(at_least_one(wish.MethodsToCall)):
            of_arguments, changed = EMPTY_ARRAY, False
            try:
                outputs, message, changed = await self._call(request, session, call)
                status = Status.GoodResultsMayBeIncomplete if message else Status.Good
            except Refusal as refusal:
                status, message, outputs = refusal.status, str(refusal), []
                if isinstance(refusal, BadArguments):
                    of_arguments = uint32_array(refusal.results)
            if (size := len(of_arguments) - 4 + sum(map(len, outputs))) <= room:
                room -= size
            elif changed:  # a bad status would invite the client to do it again
                status, message = Status.GoodResultsMayBeIncomplete, TOO_LARGE
                outputs = [NULL] * len(outputs) if len(outputs) <= room else []
                room -= len(outputs)
            else:  # the other calls' results must still get through
                status = Status.BadResponseTooLarge if outputs else status
                of_arguments, outputs = EMPTY_ARRAY, []
            results.append(uint32(status) + of_arguments + EMPTY_ARRAY + array(outputs))
            messages.append(message)
        return request.explained(array(results), messages)

    async def _call(
        self, request: Request, session: UaSession, call: ua.CallMethodRequest
    ) -> Answer:
        owner, method = self._model.node(call.ObjectId), self._model.space.find(call.MethodId)
        given = call.InputArguments or []
        if method and method.id.NamespaceIndex == 0:
            return Answer(await self._standard.call(session, owner, method, given))
        if method and (subject := self._action(owner, method)):
            return await self._act(request, session.caller, subject, given)
        raise Refusal(Status.BadMethodInvalid)

    def _action(self, owner: Node, named: Node) -> ActionOf | None:
        """Clients name the device or the method's folder, and the method or its declaration."""
        device = self._model.runtime.devices.get(device_name(owner.id))
        if device is None:
            return None
        for name in device.actions:
            own = own_id(f"{device.name}.{name}")
            if named.id in (own, declaration_id(device.driver, name)):
                method = self._model.node(own)
                owners = method.references[0].target, source_of(device.name)
                if owner.id in owners and isinstance(method.subject, ActionOf):
                    return method.subject
        return None

    async def _act(
        self, request: Request, caller: Caller, subject: ActionOf, given: list[ua.Variant]
    ) -> Answer:
        device, action = self._model.runtime.devices[subject.device], subject.action
        arguments = {}
        if device.may_call(caller, action).ok:  # otherwise the core refuses, and records that
            try:
                arguments = await inputs(action, given)
            except Refusal as refusal:
                result = Result(Outcome.INVALID_VALUE, str(refusal))
                self._model.runtime.audit.record(
                    AuditEntry.now(caller, device.name, action.name, result)
                )
                raise
        result, records = await device.call(
            caller, action.name, arguments, request.patience, request.arrival
        )
        if result.outcome is Outcome.INVALID_VALUE and len(given) == 1:
            # The driver found it, and does not say in which argument.
            raise BadArguments([STATUS_OF_OUTCOME[result.outcome]], result.message)
        check(result)
        outputs = [await output(point, records, action.many) for point in action.returns]
        return Answer(outputs, result.message, changed=not action.read_only)
