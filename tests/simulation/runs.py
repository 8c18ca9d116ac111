"""Runs each seed in a child of one warmed-up process, so that no run depends on another."""

import gc
import hashlib
import importlib
import os
import pickle
import pkgutil
import shutil
import signal
import sys
import traceback
from collections import Counter
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric import rsa

from tests.simulation import site
from tests.simulation.machine import stdlib
from tests.simulation.machine.loop import Clock

EPOCH = 1_800_000_000
SECONDS = 300
LONGEST_RUN = 300
"""In real seconds."""
COUNTED = {
    "freeze": "freezes",
    "full disk": "full disks",
    "held bytes": "spells of held bytes",
    "split frames": "spells of split frames",
    "redial": "redials",
    "other units": "visits of other units",
}
"""Faults, and their names in the summary."""


class Result(NamedTuple):
    seed: int
    violations: list
    apart: Counter
    counts: Counter
    digest: str
    """Of all that happened. A replay has the same."""
    story: list


class Runs:
    def __init__(self, folder, without=()):
        """This process's clock is simulated from here on."""
        self._folder, self._clock, self._without = folder, Clock(EPOCH), without
        stdlib.use_clock(self._clock)
        for name in ("gateway", "southbound"):
            for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
                if not module.name.startswith(("gateway.__main__", "gateway.cli", "gateway.demo")):
                    importlib.import_module(module.name)
        stdlib.use_counted_hashes("gateway.", "southbound.transport.")
        self._world = importlib.import_module("tests.simulation.world").World
        self._warm_up()
        gc.freeze()
        gc.disable()  # it would run finalizers at times that no seed fixes

    def start(self, seed, seconds=SECONDS, story=False):
        """A pipe to give to `result`."""
        reading, writing = os.pipe()
        if child := os.fork():
            os.close(writing)
            return child, os.fdopen(reading, "rb")
        try:
            signal.alarm(LONGEST_RUN)
            with os.fdopen(writing, "wb") as pipe:
                pickle.dump(self._run(seed, seconds, story), pipe)
        except BaseException:
            traceback.print_exc()
        finally:
            sys.stderr.flush()
            os._exit(0)

    def result(self, seed, child, pipe):
        with pipe:
            data = pipe.read()
        os.waitpid(child, 0)
        shutil.rmtree(self._folder / str(seed))
        if not data:
            sys.exit(f"The simulation itself failed, with seed {seed}.")
        return pickle.loads(data)

    def _warm_up(self):
        """What every run would spend most of a second on."""
        standard = importlib.import_module("gateway.opcua.stack.standard")
        standard.standard_nodes()
        # OpenSSL draws its own random numbers, so each run is given this key.
        key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
        rsa.generate_private_key = lambda *_, **__: key

    def _run(self, seed, seconds, story):
        folder = self._folder / str(seed)
        (folder / "state").mkdir(0o700, parents=True)
        site.write_user(folder / "state")
        world = self._world(seed, self._clock, folder, self._without)
        world.run(seconds)
        record, verdict = world.record, world.verdict
        events = [
            *world.notes,
            *((request.arrived, f"{request.device} {request}") for request in record.requests),
            *((effect.at, f"*** {effect}") for effect in record.effects),
            *((effect.at, f"*** another {effect}") for effect in record.others.effects),
            *((at, f"{name} misses a frame") for name, ats in record.unheard.items() for at in ats),
        ]
        lines = [f"{at:9.3f} {text}" for at, text in sorted(events, key=lambda event: event[0])]
        links = world.settings["lines"].values()
        counts = record.operations + Counter(
            {
                "seconds": round(self._clock.now - record.lives[0].since),
                "changes at devices": len(record.effects),
                **Counter(f"ended by {life.what}" for life in record.lives[:-1]),
                **Counter(f"told {request.told}" for request in record.requests),
                "rows of history": len(record.history),
                "restores": sum(request.via == "restore" for request in record.requests),
                "slow lines": sum(link["latency"] > 0 for link in links),
                "echoing lines": sum(link["echo"] is not None for link in links),
                **Counter(COUNTED[fault.what] for fault in record.faults if fault.what in COUNTED),
            }
        )
        digest = hashlib.sha256(repr((lines, sorted(counts.items()))).encode()).hexdigest()[:12]
        violations = sorted(verdict.violations.values(), key=lambda violation: violation.at)
        told = [*lines, *record.audit] if story else []
        return Result(seed, violations, verdict.apart, counts, digest, told)
