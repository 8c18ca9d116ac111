"""The standard's methods for alarms and subscriptions."""

from collections.abc import Callable
from functools import partial

from asyncua import ua

from gateway.core.alarms.alarms import Alarm
from gateway.core.callers import Caller, Result, Role
from gateway.core.pacing import paced
from gateway.opcua.events.conditions import Conditions
from gateway.opcua.events.event import Event, source_of
from gateway.opcua.model.devices import SERVER
from gateway.opcua.model.live import Model
from gateway.opcua.model.nodes import ConditionOf, Node
from gateway.opcua.services.arguments import BadArguments, check, typed
from gateway.opcua.services.sessions import UaSession
from gateway.opcua.stack.codec import Refusal, array, uint32
from gateway.opcua.stack.standard import with_subtypes
from gateway.opcua.subscriptions.items import EventItem
from gateway.opcua.subscriptions.service import Subscriptions
from gateway.opcua.subscriptions.subscription import Subscription

Ids = ua.ObjectIds
Status = ua.StatusCodes

MAX_COMMENT = 200


class StandardMethods:
    def __init__(self, model: Model, conditions: Conditions, subscriptions: Subscriptions) -> None:
        self._runtime = model.runtime
        self._conditions = conditions
        self._subscriptions = subscriptions

    async def call(
        self, session: UaSession, owner: Node, method: Node, given: list[ua.Variant]
    ) -> list[bytes]:
        """Returns the encoded outputs."""
        on_server, on_condition = owner.id == SERVER, isinstance(owner.subject, ConditionOf)
        on_type = owner.id.Identifier in with_subtypes(Ids.ConditionType)
        # Clients differ on whom they ask for a refresh.
        refreshes = on_type or on_condition or on_server
        answer = partial(self._answer, session.caller, owner, given)
        match method.id.Identifier:
            case Ids.ConditionType_ConditionRefresh if refreshes:
                await self._refresh(session, *typed(given, int))
            case Ids.ConditionType_ConditionRefresh2 if refreshes:
                await self._refresh(session, *typed(given, int, int))
            case Ids.Server_ResendData | Ids.ServerType_ResendData if on_server:
                await self._subscriptions.resend(self._owned(session, *typed(given, int)))
            case Ids.Server_GetMonitoredItems | Ids.ServerType_GetMonitoredItems if on_server:
                return self._monitored_items(session, *typed(given, int))
            case Ids.AcknowledgeableConditionType_Acknowledge if on_condition or on_type:
                answer(self._acknowledge)
            case Ids.ConditionType_AddComment if on_condition or on_type:
                answer(self._add_comment)
            case Ids.ConditionType_Enable | Ids.ConditionType_Disable if on_condition:
                raise Refusal(Status.BadNotExecutable)
            case _:
                raise Refusal(Status.BadMethodInvalid)
        return []

    def _answer(
        self,
        caller: Caller,
        owner: Node,
        given: list[ua.Variant],
        respond: Callable[[Caller, Alarm, ua.LocalizedText], Result],
    ) -> None:
        """An operator's response to one event of a condition."""
        if not isinstance(owner.subject, ConditionOf):
            raise Refusal(Status.BadNodeIdInvalid, "name the condition, not its type")
        alarm = self._runtime.alarms.find(*owner.subject)
        assert alarm, "its node has just been found"
        event_id, comment = typed(given, bytes, ua.LocalizedText)
        if not self._conditions.is_current(alarm, event_id):
            raise Refusal(Status.BadEventIdUnknown)
        with self._conditions.answering(event_id):
            check(respond(caller, alarm, comment))

    def _acknowledge(self, caller: Caller, alarm: Alarm, comment: ua.LocalizedText) -> Result:
        if alarm.acknowledged:
            raise Refusal(Status.BadConditionBranchAlreadyAcked)
        return self._runtime.acknowledge(caller, alarm, (comment.Text or "")[:MAX_COMMENT])

    def _add_comment(self, caller: Caller, alarm: Alarm, comment: ua.LocalizedText) -> Result:
        """An empty text with a locale clears the comment; one without is null."""
        words = comment.Text or ""
        fits = (words or comment.Locale) and len(words) <= MAX_COMMENT
        if not fits and caller.role >= Role.OPERATOR:  # the core refuses others, on the record
            why = f"a comment has 1 to {MAX_COMMENT} characters"
            raise BadArguments([Status.Good, Status.BadOutOfRange], why)
        return self._runtime.comment(caller, alarm, words)

    def _owned(self, session: UaSession, number: int) -> Subscription:
        return self._subscriptions.owned(session, number, anothers=Status.BadUserAccessDenied)

    def _monitored_items(self, session: UaSession, subscription: int) -> list[bytes]:
        items = self._owned(session, subscription).items
        handles = [uint32(number) for number in items], [item.handle for item in items.values()]
        return [bytes([0x80 | ua.VariantType.UInt32]) + array(each) for each in handles]

    async def _refresh(
        self, session: UaSession, subscription: int, only: int | None = None
    ) -> None:
        """It changes nothing but the caller's own subscription, so a viewer may ask."""
        listeners: dict[ua.NodeId, list[EventItem]] = {}
        for item in self._owned(session, subscription).items.values():
            if isinstance(item, EventItem) and only in (None, item.id):
                listeners.setdefault(item.notifier, []).append(item)
        if only is not None and not listeners:
            raise Refusal(Status.BadMonitoredItemIdInvalid)
        items = [item for group in listeners.values() for item in group]
        _announce(items, Event(Ids.RefreshStartEventType, None, "Refresh starts"))
        async for alarm in paced(list(self._runtime.alarms.retained)):
            if alarm.retained:
                event = self._conditions.event(alarm)
                for notifier in {SERVER, source_of(alarm.device)}:
                    for item in listeners.get(notifier, ()):
                        item.offer(event)
        _announce(items, Event(Ids.RefreshEndEventType, None, "Refresh ends"))


def _announce(items: list[EventItem], event: Event) -> None:
    for item in items:
        item.enqueue(event)
