"""Power cuts among a PLC's writes and commands."""

import itertools
import os
import random
import re
import threading
from collections import Counter

from pymodbus.exceptions import ModbusException

from tests.host import parts
from tests.host.machine import running
from tests.host.plant import (
    CODE,
    LINES,
    POOL,
    SETPOINT,
    SITE_FILE,
    STOP,
    audit,
    read,
    wait_until,
    write,
)

CUTS = int(os.environ.get("CUTS", "20"))
# Modbus alone and two points, for a short start.
SITE = f"""\
version: 1
state: /var/lib/gateway
timezone: UTC
modbus: {{listen: "0.0.0.0:502", writers: [10.0.2.2]}}
lines:
{LINES[LINES.index("  pool:") :]}        mapping: pool.csv"""
MAPPING = f"""\
point,register,type,scale,access
water.setpoint,{SETPOINT},int16,0.1,rw
command.stop,{STOP},bool,,rw"""
# Nothing reaches the disk unless a program asks for it. Without `min_ratio`, a disk that has hardly
# been written has no share of the cache, and is flushed at any chance.
NO_WRITEBACK = """
mount -t sysfs sys /sys
echo 99 >/sys/block/vda/bdi/min_ratio
echo 0 >/proc/sys/vm/dirty_writeback_centisecs
mount -o remount,commit=3600 /dev/vda /
"""
# Shows that a cut loses the rest. In place, since a journal may take new blocks along unasked.
CANARY = """
echo synced >/var/canary && sync
echo cached 1<>/var/canary
grep cached /var/canary
"""
# TEMP without its five digits is a read.
FRAMES = {STOP: rb"STOP", SETPOINT: rb"TEMP\d{5}"}
MOMENTS = [*itertools.product(("on the wire", "answered"), FRAMES), ("any time", None)]


class Plc:
    """Gives every write a value of its own, and notes what became of it."""

    def __init__(self, machine, wire):
        self.machine, self.wire = machine, wire
        self.values = {STOP: itertools.count(1), SETPOINT: itertools.count(150)}
        self.held = 0
        self.sent = Counter()
        self.answered = []

    def frames(self, register):
        return len(re.findall(FRAMES[register], bytes(self.wire.heard)))

    def write(self, register, value):
        before = self.frames(register)
        try:
            return write(self.machine, register, value)
        finally:
            self.sent[register, value] += self.frames(register) - before

    def next(self, register):
        value = next(self.values[register])
        if register == STOP:
            self.held = value
        assert self.write(register, value) == 0
        self.answered.append((register, value))

    def work_until_cut(self, moment, register, chance):
        for other in [STOP, SETPOINT] * chance.randint(1, 2):
            self.next(other)
        if moment == "answered":
            self.next(register)
            self.machine.cut_power()
            return
        if moment == "on the wire":
            before = self.frames(register)
            self.wire.listener = lambda: self.frames(register) > before and self.machine.cut_power()
        else:
            threading.Timer(chance.uniform(0, 1), self.machine.cut_power).start()
        try:
            for other in [STOP, SETPOINT] * 30:
                self.next(other)
        except (ModbusException, OSError):
            self.wire.listener = lambda: None
        else:
            raise AssertionError("the power stayed on")


def start(machine):
    machine.run(NO_WRITEBACK + CANARY)
    run = f"gateway-admin run {SITE_FILE} --fallback"
    machine.run(f"POOL_CODE={CODE} {run} >/tmp/log 2>&1 </dev/null &")
    wait_until(lambda: read(machine, POOL, SETPOINT) is not None)


def entries(machine, *outcomes):
    """Those of sent writes, as (register, value); the log does not hold a command's word."""
    return [
        (STOP, None) if entry["what"] == "command.stop" else (SETPOINT, round(entry["new"] * 10))
        for entry in audit(machine)
        if entry["what"] in ("command.stop", "water.setpoint")
        and entry["outcome"] in outcomes
        and entry["sent"]
    ]


def assert_recorded(writes, log):
    rest = iter(log)
    for register, value in writes:
        assert (register, None if register == STOP else value) in rest, (register, value, log)


def test_no_cut_fires_a_command_again_or_loses_an_entry(folder, plant):
    chance = random.Random(1)
    disk = parts.disk("installed", parts.KIT)
    with running(folder, disk, plant, init="/usr/local/sbin/short-boot") as machine:
        plc = Plc(machine, plant.lines["pool"])
        machine.write(SITE_FILE, SITE)
        machine.write("/etc/gateway/pool.csv", MAPPING)
        start(machine)

        for cut, moment in zip(range(CUTS), itertools.cycle(MOMENTS)):
            plc.work_until_cut(*moment, chance)
            machine.off()
            machine.boot()
            assert machine.run("cat /var/canary") == "synced", "the cut spared what was only cached"
            start(machine)

            assert_recorded(plc.answered, entries(machine, "ok"))
            assert_recorded(+plc.sent, entries(machine, "ok", "outcome unknown"))
            plc.write(STOP, plc.held)
            assert max(plc.sent.values()) == 1
            assert all(plc.sent[each] == 1 for each in plc.answered)
            assert sum(map(plc.frames, FRAMES)) == plc.sent.total(), "it acted on its own"
            assert not re.search("Traceback|ERROR", machine.run("cat /tmp/log"))
            print(f"cut {cut + 1} {moment}: {len(plc.answered)} answered")
