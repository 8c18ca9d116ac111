"""The core's alarms as OPC UA conditions."""

import secrets
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from weakref import WeakKeyDictionary

from asyncua import ua

from gateway.core.alarms import Alarm
from gateway.core.runtime import Runtime
from gateway.core.store import Cell
from gateway.opcua.events.event import CONDITION_ID, Event, Notifiers, source_of
from gateway.opcua.model import nodes
from gateway.opcua.model.devices import point_id
from gateway.opcua.model.nodes import ConditionOf, Node, Reference, own_id, own_name, text
from gateway.opcua.samples import STATUS_OF_QUALITY, Sample

Ids = ua.ObjectIds
Variant = ua.Variant

ACKNOWLEDGE = ua.NodeId(Ids.AcknowledgeableConditionType_Acknowledge)
HALF_ID = 8
# The fields that are also variables of the condition, with their types and data types.
VARIABLES = {
    "EventId": (Ids.PropertyType, Ids.ByteString),
    "Time": (Ids.PropertyType, Ids.UtcTime),
    "Message": (Ids.PropertyType, Ids.LocalizedText),
    "Severity": (Ids.PropertyType, Ids.UInt16),
    "Retain": (Ids.PropertyType, Ids.Boolean),
    "ClientUserId": (Ids.PropertyType, Ids.String),
    "Comment": (Ids.ConditionVariableType, Ids.LocalizedText),
    "Quality": (Ids.ConditionVariableType, Ids.StatusCode),
    "EnabledState": (Ids.TwoStateVariableType, Ids.LocalizedText),
    "EnabledState/Id": (Ids.PropertyType, Ids.Boolean),
    "ActiveState": (Ids.TwoStateVariableType, Ids.LocalizedText),
    "ActiveState/Id": (Ids.PropertyType, Ids.Boolean),
    "AckedState": (Ids.TwoStateVariableType, Ids.LocalizedText),
    "AckedState/Id": (Ids.PropertyType, Ids.Boolean),
}


class Conditions:
    def __init__(self, runtime: Runtime, notifiers: Notifiers) -> None:
        self._runtime = runtime
        self._notifiers = notifiers
        self._event_ids: WeakKeyDictionary[Alarm, bytes] = WeakKeyDictionary()
        """The first half stays the same from one activation until the next."""

    def changed(self, alarm: Alarm) -> None:
        before = self._event_ids.pop(alarm, None)
        if before and (alarm.acknowledged or not alarm.active):
            self._event_ids[alarm] = before[:HALF_ID] + secrets.token_bytes(HALF_ID)
        self._notifiers.emit(alarm.device, partial(self.event, alarm))

    def is_current(self, alarm: Alarm, event_id: bytes) -> bool:
        """An operator acknowledges the occurrence that they saw, never a later one."""
        return event_id[:HALF_ID] == self._event_id(alarm)[:HALF_ID]

    def event(self, alarm: Alarm) -> Event:
        cell, side = self._input(alarm)
        quality = STATUS_OF_QUALITY[cell.quality] if cell else ua.StatusCodes.Good
        device = self._runtime.devices.get(alarm.device or "")
        source = point_id(device, cell.point.name) if device and cell else ua.NodeId()
        fields = {
            CONDITION_ID: Variant(_condition_id(alarm)),
            "EventId": Variant(self._event_id(alarm)),
            "ConditionName": Variant(alarm.name),
            "ConditionClassId": Variant(ua.NodeId(Ids.BaseConditionClassType)),
            "ConditionClassName": text("BaseConditionClass"),
            "BranchId": Variant(ua.NodeId()),
            "Retain": Variant(alarm.retained),
            "Quality": Variant(ua.StatusCode(quality)),
            "LastSeverity": Variant(alarm.severity, ua.VariantType.UInt16),
            "Comment": text(alarm.comment),
            "ClientUserId": Variant(alarm.acknowledged_by),
            "InputNode": Variant(source),
            "SuppressedOrShelved": Variant(False),
            **_two_state("EnabledState", True, "Enabled", "Disabled"),
            **_two_state("ActiveState", alarm.active, "Active", "Inactive"),
            **_two_state("AckedState", alarm.acknowledged, "Acknowledged", "Unacknowledged"),
        }
        if side and cell and cell.row.alarm:
            fields[f"{side.title()}Limit"] = Variant(getattr(cell.row.alarm, side))
            if alarm.active:
                state = getattr(Ids, f"ExclusiveLimitStateMachineType_{side.title()}")
                fields["LimitState/CurrentState"] = text(side.title())
                fields["LimitState/CurrentState/Id"] = Variant(ua.NodeId(state))
        time = datetime.fromtimestamp(alarm.time, UTC) if alarm.time else ua.get_win_epoch()
        return Event(_kind(side), alarm.device, alarm.message, alarm.severity, time, fields)

    def nodes_of(self, device: str | None) -> Iterator[Node]:
        """The Alarms folder of a device, or of the Server object."""
        folder = nodes.folder(source_of(device), f"{device or ''}/Alarms", "Alarms")
        folder.grow = partial(self._condition_nodes, device)
        yield folder

    def _condition_nodes(self, device: str | None, folder: Node) -> Iterator[Node]:
        for alarm in self._runtime.alarms.all.values():
            if alarm.device == device:
                node = nodes.child(
                    folder.id,
                    Ids.HasComponent,
                    _condition_id(alarm).Identifier,
                    own_name(alarm.name),
                    ua.NodeClass.Object,
                    ua.NodeId(_kind(self._input(alarm)[1])),
                    alarm.message,
                    EventNotifier=0,
                )
                node.references.append(Reference(Ids.HasCondition, False, source_of(device)))
                node.references.append(Reference(Ids.HasComponent, True, ACKNOWLEDGE))
                node.subject = ConditionOf(device, alarm.name)
                node.grow = partial(self._variables, alarm)
                yield node

    def _variables(self, alarm: Alarm, condition: Node) -> Iterator[Node]:
        for path, (kind, data_type) in VARIABLES.items():
            identifier = f"{condition.id.Identifier}/{path}"
            parent, _, name = identifier.rpartition("/")
            node = nodes.variable(
                own_id(parent), identifier, ua.QualifiedName(name), kind, data_type
            )
            node.value = partial(self._field, alarm, path)
            yield node

    def _field(self, alarm: Alarm, path: str, _: Runtime) -> Sample:
        return Sample.of_variant(self.event(alarm).fields[path], alarm.time)

    def _event_id(self, alarm: Alarm) -> bytes:
        return self._event_ids.setdefault(alarm, secrets.token_bytes(2 * HALF_ID))

    def _input(self, alarm: Alarm) -> tuple[Cell | None, str]:
        """The point that the alarm watches, and `low` or `high` if it watches a limit."""
        device = self._runtime.devices.get(alarm.device or "")
        cells = device.store.points if device else {}
        point, _, side = alarm.name.rpartition(".")
        if point in cells:
            return cells[point], side
        return cells.get("status.online" if alarm.name == "offline" else alarm.name), ""


def _condition_id(alarm: Alarm) -> ua.NodeId:
    return own_id(f"{alarm.device or ''}/Alarms/{alarm.name}")


def _kind(side: str) -> int:
    return int(Ids.ExclusiveLimitAlarmType if side else Ids.OffNormalAlarmType)


def _two_state(name: str, state: bool, if_true: str, if_false: str) -> dict[str, ua.Variant]:
    return {name: text(if_true if state else if_false), f"{name}/Id": Variant(state)}
