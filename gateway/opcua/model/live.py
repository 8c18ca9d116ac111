"""The address space joined to the running site: what any attribute holds now, for whom."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from gateway.config.sections.opcua import NAMESPACE, OpcUaSection
from gateway.core.callers import Caller, Role
from gateway.core.runtime import Runtime
from gateway.core.values.store import Cell
from gateway.core.writes.write_path import may_write
from gateway.opcua.diagnostics import Diagnostics
from gateway.opcua.events.conditions import Conditions
from gateway.opcua.model import languages, nodes
from gateway.opcua.model.alarms import AlarmNodes, alarms_folder
from gateway.opcua.model.nodes import ActionOf, Node, PointOf
from gateway.opcua.model.server_object import describe_server
from gateway.opcua.model.site import SiteNodes
from gateway.opcua.model.space import AddressSpace
from gateway.opcua.samples import Sample
from gateway.opcua.stack.codec import Refusal
from gateway.opcua.stack.definitions import definition
from gateway.opcua.stack.standard import standard_nodes, with_subtypes
from gateway.translation import SOURCE

Status = ua.StatusCodes
Type = ua.VariantType

# These methods touch only the caller's own subscription.
FOR_VIEWERS = ("ConditionRefresh", "ConditionRefresh2", "GetMonitoredItems", "ResendData")
ATTRIBUTE_NAMES = {int(attribute): attribute.name for attribute in ua.AttributeIds}
OF_EVERY_NODE: dict[str, tuple[ua.VariantType, Callable[[Node], Any]]] = {
    "NodeId": (Type.NodeId, lambda node: node.id),
    "NodeClass": (Type.Int32, lambda node: int(node.node_class)),
    "BrowseName": (Type.QualifiedName, lambda node: node.name),
    "DisplayName": (Type.LocalizedText, lambda node: node.display_name),
    "Description": (Type.LocalizedText, lambda node: ua.LocalizedText(node.description or None)),
    "WriteMask": (Type.UInt32, lambda _: 0),
    "UserWriteMask": (Type.UInt32, lambda _: 0),
}


class Model:
    def __init__(self, runtime: Runtime, conditions: Conditions, application_uri: str) -> None:
        self.runtime = runtime
        self.version = 0
        """Counts reloads."""
        self.diagnostics = Diagnostics()
        self._alarm_nodes = AlarmNodes(runtime.alarms, conditions)
        self._application_uri = application_uri
        self._started = datetime.now(UTC)
        self._space: AddressSpace | None = None
        self.rebuild()

    @property
    def section(self) -> OpcUaSection:
        assert self.runtime.site.opcua
        return self.runtime.site.opcua

    @property
    def space(self) -> AddressSpace:
        """Made when it is first needed, which keeps that out of a reload's one step."""
        if self._space is None:
            space = AddressSpace(standard_nodes(), self._alarm_nodes, self._site_nodes)
            uri = self._application_uri
            describe_server(space, self.section, uri, self._started, self.diagnostics)
            space.add(self._site_nodes.roots())
            space.add(alarms_folder(None))
            self._space = space
        return self._space

    def rebuild(self) -> None:
        self.version += 1
        self._site_nodes = SiteNodes(self.runtime.site, alarms_folder)
        self._space = None

    def node(self, node_id: ua.NodeId) -> Node:
        node = self.space.find(node_id)
        if node is None:
            raise Refusal(Status.BadNodeIdUnknown)
        return node

    def cell(self, subject: PointOf) -> Cell:
        return self.runtime.devices[subject.device].store.cell(subject.point.name)

    def read(self, wish: ua.ReadValueId, caller: Caller) -> Sample:
        """Raises Refusal if there is no such thing to read."""
        name = ATTRIBUTE_NAMES.get(wish.AttributeId, "")
        if name == "Value" and (subject := self._whole_point(wish)):
            return Sample.of_cell(self.cell(subject), subject.kind)
        node = self.node(wish.NodeId)
        sample = self._value(node) if name == "Value" else self._attribute(node, name, caller)
        if caller.language != SOURCE:
            find = languages.finder(self.runtime, self.space, node, name, caller.language)
            sample = sample.with_value(languages.translated(sample.value, find, caller.language))
        if wish.DataEncoding.Name:
            _check_encoding(node, name, wish.DataEncoding)
        return sample.part(wish.IndexRange) if wish.IndexRange else sample

    def _whole_point(self, wish: ua.ReadValueId) -> PointOf | None:
        """Nearly every read is of one, and needs no node."""
        identifier = wish.NodeId.Identifier
        own = wish.NodeId.NamespaceIndex == NAMESPACE and isinstance(identifier, str)
        plain = not (wish.IndexRange or wish.DataEncoding.Name)
        return self._site_nodes.point(identifier) if own and plain else None

    def _value(self, node: Node) -> Sample:
        if isinstance(node.subject, PointOf):
            return Sample.of_cell(self.cell(node.subject), node.subject.kind)
        if "DataType" not in node.attributes:
            raise Refusal(Status.BadAttributeIdInvalid)
        if not node.attributes.get("AccessLevel", nodes.READ) & nodes.READ:
            raise Refusal(Status.BadNotReadable)
        if callable(node.value):
            return node.value(self.runtime)
        return Sample.of_variant(node.value or ua.Variant(), self._started.timestamp())

    def _attribute(self, node: Node, name: str, caller: Caller) -> Sample:
        if name in OF_EVERY_NODE:
            kind, get = OF_EVERY_NODE[name]
            return Sample(get(node), kind)
        if name == "DataTypeDefinition" and (defined := definition(node)):
            return Sample(defined, Type.ExtensionObject)
        if name == "AccessLevelEx" and "AccessLevel" in node.attributes:
            # No Nonatomic flag: a value changes in one step. No write takes an IndexRange.
            level = node.attributes["AccessLevel"]
            whole = nodes.WRITE_FULL_ARRAY_ONLY if level & nodes.WRITE else 0
            return Sample(level | whole, Type.UInt32)
        plain = name.removeprefix("User")
        if plain not in node.attributes:
            raise Refusal(Status.BadAttributeIdInvalid)
        value = node.attributes[plain]
        if name == "UserAccessLevel" and not self._may_change(node, caller):
            value &= ~nodes.WRITE
        elif name == "UserExecutable":
            value = value and self._may_change(node, caller)
        return Sample(value, nodes.ATTRIBUTE_TYPES[plain])

    def _may_change(self, node: Node, caller: Caller) -> bool:
        match node.subject:
            case PointOf(device, point, _):
                return may_write(caller, self.runtime.devices[device], point.name).ok
            case ActionOf(device, action):
                return self.runtime.devices[device].may_call(caller, action).ok
        if node.node_class != ua.NodeClass.Method:
            return False
        return node.name.Name in FOR_VIEWERS or caller.role >= Role.OPERATOR


def _check_encoding(node: Node, attribute: str, encoding: ua.QualifiedName) -> None:
    """Only the value of a structure has encodings to choose from."""
    structures = with_subtypes(ua.ObjectIds.Structure)
    if attribute != "Value" or node.attributes["DataType"].Identifier not in structures:
        raise Refusal(Status.BadDataEncodingInvalid)
    if encoding != ua.QualifiedName("Default Binary"):
        raise Refusal(Status.BadDataEncodingUnsupported)
