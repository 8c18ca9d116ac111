"""A record that a test writes by hand, in place of a run."""

import copy
import json
import random

from tests.simulation.layout import DEVICES, TRUSTED
from tests.simulation.oracle.reads import Reads
from tests.simulation.oracle.verdict import Verdict
from tests.simulation.record import Change, Effect, Period, Record, Request, Told
from tests.simulation.site import first_settings

EPOCH = 1_800_000_000


class Scene:
    def __init__(self):
        self.record, self.verdict = Record(others=Record()), Verdict()
        self.reads = Reads(self.record, self.verdict)
        self.settings = first_settings(random.Random(1))
        self.settings["devices"]["lamp"]["write_budget"] = 2
        self.record.sites.append(Period(self.settings, 0))
        self.record.lives.append(Period("stop", 0, 1000))
        self.record.host_clock.append(Change(0, EPOCH))
        for device, each in DEVICES.items():
            for point in each.points:
                self.turn((device, point), 0, at=0)

    def ask(self, place, value, at, told=Told.DONE, takes=1, **more):
        more = {"source": f"{TRUSTED}1", "connection": at, "life": len(self.record.lives)} | more
        self.record.requests.append(
            Request(*place, value, at, answered=at + takes, told=told, **more)
        )

    def land(self, place, value, at, audited=True, sent=None):
        self.record.effects.append(Effect(*place, value, at, sent or at, len(self.record.lives)))
        self.record.held[place].append(Change(at, value, by_gateway=True))
        if audited:
            self.audit(place, value)

    def write(self, place, value, at, **more):
        self.ask(place, value, at, **more)
        self.land(place, value, at + 0.5)

    def audit(self, place, value):
        new = DEVICES[place[0]].points[place[1]].engineering(value)
        entry = {"device": place[0], "what": place[1], "new": new, "outcome": "ok", "sent": True}
        self.record.audit.append(json.dumps(entry))

    def turn(self, place, value, at):
        self.record.held[place].append(Change(at, value))

    def fault(self, what, since, until, line=None):
        self.record.faults.append(Period(what, since, until, line))

    def reload(self, at, closes=(), **changes):
        self.record.reloads.append(Period(("edit", closes), at, at + 0.1))
        self.record.sites[-1].until = at + 0.1
        self.record.sites.append(Period(copy.deepcopy(self.settings) | changes, at))

    def restart(self, how, at):
        self.record.lives[-1].what, self.record.lives[-1].until = how, at
        self.record.lives.append(Period("stop", at, 1000))

    def slow(self, line, latency):
        self.settings["lines"][line]["latency"] = latency

    def recorded(self, *rows):
        """Each is a time and a value. None is a gap."""
        for at, value in rows:
            self.record.history.append((EPOCH + at, value, "stale" if value is None else "good"))

    def beat(self, times):
        self.record.heartbeats += [(at, 1) for at in times]
