"""The audit log's entries as audit events, whichever server the request came through."""

import json
from datetime import datetime
from typing import Any

from asyncua import ua

from gateway.core.audit import AuditEntry
from gateway.core.runtime import Runtime
from gateway.opcua.events.event import Event
from gateway.opcua.model.devices import point_id
from gateway.opcua.model.nodes import own_id, text, well_formed

Ids = ua.ObjectIds
Variant = ua.Variant

SEVERITY = {True: 100, False: 300}
"""By whether the request succeeded."""


def audit_event(runtime: Runtime, server_uri: str, entry: AuditEntry) -> Event:
    moment, done = datetime.fromisoformat(entry.time), entry.outcome == "ok"
    kind, details = _details(runtime, entry)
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
    return Event(kind, entry.device or None, message, SEVERITY[done], moment, fields)


def _details(runtime: Runtime, entry: AuditEntry) -> tuple[int, dict[str, ua.Variant]]:
    device = runtime.devices.get(entry.device)
    if entry.what.startswith("acknowledge "):
        return Ids.AuditConditionAcknowledgeEventType, {"Comment": text(entry.new or "")}
    if device and entry.what in device.actions:
        arguments = [_variant(value) for value in (entry.new or {}).values()]
        return Ids.AuditUpdateMethodEventType, {
            "MethodId": Variant(own_id(f"{entry.device}.{entry.what}")),
            "InputArguments": Variant(arguments, ua.VariantType.Variant),
        }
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
