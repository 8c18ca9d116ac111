"""The nodes of alarm conditions.

A site can have 100,000 conditions of over 30 nodes each. So none is kept: each is made from the
core's alarm and its type's declaration whenever a client asks for it.
"""

import functools
from collections.abc import Container, Iterator, Mapping
from functools import partial

from asyncua import ua

from gateway.core.alarms.alarms import Alarm, Alarms
from gateway.opcua.events.conditions import Conditions, condition_id, condition_type
from gateway.opcua.events.event import source_of
from gateway.opcua.model import nodes
from gateway.opcua.model.declarations import BrowsePath, Declaration, declarations, mandatory
from gateway.opcua.model.devices import SERVER
from gateway.opcua.model.nodes import ConditionOf, Node, Place, Reference, own_id, own_name

Ids = ua.ObjectIds

FOLDER = "/Alarms"
MAX_DEPTH = 3
"""Of a node below its condition."""


def alarms_folder(device: str | None) -> list[Node]:
    """Of a device, or of the Server object."""
    return [nodes.folder(Place(source_of(device), f"{device or ''}{FOLDER}", own_name("Alarms")))]


class AlarmNodes:
    def __init__(self, alarms: Alarms, conditions: Conditions) -> None:
        self._alarms = alarms
        self._conditions = conditions

    def find(self, identifier: str) -> Node | None:
        device, _, rest = identifier.partition(f"{FOLDER}/")
        if not rest:
            return None
        for depth in range(MAX_DEPTH + 1):  # an alarm's name may have slashes too
            name, *path = rest.rsplit("/", depth)
            alarm = self._alarms.find(device or None, name)
            if alarm and (node := self._part(alarm, tuple(path)) if path else _condition(alarm)):
                return node
        return None

    def references(self, node: Node, kinds: Container[int]) -> Iterator[Reference]:
        """Those that lead from a source, or from its Alarms folder, to its conditions."""
        identifier = "" if node.id == SERVER else node.id.Identifier
        if isinstance(identifier, str):
            kind = Ids.HasComponent if identifier.endswith(FOLDER) else Ids.HasCondition
            if kind in kinds:
                for alarm in self._alarms.of(identifier.removesuffix(FOLDER) or None):
                    yield Reference(kind, True, condition_id(alarm))

    def _part(self, alarm: Alarm, path: BrowsePath) -> Node | None:
        declared, link = _parts(condition_type(alarm), alarm.side).get(path, (None, 0))
        if declared is None or declared.node_class == ua.NodeClass.Method:
            return None
        place = Place(_part_id(alarm, path[:-1]), _part_id(alarm, path).Identifier, declared.name)
        node = nodes.child(place, link, declared.node_class, declared.type_definition)
        node.attributes |= declared.attributes
        node.references += _children(alarm, path)
        node.value = partial(self._conditions.sample, alarm, "/".join(path))
        return node


def _condition(alarm: Alarm) -> Node:
    folder = own_id(f"{alarm.device or ''}{FOLDER}")
    place = Place(folder, condition_id(alarm).Identifier, own_name(alarm.name))
    node = nodes.object_node(place, Ids.HasComponent, ua.NodeId(condition_type(alarm)))
    node.description = nodes.well_formed(alarm.message)
    node.references.append(Reference(Ids.HasCondition, False, source_of(alarm.device)))
    node.references += _children(alarm, ())
    node.subject = ConditionOf(alarm.device, alarm.name)
    return node


def _children(alarm: Alarm, parent: BrowsePath) -> Iterator[Reference]:
    for path, (node, link) in _parts(condition_type(alarm), alarm.side).items():
        if path[:-1] == parent:
            shared = node.node_class == ua.NodeClass.Method
            yield Reference(link, True, node.id if shared else _part_id(alarm, path))


def _part_id(alarm: Alarm, path: BrowsePath) -> ua.NodeId:
    return own_id("/".join((condition_id(alarm).Identifier, *path)))


@functools.cache
def _parts(type_id: int, side: str) -> Mapping[BrowsePath, Declaration]:
    """A condition shares its type's methods, and with them their arguments."""
    parts = {path: d for path, d in mandatory(type_id).items() if path[-1] != "InputArguments"}
    if side:
        limit = (f"{side.title()}Limit",)
        parts[limit] = declarations(type_id)[limit]
    return parts
