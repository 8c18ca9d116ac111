"""The site's nodes, made when a client asks for them.

A site can have a million. Only the devices that were asked for and the latest few nodes are kept.
"""

from collections import OrderedDict
from collections.abc import Container, Iterator
from typing import NamedTuple

from asyncua import ua

from gateway.config.mapping.row import MappingRow
from gateway.config.site import DevicePlan, Site
from gateway.opcua.model import devices, nodes
from gateway.opcua.model.devices import DEVICES, SERVER, More
from gateway.opcua.model.nodes import Node, Place, PointOf, Reference, own_id, own_name
from gateway.opcua.model.tree import Outline, Tree
from gateway.opcua.samples import variant_type

Ids = ua.ObjectIds

RECENT = 500


class _Device(NamedTuple):
    node: Node
    members: Tree


class SiteNodes:
    """See `gateway.opcua.model.space.Transient`."""

    def __init__(self, site: Site, more: More = lambda device: ()) -> None:
        self._plans = {plan.name: plan for plan in site.devices}
        self._more = more
        self._devices: dict[str, _Device] = {}
        self._outlines: dict[tuple[object, ...], Outline] = {}
        self._recent: OrderedDict[str, Node] = OrderedDict()
        self._types = devices.base_type(site)

    def roots(self) -> tuple[Node, Node]:
        """For the address space to keep. All other nodes descend from these."""
        place = Place(ua.NodeId(Ids.ObjectsFolder), DEVICES.Identifier, own_name("Devices"))
        folder = nodes.folder(place, Ids.Organizes)
        folder.children = lambda _: (self._device(name).node for name in self._plans)
        return self._types, folder

    def find(self, identifier: str) -> Node | None:
        if node := self._recent.get(identifier):
            return node
        node = self._nearest(identifier)
        while node and node.id.Identifier != identifier:
            node = next((n for n in nodes.children(node) if _leads_to(n, identifier)), None)
        return node and self._remember(node)

    def references(self, node: Node, kinds: Container[int]) -> Iterator[Reference]:
        for child in nodes.children(node):
            # Whoever asks for a reference asks for its target next.
            yield Reference(child.references[0].kind, True, self._remember(child).id)
        if node.id == SERVER and Ids.HasNotifier in kinds:
            yield from (Reference(Ids.HasNotifier, True, own_id(name)) for name in self._plans)

    def point(self, identifier: str) -> PointOf | None:
        """What a point's node stands for, in a fraction of the time that making the node takes."""
        name, _, path = identifier.partition(".")
        if name in self._plans:
            row = self._device(name).members.outline.members.get(path)
            if isinstance(row, MappingRow):
                point = self._plans[name].catalogue.points[row.point]
                return PointOf(name, point, variant_type(point))
        return None

    def _nearest(self, identifier: str) -> Node | None:
        """The node, or an ancestor of it, that the identifier names before its first slash."""
        if _leads_to(self._types, identifier):
            return self._types
        name, dot, path = identifier.partition("/")[0].partition(".")
        if name not in self._plans:
            return None
        device = self._device(name)
        return device.members.find(path) if dot else device.node

    def _device(self, name: str) -> _Device:
        if name not in self._devices:
            plan = self._plans[name]
            members = devices.member_tree(plan, self._outline(plan))
            self._devices[name] = _Device(devices.device_node(plan, members, self._more), members)
        return self._devices[name]

    def _outline(self, plan: DevicePlan) -> Outline:
        key = plan.catalogue, *(action.name for action in plan.driver.actions)
        if key not in self._outlines:
            self._outlines[key] = devices.member_outline(plan)
        return self._outlines[key]

    def _remember(self, node: Node) -> Node:
        self._recent[node.id.Identifier] = node
        if len(self._recent) > RECENT:
            self._recent.popitem(last=False)
        return node


def _leads_to(node: Node, identifier: str) -> bool:
    """A node's identifier is its parent's, a dot or a slash, and its name."""
    own = node.id.Identifier
    return identifier.startswith(own) and identifier[len(own) : len(own) + 1] in ("", ".", "/")
