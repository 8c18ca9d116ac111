"""A read of dozens of exchanges, on a line that is shared."""

from itertools import groupby

from southbound.art01.archive import START
from southbound.art01.frames import unpack
from tests.support.rig import plant

TWO_UNITS = """
lines:
  bus:
    port: $tmp/bus
    baud: 57600
    devices:
      first: {driver: art01, address: 1, mapping: newest.csv}
      second: {driver: art01, address: 2, mapping: newest.csv}
"""


async def test_two_archive_searches_take_turns_and_both_find_the_newest_record(tmp_path):
    point = "archive.newest.temperature1"
    options = {"simulate": {"paced": True}, "newest_csv": f"point\n{point}\n"}
    async with plant(tmp_path, TWO_UNITS, **options) as rig:
        rig.units["first"].set(point, 11)
        rig.units["second"].set(point, 22)
        async with rig.gateway() as runtime:
            cells = [device.store.points[point] for device in runtime.devices.values()]
            assert [cell.value for cell in cells] == [11, 22]
            frames = runtime.lines["bus"].line.frames()
    requests = [unpack(frame.data) for frame in frames if frame.outgoing]
    searching = [r.address for r in requests if int.from_bytes(r.parameter) >= START]
    assert len(list(groupby(searching))) > 2
