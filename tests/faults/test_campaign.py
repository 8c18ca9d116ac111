"""The short runs, against the real command."""

import pytest

from tests.faults import kills, report
from tests.faults.campaign import SHORT, Campaign
from tests.faults.layout import KINDS
from tests.faults.oracle import Told

# Enough to report a line that never recovers, instead of being cut off.
pytestmark = pytest.mark.timeout(400)


async def test_every_promise_holds_through_a_storm_of_faults(tmp_path):
    campaign = await Campaign(tmp_path, SHORT, seed=1).run()
    oracle = campaign.oracle
    assert not oracle.violations, report.figures(campaign)
    writes = [write for each in oracle.writes.values() for write in each]
    assert {name for name, count in oracle.values.items() if count} == set(KINDS)
    assert {write.unit.driver.name for write in writes if write.told is Told.DONE} == set(KINDS)
    assert {write.told for write in writes} == set(Told)
    assert {write.via for write in writes if write.told is Told.DONE} == {"Modbus", "OPC UA"}


async def test_the_state_folder_opens_after_kill_9_and_no_command_runs_twice(tmp_path):
    oracle, commands = await kills.kill_repeatedly(tmp_path, times=2, seed=1)
    assert not oracle.violations
    assert commands
