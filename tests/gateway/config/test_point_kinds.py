"""A further kind of point is one function. All that serves points must then have it."""

from base64 import b64encode
from datetime import UTC, datetime

import aiohttp
import pytest
from asyncua import ua

from gateway.config import point_kinds
from gateway.config.load import load_site
from gateway.config.point_kinds.source import PointSource
from gateway.core.callers import Role
from southbound import Measurement
from tests.end_to_end.clients import SERVERS, mbpoll, reads, scada
from tests.support.command import gateway
from tests.support.rig import Rig, plant
from tests.support.waiting import until

ALWAYS = datetime(2000, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
LOGIN = {"Authorization": "Basic " + b64encode(b"vera:correct horse").decode()}
SITE = """
web: {listen: '127.0.0.1:$web'}
lines:
  bus:
    port: $tmp/bus
    devices:
      toy1: {driver: toy, address: 1, unit: 1, mapping: m.csv}
      toy2: {driver: toy, address: 2, unit: 2, mapping: m.csv, poll: 7s}
"""
MAPPING = """
point,register,type,history,alarm
temperature,0,int16,,
constant.n258,1,uint16,yes,>200
"""


def constants(_driver, rows):
    """A kind whose points are made by the mapping's own rows."""
    for row in rows:
        if number := row.point.partition("constant.n")[2]:
            yield PointSource(Measurement(row.point, int, "A constant"), initial=int(number))


@pytest.fixture(autouse=True)
def third_kind(monkeypatch):
    monkeypatch.setattr(point_kinds, "KINDS", [*point_kinds.KINDS, constants])


async def test_every_server_alarms_history_and_exports_have_it(tmp_path):
    async with plant(tmp_path, SERVERS + SITE, m_csv=MAPPING) as rig, rig.gateway() as runtime:
        assert await reads(rig, 1, 1, 258)
        assert await mbpoll(rig, 1, 1, 5) == "Illegal data address"
        async with scada(rig) as node:
            constant = node("toy1.constant.n258")
            assert await constant.read_value() == 258
            with pytest.raises(ua.uaerrors.BadNotWritable):
                await constant.write_value(5)
            recorded = await until(lambda: constant.read_raw_history(*ALWAYS, return_bounds=False))
            assert [each.Value.Value for each in recorded] == [258]
        runtime.users.add("vera", "correct horse", Role.VIEWER)
        url = f"http://127.0.0.1:{rig.ports['web']}/api/v1/devices/toy1/values"
        async with aiohttp.request("GET", url, headers=LOGIN) as reply:
            shown = (await reply.json())["values"]["constant.n258"]
        assert (shown["value"], shown["quality"], shown["alarm"]) == (258, "good", "high")
        assert await runtime.devices["toy1"].read_now(["constant.n258"]) == {"constant.n258": 258}
    exported = (await gateway("map", rig.path, "--json")).json
    assert [row["register"] for row in exported if row["point"] == "constant.n258"] == [1, 1]


def test_devices_with_one_mapping_share_a_catalogue_and_keep_their_own_periods(tmp_path):
    rig = Rig(tmp_path)
    rig.save(SITE, m_csv=MAPPING)
    first, second = load_site(rig.path).devices
    assert first.catalogue is second.with_new_driver().catalogue
    assert [[*plan.polling.periods.values()] for plan in (first, second)] == [[1], [7]]
