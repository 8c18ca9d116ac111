"""Browse and BrowseNext, in pages that fit the client's limits."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

from asyncua import ua

from gateway.core.pacing import paced
from gateway.opcua import limits
from gateway.opcua.model.live import Model
from gateway.opcua.model.nodes import Node, Reference
from gateway.opcua.services.operations import (
    GOOD,
    POINT_SIZE,
    at_least_one,
    continuation_point,
    results,
)
from gateway.opcua.services.sessions import UaSession
from gateway.opcua.services.view import neighbours, reference_kinds
from gateway.opcua.stack.channel import Request
from gateway.opcua.stack.codec import EMPTY_ARRAY, Refusal, array, encode, encode_bytes, uint32

Status = ua.StatusCodes
Mask = ua.BrowseResultMask

BARE_RESULT_SIZE = 12 + POINT_SIZE
"""With a continuation point, and no references."""


class Bookmark(NamedTuple):
    wish: ua.BrowseDescription
    page_size: int
    version: int
    """The model's version, so that a reload voids the bookmark."""
    done: int = 0


class Browsing:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._bookmarks: WeakKeyDictionary[UaSession, dict[bytes, Bookmark]] = WeakKeyDictionary()
        """By continuation point, oldest first. Each serves once, and ends with its session."""

    async def browse(
        self, request: Request, session: UaSession, wish: ua.BrowseParameters
    ) -> bytes:
        if not wish.View.ViewId.is_null():
            raise Refusal(Status.BadViewIdUnknown)
        most = limits.MAX_REFERENCES_PER_RESULT
        size = min(wish.RequestedMaxReferencesPerNode or most, most)
        starts = [Bookmark(n, size, self._model.version) for n in at_least_one(wish.NodesToBrowse)]
        return await self._pages(request, session, starts)

    async def browse_next(
        self, request: Request, session: UaSession, wish: ua.BrowseNextParameters
    ) -> bytes:
        held = self._bookmarks.get(session, {})
        bookmarks = [held.pop(point, None) for point in at_least_one(wish.ContinuationPoints)]
        if wish.ReleaseContinuationPoints:
            unknown = Status.BadContinuationPointInvalid
            return await results(bookmarks, lambda b: _bare(Status.Good if b else unknown))
        return await self._pages(request, session, bookmarks)

    async def _pages(
        self, request: Request, session: UaSession, bookmarks: Sequence[Bookmark | None]
    ) -> bytes:
        pages, any_references = [], False
        held, most = self._bookmarks.setdefault(session, {}), limits.MAX_BROWSE_CONTINUATION_POINTS
        room = request.room - 8 - BARE_RESULT_SIZE * len(bookmarks)
        async for bookmark in paced(bookmarks):
            try:
                if bookmark is None or bookmark.version != self._model.version:
                    raise Refusal(Status.BadContinuationPointInvalid)
                page, more = await self._page(bookmark, room)
            except Refusal as refusal:
                pages.append(_bare(refusal.status))
                continue
            if more and not page and not any_references:  # the client would never get on
                raise Refusal(Status.BadResponseTooLarge)
            rest = bookmark._replace(done=bookmark.done + len(page))
            point = continuation_point(held, rest, most) if more else None
            pages.append(GOOD + encode_bytes(point) + array(page))
            room -= sum(map(len, page))
            any_references |= bool(page)
        return array(pages) + EMPTY_ARRAY

    async def _page(self, bookmark: Bookmark, room: int) -> tuple[list[bytes], bool]:
        """The next references, and whether more follow."""
        wish, node = bookmark.wish, self._model.node(bookmark.wish.NodeId)
        if wish.BrowseDirection > ua.BrowseDirection.Both:
            raise Refusal(Status.BadBrowseDirectionInvalid)
        kinds = reference_kinds(wish.ReferenceTypeId, wish.IncludeSubtypes)
        found = (
            (reference, target)
            for reference, target in neighbours(
                self._model.space, node, wish.BrowseDirection, kinds
            )
            if not wish.NodeClassMask or target.node_class & wish.NodeClassMask
        )
        page: list[bytes] = []
        async for index, (reference, target) in paced(enumerate(found)):
            if index < bookmark.done:
                continue
            described = _describe(reference, target, wish.ResultMask)
            if len(page) == bookmark.page_size or (room := room - len(described)) < 0:
                return page, True
            page.append(described)
        return page, False


def _describe(reference: Reference, target: Node, mask: int) -> bytes:
    """What the mask leaves out is null."""
    description = ua.ReferenceDescription(
        ua.NodeId(reference.kind if mask & Mask.ReferenceTypeId else 0),
        bool(mask & Mask.IsForward) and reference.forward,
        target.id,
        target.name if mask & Mask.BrowseName else ua.QualifiedName(),
        target.display_name if mask & Mask.DisplayName else ua.LocalizedText(),
        target.node_class if mask & Mask.NodeClass else ua.NodeClass.Unspecified,
        (mask & Mask.TypeDefinition and target.type_definition) or ua.NodeId(),
    )
    return encode(description)


def _bare(status: int) -> bytes:
    return uint32(status) + encode_bytes(None) + EMPTY_ARRAY
