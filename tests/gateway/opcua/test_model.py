"""The whole address space against the official NodeSet."""

import gc
import weakref
from collections import defaultdict

import pytest
from asyncua import ua

from gateway.config.load import load_site
from gateway.core.runtime import Runtime
from gateway.opcua.events.conditions import Conditions
from gateway.opcua.events.event import Notifiers
from gateway.opcua.model import site
from gateway.opcua.model.live import Model
from gateway.opcua.model.nodes import Node
from gateway.opcua.nodeset import export
from gateway.opcua.stack.codec import Reader, Refusal, decode
from gateway.opcua.stack.definitions import definition
from tests.support.official_nodeset import NodeSet, as_text, official
from tests.support.opcua import LOCAL, OPEN, own
from tests.support.rig import Rig

Ids = ua.ObjectIds
LINES = """
lines:
  a: {port: $tmp/a, devices: {heat: {driver: art01, address: 5}}}
  b: {port: $tmp/b, devices: {toy1: {driver: toy, address: 1, mapping: toy.csv}}}
"""
MAPPING = "point,alarm\ntemperature,>30\nlimit.low,<5\noverheat,\nfan,"
SUBTYPE, TYPE, RULE, MANDATORY = "i=45", "i=40", "i=37", "i=78"
CHILD = ("i=46", "i=47")
DOWNWARDS = (Ids.Organizes, Ids.HasComponent, Ids.HasProperty)


@pytest.fixture
async def model(tmp_path):
    """Of a site that is not started: nothing is polled."""
    rig = Rig(tmp_path)
    rig.save(OPEN + LINES, toy_csv=MAPPING)
    runtime = Runtime(load_site(rig.path))
    yield Model(runtime, Conditions(runtime, Notifiers()), "urn:test")
    runtime.audit.close()


def read(model, node, attribute):
    return model.read(ua.ReadValueId(node, ua.AttributeIds[attribute]), LOCAL)


def children(model, node):
    found = (r for r in model.space.references(node) if r.forward and r.kind in DOWNWARDS)
    return [child for r in found if (child := model.space.find(r.target))]


def kept_nodes():
    """The identifiers of the gateway's own nodes that are in memory."""
    gc.collect()
    return {n.id.Identifier for n in gc.get_objects() if type(n) is Node and n.id.NamespaceIndex}


def instances(model):
    waiting, seen = [model.node(ua.NodeId(Ids.ObjectsFolder))], {}
    while waiting:
        if seen.setdefault((node := waiting.pop()).id, node) is node:
            waiting += children(model, node)
    return seen.values()


def test_standard_nodes_have_the_official_attributes_and_references(model):
    served = {n: node for n in official().elements if (node := find(model, n))}
    assert len(served) > 4000
    executable = set()
    for name, node in served.items():
        expected = official().attributes(name)
        actual = {key: as_text(read(model, node.id, key).value) for key in expected}
        if actual.get("Executable") == "true":
            executable.add(actual["BrowseName"])
        elif "Executable" in expected or node.id.Identifier == 2294:
            # Methods that are not offered, and the switch for diagnostics.
            expected |= {"Executable": "false"} if "Executable" in actual else {"AccessLevel": "1"}
        assert actual == expected, name
        if "AccessLevel" in expected:
            assert not read(model, node.id, "UserAccessLevel").value & 2, name
    assert executable == {
        *("Acknowledge", "AddComment", "ConditionRefresh", "ConditionRefresh2"),
        *("GetMonitoredItems", "ResendData"),
    }
    ours = {
        (name, f"i={reference.kind}", reference.target.to_string())
        for name, node in served.items()
        for reference in model.space.references(node)
        if reference.forward
    }

    def among_served(references):
        return {each for each in references if each[0] in served and each[2] in served}

    aggregates = {each for each in ours if each[:2] == ("i=11201", "i=35")}  # each server's own
    assert among_served(ours - aggregates) == among_served(official().references)


