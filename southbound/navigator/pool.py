"""The simulated plant: the mode machine, the schedules that drive it, and what the panel shows."""

import math
from collections import deque
from datetime import datetime, timedelta
from typing import Any

from southbound.navigator.history import LAST_NUMBER, Event
from southbound.navigator.points import AUXILIARIES, BACKWASH_GROUPS, FILTERING, SESSIONS
from southbound.navigator.status import AVAILABLE, LEDS, PHASES, PROCESSES, PUMPS, Mode

WASHING = (Mode.BACKWASH, Mode.RINSE)
MODE_NAMES = {
    Mode.AUTOMATIC: "Авто",
    Mode.STOPPED: "Останов",
    Mode.CONTINUOUS_FILTRATION: "Фильтрация непрер.",
    Mode.PERIODIC_FILTRATION: "Фильтрация период.",
    Mode.BACKWASH: "Промывка",
    Mode.RINSE: "Уплотнение",
    Mode.DRAINING: "Опорожнение",
    Mode.RECIRCULATION: "Рециркуляция",
    Mode.CHANGING: "Смена режима",
}
BARRED_WHILE_FILTERING = {"PFLT", "PSFT", "SFLT"}
BARRED_IN_MODE = {
    **dict.fromkeys(FILTERING, ("AUTO", "WSHG")),
    **dict.fromkeys(
        (*WASHING, Mode.DRAINING, Mode.RECIRCULATION),
        ("AUTO", "FILT", "WSHG", "TEMP", "LWSH", "PFLT", "PSFT", "PVWH", "SWHG"),
    ),
    Mode.CHANGING: ("AUTO", "STOP", "FILT", "WSHG", "PFLT", "PSFT", "PVWH"),
}
# By the value of a session's `days`; Monday is 1.
WEEKDAYS = (range(1, 8), *([day] for day in range(1, 8)), range(1, 6), (6, 7))
AMBIENT = 24.0
DEGREES_A_SECOND = 0.02
AMPERES_A_PUMP = 6


