"""A site may have a thousand units."""

import tracemalloc

from southbound.rtm03 import DRIVER


def in_use(address):
    driver = DRIVER(address)
    assert driver.blocks and driver.points and driver.actions and driver.backup_rules
    return driver


def test_a_driver_keeps_only_a_few_kilobytes_of_its_own():
    in_use(1)
    tracemalloc.start()
    try:
        drivers = [in_use(address) for address in range(1, 201)]
        kept, _peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept / len(drivers) < 4000
