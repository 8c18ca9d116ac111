"""An alarm for each line that several callers claim."""

import asyncio
from collections.abc import Callable, Mapping

from gateway.core.alarms.alarms import Alarms
from gateway.core.alarms.system import SystemAlarm
from gateway.core.live_lines import LiveLine

PERIOD = 1.0


async def watch_duplicate_modems(
    lines: Callable[[], Mapping[str, LiveLine]], alarms: Alarms
) -> None:
    line_alarms: dict[str, SystemAlarm] = {}
    while True:
        causes = {name: cause for name, live in lines().items() if (cause := live.line.rivalry)}
        for name in causes.keys() - line_alarms.keys():
            line_alarms[name] = SystemAlarm(alarms, f"rivals.{name}", f"Line {name} is not served")
        for name, alarm in line_alarms.items():
            alarm.show(causes.get(name))
        await asyncio.sleep(PERIOD)
