"""Read, Browse and the other services that only look at memory."""

import struct
from collections.abc import Iterator
from itertools import islice

from asyncua import ua

from gateway.opcua import limits
from gateway.opcua.model.live import Model
from gateway.opcua.model.nodes import Node, Reference
from gateway.opcua.model.space import AddressSpace
from gateway.opcua.pacing import paced
from gateway.opcua.samples import Sample, check_timestamps
from gateway.opcua.services.operations import GOOD, at_least_one, results
from gateway.opcua.services.sessions import Session
from gateway.opcua.stack import codec
from gateway.opcua.stack.channel import Request
from gateway.opcua.stack.codec import EMPTY_ARRAY, Reader, Refusal, array, encode, uint32
from gateway.opcua.stack.standard import with_subtypes

Status = ua.StatusCodes

BOOKMARK = struct.Struct("<III")
"""A continuation point: the model's version, references done and page size; then the request."""
WHOLE_PATH = 2**32 - 1


class View:
    def __init__(self, model: Model) -> None:
        self._model = model

    async def read(self, _: Request, session: Session, wish: ua.ReadParameters) -> bytes:
        caller, timestamps = session.caller, check_timestamps(wish.TimestampsToReturn)
        if wish.MaxAge < 0:
            raise Refusal(Status.BadMaxAgeInvalid)
        return await results(
            wish.NodesToRead,
            lambda node: self._model.read(node, caller).encode(timestamps),
            lambda status: Sample.bad(status).encode(timestamps),
        )

    async def browse(self, request: Request, _: Session, wish: ua.BrowseParameters) -> bytes:
        if not wish.View.ViewId.is_null():
            raise Refusal(Status.BadViewIdUnknown)
        start = BOOKMARK.pack(self._model.version, 0, wish.RequestedMaxReferencesPerNode)
        return await self._pages([(start, node) for node in wish.NodesToBrowse], request)

    async def browse_next(
        self, request: Request, _: Session, wish: ua.BrowseNextParameters
    ) -> bytes:
        points = [point or b"" for point in at_least_one(wish.ContinuationPoints)]
        if wish.ReleaseContinuationPoints:
            return await results(points, lambda _: _without_references(Status.Good))
        return await self._pages([_parse_bookmark(point) for point in points], request)

    async def translate(
        self, _: Request, __: Session, wish: ua.TranslateBrowsePathsToNodeIdsParameters
    ) -> bytes:
        return await results(
            wish.BrowsePaths, self._follow, lambda status: uint32(status) + EMPTY_ARRAY
        )

    async def register(self, _: Request, __: Session, wish: ua.RegisterNodesParameters) -> bytes:
        """Every id is as quick as any other."""
        nodes = at_least_one(wish.NodesToRegister)
        return array([codec.encode_node_id(node) async for node in paced(nodes)])

    async def unregister(self, *_: object) -> bytes:
        return b""

    async def _pages(
        self, wishes: list[tuple[bytes, ua.BrowseDescription | None]], request: Request
    ) -> bytes:
        pages, room = [], request.channel.max_response_size
        async for bookmark, wish in paced(at_least_one(wishes)):
            try:
                pages.append(await self._page(bookmark, wish))
            except Refusal as refusal:
                pages.append(_without_references(refusal.status))
            if (room := room - len(pages[-1])) < 0:
                raise Refusal(Status.BadResponseTooLarge)
        return array(pages) + EMPTY_ARRAY

    async def _page(self, bookmark: bytes, wish: ua.BrowseDescription | None) -> bytes:
        if wish is None or BOOKMARK.unpack(bookmark)[0] != self._model.version:
            raise Refusal(Status.BadContinuationPointInvalid)
        version, done, size = BOOKMARK.unpack(bookmark)
        size = min(size or WHOLE_PATH, limits.MAX_REFERENCES_PER_RESULT)
        if wish.BrowseDirection > ua.BrowseDirection.Both:
            raise Refusal(Status.BadBrowseDirectionInvalid)
        found = (
            (reference, target)
            for reference, target in _neighbours(
                self._model.space,
                self._model.node(wish.NodeId),
                wish.BrowseDirection,
                self._kinds(wish.ReferenceTypeId, wish.IncludeSubtypes),
            )
            if not wish.NodeClassMask or target.node_class & wish.NodeClassMask
        )
        page = [_describe(*each) async for each in paced(islice(found, done, done + size))]
        more = BOOKMARK.pack(version, done + size, size) + encode(wish) if any(found) else None
        return GOOD + codec.encode_bytes(more) + array(page)

    def _follow(self, path: ua.BrowsePath) -> bytes:
        nodes = [self._model.node(path.StartingNode)]
        if len(at_least_one(path.RelativePath.Elements)) > limits.MAX_PATH_LENGTH:
            raise Refusal(Status.BadQueryTooComplex)
        for step in path.RelativePath.Elements:
            if not step.TargetName.Name:
                raise Refusal(Status.BadBrowseNameInvalid)
            direction = ua.BrowseDirection.Inverse if step.IsInverse else ua.BrowseDirection.Forward
            kinds = self._kinds(step.ReferenceTypeId, step.IncludeSubtypes)
            reached = (
                target
                for node in nodes
                for _, target in _neighbours(self._model.space, node, direction, kinds)
                if target.name == step.TargetName
            )
            if not (nodes := list(dict.fromkeys(reached))):
                raise Refusal(Status.BadNoMatch)
        return GOOD + array([encode(ua.BrowsePathTarget(node.id, WHOLE_PATH)) for node in nodes])

    def _kinds(self, kind: ua.NodeId, subtypes: bool) -> frozenset[int]:
        if kind.is_null():
            return with_subtypes(ua.ObjectIds.References)
        if kind.NamespaceIndex or kind.Identifier not in with_subtypes(ua.ObjectIds.References):
            raise Refusal(Status.BadReferenceTypeIdInvalid)
        return with_subtypes(kind.Identifier) if subtypes else frozenset({kind.Identifier})


def _neighbours(
    space: AddressSpace, node: Node, direction: ua.BrowseDirection, kinds: frozenset[int]
) -> Iterator[tuple[Reference, Node]]:
    # Forward is 0, Inverse is 1.
    ways = (True, False) if direction == ua.BrowseDirection.Both else (not direction,)
    for reference in space.references(node):
        wanted = reference.kind in kinds and reference.forward in ways
        if wanted and (target := space.find(reference.target)):
            yield reference, target


def _describe(reference: Reference, target: Node) -> bytes:
    description = ua.ReferenceDescription(
        ua.NodeId(reference.kind),
        reference.forward,
        target.id,
        target.name,
        ua.LocalizedText(target.name.Name),
        target.node_class,
        target.type_definition or ua.NodeId(),
    )
    return encode(description)


def _without_references(status: int) -> bytes:
    return uint32(status) + codec.encode_bytes(None) + EMPTY_ARRAY


def _parse_bookmark(point: bytes) -> tuple[bytes, ua.BrowseDescription | None]:
    try:
        wish = codec.decode(ua.BrowseDescription, Reader(point[BOOKMARK.size :]))
    except Refusal:
        wish = None
    return point[: BOOKMARK.size], wish
