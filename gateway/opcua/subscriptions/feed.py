"""Brings values to the items that watch them. A change that nobody watches costs one look-up."""

import asyncio
import math

from asyncua import ua

from gateway.core.pacing import paced
from gateway.core.values.store import Cell, PointChange
from gateway.opcua.model.live import Model
from gateway.opcua.model.members import value_range
from gateway.opcua.model.nodes import Node, PointOf
from gateway.opcua.samples import Sample
from gateway.opcua.stack.codec import Refusal
from gateway.opcua.stack.standard import with_subtypes
from gateway.opcua.subscriptions.items import DataItem
from gateway.opcua.subscriptions.sampler import Sampler
from gateway.opcua.tasks import start_task

Status = ua.StatusCodes
Deadband = ua.DeadbandType

SMALL_VALUE = 256


class Feed:
    def __init__(self, model: Model) -> None:
        self.items: set[DataItem] = set()
        self._model = model
        self._watchers: dict[Cell, tuple[ua.VariantType, dict[DataItem, None]]] = {}
        self._rebinding: asyncio.Task[None] | None = None
        self._sampler = Sampler(self._sample)
        self._constants: dict[tuple[ua.NodeId, str], Sample] = {}
        """Large ones, which all items of one language share."""

    def changed(self, change: PointChange) -> None:
        watchers = self._watchers
        if watchers:
            for cell in change.cells:
                if watch := watchers.get(cell):
                    sample = Sample.of_cell(cell, watch[0])
                    for item in watch[1]:
                        item.offer(sample)

    def bind(self, item: DataItem) -> None:
        """Join the item to its node as that is now, and give it the present value."""
        self.unbind(item)
        self.items.add(item)
        node = self._model.space.find(item.target.NodeId)
        is_value = item.target.AttributeId == ua.AttributeIds.Value
        subject = node.subject if node and is_value else None
        item.deadband = (
            (self._width(item.filter, node) or 0.0) if node and _is_number(node) else 0.0
        )
        if isinstance(subject, PointOf):
            cell, point = self._model.cell(subject), subject.point
            item.means((value_range(point, cell.row), point.unit, point.labels))
            if not item.target.IndexRange:
                item.cell = cell
                self._watchers.setdefault(cell, (subject.kind, {}))[1][item] = None
            if point.type in (int, float) and not point.labels:
                # The mapping's deadband lets a change of just its size through.
                item.deadband = max(cell.row.deadband * (1 - 1e-9), item.deadband)
        if node and self._must_fetch(item, node):
            self._sampler.add(item)
        item.pace()
        self.fetch(item)

    def unbind(self, item: DataItem) -> None:
        self.items.discard(item)
        self._sampler.remove(item)
        if item.cell:
            _, items = self._watchers[item.cell]
            del items[item]
            if not items:
                del self._watchers[item.cell]
            item.cell = None

    def fetch(self, item: DataItem) -> None:
        item.take_latest(self._read(item))

    def size_of(self, item: DataItem) -> int:
        """The encoded bytes of a value that the item would not share with others."""
        sample = self._read(item)
        shared = self._constants.get(_constant_key(item)) is sample
        return 0 if shared else len(sample.encode(ua.TimestampsToReturn.Both))

    def _sample(self, item: DataItem) -> None:
        (item.offer if item.cell else item.take_latest)(self._read(item))

    def _read(self, item: DataItem) -> Sample:
        target = item.target
        whole = target.AttributeId == ua.AttributeIds.Value and not target.IndexRange
        may_be_constant = whole and not item.cell
        if may_be_constant and (shared := self._constants.get(_constant_key(item))):
            return shared
        try:
            sample = self._model.read(target, item.subscription.caller)
        except Refusal as refusal:
            return Sample.bad(refusal.status)
        constant = may_be_constant and isinstance(self._model.node(target.NodeId).value, ua.Variant)
        if constant and len(sample.encode(ua.TimestampsToReturn.Both)) > SMALL_VALUE:
            self._constants[_constant_key(item)] = sample
        return sample

    def check_filter(self, target: ua.ReadValueId, wish: ua.DataChangeFilter) -> None:
        """Some clients send a deadband of zero for every node, and that filters nothing."""
        kind, size = wish.DeadbandType, wish.DeadbandValue
        if kind == Deadband.None_ or (kind, size) == (Deadband.Absolute, 0):
            return
        if not _is_number(node := self._model.node(target.NodeId)):
            raise Refusal(Status.BadFilterNotAllowed)
        if self._width(wish, node) is None:
            raise Refusal(Status.BadDeadbandFilterInvalid)

    def _width(self, wish: ua.DataChangeFilter, node: Node) -> float | None:
        """The client's deadband in engineering units; None if it makes no sense."""
        size: float = wish.DeadbandValue
        if wish.DeadbandType == Deadband.Absolute and 0 <= size < math.inf:
            return size
        if wish.DeadbandType == Deadband.Percent and isinstance(node.subject, PointOf):
            span = value_range(node.subject.point, self._model.cell(node.subject).row)
            if span and 0 <= size <= 100:
                return size / 100 * (span[1] - span[0])
        return None

    def follow_reload(self) -> None:
        """An item whose node is gone says so, and carries on if the node comes back."""
        self._constants.clear()
        if self._rebinding:
            self._rebinding.cancel()
        self._rebinding = start_task("items after a reload", self._rebind())

    def close(self) -> None:
        self._sampler.close()
        if self._rebinding:
            self._rebinding.cancel()

    async def _rebind(self) -> None:
        async for item in paced(list(self.items)):
            if item in self.items:
                self.bind(item)

    def _must_fetch(self, item: DataItem, node: Node) -> bool:
        if item.cell:  # its time moves on unannounced
            return item.trigger is ua.DataChangeTrigger.StatusValueTimestamp
        if item.target.AttributeId == ua.AttributeIds.Value:
            return callable(node.value) or isinstance(node.subject, PointOf)
        per_user = ua.AttributeIds.UserAccessLevel, ua.AttributeIds.UserExecutable
        return item.target.AttributeId in per_user


def _constant_key(item: DataItem) -> tuple[ua.NodeId, str]:
    return item.target.NodeId, item.subscription.caller.language


def _is_number(node: Node) -> bool:
    if isinstance(node.subject, PointOf):
        return node.subject.point.type in (int, float)
    kind, scalar = node.attributes.get("DataType"), node.attributes.get("ValueRank") == -1
    return bool(scalar and kind and kind.Identifier in with_subtypes(ua.ObjectIds.Number))
