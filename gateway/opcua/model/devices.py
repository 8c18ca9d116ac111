"""Devices and their types."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from asyncua import ua

from gateway.config.mapping.row import MappingRow
from gateway.config.point_kinds import point_sources
from gateway.config.sections.opcua import NAMESPACE
from gateway.config.site import DevicePlan, Site
from gateway.core.live_device import LiveDevice
from gateway.core.runtime import Runtime
from gateway.core.values.store import Quality
from gateway.opcua.model import nodes
from gateway.opcua.model.members import action_method, point_variable
from gateway.opcua.model.nodes import Node, Place, Reference, own_id, own_name, property_of
from gateway.opcua.model.tree import Outline, Tree
from gateway.opcua.samples import STATUS_OF_QUALITY, Sample
from southbound import Action, Driver, Point

Ids = ua.ObjectIds
Type = ua.VariantType

# No device's name starts with a slash, so these ids are nobody else's.
DEVICES = own_id("/Devices")
DEVICE_TYPE = own_id("/Types")
SERVER = ua.NodeId(Ids.Server)

More = Callable[[str], Iterable[Node]]
"""Gives further nodes of the device with this name."""


class Property(NamedTuple):
    description: str
    kind: ua.VariantType
    read: Callable[[LiveDevice], Any]
    """Gives a Sample or a plain value."""


def _identity(device: LiveDevice, point: str, fallback: str | None = None) -> Sample | str:
    cell = device.store.points.get(point)
    if cell is None:
        return fallback or Sample.bad(ua.StatusCodes.BadNotSupported)
    value = None if cell.value is None else str(cell.value)
    return Sample(value, Type.String, STATUS_OF_QUALITY[cell.quality], cell.time)


def _health(device: LiveDevice) -> str:
    if not device.health.online:
        return "offline" if device.health.offline_because else "connecting"
    cells = device.store.points.values()
    if any(cell.point.fault and cell.value for cell in cells):
        return "fault"
    return "degraded" if any(cell.quality is Quality.STALE for cell in cells) else "normal"


def _percent_done(device: LiveDevice) -> float:
    _, done, total = device.progress or ("", 0, 0)
    return 100 * done / total if total else 0.0


PROPERTIES = {
    "Manufacturer": Property("The maker, if known", Type.String, lambda d: d.driver.maker),
    "Model": Property("The model", Type.String, lambda d: _identity(d, "model", d.driver.title)),
    "SerialNumber": Property(
        "The serial number", Type.String, lambda d: _identity(d, "serial_number")
    ),
    "SoftwareRevision": Property("The firmware", Type.String, lambda d: _identity(d, "firmware")),
    "DeviceHealth": Property(
        "normal, degraded, fault, offline or connecting", Type.String, _health
    ),
    "RunningAction": Property(
        "The action whose progress is shown; empty if there is none",
        Type.String,
        lambda d: d.progress[0] if d.progress else "",
    ),
    "Progress": Property("How far that action is, in percent", Type.Double, _percent_done),
}


def base_type(site: Site) -> Node:
    """The drivers' types are below it."""
    base = _object_type(ua.NodeId(Ids.BaseObjectType), DEVICE_TYPE, "SerialDeviceType")
    base.description = "A controller on a serial line"
    base.attributes["IsAbstract"] = True
    base.children = partial(_below_base, {plan.driver.name: plan.driver for plan in site.devices})
    return base


def device_node(plan: DevicePlan, members: Tree, more: More) -> Node:
    place = Place(DEVICES, plan.name, own_name(plan.name))
    device = nodes.object_node(place, Ids.Organizes, _type_id(plan.driver))
    device.description = plan.section.description or plan.driver.title
    device.attributes["EventNotifier"] = 1
    device.references.append(Reference(Ids.HasNotifier, False, SERVER))
    device.children = partial(_below_device, plan, members, more)
    return device


def member_outline(plan: DevicePlan) -> Outline:
    """A point is there as its first row, and an action as its place among the driver's."""
    points = {row.node or row.point: row for row in plan.catalogue.row_of.values()}
    actions = {action.name: index for index, action in enumerate(plan.driver.actions)}
    return Outline({**points, **actions})


