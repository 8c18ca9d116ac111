"""The audit log's entries as audit events, whichever server the request came through."""

import json
from datetime import datetime
from typing import Any

from asyncua import ua

from gateway.core.runtime import Runtime
from gateway.core.state.audit import AuditEntry
from gateway.opcua.events.conditions import Conditions
from gateway.opcua.events.event import Event
from gateway.opcua.model.devices import point_id
from gateway.opcua.model.nodes import own_id, text, well_formed
from gateway.translation import ENGLISH

Ids = ua.ObjectIds
Variant = ua.Variant

SEVERITY = {True: 100, False: 300}
"""By whether the request succeeded."""
RESPONSES = {
    "acknowledge": (
        Ids.AuditConditionAcknowledgeEventType,
        Ids.AcknowledgeableConditionType_Acknowledge,
    ),
    "comment": (Ids.AuditConditionCommentEventType, Ids.ConditionType_AddComment),
}
"""To an alarm, by the entry's first word: the type of event, and the method."""


def audit_event(
    runtime: Runtime, conditions: Conditions, server_uri: str, entry: AuditEntry
) -> Event:
    moment, done = datetime.fromisoformat(entry.time), entry.outcome == "ok"
    kind, details = _details(runtime, conditions, entry)
    fields = {
        "ActionTimeStamp": Variant(moment),
        "Status": Variant(done),
        "ServerId": Variant(server_uri),
        "ClientUserId": Variant(entry.who),
        **details,
    }
    subject = ".".join(filter(None, (entry.device, entry.what)))
    change = f" {entry.old!r} -> {entry.new!r}" if "NewValue" in details else ""
    why = f" ({entry.message})" if entry.message else ""
    message = f"{entry.who}: {subject}{change}: {entry.outcome}{why}"
    event = Event(kind, entry.device or None, message, SEVERITY[done], moment, fields)
    event.finder = lambda _: ENGLISH.find  # a line of the audit log, with users' words in it
    return event


def _details(
    runtime: Runtime, conditions: Conditions, entry: AuditEntry
) -> tuple[int, dict[str, ua.Variant]]:
    device = runtime.devices.get(entry.device)
    verb, _, name = entry.what.partition(" ")
    if verb in RESPONSES and name:
        (kind, method), comment = RESPONSES[verb], text(str(entry.new or ""))
        alarm = runtime.alarms.find(entry.device or None, name)
        event_id = Variant(alarm and conditions.answered_event(alarm), ua.VariantType.ByteString)
        return kind, {
            "MethodId": Variant(ua.NodeId(method)),
            "InputArguments": Variant([event_id, comment], ua.VariantType.Variant),
            "ConditionEventId": event_id,
            "Comment": comment,
        }
    if device and entry.what in device.actions:
        arguments = [_variant(value) for value in (entry.new or {}).values()]
        return Ids.AuditUpdateMethodEventType, {
            "MethodId": Variant(own_id(f"{entry.device}.{entry.what}")),
            "InputArguments": Variant(arguments, ua.VariantType.Variant),
        }
    if not device and entry.what == "login":
        return Ids.AuditActivateSessionEventType, {"SourceName": Variant("Session/ActivateSession")}
    if not device and entry.new is None:
        return Ids.AuditEventType, {}
    return Ids.AuditWriteUpdateEventType, {
        **({"SourceNode": Variant(point_id(device, well_formed(entry.what)))} if device else {}),
        "AttributeId": Variant(int(ua.AttributeIds.Value), ua.VariantType.UInt32),
        "OldValue": _variant(entry.old),
        "NewValue": _variant(entry.new),
    }


def _variant(value: Any) -> ua.Variant:
    if isinstance(value, str):
        return Variant(well_formed(value))
    unfit = isinstance(value, dict) or (isinstance(value, int) and abs(value) >= 2**63)
    return Variant(json.dumps(value) if unfit else value)