def test_data_types_have_the_official_definitions(model):
    nodeset, withheld = official(), set()
    supertype = {sub: base for base, kind, sub in nodeset.references if kind == SUBTYPE}

    def fields(name):
        inherited = fields(supertype[name]) if name in supertype else []
        return inherited + nodeset.elements[name].findall("{*}Definition/{*}Field")

    defined = [
        name for name, each in nodeset.elements.items() if each.find("{*}Definition/*") is not None
    ]
    assert len(defined) > 200
    for name in defined:
        try:
            sample = read(model, ua.NodeId.from_string(name), "DataTypeDefinition")
        except Refusal:
            withheld.add(nodeset.elements[name].get("BrowseName"))
            continue
        got = decode(ua.DataValue, Reader(sample.encode(3))).Value.Value
        if isinstance(got, ua.EnumDefinition):
            actual = [(f.Name, str(f.Value)) for f in got.Fields]
            own_fields = nodeset.elements[name].findall("{*}Definition/{*}Field")
            expected = [(f.get("Name"), f.get("Value")) for f in own_fields]
        else:
            assert as_text(got.BaseDataType) == supertype[name]
            actual = [(f.Name, as_text(f.DataType), f.ValueRank, f.IsOptional) for f in got.Fields]
            expected = [
                (
                    f.get("Name"),
                    nodeset.resolve(f.get("DataType", "i=24")),
                    int(f.get("ValueRank", -1)),
                    "true" in (f.get("IsOptional"), f.get("AllowSubTypes")),
                )
                for f in fields(name)
            ]
        assert actual == expected, name
    assert withheld == {"LogRecord", "NumberRange", "PortableNodeId"}
    assert definition(model.node(ua.NodeId(Ids.ReadRequest))) is None


def find(model, name):
    return model.space.find(ua.NodeId.from_string(name))


def exported(model):
    """With the namespace index that the server uses."""
    xml = export(model.runtime.site).replace("ns=1;", "ns=2;")
    return NodeSet(xml.replace('BrowseName="1:', 'BrowseName="2:'))


class Types:
    """As NodeSets declare them, whatever the server makes of them."""

    def __init__(self, *nodesets):
        self.attributes = {
            node: each.attributes(node) for each in nodesets for node in each.elements
        }
        self.targets, self.supertype = defaultdict(list), {}
        for source, kind, target in (r for each in nodesets for r in each.references):
            self.targets[source, kind].append(target)
            if kind == SUBTYPE:
                self.supertype[target] = source

    def lineage(self, kind):
        return [kind, *self.lineage(self.supertype.get(kind))] if kind else []

    def check(self, model, node, declaration):
        present = {as_text(child.name): child for child in children(model, node)}
        for part in (part for kind in CHILD for part in self.targets[declaration, kind]):
            declared = self.attributes[part]
            child = present.get(declared["BrowseName"])
            assert child or self.targets[part, RULE] != [MANDATORY], (node.id, declared)
            if child:
                assert str(child.node_class.value) == declared["NodeClass"], child.id
                for kind in self.targets[part, TYPE]:
                    assert kind in self.lineage(as_text(child.type_definition)), child.id
                if kind := declared.get("DataType"):
                    assert kind in self.lineage(as_text(child.attributes["DataType"])), child.id
                self.check(model, child, part)


def test_every_instance_has_what_its_type_makes_mandatory(model):
    types, kinds = Types(official(), exported(model)), set()
    for node in instances(model):
        if kind := as_text(node.type_definition):
            kinds.add(types.attributes[kind]["BrowseName"])
            assert types.attributes[kind]["IsAbstract"] == "false", node.id
        for each in types.lineage(kind):
            types.check(model, node, each)
        if node.attributes.get("AccessLevel", 0) & 1:
            got = decode(ua.DataValue, Reader(read(model, node.id, "Value").encode(3)))
            if got.StatusCode.is_good():
                sent = got.Value.VariantType.value
                declared = types.lineage(as_text(node.attributes["DataType"]))
                enumeration = sent == Ids.Int32 and "i=29" in declared
                assert enumeration or f"i={sent}" in declared, node.id
                assert got.Value.is_array == (node.attributes["ValueRank"] == 1), node.id
    assert kinds >= {
        *("ServerType", "OffNormalAlarmType", "ExclusiveLimitAlarmType", "AnalogItemType"),
        *("MultiStateValueDiscreteType", "TwoStateDiscreteType", "2:Art01Type"),
    }


