"""Who may be in a run. Each seed draws its own company, and each client its own habit."""

from typing import NamedTuple

from tests.simulation import readers as r
from tests.simulation import writers as w
from tests.simulation.client import HABITS, Client
from tests.simulation.layout import ECHO_DELAYS, SUSPECT, TRUSTED
from tests.simulation.protocols.http import Control, Restore, Web
from tests.simulation.protocols.modbus import WRITES, Coils, Modbus, Rtu
from tests.simulation.protocols.opcua import OpcUa


class Part(NamedTuple):
    chance: float
    behaviours: tuple
    """One is drawn. A command has one client, so that it is plain whose press it was."""
    protocols: tuple
    target: tuple = ()
    network: str = TRUSTED


PLC, ANY, API = (Modbus,), (Modbus, OpcUa, Web, Control), (Web, Control)
WORDS, FLAGS = (Modbus, Modbus, Rtu), (Modbus, Coils, Rtu)
SETTERS = w.set_now_and_then, w.write_every_scan
PARTS = (
    Part(1.0, (r.scan,), PLC),
    Part(0.6, (r.sweep,), PLC),
    Part(0.7, (r.read_nodes,), (OpcUa,)),
    Part(0.5, (r.read_history,), (OpcUa,)),
    Part(0.8, (r.watch_console,), (Web,)),
    Part(1.0, (r.probe,), (Web,)),
    Part(0.6, (w.beat,), PLC),
    Part(0.8, (w.set_now_and_then,), WORDS, ("pool", "water.setpoint")),
    Part(0.5, (w.set_now_and_then,), ANY, ("pool", "water.setpoint")),
    Part(0.3, SETTERS, WORDS, ("pool", "water.hysteresis"), SUSPECT),
    Part(0.8, (w.press, w.hold_down), FLAGS, ("pool", "command.stop")),
    Part(0.3, (w.count_up,), WORDS, ("pool", "command.auto")),
    Part(0.8, (w.hold_down,), FLAGS, ("spa", "command.stop")),
    Part(0.5, (w.press, w.count_up), PLC, ("spa", "command.filtration")),
    Part(0.5, (w.call,), (OpcUa, *API), ("spa", "command.auto")),
    Part(0.4, (w.pipeline, *SETTERS), (Modbus, OpcUa), ("spa", "water.setpoint")),
    Part(0.3, (w.read_archive,), API, ("spa", "history")),
    Part(0.7, (w.repeat_after_pauses, w.write_every_scan), FLAGS, ("heat", "valve.manual")),
    Part(0.5, (w.write_every_scan,), PLC, ("heat", "clock")),
    Part(0.5, (w.pipeline, *SETTERS), PLC, ("boiler", "correction1"), SUSPECT),
    Part(0.4, SETTERS, ANY, ("boiler", "correction1")),
    Part(0.3, SETTERS, ANY, ("boiler", "correction2")),
    Part(0.4, SETTERS, FLAGS, ("boiler", "makeup.function.pump")),
    Part(0.4, SETTERS, PLC, ("boiler", "makeup.function.standby")),
    Part(0.8, (w.queue_and_follow, w.queue_and_follow, w.pipeline), PLC, ("meter", "correction1")),
    Part(0.6, (w.write_every_scan,), PLC, ("lamp", "channel1.brightness")),
    Part(0.4, (w.set_now_and_then,), ANY, ("lamp", "channel2.brightness")),
    Part(0.3, (w.crowd,), (Modbus, Web), ("lamp", "pwm_divider")),
    Part(0.4, (w.set_now_and_then,), (OpcUa, *API), ("lamp", "clock_calibration")),
    Part(0.6, SETTERS, (Modbus, Coils, OpcUa), ("oxygen", "running")),
    Part(0.4, (w.set_now_and_then,), ANY, ("oxygen", "settings.low_limit_time")),
    Part(0.4, (w.call,), API, ("oxygen", "reset_hours")),
    Part(0.25, (w.upload,), API, ("oxygen", "upload_firmware")),
    Part(0.8, (w.tap,), FLAGS, ("pool", "command.filtration")),
    Part(0.6, (r.scan_coils,), PLC),
    Part(0.5, (r.scan,), (Rtu,)),
    Part(0.6, (w.repeat_over_rtu,), (Rtu,)),
    Part(0.6, (w.restore,), (Restore,), ("pool", "water.setpoint")),
    Part(0.3, (w.restore,), (Restore,), ("boiler", "correction1")),
    Part(0.6, (w.insist,), API, ("boiler", "correction2")),
    Part(0.6, (w.insist,), API, ("attic", "valve.manual")),
    Part(0.6, (w.insist,), API, ("tub", "water.hysteresis")),
    Part(0.4, (w.insist,), API, ("lamp", "channel2.brightness")),
    Part(0.4, (w.insist,), API, ("oxygen", "settings.low_limit_time")),
)


def company(world):
    """A coroutine for each client of this run."""
    for number, part in enumerate(PARTS):
        rng = world.random(f"client {number}")
        if rng.random() < part.chance:
            behaviour, protocol = rng.choice(part.behaviours), rng.choice(part.protocols)
            habit = rng.choice(HABITS)._replace(
                any_unit=rng.random() < 0.7, way=rng.randrange(len(WRITES))
            )
            if behaviour.__name__ in world.without:
                continue
            if protocol in API:
                habit = habit._replace(reconnects=True)
            if protocol is Rtu and world.has("rtu_echo", 0.4):
                habit = habit._replace(echo=rng.choice(ECHO_DELAYS))
            world.note(f"{behaviour.__name__} {part.target} over {protocol.__name__}: {habit}")
            client = Client(world, protocol, habit, rng, f"{part.network}{number + 2}")
            yield behaviour(client, *part.target)
