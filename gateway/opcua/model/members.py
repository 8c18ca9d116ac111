"""A device's points and actions as variables and methods."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from asyncua import ua

from gateway.config.mapping.row import MappingRow
from gateway.core.runtime import Runtime
from gateway.opcua.model import history, nodes
from gateway.opcua.model.nodes import Node, Place, property_of, structure, text
from gateway.opcua.model.units import engineering_units
from gateway.opcua.samples import STATUS_OF_QUALITY, Sample, variant_type
from southbound import Action, Argument, Command, Point, Table
from southbound.points import with_warning

Ids = ua.ObjectIds
Name = ua.QualifiedName


def value_range(point: Point, row: MappingRow | None) -> tuple[float, float] | None:
    """The device's range, narrowed by the mapping."""
    if point.type not in (int, float) or point.labels:
        return None
    low = None if point.min is None else min((point.min, *point.also))
    high = None if point.max is None else max((point.max, *point.also))
    lows = [limit for limit in (low, row.min if row else None) if limit is not None]
    highs = [limit for limit in (high, row.max if row else None) if limit is not None]
    return (float(max(lows)), float(min(highs))) if lows and highs else None


def point_variable(point: Point, row: MappingRow | None, device: str | None, place: Place) -> Node:
    """Without a device it has no value: it is a type's declaration, or an archive's column."""
    access = nodes.READ
    if point.writable and (row is None or row.access == "rw"):
        access |= nodes.WRITE
    if row and row.history:
        access |= nodes.HISTORY
    kind, span = variant_type(point), value_range(point, row)
    node = nodes.variable(place, _variable_type(point, span), kind)
    description = (row and row.description) or point.description
    node.description = with_warning(description, point.irreversible)
    node.attributes |= {"AccessLevel": access, "Historizing": bool(access & nodes.HISTORY)}
    node.children = partial(_properties, point, span)
    if device:
        node.subject = nodes.PointOf(device, point, kind)
    return node


def action_method(action: Action, device: str | None, place: Place) -> Node:
    node = nodes.child(place, Ids.HasComponent, ua.NodeClass.Method)
    node.description = with_warning(action.description, action.irreversible)
    node.attributes["Executable"] = True
    node.children = partial(_signature, action)
    if device:
        node.subject = nodes.ActionOf(device, action)
    return node


def _variable_type(point: Point, span: tuple[float, float] | None) -> Any:
    if point.type is bool:
        return Ids.TwoStateDiscreteType
    if point.labels:
        return Ids.MultiStateValueDiscreteType
    if point.type in (int, float):
        # An AnalogItem must have a range, and none is made up.
        return Ids.AnalogItemType if span else Ids.BaseAnalogType
    return Ids.DataItemType


def _properties(point: Point, span: tuple[float, float] | None, node: Node) -> Iterator[Node]:
    if node.attributes["Historizing"]:
        yield history.configuration(node)
    if point.type is bool:
        for name, word in zip(("FalseState", "TrueState"), _two_states(point), strict=True):
            yield property_of(node, Name(name), Ids.LocalizedText, text(word))
    elif point.labels:
        labels = [ua.EnumValueType(n, ua.LocalizedText(label)) for n, label in point.labels.items()]
        yield property_of(node, Name("EnumValues"), Ids.EnumValueType, structure(labels))
        shown = partial(_label, node.subject) if isinstance(node.subject, nodes.PointOf) else None
        label = property_of(node, Name("ValueAsText"), Ids.LocalizedText, shown)
        label.attributes["AccessLevel"] = node.attributes["AccessLevel"] & nodes.READ
        yield label
    elif point.type in (int, float):
        if span:
            yield property_of(node, Name("EURange"), Ids.Range, structure(ua.Range(*span)))
        if point.unit:
            units = structure(engineering_units(point.unit))
            yield property_of(node, Name("EngineeringUnits"), Ids.EUInformation, units)


def _two_states(point: Point) -> tuple[str, str]:
    if isinstance(point, Command):
        return "idle", "fire"
    return ("normal", "fault") if point.fault else ("no", "yes")


def _label(subject: nodes.PointOf, runtime: Runtime) -> Sample:
    cell = runtime.devices[subject.device].store.cell(subject.point.name)
    label = None
    if isinstance(cell.value, int):
        label = ua.LocalizedText(subject.point.labels.get(cell.value, str(cell.value)))
    return Sample(label, ua.VariantType.LocalizedText, STATUS_OF_QUALITY[cell.quality], cell.time)


def _signature(action: Action, method: Node) -> Iterator[Node]:
    inputs = [_argument(point, is_array=False) for point in action.arguments]
    outputs = [_argument(point, action.many) for point in action.returns]
    for name, arguments in (("InputArguments", inputs), ("OutputArguments", outputs)):
        if arguments:
            yield property_of(method, Name(name), Ids.Argument, structure(arguments))


def _argument(point: Point, is_array: bool) -> ua.Argument:
    notes = [point.unit, point.range_text, "the text of a CSV file" if point.type is Table else ""]
    if isinstance(point, Argument) and point.default is not None:
        notes.append(f"default {point.default}")
    note = "; ".join(filter(None, notes))
    return ua.Argument(
        point.name,
        ua.NodeId(int(variant_type(point))),
        1 if is_array else -1,
        [0] if is_array else [],
        ua.LocalizedText(f"{point.description} ({note})" if note else point.description),
    )
