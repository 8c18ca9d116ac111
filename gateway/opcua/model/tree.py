"""Things with dotted names as nodes, in folders that follow the names."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from gateway.opcua.model import nodes
from gateway.opcua.model.nodes import Node, Place, own_id, own_name


class Outline:
    """Which names lie in which folder. Trees of the same shape share one."""

    def __init__(self, members: Mapping[str, object]) -> None:
        self.members = members
        self.folders: dict[str, list[str]] = {"": []}
        for path in members:
            self._place(path)

    def _place(self, path: str) -> None:
        folder = path.rpartition(".")[0]
        if folder not in self.folders:
            self.folders[folder] = []
            self._place(folder)
        self.folders[folder].append(path)


class Tree(NamedTuple):
    root: str
    """The identifier of the node that it hangs from."""
    outline: Outline
    make: Callable[[Any, Place], Node]
    """Makes a member's node."""

    def find(self, path: str) -> Node | None:
        known = path in self.outline.members or (path and path in self.outline.folders)
        return self._node(path) if known else None

    def children(self, folder: str = "") -> Iterator[Node]:
        return map(self._node, self.outline.folders[folder])

    def _node(self, path: str) -> Node:
        identifier = f"{self.root}.{path}"
        above, _, name = identifier.rpartition(".")
        place = Place(own_id(above), identifier, own_name(name))
        if path in self.outline.members:
            return self.make(self.outline.members[path], place)
        node = nodes.folder(place)
        node.children = lambda _: self.children(path)
        return node
