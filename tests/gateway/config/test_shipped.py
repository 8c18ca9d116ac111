from itertools import pairwise

import pytest

from gateway.config.point_kinds.status import STATUS_POINTS
from southbound import Pace, load_driver
from tests.gateway.config.reports import rows_of
from tests.support.rig import BUILT_IN


@pytest.fixture(params=BUILT_IN)
def shipped(request, check):
    """A driver, and the rows with registers of its shipped mapping, which gives no warning."""
    kind = load_driver(request.param)
    keys = f"address: {kind.example_address or ''}, options: {dict(kind.example_options)}"
    site = f"lines: {{a: {{port: COM1, devices: {{d: {{driver: {kind.name}, {keys}}}}}}}}}"
    rows = [row for row in rows_of(check(site)) if row.address is not None]
    return kind.example(), sorted(rows, key=lambda row: row.address)


def test_it_covers_every_point_that_is_not_service(shipped):
    driver, rows = shipped
    mapped = {row.point: row.access == "rw" for row in rows if row.point not in STATUS_POINTS}
    assert mapped == {name: p.writable for name, p in driver.points.items() if not p.service}


def test_status_and_live_values_come_first_and_contiguous(shipped):
    driver, rows = shipped
    status = [row for row in rows if row.point in STATUS_POINTS and row.type != "text"]
    blocks = [block for block in driver.blocks if block.pace in (Pace.LIVE, Pace.PUSHED)]
    live = [row for row in rows if driver.block_of.get(row.point) in blocks]
    first = status + live
    assert (first[0].point, first[0].address) == ("status.online", 0)
    assert live
    assert all(a.address + a.size == b.address for a, b in pairwise(first))


def test_each_flag_is_a_coil_at_its_own_address_and_each_command_has_a_button(shipped):
    driver, rows = shipped
    for row in rows:
        is_flag = row.type == "bool" or row.point == "status.online"
        assert row.coil == (row.address if is_flag else None)
    commands = [name for name, point in driver.points.items() if point.kind == "command"]
    assert sorted(row.point for row in rows if row.trigger == "write") == sorted(commands)
