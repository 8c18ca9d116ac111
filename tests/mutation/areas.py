"""What is mutated, and which tests may notice.

They use no real clock, socket or thread, so that a loaded machine cannot fail one.
"""

from typing import NamedTuple


class Area(NamedTuple):
    sources: list[str]
    tests: list[str]


AREAS = {
    "state": Area(
        ["gateway/core/state/files.py", "gateway/core/state/audit*.py"],
        ["tests/gateway/core/state_files"],
    ),
    "writes": Area(
        ["gateway/core/writes/[!ch]*.py", "gateway/core/writes/clock_values.py"],
        ["tests/gateway/core/writes"],
    ),
    "transaction": Area(
        ["southbound/write_transaction.py", "southbound/sent_changes.py", "southbound/deadline.py"],
        [
            "tests/southbound/test_write_transaction.py",
            "tests/southbound/test_careless_drivers.py",
            "tests/southbound/test_deadline.py",
        ],
    ),
    "commands": Area(
        ["gateway/modbus/commands/*.py", "gateway/modbus/write_requests.py"],
        ["tests/gateway/modbus/commands"],
    ),
}
