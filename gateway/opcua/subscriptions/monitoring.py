"""The monitored item services."""

import itertools
import struct
from collections.abc import Callable, Sequence
from functools import partial

from asyncua import ua

from gateway.core.callers import Role
from gateway.core.pacing import paced
from gateway.opcua import limits
from gateway.opcua.events.event import Notifiers
from gateway.opcua.events.filters import BadFilter, EventFilter
from gateway.opcua.model.live import Model
from gateway.opcua.samples import check_timestamps
from gateway.opcua.services.operations import GOOD, at_least_one, results
from gateway.opcua.stack.codec import EMPTY_ARRAY, DataChangeFilter, Refusal, encode, uint32
from gateway.opcua.subscriptions.budget import viewer_has_enough
from gateway.opcua.subscriptions.feed import SMALL_VALUE, Feed
from gateway.opcua.subscriptions.items import (
    DISABLED,
    LINK_SIZE,
    PLAIN,
    REPORTING,
    DataItem,
    EventItem,
    Item,
)
from gateway.opcua.subscriptions.subscription import Subscription

Status = ua.StatusCodes

MAX_SAMPLING_INTERVAL = 3600.0
NO_FILTER_RESULT = bytes(3)
NO_ENCODING = ua.QualifiedName()
# In memory: a sample beside its value, which it holds up to three times; a byte of an event filter.
SAMPLE_SIZE, COPIES, FILTER_FACTOR = 200, 3, 8