def test_the_export_says_what_the_server_says(model):
    nodeset, served = exported(model), set()
    for name in nodeset.elements:
        node, expected = find(model, name), nodeset.attributes(name)
        actual = {key: as_text(read(model, node.id, key).value) for key in expected}
        assert actual == expected | {k: "0" for k in expected if expected[k] == "0.0"}
        for kind, forward, target in model.space.references(node):
            ends = name, f"i={kind}", as_text(target)
            if "/Alarms" not in ends[2]:
                served.add(ends if forward else ends[::-1])
    assert served == nodeset.references


def test_conditions_are_linked_both_ways_from_the_start_and_take_no_memory(model):
    def linked(node, forward):
        references = model.space.references(model.node(node))
        return [r.target for r in references if r[:2] == (Ids.HasCondition, forward)]

    names = {"offline", "overheat", "temperature.high", "limit.low.low"}
    assert set(linked(own("toy1"), True)) == {own(f"toy1/Alarms/{name}") for name in names}
    assert linked(own("heat/Alarms/offline"), False) == [own("heat")]

    server = ua.NodeId(Ids.Server)
    assert own("/Alarms/task") in linked(server, True)
    model.runtime.alarms.declare("watchdog.a/b", "Late", 900)
    assert linked(server, True)[-1] == own("/Alarms/watchdog.a/b")
    assert read(model, own("/Alarms/watchdog.a/b/ActiveState/Id"), "Value").value is False
    assert read(model, own("toy1/Alarms/temperature.high/HighLimit"), "Value").value == 30
    assert model.space.find(own("toy1/Alarms/temperature.high/LowLimit")) is None

    assert len([node for node in instances(model) if "/Alarms/" in as_text(node.id)]) > 200
    assert not [node for node in kept_nodes() if "/Alarms/" in node]


def test_only_the_devices_asked_for_and_the_latest_nodes_are_kept(model, monkeypatch):
    monkeypatch.setattr(site, "RECENT", 3)
    assert model.space.find(own("/Devices"))
    at_first = kept_nodes()
    assert read(model, own("toy1.fan"), "Value").status == ua.StatusCodes.BadWaitingForInitialData
    assert kept_nodes() - at_first == {"toy1"}
    assert len(instances(model)) > 500
    assert len(kept_nodes() - at_first - model.runtime.devices.keys()) <= 3


def test_a_reload_frees_the_former_nodes_without_the_garbage_collector(model):
    """It never looks at what was there when the gateway became ready."""
    instances(model)
    former = weakref.ref(model._site_nodes)
    gc.freeze()
    model.rebuild()
    assert former() is None


def test_each_node_is_found_by_its_id_alone_and_no_near_miss_is(model, monkeypatch):
    names = list(exported(model).elements)
    monkeypatch.setattr(site, "RECENT", 0)
    for name in names:
        assert as_text(find(model, name).id) == name
    for miss in (
        *("", "/", ".", "toy", "toy1.", "toy1/", "toy1..fan", "toy1/fan", "toy1.fan.", "toy1.fan/"),
        *("toy1.limit.lo", "toy1.Model", "toy1/Models", "/Devices/toy1", "/Types.art01", "/Typesx"),
    ):
        assert model.space.find(own(miss)) is None, miss


def test_every_type_in_use_is_found_from_the_types_folder(model):
    def below(root, kinds):
        found, waiting = {}, [ua.NodeId(root)]
        while waiting:
            if (name := waiting.pop()) not in found:
                found[name] = model.node(name)
                references = model.space.references(found[name])
                waiting += [r.target for r in references if r.forward and r.kind in kinds]
        return found

    def types(folder):
        return below(folder, (Ids.Organizes, Ids.HasSubtype)).keys()

    instances = below(Ids.ObjectsFolder, DOWNWARDS).values()
    for node_class, folder in [
        (ua.NodeClass.Object, Ids.ObjectTypesFolder),
        (ua.NodeClass.Variable, Ids.VariableTypesFolder),
    ]:
        used = {node.type_definition for node in instances if node.node_class == node_class}
        assert used and used <= types(folder)
    data_types = {node.attributes.get("DataType") for node in instances} - {None}
    assert data_types and data_types <= types(Ids.DataTypesFolder)
    kinds = {reference.kind for node in instances for reference in model.space.references(node)}
    assert kinds and set(map(ua.NodeId, kinds)) <= types(Ids.ReferenceTypesFolder)