def member_tree(plan: DevicePlan, outline: Outline) -> Tree:
    def make(member: MappingRow | int, place: Place) -> Node:
        if isinstance(member, int):
            return action_method(plan.driver.actions[member], plan.name, place)
        return point_variable(plan.catalogue.points[member.point], member, plan.name, place)

    return Tree(plan.name, outline, make)


def point_id(device: LiveDevice, point: str) -> ua.NodeId:
    return own_id(device.plan.node_identifier(point))


def device_name(node_id: ua.NodeId) -> str:
    """Of the device under which the id lies, whether or not either exists."""
    own = node_id.NamespaceIndex == NAMESPACE and isinstance(node_id.Identifier, str)
    return node_id.Identifier.partition("/")[0].partition(".")[0] if own else ""


def declaration_id(driver: Driver, member: str) -> ua.NodeId:
    """Of a point or an action in the driver's type."""
    return own_id(f"{_type_id(driver).Identifier}.{member}")


def _type_id(driver: Driver) -> ua.NodeId:
    return own_id(f"{DEVICE_TYPE.Identifier}/{driver.name}")


def _object_type(supertype: ua.NodeId, own: ua.NodeId, name: str) -> Node:
    place = Place(supertype, own.Identifier, own_name(name))
    node = nodes.child(place, Ids.HasSubtype, ua.NodeClass.ObjectType)
    node.attributes["IsAbstract"] = False
    return node


def _declared(node: Node) -> Node:
    """As a type's declaration. Only properties are mandatory: a mapping chooses among the rest."""
    is_property = node.references[0].kind == Ids.HasProperty
    rule = Ids.ModellingRule_Mandatory if is_property else Ids.ModellingRule_Optional
    node.references.append(Reference(Ids.HasModellingRule, True, ua.NodeId(rule)))
    if children := node.children:
        node.children = lambda parent: map(_declared, children(parent))
    return node


def _below_base(drivers: Mapping[str, Driver], base: Node) -> Iterator[Node]:
    for name, driver in drivers.items():
        kind = _object_type(base.id, _type_id(driver), f"{name.capitalize()}Type")
        kind.description, kind.children = driver.title, partial(_declarations, driver)
        yield kind
    for name, entry in PROPERTIES.items():
        yield _declared(property_of(base, own_name(name), entry.kind, None, entry.description))


def _declarations(driver: Driver, kind: Node) -> Iterator[Node]:
    def make(member: Point | Action, place: Place) -> Node:
        if isinstance(member, Action):
            return action_method(member, None, place)
        return point_variable(member, None, None, place)

    actions = {action.name: action for action in driver.actions}
    points = {name: source.point for name, source in point_sources(driver).items()}
    outline = Outline({**points, **actions})
    return map(_declared, Tree(kind.id.Identifier, outline, make).children())


def _below_device(plan: DevicePlan, members: Tree, more: More, device: Node) -> Iterator[Node]:
    for name, entry in PROPERTIES.items():
        value = partial(_read_property, plan.name, entry)
        yield property_of(device, own_name(name), entry.kind, value, entry.description)
    yield from members.children()
    yield from more(plan.name)
    if any(action.is_archive for action in plan.driver.actions):
        shelf = nodes.folder(nodes.below(device, own_name("Archives")))
        shelf.children = partial(_archives, plan)
        yield shelf


def _archives(plan: DevicePlan, shelf: Node) -> Iterator[Node]:
    for action in plan.driver.actions:
        if action.is_archive:
            archive = nodes.folder(nodes.below(shelf, own_name(action.name)))
            archive.description = action.description
            archive.children = partial(_columns, plan.name, action)
            yield archive


def _read_property(device: str, entry: Property, runtime: Runtime) -> Sample:
    value = entry.read(runtime.devices[device])
    return value if isinstance(value, Sample) else Sample(value, entry.kind)


def _columns(device: str, action: Action, archive: Node) -> Iterator[Node]:
    def column(point: Point, place: Place) -> Node:
        node = point_variable(point, None, None, place)
        node.attributes["AccessLevel"] = nodes.HISTORY
        node.subject = nodes.ColumnOf(device, action, point)
        return node

    outline = Outline({point.name: point for point in action.returns[1:]})
    return Tree(archive.id.Identifier, outline, column).children()
