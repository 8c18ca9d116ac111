"""The subscription services. A session sees only its own subscriptions."""

import secrets
import struct

from asyncua import ua

from gateway.core.callers import Role
from gateway.core.pacing import paced
from gateway.opcua.model.live import Model
from gateway.opcua.services.operations import GOOD, results
from gateway.opcua.services.sessions import UaSession
from gateway.opcua.stack.channel import Request
from gateway.opcua.stack.codec import EMPTY_ARRAY, Refusal, uint32, uint32_array
from gateway.opcua.subscriptions.budget import Pools, Share, viewer_has_enough
from gateway.opcua.subscriptions.items import DataItem
from gateway.opcua.subscriptions.monitoring import Monitoring
from gateway.opcua.subscriptions.subscription import Publisher, Subscription

Status = ua.StatusCodes

# Enough for any notification, once it has been cut down.
MIN_PUBLISH_ROOM = 800


class Subscriptions:
    def __init__(self, model: Model, monitoring: Monitoring) -> None:
        self._model = model
        self._monitoring = monitoring
        monitoring.make_room = self._end_an_orphan
        self._publishers: dict[UaSession, Publisher] = {}
        self._orphans: dict[Subscription, None] = {}
        """The subscriptions whose session has ended, oldest first."""
        self._all: dict[int, Subscription] = {}
        # A client that reconnects after a restart must not take another's id for its own.
        self._last_id = secrets.randbits(30)
        self._pools = Pools()
        model.diagnostics.gauges |= {
            "CurrentSubscriptionCount": self._all.__len__,
            "PublishingIntervalCount": lambda: len({s.interval for s in self._all.values()}),
        }

    def owned(
        self, session: UaSession, number: int, anothers: int = Status.BadSubscriptionIdInvalid
    ) -> Subscription:
        """`anothers` is the refusal if it belongs to another session."""
        subscription = self._all.get(number)
        if subscription is None:
            raise Refusal(Status.BadSubscriptionIdInvalid)
        if subscription.publisher.session is not session:
            raise Refusal(anothers)
        subscription.unserved_cycles = 0
        return subscription

    async def create(
        self, _: Request, session: UaSession, wish: ua.CreateSubscriptionParameters
    ) -> bytes:
        publisher = self._publisher(session)
        while self._is_full(publisher):
            if not self._end_an_orphan():
                raise Refusal(Status.BadTooManySubscriptions)
        self._last_id = self._last_id % (2**32 - 1) + 1
        self._model.diagnostics.totals["CumulatedSubscriptionCount"] += 1
        subscription = Subscription(self._last_id, publisher, self._expire)
        self._all[subscription.id] = publisher.subscriptions[subscription.id] = subscription
        subscription.enabled = wish.PublishingEnabled
        subscription.configure(wish)
        return uint32(subscription.id) + _revised(subscription)

    async def modify(self, owner: Subscription, wish: ua.ModifySubscriptionParameters) -> bytes:
        owner.configure(wish)
        async for item in paced(list(owner.items.values())):
            if isinstance(item, DataItem):
                item.pace()
        return _revised(owner)

    async def set_mode(
        self, _: Request, session: UaSession, wish: ua.SetPublishingModeParameters
    ) -> bytes:
        def switch(number: int) -> None:
            self.owned(session, number).enabled = wish.PublishingEnabled

        return await results(wish.SubscriptionIds, switch)

    async def delete(
        self, _: Request, session: UaSession, wish: ua.DeleteSubscriptionsParameters
    ) -> bytes:
        return await results(wish.SubscriptionIds, lambda n: self._end(self.owned(session, n)))

    async def publish(
        self, request: Request, session: UaSession, wish: ua.PublishParameters
    ) -> None:
        """The answer comes when there is something to say."""
        if request.room - 4 * len(wish.SubscriptionAcknowledgements) < MIN_PUBLISH_ROOM:
            raise Refusal(Status.BadTooManyOperations)
        publisher, outcomes = self._publisher(session), []
        for receipt in wish.SubscriptionAcknowledgements:
            subscription = publisher.subscriptions.get(receipt.SubscriptionId)
            if subscription is None:
                outcomes.append(Status.BadSubscriptionIdInvalid)
            else:
                known = subscription.forget_message(receipt.SequenceNumber)
                outcomes.append(Status.Good if known else Status.BadSequenceNumberUnknown)
        publisher.add_request(request, outcomes)

    async def cancel(
        self, request: Request, session: UaSession, wish: ua.CancelParameters
    ) -> bytes:
        slow = request.channel.cancel(session.token, wish.RequestHandle)
        return uint32(slow + self._publisher(session).cancel(wish.RequestHandle))

    async def republish(self, owner: Subscription, wish: ua.RepublishParameters) -> bytes:
        if wish.RetransmitSequenceNumber not in owner.unacknowledged:
            raise Refusal(Status.BadMessageNotAvailable)
        return owner.unacknowledged[wish.RetransmitSequenceNumber]

    async def transfer(
        self, request: Request, session: UaSession, wish: ua.TransferSubscriptionsParameters
    ) -> bytes:
        moved: dict[Subscription, None] = {}
        listed = (request.room - 8) // max(len(wish.SubscriptionIds), 1) // 4 - 2

        def transfer(number: int) -> bytes:
            subscription = self._all.get(number)
            if subscription is None:
                raise Refusal(Status.BadSubscriptionIdInvalid)
            old, new = subscription.publisher, self._publisher(session)
            if old is not new:
                if not _same_client(old.session, session):
                    raise Refusal(Status.BadUserAccessDenied)
                old.remove(subscription, Status.GoodSubscriptionTransferred)
                subscription.move_to(new)
                self._orphans.pop(subscription, None)
            subscription.unserved_cycles = 0
            moved[subscription] = None
            return GOOD + uint32_array(list(subscription.unacknowledged)[:listed])

        answer = await results(wish.SubscriptionIds, transfer, lambda s: uint32(s) + EMPTY_ARRAY)
        for subscription in moved if wish.SendInitialValues else ():
            await self._monitoring.resend(subscription)
        return answer

    async def resend(self, subscription: Subscription) -> None:
        await self._monitoring.resend(subscription)

    def session_closed(self, session: UaSession, delete: bool) -> None:
        """Subscriptions that are kept wait for a transfer until their lifetime is over."""
        if publisher := self._publishers.pop(session, None):
            publisher.refuse_requests(Status.BadSessionClosed)
            for subscription in list(publisher.subscriptions.values()):
                if delete:
                    self._end(subscription)
                else:
                    self._orphans[subscription] = None

    def close(self) -> None:
        for subscription in self._all.values():
            subscription.stop()

    def _publisher(self, session: UaSession) -> Publisher:
        if session not in self._publishers:
            self._publishers[session] = Publisher(session, Share(self._pools))
        return self._publishers[session]

    def _is_full(self, publisher: Publisher) -> bool:
        free = self._model.section.max_subscriptions - len(self._all)
        viewer = publisher.session.role is Role.VIEWER
        return free <= 0 or (viewer and viewer_has_enough(len(publisher.subscriptions), free))

    def _end_an_orphan(self) -> bool:
        if orphan := next(iter(self._orphans), None):
            self._end(orphan)
        return orphan is not None

    def _expire(self, subscription: Subscription) -> None:
        self._end(subscription, Status.BadTimeout)

    def _end(self, subscription: Subscription, farewell: int | None = None) -> None:
        del self._all[subscription.id]
        self._orphans.pop(subscription, None)
        subscription.stop()
        for number in list(subscription.unacknowledged):
            subscription.forget_message(number)
        subscription.publisher.remove(subscription, farewell)
        for item in list(subscription.items.values()):
            self._monitoring.remove(item)


def _same_client(old: UaSession, new: UaSession) -> bool:
    """Anonymous clients are told apart by their certificates, if they have any."""
    if old.user or new.user:
        return old.user == new.user
    return (
        new.channel.certificate is not None and old.channel.certificate == new.channel.certificate
    )


def _revised(subscription: Subscription) -> bytes:
    interval = subscription.interval * 1000
    return struct.pack("<dII", interval, subscription.lifetime, subscription.keep_alive)