class Monitoring:
    def __init__(self, model: Model, feed: Feed, notifiers: Notifiers) -> None:
        self.make_room: Callable[[], bool] = lambda: False
        """Ends a subscription that has no session; returns whether there was one."""
        self._model = model
        self._feed = feed
        self._notifiers = notifiers
        self._numbers = itertools.count()
        self._event_items = 0

    async def create(self, owner: Subscription, wish: ua.CreateMonitoredItemsParameters) -> bytes:
        timestamps = check_timestamps(wish.TimestampsToReturn)
        room = _room(owner, wish.ItemsToCreate)
        create = partial(self._create, owner, timestamps, room)
        refused = uint32(0) + _revised(0, 0)
        return await results(wish.ItemsToCreate, create, lambda status: uint32(status) + refused)

    async def modify(self, owner: Subscription, wish: ua.ModifyMonitoredItemsParameters) -> bytes:
        timestamps = check_timestamps(wish.TimestampsToReturn)
        room = _room(owner, wish.ItemsToModify)

        def modify(change: ua.MonitoredItemModifyRequest) -> bytes:
            item = _item(owner, change.MonitoredItemId)
            try:
                return GOOD + self._configure(item, change.RequestedParameters, timestamps, room)
            except BadFilter as bad:
                return uint32(bad.status) + _revised(0, 0, bad.result, room)

        return await results(wish.ItemsToModify, modify, lambda bad: uint32(bad) + _revised(0, 0))

    async def set_mode(self, owner: Subscription, wish: ua.SetMonitoringModeParameters) -> bytes:
        return await results(
            wish.MonitoredItemIds, lambda n: self._set_mode(_item(owner, n), wish.MonitoringMode)
        )

    async def delete(self, owner: Subscription, wish: ua.DeleteMonitoredItemsParameters) -> bytes:
        return await results(wish.MonitoredItemIds, lambda n: self.remove(_item(owner, n)))

    async def set_triggering(self, owner: Subscription, wish: ua.SetTriggeringParameters) -> bytes:
        at_least_one(wish.LinksToAdd or wish.LinksToRemove)
        item = _item(owner, wish.TriggeringItemId)
        links = dict.fromkeys(number for number in item.links if number in owner.items)
        most = len(item.links) + max(owner.share.queues.room, 0) // LINK_SIZE

        def remove(number: int) -> None:
            if number not in links:
                raise Refusal(Status.BadMonitoredItemIdInvalid)
            del links[number]

        def add(number: int) -> None:
            _item(owner, number)
            if number not in links and len(links) >= most:
                raise Refusal(Status.BadOutOfMemory)
            links[number] = None

        async def each(numbers: Sequence[int], perform: Callable[[int], None]) -> bytes:
            return await results(numbers, perform) if numbers else 2 * EMPTY_ARRAY

        removed, added = await each(wish.LinksToRemove, remove), await each(wish.LinksToAdd, add)
        _link(_item(owner, item.id), tuple(links))  # it may have ended meanwhile
        return added + removed

    def remove(self, item: Item) -> None:
        self._set_mode(item, DISABLED)
        _link(item, ())
        _reserve(item, 0)
        del item.subscription.items[item.id]
        if isinstance(item, EventItem):
            self._notifiers.forget(item.notifier, item.offer)
            self._event_items -= 1
        else:
            self._feed.unbind(item)

    async def resend(self, subscription: Subscription) -> None:
        async for item in paced(list(subscription.items.values())):
            if isinstance(item, DataItem) and not item.queue:
                item.forget()
                self._feed.fetch(item)

    def _create(
        self, owner: Subscription, timestamps: int, room: int, wish: ua.MonitoredItemCreateRequest
    ) -> bytes:
        most = self._model.section.max_monitored_items
        while _is_full(owner, most, len(self._feed.items) + self._event_items):
            if not self.make_room():
                raise Refusal(Status.BadTooManyMonitoredItems)
        if owner.id not in owner.publisher.subscriptions:  # it has ended in the middle of this
            raise Refusal(Status.BadSubscriptionIdInvalid)
        target, number = wish.ItemToMonitor, next(self._numbers) % (2**32 - 1) + 1
        present = self._model.read(target, owner.publisher.session.caller)
        node_id = self._model.node(target.NodeId).id  # the client's may carry any bytes along
        item: Item
        if target.AttributeId != ua.AttributeIds.EventNotifier:
            kept = ua.ReadValueId(node_id, target.AttributeId, target.IndexRange, NO_ENCODING)
            item = DataItem(number, owner, owner.changed, kept)
        elif not present.value:
            raise Refusal(Status.BadNotReadable)
        elif _is_full(owner, limits.MAX_EVENT_ITEMS, self._event_items):
            raise Refusal(Status.BadTooManyMonitoredItems)
        else:
            item = EventItem(number, owner, owner.with_events, node_id)
        item.mode = wish.MonitoringMode
        try:
            revised = self._configure(item, wish.RequestedParameters, timestamps, room)
        except BadFilter as bad:
            return uint32(bad.status) + uint32(0) + _revised(0, 0, bad.result, room)
        owner.items[number] = item
        if isinstance(item, EventItem):
            self._notifiers.listen(item.notifier, item.offer)
            self._event_items += 1
        return GOOD + uint32(number) + revised

    def _configure(
        self, item: Item, wish: ua.MonitoringParameters, timestamps: int, room: int
    ) -> bytes:
        """Changes nothing if it refuses."""
        if isinstance(item, EventItem):
            chosen = EventFilter(wish.Filter)
            _reserve(item, FILTER_FACTOR * len(encode(wish.Filter)))
            item.filter, item.handle = chosen, uint32(wish.ClientHandle)
            return _revised(0, limits.EVENT_QUEUE_SIZE, chosen.result, room)
        wanted = self._data_filter(item.target, wish.Filter)
        size = self._reserve_queue(item, wish.QueueSize)
        item.filter, item.trigger, item.discard_oldest = wanted, wanted.Trigger, wish.DiscardOldest
        item.resize(size)
        item.handle, item.timestamps = uint32(wish.ClientHandle), timestamps
        publishing = item.subscription.interval
        asked = publishing if wish.SamplingInterval < 0 else wish.SamplingInterval / 1000
        item.sampling = limits.clamp(asked, (0, MAX_SAMPLING_INTERVAL))
        self._feed.bind(item)
        return _revised(item.sampling, size)

    def _data_filter(self, target: ua.ReadValueId, wish: object) -> ua.DataChangeFilter:
        if isinstance(wish, ua.ExtensionObject) and wish.TypeId.is_null():
            return PLAIN
        if target.AttributeId != ua.AttributeIds.Value or isinstance(wish, ua.EventFilter):
            raise Refusal(Status.BadFilterNotAllowed)
        if not isinstance(wish, DataChangeFilter):
            raise Refusal(Status.BadMonitoredItemFilterUnsupported)
        self._feed.check_filter(target, wish)
        return wish

    def _reserve_queue(self, item: DataItem, wish: int) -> int:
        """One place for a small value costs nothing, so such an item is never refused."""
        value = self._feed.size_of(item)
        place = SAMPLE_SIZE + COPIES * value
        first = place if value > SMALL_VALUE else 0
        room = item.reserved + max(item.subscription.share.queues.room, 0) - first
        size = max(min(wish, limits.MAX_QUEUE_SIZE, 1 + room // place), 1)
        _reserve(item, first + (size - 1) * place)
        return size

    def _set_mode(self, item: Item, mode: ua.MonitoringMode) -> None:
        if mode is item.mode:
            return
        was_disabled, item.mode, item.triggered = item.mode is DISABLED, mode, 0
        if mode is DISABLED:
            item.forget()
        elif was_disabled and isinstance(item, DataItem):
            self._feed.fetch(item)
        if mode is REPORTING and item.queue:
            item.reporting[item] = None
        else:
            item.reporting.pop(item, None)


def _is_full(owner: Subscription, most: int, count: int) -> bool:
    if owner.publisher.session.role is Role.VIEWER and viewer_has_enough(count, most - count):
        held = sum(len(each.items) for each in owner.publisher.subscriptions.values())
        return viewer_has_enough(held, most - count)
    return count >= most


def _reserve(item: Item, size: int) -> None:
    account = item.subscription.share.queues
    if size - item.reserved > max(account.room, 0):
        raise Refusal(Status.BadOutOfMemory)
    account.charge(size - item.reserved)
    item.reserved = size


def _link(item: Item, links: tuple[int, ...]) -> None:
    item.subscription.share.queues.charge(LINK_SIZE * (len(links) - len(item.links)))
    item.links = links


def _item(owner: Subscription, number: int) -> Item:
    if number not in owner.items:
        raise Refusal(Status.BadMonitoredItemIdInvalid)
    return owner.items[number]


def _room(owner: Subscription, operations: Sequence[object]) -> int:
    """For each one's filter result, beside the rest of the response."""
    session = owner.publisher.session
    whole = min(session.max_response_size, session.channel.max_response_size)
    return (whole - 8) // len(at_least_one(operations)) - 20


def _revised(interval: float, queue_size: int, filter_result: bytes = b"", room: int = 0) -> bytes:
    fitting = filter_result if 0 < len(filter_result) <= room else NO_FILTER_RESULT
    return struct.pack("<dI", interval * 1000, queue_size) + fitting
