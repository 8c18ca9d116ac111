"""Read, and the services that find nodes by path or id."""

from collections.abc import Iterator

from asyncua import ua

from gateway.core.pacing import paced
from gateway.opcua import limits
from gateway.opcua.model.live import Model
from gateway.opcua.model.nodes import Node, Reference
from gateway.opcua.model.space import AddressSpace
from gateway.opcua.samples import Sample, check_timestamps
from gateway.opcua.services.operations import GOOD, at_least_one, results
from gateway.opcua.services.sessions import UaSession
from gateway.opcua.stack import codec
from gateway.opcua.stack.channel import Request
from gateway.opcua.stack.codec import EMPTY_ARRAY, Refusal, array, encode, uint32
from gateway.opcua.stack.standard import with_subtypes

Status = ua.StatusCodes

WHOLE_PATH = 2**32 - 1


class View:
    def __init__(self, model: Model) -> None:
        self._model = model

    async def read(self, _: Request, session: UaSession, wish: ua.ReadParameters) -> bytes:
        caller, timestamps = session.caller, check_timestamps(wish.TimestampsToReturn)
        if wish.MaxAge < 0:
            raise Refusal(Status.BadMaxAgeInvalid)
        return await results(
            wish.NodesToRead,
            lambda node: self._model.read(node, caller).encode(timestamps),
            lambda status: Sample.bad(status).encode(timestamps),
        )

    async def translate(
        self, _: Request, __: UaSession, wish: ua.TranslateBrowsePathsToNodeIdsParameters
    ) -> bytes:
        return await results(
            wish.BrowsePaths, self._follow, lambda status: uint32(status) + EMPTY_ARRAY
        )

    async def register(self, _: Request, __: UaSession, wish: ua.RegisterNodesParameters) -> bytes:
        """Returns the ids unchanged, since an alias would be no quicker."""
        nodes = at_least_one(wish.NodesToRegister)
        return array([codec.encode_node_id(node) async for node in paced(nodes)])

    async def unregister(
        self, _: Request, __: UaSession, wish: ua.UnregisterNodesParameters
    ) -> bytes:
        at_least_one(wish.NodesToUnregister)
        return b""

    def _follow(self, path: ua.BrowsePath) -> bytes:
        nodes = [self._model.node(path.StartingNode)]
        if len(at_least_one(path.RelativePath.Elements)) > limits.MAX_PATH_LENGTH:
            raise Refusal(Status.BadQueryTooComplex)
        for step in path.RelativePath.Elements:
            if not step.TargetName.Name:
                raise Refusal(Status.BadBrowseNameInvalid)
            direction = ua.BrowseDirection.Inverse if step.IsInverse else ua.BrowseDirection.Forward
            kinds = reference_kinds(step.ReferenceTypeId, step.IncludeSubtypes)
            reached = (
                target
                for node in nodes
                for _, target in neighbours(self._model.space, node, direction, kinds)
                if target.name == step.TargetName
            )
            if not (nodes := list({node.id: node for node in reached}.values())):
                raise Refusal(Status.BadNoMatch)
        return GOOD + array([encode(ua.BrowsePathTarget(node.id, WHOLE_PATH)) for node in nodes])


def reference_kinds(kind: ua.NodeId, subtypes: bool) -> frozenset[int]:
    if kind.is_null():
        return with_subtypes(ua.ObjectIds.References)
    if kind.NamespaceIndex or kind.Identifier not in with_subtypes(ua.ObjectIds.References):
        raise Refusal(Status.BadReferenceTypeIdInvalid)
    return with_subtypes(kind.Identifier) if subtypes else frozenset({kind.Identifier})


def neighbours(
    space: AddressSpace, node: Node, direction: ua.BrowseDirection, kinds: frozenset[int]
) -> Iterator[tuple[Reference, Node]]:
    # Forward is 0, Inverse is 1.
    ways = (True, False) if direction == ua.BrowseDirection.Both else (not direction,)
    for reference in space.references(node, kinds) if True in ways else node.references:
        wanted = reference.kind in kinds and reference.forward in ways
        if wanted and (target := space.find(reference.target)):
            yield reference, target
