"""An alarm for each device whose unit is not the one that its `serial_number` names."""

from collections.abc import Mapping

from gateway.core.alarms.alarms import Alarms
from gateway.core.alarms.system import SystemAlarm
from gateway.core.live_device import LiveDevice


class WrongUnitAlarms:
    def __init__(self, alarms: Alarms) -> None:
        self._alarms = alarms
        self._of: dict[str, SystemAlarm] = {}

    def show(self, devices: Mapping[str, LiveDevice]) -> None:
        causes = {name: cause for name, d in devices.items() if (cause := d.identity.refusal)}
        for name in causes.keys() - self._of.keys():
            title = f"{name} has the wrong unit"
            self._of[name] = SystemAlarm(self._alarms, f"identity.{name}", title)
        for name, alarm in self._of.items():
            alarm.show(causes.get(name))
