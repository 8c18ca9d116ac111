"""A node's texts in the language of the session that reads them.

A translation names its locale. English and the user's own words name none.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

from asyncua import ua

from gateway.config.sections.opcua import NAMESPACE
from gateway.core.runtime import Runtime
from gateway.opcua.model.devices import DEVICE_TYPE, device_name
from gateway.opcua.model.nodes import ConditionOf, Node, PointOf
from gateway.opcua.model.space import AddressSpace
from gateway.translation import texts_for
from southbound import Driver

# Of all values, those that hold the gateway's words. A condition's Comment is a user's.
WORDED = {
    *("FalseState", "TrueState", "EnumValues", "ValueAsText", "EngineeringUnits"),
    *("InputArguments", "OutputArguments"),
    *("Message", "EnabledState", "ActiveState", "AckedState", "CurrentState"),
}

Find = Callable[[str], str | None]


def finder(runtime: Runtime, space: AddressSpace, node: Node, name: str, language: str) -> Find:
    """What translates the texts in the attribute with this name."""
    worded = name == "Description" or (name == "Value" and node.name.Name in WORDED)
    if not worded or node.id.NamespaceIndex != NAMESPACE:
        return lambda _: None
    texts = texts_for(language, _driver(runtime, node))
    if name == "Description":
        return partial(texts.find_after, _own_words(runtime, node))
    if node.name.Name == "Message" and (condition := space.find(node.references[0].target)):
        return partial(texts.find_after, _own_words(runtime, condition))
    return texts.find


def translated(value: Any, find: Find, language: str) -> Any:
    """A LocalizedText, a structure with some, or a list of either."""
    if isinstance(value, list):
        return [translated(item, find, language) for item in value]
    if isinstance(value, ua.LocalizedText):
        words = find(value.Text or "")
        return ua.LocalizedText(words, language) if words else value
    if isinstance(value, ua.EnumValueType | ua.EUInformation | ua.Argument):
        value = copy.copy(value)
        for field in ("DisplayName", "Description"):
            if hasattr(value, field):
                setattr(value, field, translated(getattr(value, field), find, language))
    return value


def _driver(runtime: Runtime, node: Node) -> Driver | None:
    if device := runtime.devices.get(device_name(node.id)):
        return device.driver
    in_type = node.id.Identifier.removeprefix(f"{DEVICE_TYPE.Identifier}/").partition(".")[0]
    drivers = (device.driver for device in runtime.devices.values())
    return next((driver for driver in drivers if driver.name == in_type), None)


def _own_words(runtime: Runtime, node: Node) -> str | None:
    match node.subject:
        case PointOf(device, point, _):
            return runtime.devices[device].store.cell(point.name).row.description
        case ConditionOf(device, name):
            return alarm.own_words if (alarm := runtime.alarms.find(device, name)) else None
    live = runtime.devices.get(node.id.Identifier)
    return live.plan.section.description if live else None
