"""The standard namespace, taken from asyncua's generated code without its node management.

That is several times faster and smaller, and the nodes can be shared, since nothing changes them.
"""

import functools
from collections.abc import Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

from asyncua import ua

from gateway.opcua.model.nodes import ATTRIBUTE_TYPES, Node, Reference
from gateway.opcua.stack import generated

Ids = ua.ObjectIds

STRING = ua.NodeId(Ids.String)
# The generated code says String where a variable may hold anything. These are their names.
OF_ANY_TYPE = frozenset({
    "BaseVariableType", "BaseDataVariableType", "PropertyType", "ConditionVariableType",
    "DataItemType", "DiscreteItemType", "ArrayItemType", "YArrayItemType", "ImageItemType",
    "CubeItemType", "NDimensionArrayItemType", "OptionSetType", "SelectionListType",
    "ServerVendorCapabilityType", "Id", "OldStateId", "NewStateId", "OldValue", "NewValue",
    "InputArguments", "OutputArguments", "LastMethodInputArguments", "LastMethodOutputArguments",
    "LastMethodInputValues", "LastMethodOutputValues", "IntermediateResult", "Context",
    "Selections", "PublisherId", "<VendorCapability>", "<FieldDescription>", "<FieldName>",
    "<OptionalFieldName>", "<ExtensionFieldName>",
})  # fmt: skip
# It leaves out these flags where they are false, and asyncua's classes default to true.
FALSE_BY_DEFAULT = {
    "ReferenceTypeAttributes": partial(
        ua.ReferenceTypeAttributes, IsAbstract=False, Symmetric=False
    ),
    "VariableTypeAttributes": partial(ua.VariableTypeAttributes, IsAbstract=False),
}
EXECUTABLE = (
    Ids.ConditionType_ConditionRefresh,
    Ids.ConditionType_ConditionRefresh2,
    Ids.ConditionType_AddComment,
    Ids.AcknowledgeableConditionType_Acknowledge,
    Ids.Server_GetMonitoredItems,
    Ids.Server_ResendData,
    Ids.ServerType_GetMonitoredItems,
    Ids.ServerType_ResendData,
)
"""The standard methods that this server has."""


@functools.cache
def standard_nodes() -> Mapping[ua.NodeId, Node]:
    """Blocks for a second or so, the first time."""
    collector = _Collector()
    generated.run(collector, ua=SimpleNamespace(**vars(ua) | FALSE_BY_DEFAULT))
    by_number = collector.nodes
    for source, kind, target in collector.references:
        if source in by_number and target in by_number:
            by_number[source].references.append(Reference(kind, True, by_number[target].id))
            if kind == Ids.HasTypeDefinition:
                by_number[source].type_definition = by_number[target].id
            elif kind != Ids.HasModellingRule:
                by_number[target].references.append(Reference(kind, False, by_number[source].id))
    return {node.id: node for node in by_number.values()}


@functools.lru_cache(1024)  # clients choose the argument
def with_subtypes(type_id: int) -> frozenset[int]:
    node = standard_nodes().get(ua.NodeId(type_id))
    subtypes = (
        with_subtypes(reference.target.Identifier)
        for reference in (node.references if node else ())
        if reference.forward and reference.kind == Ids.HasSubtype
    )
    return frozenset({type_id}).union(*subtypes)


class _Collector:
    def __init__(self) -> None:
        self.nodes: dict[int, Node] = {}
        self.references: dict[tuple[int, int, int], None] = {}
        self._shared: dict[str, dict[str, Any]] = {}

    def add_nodes(self, items: list[ua.AddNodesItem]) -> None:
        for item in items:
            given, number = item.NodeAttributes, item.RequestedNewNodeId.Identifier
            node = self.nodes[number] = Node(
                item.RequestedNewNodeId,
                item.NodeClass,
                item.BrowseName,
                given.Description.Text or "",
                attributes=self._attributes(item),
            )
            value = getattr(given, "Value", None)
            node.value = ua.Variant(value) if isinstance(value, list) else value
            if node.name.Name != given.DisplayName.Text:
                node.label = given.DisplayName.Text
            self._link(item.ParentNodeId, item.ReferenceTypeId.Identifier, node.id)
            self._link(node.id, Ids.HasTypeDefinition, item.TypeDefinition)

    def add_references(self, items: list[ua.AddReferencesItem]) -> None:
        for item in items:
            ends = item.SourceNodeId, item.TargetNodeId
            source, target = ends if item.IsForward else reversed(ends)
            self._link(source, item.ReferenceTypeId.Identifier, target)

    def _attributes(self, item: ua.AddNodesItem) -> dict[str, Any]:
        """Nodes whose attributes are alike share them."""
        given = item.NodeAttributes
        found = {name: getattr(given, name) for name in ATTRIBUTE_TYPES if hasattr(given, name)}
        if item.NodeClass == ua.NodeClass.Method:
            found["Executable"] = item.RequestedNewNodeId.Identifier in EXECUTABLE
        if item.BrowseName.Name in OF_ANY_TYPE and found.get("DataType") == STRING:
            found["DataType"] = ua.NodeId(Ids.BaseDataType)
        return self._shared.setdefault(repr(found), found)

    def _link(self, source: ua.NodeId, kind: int, target: ua.NodeId) -> None:
        self.references[source.Identifier, kind, target.Identifier] = None
