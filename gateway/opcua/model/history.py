"""What the address space says of history: how a point is recorded, and the aggregates."""

from collections.abc import Iterator

from asyncua import ua

from gateway.opcua.aggregates import FUNCTIONS, Configuration
from gateway.opcua.model.nodes import Node, Reference, below, object_node, property_of
from gateway.opcua.model.space import AddressSpace

Ids = ua.ObjectIds
Name = ua.QualifiedName
Type = ua.VariantType


def list_aggregates(space: AddressSpace) -> None:
    """Under history only: the server's own folder is for subscriptions too, which have none."""
    folder = space.edit(ua.NodeId(Ids.HistoryServerCapabilities_AggregateFunctions))
    for function in FUNCTIONS:
        folder.references.append(Reference(Ids.Organizes, True, function))
        space.edit(function).references.append(Reference(Ids.Organizes, False, folder.id))


def configuration(variable: Node) -> Node:
    link, kind = Ids.HasHistoricalConfiguration, ua.NodeId(Ids.HistoricalDataConfigurationType)
    node = object_node(below(variable, Name("HA Configuration")), link, kind)
    node.children = _settings
    return node


def _settings(whole: Node) -> Iterator[Node]:
    place = below(whole, Name("AggregateConfiguration"))
    part = object_node(place, Ids.HasComponent, ua.NodeId(Ids.AggregateConfigurationType))
    part.children = _aggregate_settings
    yield part
    yield property_of(whole, Name("Stepped"), Type.Boolean, ua.Variant(True))


def _aggregate_settings(part: Node) -> Iterator[Node]:
    rules = Configuration()
    for name, kind, value in (
        ("TreatUncertainAsBad", Type.Boolean, rules.uncertain_is_bad),
        ("PercentDataBad", Type.Byte, rules.percent_bad),
        ("PercentDataGood", Type.Byte, rules.percent_good),
        ("UseSlopedExtrapolation", Type.Boolean, False),
    ):
        yield property_of(part, Name(name), kind, ua.Variant(value, kind))