class Pool:
    def __init__(self, settings: dict[str, Any], mode: Mode, change_delay: float) -> None:
        self.settings = settings
        self.clock = datetime.now()
        self.mode = mode
        self.events = deque(
            (Event(self.clock - timedelta(hours=9 * n), "Промывка") for n in range(1, 13)),
            maxlen=LAST_NUMBER,
        )
        """Newest first."""
        self._change_delay = change_delay
        self._age = 0.0
        self._in_mode = 0.0
        self._next_mode: Mode | None = None
        self._resume = Mode.AUTOMATIC if mode is Mode.AUTOMATIC else Mode.STOPPED
        self._group = 1
        self._scheduled: set[str] = set()
        self._schedule_minute: datetime | None = None
        self._temperature = 26.5
        self._heating = False
        self._running: set[str] = set()
        self._counts = dict.fromkeys(PROCESSES, 12)
        self._seconds = dict.fromkeys(PROCESSES, 5400.0)

    def available(self) -> list[str]:
        barred = set(BARRED_IN_MODE.get(self.mode, ()))
        if self._filtering():
            barred |= BARRED_WHILE_FILTERING
        if "auxiliary" in self._scheduled:
            barred.add("SDEQ")
        return [command for command in AVAILABLE if command not in barred]

    def change_to(self, mode: Mode, group: int = 1) -> None:
        """Start a mode change. Asking for the present mode changes nothing."""
        if mode is not self.mode:
            self.enter(Mode.CHANGING)
            self._next_mode, self._group = mode, group

    def enter(self, mode: Mode) -> None:
        self.mode, self._in_mode, self._next_mode = mode, 0.0, None
        self._scheduled = set()
        if mode in (Mode.AUTOMATIC, Mode.STOPPED):
            self._resume = mode
        if mode is not Mode.CHANGING:
            self.events.appendleft(Event(self.clock, MODE_NAMES[mode]))

    def restart(self) -> None:
        """Manual modes are lost; automatic mode comes back."""
        self.enter(self._resume)

    def advance(self, seconds: float) -> None:
        self.clock += timedelta(seconds=seconds)
        self._age += seconds
        self._in_mode += seconds
        self._run_modes()
        self._run_heater(seconds)
        active = {
            "filtration": self._filtering(),
            "heating": self._heating,
            "backwash": self.mode in WASHING,
        }
        running = {process for process, on in active.items() if on}
        for process in running:
            self._counts[process] += process not in self._running
            self._seconds[process] += seconds
        self._running = running

    def measurements(self) -> dict[str, Any]:
        pumps, available = self._pumps(), self.available()
        lit = self._running | {"draining" if self.mode is Mode.DRAINING else "maximum"}
        values: dict[str, Any] = {
            "mode": self.mode.value,
            "flow": bool(pumps),
            "display.line1": f"{self.clock:%d.%m.%Y  %H:%M:%S}",
            "display.line2": MODE_NAMES[self.mode],
            "display.line3": f"Вода {self._temperature:.1f}°C",
            "display.line4": "*Меню  #Выбор",
        }
        values |= {f"led.{name}": name in lit for name in LEDS}
        values |= {f"pump{n}.running": bool(pumps >> (n - 1) & 1) for n in PUMPS}
        values |= {point.name: name in available for name, point in AVAILABLE.items()}
        for n in PHASES:
            values[f"supply.voltage{n}"] = round(228 + 4 * math.sin(self._age / 2 + 2 * n))
            values[f"supply.current{n}"] = float(AMPERES_A_PUMP * pumps.bit_count())
        for process in PROCESSES:
            values[f"statistics.{process}.count"] = self._counts[process] % 1_000_000
            values[f"statistics.{process}.duration"] = int(self._seconds[process] // 60)
        return values

    def _run_modes(self) -> None:
        minute = self.clock.replace(second=0, microsecond=0)
        if self._next_mode is not None and self._in_mode >= self._change_delay:
            self.enter(self._next_mode)
        elif self.mode is Mode.BACKWASH and self._in_mode >= self.settings["backwash.duration"]:
            self.enter(Mode.RINSE)
        elif self.mode is Mode.RINSE and self._in_mode >= self.settings["backwash.rinse_duration"]:
            self.change_to(self._resume)
        elif self.mode is Mode.AUTOMATIC and minute != self._schedule_minute:
            self._schedule_minute = minute
            self._run_schedules()

    def _run_schedules(self) -> None:
        sessions = {f"filtration.session{n}": "filtration" for n in SESSIONS}
        sessions |= {f"auxiliary{n}": "auxiliary" for n in AUXILIARIES}
        self._scheduled = {
            kind
            for name, kind in sessions.items()
            if self._minutes_into(name) < self.settings.get(f"{name}.duration", 0)
        }
        for group in BACKWASH_GROUPS:
            if any(self._minutes_into(f"backwash.group{group}.session{n}") == 0 for n in SESSIONS):
                self.change_to(Mode.BACKWASH, group)
                return

    def _minutes_into(self, session: str) -> float:
        """Since the session's start within the last day; infinite if it had none."""
        if not self.settings.get(f"{session}.enabled"):
            return math.inf
        minutes: int = self.clock.hour * 60 + self.clock.minute - self.settings[f"{session}.start"]
        minutes %= 24 * 60
        day = (self.clock - timedelta(minutes=minutes)).isoweekday()
        return minutes if day in WEEKDAYS[self.settings[f"{session}.days"]] else math.inf

    def _run_heater(self, seconds: float) -> None:
        wanted = self.settings["water.setpoint"]
        threshold = wanted if self._heating else wanted - self.settings["water.hysteresis"]
        self._heating = self._filtering() and self._temperature < threshold
        step = seconds * DEGREES_A_SECOND
        if self._heating:
            self._temperature = min(self._temperature + step, wanted)
        else:
            self._temperature = max(self._temperature - step / 4, min(AMBIENT, self._temperature))

    def _filtering(self) -> bool:
        return self.mode in FILTERING or "filtration" in self._scheduled

    def _pumps(self) -> int:
        if self.mode in WASHING:
            return int(self.settings[f"backwash.group{self._group}.pumps"])
        return int(self.settings["filtration.pumps"]) if self._filtering() else 0
