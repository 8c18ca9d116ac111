"""The core's alarms as OPC UA conditions: their fields, and their events."""

import contextlib
import secrets
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial

from asyncua import ua

from gateway.core.alarms.alarms import Alarm
from gateway.core.runtime import Runtime
from gateway.opcua.events.event import CONDITION_ID, Event, Notifiers, source_of
from gateway.opcua.model.devices import point_id
from gateway.opcua.model.nodes import own_id, text, well_formed
from gateway.opcua.samples import STATUS_OF_QUALITY, Sample
from gateway.translation import texts_for

Ids = ua.ObjectIds
Type = ua.VariantType
Variant = ua.Variant

RUN_SIZE, NUMBER_SIZE = 4, 6
"""An event id is random bytes for this run, the alarm's occurrence and its revision."""

Field = Callable[[Alarm], ua.Variant | None]
"""Gives None where this alarm has no such thing now."""


def condition_id(alarm: Alarm) -> ua.NodeId:
    return own_id(f"{alarm.device or ''}/Alarms/{alarm.name}")


def condition_type(alarm: Alarm) -> int:
    return int(Ids.ExclusiveLimitAlarmType if alarm.side else Ids.OffNormalAlarmType)


def _time(unix_time: float) -> ua.Variant:
    return Variant(datetime.fromtimestamp(unix_time, UTC) if unix_time else ua.get_win_epoch())


def _two_state(name: str, get: Callable[[Alarm], bool], yes: str, no: str) -> dict[str, Field]:
    return {name: lambda a: text(yes if get(a) else no), f"{name}/Id": lambda a: Variant(get(a))}


def _limit(side: str, alarm: Alarm) -> ua.Variant | None:
    return Variant(alarm.limit, Type.Double) if alarm.side == side else None


def _limit_state_id(alarm: Alarm) -> ua.Variant | None:
    if not (alarm.side and alarm.active):
        return None
    return Variant(ua.NodeId(getattr(Ids, f"ExclusiveLimitStateMachineType_{alarm.side.title()}")))


FIELDS: dict[str, Field] = {
    CONDITION_ID: lambda a: Variant(condition_id(a)),
    "EventType": lambda a: Variant(ua.NodeId(condition_type(a))),
    "SourceNode": lambda a: Variant(source_of(a.device)),
    "SourceName": lambda a: Variant(a.device or "Server"),
    "Time": lambda a: _time(a.revised_at),
    "ReceiveTime": lambda a: _time(a.revised_at),
    "Message": lambda a: text(a.message),
    "Severity": lambda a: Variant(a.severity, Type.UInt16),
    "ConditionName": lambda a: Variant(a.name),
    "ConditionClassId": lambda _: Variant(ua.NodeId(Ids.BaseConditionClassType)),
    "ConditionClassName": lambda _: text("BaseConditionClass"),
    "BranchId": lambda _: Variant(ua.NodeId()),
    "Retain": lambda a: Variant(a.retained),
    "Quality": lambda a: Variant(ua.StatusCode(STATUS_OF_QUALITY[a.quality])),
    "Quality/SourceTimestamp": lambda a: _time(a.quality_since),
    # Zero until the severity changes, which it never does.
    "LastSeverity": lambda _: Variant(0, Type.UInt16),
    "LastSeverity/SourceTimestamp": lambda _: _time(0),
    "Comment": lambda a: text(a.note.text),
    "Comment/SourceTimestamp": lambda a: _time(a.note.time),
    "ClientUserId": lambda a: Variant(well_formed(a.note.who)),
    "SuppressedOrShelved": lambda _: Variant(False),
    **_two_state("EnabledState", lambda _: True, "Enabled", "Disabled"),
    **_two_state("ActiveState", lambda a: a.active, "Active", "Inactive"),
    **_two_state("AckedState", lambda a: a.acknowledged, "Acknowledged", "Unacknowledged"),
    # Null, since no variable holds the normal value.
    "NormalState": lambda a: None if a.side else Variant(ua.NodeId()),
    "LowLimit": partial(_limit, "low"),
    "HighLimit": partial(_limit, "high"),
    "LimitState/CurrentState": lambda a: text(a.side.title()) if a.side and a.active else None,
    "LimitState/CurrentState/Id": _limit_state_id,
}


class Conditions:
    def __init__(self, runtime: Runtime, notifiers: Notifiers) -> None:
        self._runtime = runtime
        self._notifiers = notifiers
        self._run = secrets.token_bytes(RUN_SIZE)
        self._answered: bytes | None = None
        self._fields: dict[str, Field] = {
            **FIELDS,
            "EventId": lambda alarm: Variant(self._event_id(alarm)),
            "InputNode": self._input_node,
        }

    def changed(self, alarm: Alarm) -> None:
        self._notifiers.emit(alarm.device, partial(self.event, alarm))

    def event(self, alarm: Alarm) -> Event:
        fields = {path: value for path, get in self._fields.items() if (value := get(alarm))}
        event = Event(condition_type(alarm), alarm.device, alarm.message, fields=fields)
        device, own = self._runtime.devices.get(alarm.device or ""), alarm.own_words
        driver = device.driver if device else None
        event.finder = lambda language: partial(texts_for(language, driver).find_after, own)
        return event

    def sample(self, alarm: Alarm, path: str, _: Runtime) -> Sample:
        """One field, as the value of its variable."""
        if (value := self._fields[path](alarm)) is None:
            return Sample.bad(ua.StatusCodes.BadStateNotActive)
        return Sample.of_variant(value, alarm.revised_at)

    def is_current(self, alarm: Alarm, event_id: bytes) -> bool:
        """An operator answers the occurrence that they saw, never a later one."""
        latest = self._event_id(alarm)
        return event_id[:-NUMBER_SIZE] == latest[:-NUMBER_SIZE] and event_id <= latest

    @contextlib.contextmanager
    def answering(self, event_id: bytes) -> Iterator[None]:
        """The core's audit entries know no event ids, but their audit events must name one."""
        self._answered = event_id
        try:
            yield
        finally:
            self._answered = None

    def answered_event(self, alarm: Alarm) -> bytes:
        """The event that the client named. The console names none, and means the latest."""
        return self._answered or self._event_id(alarm)

    def _event_id(self, alarm: Alarm) -> bytes:
        numbers = alarm.occurrence, alarm.revision
        return self._run + b"".join(number.to_bytes(NUMBER_SIZE) for number in numbers)

    def _input_node(self, alarm: Alarm) -> ua.Variant:
        device, cell = self._runtime.devices.get(alarm.device or ""), alarm.cell
        return Variant(point_id(device, cell.point.name) if device and cell else ua.NodeId())
