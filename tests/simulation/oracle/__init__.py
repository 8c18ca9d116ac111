"""Holds the record against the promises. It imports nothing of the gateway or its drivers.

Each stated limit is written out here, so that a change to the product cannot move it unnoticed.
"""

from tests.simulation.oracle import audit, clocks, commands, duties, history, setpoints

CHECKS = (setpoints.check, commands.check, audit.check, clocks.check, history.check, *duties.CHECKS)


def review(record, verdict):
    for check in CHECKS:
        check(record, verdict)
