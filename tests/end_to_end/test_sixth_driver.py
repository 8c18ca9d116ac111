import shutil
import sys
from pathlib import Path

from southbound import SimulatedLine
from tests.end_to_end.clients import reads
from tests.support.rig import ROOT, Rig, run
from tests.support.waiting import until

PACKAGE = Path(__file__).with_name("sixth_driver")
SITE = """
modbus: {listen: '127.0.0.1:$modbus'}
lines:
  tank: {port: $tmp/tank, devices: {tank1: {driver: gauge, address: 5, unit: 6, mapping: tank.csv}}}
"""


class Gauge(SimulatedLine):
    def hear(self, data):
        if data == b"?5 level 0*7B77DA64\n":
            self.say(b"!5 level 734*13F74503\n")


async def test_a_driver_from_another_package_is_read_over_modbus(tmp_path):
    source, target = shutil.copytree(PACKAGE, tmp_path / "source"), tmp_path / "installed"
    pip = (sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation")
    code, _, errors = await run(*pip, "--target", target, source)
    assert code == 0, errors
    rig = Rig(tmp_path)
    rig.save(SITE, tank_csv="point,register,type,scale\nlevel,0,int16,0.1")
    async with Gauge([]) as gauge, rig.process(PYTHONPATH=f"{ROOT}:{target}"):
        gauge.on_pty(tmp_path / "tank")
        await until(lambda: reads(rig, 6, 0, 734))


def test_the_manual_shows_this_driver():
    assert (PACKAGE / "tank_gauge.py").read_text() in (ROOT / "docs/drivers.md").read_text()
