"""A site's nodes as NodeSet2 XML, for tools that are configured without a running server."""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from asyncua import ua

from gateway.config.sections.opcua import NAMESPACE
from gateway.config.site import Site
from gateway.opcua.model.nodes import NAMESPACE_URI, Node, Reference, children
from gateway.opcua.model.site import SiteNodes

SCHEMAS = {
    "xmlns": "http://opcfoundation.org/UA/2011/03/UANodeSet.xsd",
    "xmlns:uax": "http://opcfoundation.org/UA/2008/02/Types.xsd",
}
STANDARD = {
    "ModelUri": "http://opcfoundation.org/UA/",
    "Version": "1.04",
    "PublicationDate": "2017-11-22T00:00:00Z",
}
NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def export(site: Site) -> str:
    """Types, devices, variables and methods. Live values and alarm conditions are not in it."""
    root = Element("UANodeSet", SCHEMAS)
    SubElement(SubElement(root, "NamespaceUris"), "Uri").text = NAMESPACE_URI
    model = SubElement(SubElement(root, "Models"), "Model", ModelUri=NAMESPACE_URI)
    SubElement(model, "RequiredModel", STANDARD)
    for top in SiteNodes(site).roots():
        root.extend(_elements(top))
    indent(root)
    text = NOT_XML.sub("\ufffd", tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'


def _elements(node: Node) -> Iterator[Element]:
    """Of the node and all below it."""
    below = list(children(node))
    downwards = [Reference(child.references[0].kind, True, child.id) for child in below]
    yield _node(node, [*node.references, *downwards])
    for child in below:
        yield from _elements(child)


def _node(node: Node, references: list[Reference]) -> Element:
    prefix = "1:" if node.name.NamespaceIndex else ""
    element = Element(
        f"UA{node.node_class.name}", NodeId=_text(node.id), BrowseName=prefix + node.name.Name
    )
    if node.node_class != ua.NodeClass.ObjectType:
        element.set("ParentNodeId", _text(node.references[0].target))
    for name, value in node.attributes.items():
        if value is not None:
            element.set(name, _text(value))
    if "AccessLevel" in node.attributes:
        element.set("UserAccessLevel", _text(node.attributes["AccessLevel"]))
    SubElement(element, "DisplayName").text = node.display_name.Text
    if node.description:
        SubElement(element, "Description").text = node.description
    listed = SubElement(element, "References")
    for kind, forward, target in references:
        reference = SubElement(listed, "Reference", ReferenceType=f"i={kind}")
        reference.text = _text(target)
        if not forward:
            reference.set("IsForward", "false")
    if isinstance(node.value, ua.Variant):
        _add_value(SubElement(element, "Value"), node.value)
    return element


def _add_value(parent: Element, variant: ua.Variant) -> None:
    tag = variant.VariantType.name
    if variant.is_array:
        parent = SubElement(parent, f"uax:ListOf{tag}")
    for value in variant.Value if variant.is_array else [variant.Value]:
        if tag == "ExtensionObject":
            wrapper, name = SubElement(parent, "uax:ExtensionObject"), type(value).__name__
            encoding = getattr(ua.ObjectIds, f"{name}_Encoding_DefaultXml")
            _add_field(wrapper, "TypeId", ua.NodeId(encoding))
            _add_field(SubElement(wrapper, "uax:Body"), name, value)
        else:
            _add_field(parent, tag, value)


def _add_field(parent: Element, name: str, value: Any) -> None:
    element = SubElement(parent, f"uax:{name}")
    if isinstance(value, ua.NodeId):
        _add_field(element, "Identifier", _text(value))
    elif isinstance(value, list):
        for dimension in value:  # the only lists within these structures
            _add_field(element, "UInt32", dimension)
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            if field.name != "Encoding" and (inner := getattr(value, field.name)) is not None:
                _add_field(element, field.name, inner)
    else:
        element.text = _text(value)


def _text(value: object) -> str:
    match value:
        case ua.NodeId():
            # A file numbers its own namespaces from 1.
            own = value.NamespaceIndex == NAMESPACE
            return f"ns=1;s={value.Identifier}" if own else f"i={value.Identifier}"
        case bool():
            return str(value).lower()
        case list():
            return ",".join(map(str, value))
    return str(value)
