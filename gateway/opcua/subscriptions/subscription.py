"""A subscription's publishing cycle, and the Publish requests that carry its messages."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from itertools import islice
from time import monotonic

from asyncua import ua

from gateway.core.callers import Caller
from gateway.core.pacing import paced
from gateway.opcua import limits
from gateway.opcua.samples import encode_time
from gateway.opcua.services.sessions import UaSession
from gateway.opcua.stack.channel import Request
from gateway.opcua.stack.codec import (
    EMPTY_ARRAY,
    array,
    encode,
    extension_object,
    uint32,
    uint32_array,
)
from gateway.opcua.subscriptions.budget import Share
from gateway.opcua.subscriptions.items import (
    EVENT_SIZE,
    LINK_SIZE,
    REPORTING,
    DataItem,
    EventItem,
    Item,
)
from gateway.opcua.tasks import start_task

Ids = ua.ObjectIds
Status = ua.StatusCodes

# A message takes about a millisecond to make; the rest follows at once in the next.
VALUES_PER_MESSAGE = 1000
EVENTS_PER_MESSAGE = 50
BYTES_PER_MESSAGE = 2**18
# Beside the notifications: the message's own header, and those of its two lists.
MESSAGE_OVERHEAD = 16 + 13 + 17
RESPONSE_OVERHEAD = 13
LAST_SEQUENCE_NUMBER = 2**32 - 1


class Subscription:
    def __init__(
        self,
        number: int,
        publisher: "Publisher",
        expire: Callable[["Subscription"], None],
    ) -> None:
        self.id = number
        self.publisher = publisher
        self.enabled = True
        self.items: dict[int, Item] = {}
        self.changed: dict[Item, None] = {}
        self.with_events: dict[Item, None] = {}
        """These two hold the items that have something to report, in order."""
        self.holding: set[DataItem] = set()
        self.unacknowledged: dict[int, bytes] = {}
        self.unserved_cycles = 0
        self.interval, self.keep_alive, self.lifetime = 1.0, 1, 3
        self.priority = 0
        self._most = 0
        self._sequence = 1
        self._quiet_cycles = math.inf  # the first cycle always ends in a message
        self._expire = expire
        self._cycles: asyncio.Task[None] | None = None

    @property
    def caller(self) -> Caller:
        return self.publisher.session.caller

    @property
    def share(self) -> Share:
        return self.publisher.share

    def move_to(self, publisher: "Publisher") -> None:
        """Hands the subscription to another session, which is charged for its memory."""
        items = self.items.values()
        queues = sum(item.reserved + LINK_SIZE * len(item.links) for item in items)
        events = EVENT_SIZE * sum(len(item.queue) for item in items if isinstance(item, EventItem))
        messages = sum(map(len, self.unacknowledged.values()))
        for share, sign in ((self.share, -1), (publisher.share, 1)):
            share.queues.charge(sign * queues)
            share.events.charge(sign * events)
            share.messages.charge(sign * messages)
        self.publisher, publisher.subscriptions[self.id] = publisher, self

    def forget_message(self, number: int) -> bool:
        """Returns whether it was kept."""
        message = self.unacknowledged.pop(number, b"")
        self.share.messages.charge(-len(message))
        return bool(message)

    def configure(
        self, wish: ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters
    ) -> None:
        self.interval = limits.clamp(
            wish.RequestedPublishingInterval / 1000, limits.PUBLISHING_INTERVAL
        )
        # A client that only publishes must be heard from before its session times out.
        longest = min(limits.MAX_KEEP_ALIVE, self.publisher.session.timeout * 0.75)
        self.keep_alive = max(min(wish.RequestedMaxKeepAliveCount, int(longest / self.interval)), 1)
        lifetime = min(wish.RequestedLifetimeCount, int(limits.MAX_LIFETIME / self.interval))
        shortest = math.ceil(limits.MIN_LIFETIME / self.interval)
        self.lifetime = max(lifetime, 3 * self.keep_alive, shortest)
        self.priority, self._most = wish.Priority, wish.MaxNotificationsPerPublish
        self.stop()
        self._cycles = start_task("subscription", self._run(), lambda: self._expire(self))

    def stop(self) -> None:
        if self._cycles:
            self._cycles.cancel()

    @property
    def has_news(self) -> bool:
        return self.enabled and bool(self.changed or self.with_events)

    def next_message(self, room: int) -> bytes:
        """As many notifications as fit in `room` bytes, or else a keep-alive."""
        self._quiet_cycles = 0
        notifications = []
        if self.enabled:
            most = self._most or VALUES_PER_MESSAGE + EVENTS_PER_MESSAGE
            room -= MESSAGE_OVERHEAD
            if events := _drain(self.with_events, min(most, EVENTS_PER_MESSAGE), room, alone=True):
                kind = Ids.EventNotificationList_Encoding_DefaultBinary
                notifications.append(extension_object(kind, array(events)))
            most, room = min(most - len(events), VALUES_PER_MESSAGE), room - sum(map(len, events))
            if values := _drain(self.changed, most, room, alone=not events):
                kind = Ids.DataChangeNotification_Encoding_DefaultBinary
                notifications.append(extension_object(kind, array(values) + EMPTY_ARRAY))
        message = self._message(notifications)
        if notifications:
            self.unacknowledged[self._sequence] = message
            self.share.messages.charge(len(message))
            self._sequence = self._sequence % LAST_SEQUENCE_NUMBER + 1
            self.publisher.forget_old_messages(self)
        return message

    def farewell(self, status: int) -> bytes:
        """The message that tells a session that this subscription is no longer its own."""
        change = encode(ua.StatusChangeNotification(ua.StatusCode(status)))
        kind = Ids.StatusChangeNotification_Encoding_DefaultBinary
        return self._message([extension_object(kind, change)])

    def _message(self, notifications: list[bytes]) -> bytes:
        return uint32(self._sequence) + encode_time(time.time()) + array(notifications)

    async def _run(self) -> None:
        due = monotonic()
        while self.unserved_cycles < self.lifetime:
            due = max(due + self.interval, monotonic())
            await asyncio.sleep(due - monotonic())
            now = monotonic()
            async for item in paced(list(self.holding)):
                if item.release(now):
                    self.holding.discard(item)
            self._quiet_cycles += 1
            self.unserved_cycles = 0 if self.publisher.can_send() else self.unserved_cycles + 1
            if self.has_news or self._quiet_cycles >= self.keep_alive:
                self.publisher.wants_to_send(self)
        self._expire(self)


def _drain(items: dict[Item, None], most: int, room: int, alone: bool) -> list[bytes]:
    """Nothing leaves its queue unless it fits. `alone`: the message is still empty."""
    notifications: list[bytes] = []
    enough = room - BYTES_PER_MESSAGE
    for item in list(islice(items, most)):
        reports_all, before = item.mode is REPORTING, len(notifications)
        while item.queue and (reports_all or item.triggered > 0):
            if not (most and room > enough and (one := item.next_notification(room, alone))):
                if len(notifications) > before:  # to the back, so that a busy item starves no other
                    items[item] = items.pop(item)
                return notifications
            notifications.append(one)
            most, room, alone = most - 1, room - len(one), False
            if not reports_all:
                item.triggered -= 1
        del items[item]
    return notifications


class Publisher:
    """Matches one session's Publish requests with its subscriptions' messages."""

    def __init__(self, session: UaSession, share: Share) -> None:
        self.session = session
        self.share = share
        self.subscriptions: dict[int, Subscription] = {}
        self._requests: deque[tuple[Request, bytes]] = deque()
        """The waiting Publish requests, each with the results of its acknowledgements."""
        self._waiting: dict[Subscription, None] = {}
        self._farewells: deque[tuple[int, bytes]] = deque(maxlen=100)
        self._sending = False

    def forget_old_messages(self, sender: Subscription) -> None:
        """Keeps enough to republish: a dead connection loses a message for each waiting request."""
        everyone = self.subscriptions.values()
        while (
            len(sender.unacknowledged) > limits.MAX_UNACKNOWLEDGED_MESSAGES
            and sum(len(each.unacknowledged) for each in everyone) > 2 * self._most_requests
        ):
            sender.forget_message(next(iter(sender.unacknowledged)))
        while self.share.messages.held and self.share.messages.room < 0:
            fullest = max(everyone, key=lambda each: len(each.unacknowledged))
            fullest.forget_message(next(iter(fullest.unacknowledged)))

    @property
    def _most_requests(self) -> int:
        return len(self.subscriptions) + limits.MAX_PUBLISH_REQUESTS

    def add_request(self, request: Request, results: list[int]) -> None:
        for subscription in self.subscriptions.values():
            subscription.unserved_cycles = 0
        self._requests.append((request, uint32_array(results)))
        if len(self._requests) > self._most_requests:
            self._requests.popleft()[0].refuse(Status.BadTooManyPublishRequests)
        self._send_soon()

    def can_send(self) -> bool:
        while self._requests:
            request = self._requests[0][0]
            if request.channel is not self.session.channel or not request.channel.connected:
                self._requests.popleft()[0].refuse(Status.BadSecureChannelClosed)
            elif request.patience < 0:
                self._requests.popleft()[0].refuse(Status.BadTimeout)
            else:
                return True
        return False

    def wants_to_send(self, subscription: Subscription) -> None:
        self._waiting[subscription] = None
        self._send_soon()

    def remove(self, subscription: Subscription, farewell: int | None = None) -> None:
        del self.subscriptions[subscription.id]
        self._waiting.pop(subscription, None)
        if farewell is not None:
            self._farewells.append((subscription.id, subscription.farewell(farewell)))
        self._send_soon()

    def cancel(self, handle: int) -> int:
        """Returns how many requests had this handle."""
        named = [each for each in self._requests if each[0].header.RequestHandle == handle]
        for each in named:
            self._requests.remove(each)
            each[0].refuse(Status.BadRequestCancelledByClient)
        return len(named)

    def refuse_requests(self, status: int) -> None:
        while self._requests:
            self._requests.popleft()[0].refuse(status)

    def _send_soon(self) -> None:
        if not self._sending:
            self._sending = True
            asyncio.get_running_loop().call_soon(self._send)

    def _send(self) -> None:
        """One message for each turn of the event loop."""
        self._sending = False
        if not (self._farewells or self.subscriptions):
            self.refuse_requests(Status.BadNoSubscription)
        if not ((self._farewells or self._waiting) and self.can_send()):
            return
        if self.session.channel.unsent > limits.MAX_UNSENT_FOR_PUBLISH:
            return  # until the next request or cycle; the values stay in their queues
        request, results = self._requests.popleft()
        room = request.room - len(results) - RESPONSE_OVERHEAD
        if self._farewells:
            number, message = self._farewells.popleft()
            available, more = [], False
        else:
            subscription = max(self._waiting, key=lambda each: each.priority)
            del self._waiting[subscription]
            # The numbers of the kept messages get up to a quarter of the room.
            listed = min(len(subscription.unacknowledged) + 1, room // 16)
            number, message = subscription.id, subscription.next_message(room - 4 * listed)
            available, more = list(subscription.unacknowledged)[-listed:], subscription.has_news
            if more:
                self._waiting[subscription] = None
        head = uint32(number) + uint32_array(available) + bytes([more])
        request.reply(
            Ids.PublishResponse_Encoding_DefaultBinary, head + message + results + EMPTY_ARRAY
        )
        self._send_soon()
