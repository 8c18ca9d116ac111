"""Nodes, and short ways to make the usual kinds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from asyncua import ua

from gateway.config.sections.opcua import NAMESPACE
from gateway.core.runtime import Runtime
from gateway.opcua.samples import Sample
from southbound import Action, Point

Ids = ua.ObjectIds
Type = ua.VariantType

NAMESPACE_URI = "urn:serial-protocol-gateway:devices"

# The attributes that only some classes of node have.
ATTRIBUTE_TYPES = {
    "IsAbstract": Type.Boolean,
    "Symmetric": Type.Boolean,
    "InverseName": Type.LocalizedText,
    "EventNotifier": Type.Byte,
    "DataType": Type.NodeId,
    "ValueRank": Type.Int32,
    "ArrayDimensions": Type.UInt32,
    "AccessLevel": Type.Byte,
    "MinimumSamplingInterval": Type.Double,
    "Historizing": Type.Boolean,
    "Executable": Type.Boolean,
}
READ = ua.AccessLevel.CurrentRead.mask
WRITE = ua.AccessLevel.CurrentWrite.mask
HISTORY = ua.AccessLevel.HistoryRead.mask
WRITE_FULL_ARRAY_ONLY = 1 << 10


class Reference(NamedTuple):
    kind: int
    forward: bool
    target: ua.NodeId


class Place(NamedTuple):
    """Where one of the gateway's own nodes lies, and what it is called."""

    parent: ua.NodeId
    identifier: str
    name: ua.QualifiedName


class PointOf(NamedTuple):
    device: str
    point: Point
    kind: ua.VariantType


class ActionOf(NamedTuple):
    device: str
    action: Action


class ColumnOf(NamedTuple):
    """One column of an archive that the device keeps."""

    device: str
    action: Action
    point: Point


class ConditionOf(NamedTuple):
    device: str | None
    name: str


Computed = Callable[[Runtime], Sample]


@dataclass(eq=False, slots=True)
class Node:
    id: ua.NodeId
    node_class: ua.NodeClass
    name: ua.QualifiedName
    description: str = ""
    type_definition: ua.NodeId | None = None
    attributes: dict[str, Any] = field(default_factory=dict)
    references: list[Reference] = field(default_factory=list)
    """In the gateway's own nodes, the first leads to the parent."""
    value: ua.Variant | Computed | None = None
    subject: PointOf | ActionOf | ColumnOf | ConditionOf | None = None
    children: Callable[["Node"], Iterable["Node"]] | None = None
    """Makes the nodes right below this one, which `references` leaves out."""
    label: str = ""
    """For display, where that differs from the name."""

    @property
    def display_name(self) -> ua.LocalizedText:
        return ua.LocalizedText(self.label or self.name.Name)


def children(node: Node) -> Iterable[Node]:
    return node.children(node) if node.children else ()


def own_id(text: str) -> ua.NodeId:
    return ua.NodeId(text, NAMESPACE)


def own_name(text: str) -> ua.QualifiedName:
    return ua.QualifiedName(text, NAMESPACE)


def below(parent: Node, name: ua.QualifiedName) -> Place:
    """Its id is the parent's, a slash and its name."""
    return Place(parent.id, f"{parent.id.Identifier}/{name.Name}", name)


def child(
    place: Place, link: int, node_class: ua.NodeClass, type_definition: ua.NodeId | None = None
) -> Node:
    """`link` is the kind of reference by which its parent holds it."""
    node = Node(own_id(place.identifier), node_class, place.name, type_definition=type_definition)
    node.references.append(Reference(link, False, place.parent))
    if type_definition:
        node.references.append(Reference(Ids.HasTypeDefinition, True, type_definition))
    return node


def object_node(place: Place, link: int, type_definition: ua.NodeId) -> Node:
    node = child(place, link, ua.NodeClass.Object, type_definition)
    node.attributes["EventNotifier"] = 0
    return node


def folder(place: Place, link: int = Ids.HasComponent) -> Node:
    return object_node(place, link, ua.NodeId(Ids.FolderType))


def variable(place: Place, type_definition: int, data_type: int, is_array: bool = False) -> Node:
    link = Ids.HasProperty if type_definition == Ids.PropertyType else Ids.HasComponent
    node = child(place, link, ua.NodeClass.Variable, ua.NodeId(type_definition))
    node.attributes = {
        "DataType": ua.NodeId(int(data_type)),
        "ValueRank": 1 if is_array else -1,
        "ArrayDimensions": [0] if is_array else None,
        "AccessLevel": READ,
        "MinimumSamplingInterval": 0.0,
        "Historizing": False,
    }
    return node


def property_of(
    parent: Node,
    name: ua.QualifiedName,
    data_type: int,
    value: ua.Variant | Computed | None,
    description: str = "",
) -> Node:
    is_array = isinstance(value, ua.Variant) and bool(value.is_array)
    node = variable(below(parent, name), Ids.PropertyType, data_type, is_array)
    node.value, node.description = value, description
    return node


def well_formed(words: str) -> str:
    """One client's broken Unicode must not break the messages of others."""
    return words.encode(errors="replace").decode()


def text(words: str) -> ua.Variant:
    return ua.Variant(ua.LocalizedText(well_formed(words)), Type.LocalizedText)


def structure(value: object) -> ua.Variant:
    """One of the standard's structures, or a list of them."""
    return ua.Variant(value, Type.ExtensionObject)
