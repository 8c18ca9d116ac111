"""The address space. It keeps few nodes of its own; the rest are made on demand."""

import dataclasses
from collections.abc import Container, Iterable, Mapping
from itertools import chain
from typing import Protocol

from asyncua import ua

from gateway.config.sections.opcua import NAMESPACE
from gateway.opcua.model.nodes import Node, Reference

ALL_KINDS = range(2**32)


class Transient(Protocol):
    """Nodes of the gateway's namespace that are made when a request needs them."""

    def find(self, identifier: str) -> Node | None: ...

    def references(self, node: Node, kinds: Container[int]) -> Iterable[Reference]:
        """Those that lead to them from this node. Kinds that are not named may be left out."""


class AddressSpace:
    """One version of the site's nodes, over standard nodes that are shared and never changed."""

    def __init__(self, standard: Mapping[ua.NodeId, Node], *transient: Transient) -> None:
        self._transient = transient
        self._standard = standard
        self._removed: set[ua.NodeId] = set()
        self._own: dict[ua.NodeId, Node] = {}

    def find(self, node_id: ua.NodeId) -> Node | None:
        node = self._own.get(node_id)
        if node is None and node_id not in self._removed:
            node = self._standard.get(node_id)
        identifier = node_id.Identifier
        if node or node_id.NamespaceIndex != NAMESPACE or not isinstance(identifier, str):
            return node
        for source in self._transient:
            if node := source.find(identifier):
                return node
        return None

    def references(self, node: Node, kinds: Container[int] = ALL_KINDS) -> Iterable[Reference]:
        """At least those of these kinds. All inverse ones are in `node.references`."""
        return chain(node.references, *(each.references(node, kinds) for each in self._transient))

    def add(self, nodes: Iterable[Node]) -> None:
        """To be kept. Each inverse reference gets its forward one."""
        for node in nodes:
            self._own[node.id] = node
            for kind, forward, source in node.references:
                if not forward:
                    self.edit(source).references.append(Reference(kind, True, node.id))

    def remove(self, node_id: ua.NodeId) -> None:
        """A standard node that this server does not offer."""
        self._removed.add(node_id)

    def edit(self, node_id: ua.NodeId) -> Node:
        """The node, copied first if it is a standard one."""
        node = self._own.get(node_id)
        if node is None:
            shared = self._standard[node_id]
            node = self._own[node_id] = dataclasses.replace(
                shared, attributes=dict(shared.attributes), references=list(shared.references)
            )
        return node
