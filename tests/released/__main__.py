"""`python -m tests.released COMMIT`, on the released commit, completes the folder COMMIT.

First put into it a site.yaml and its .csv mappings: those of the last release, with any new key
or column. What the release itself stores and serves is added here, and is never rewritten.
"""

import asyncio
import csv
import json
import sys
import tempfile
from pathlib import Path

import openpyxl

from tests.released import record
from tests.released.served_surface import observe, sections
from tests.released.surface import surface
from tests.released.write_state import write_state
from tests.support.command import gateway, one_device
from tests.support.rig import ROOT, plant

# With what is changed before the backup. An ART-01 has no settings.
BACKED_UP = {
    "navigator": ["water.setpoint=31.5"],
    "on2": ["settings.pressure_sensor=contact, normally open"],  # no command selects `analog`
    "pwm": ["pwm_divider=77"],
    "rtm03": ["circuit1.curve.max_temperature=81.5"],
}
LIGHTS = """point,register,type,scale,access,max
status.online,0,uint16,,r,
channel1.brightness,1,int16,0.01,rw,80"""


async def write_release(release, scratch):
    served = sections(await observe(_made(scratch / "served")))
    _write_workbook(release / "lights.xlsx")
    _write_json(release / "expected.json", await write_state(release, scratch / "site"))
    for driver in BACKED_UP:
        await _write_backup(_made(release / "backups"), driver, _made(scratch / driver))
    record.save(release / "surface", served | await surface(_made(scratch / "surface")))


def _made(folder):
    folder.mkdir(exist_ok=True)
    return folder


def _write_json(path, content):
    """A line for each item of a list or a mapping."""

    def lines(value):
        if isinstance(value, dict):
            return "{\n" + ",\n".join(f'"{k}": {lines(v)}' for k, v in value.items()) + "\n}"
        if isinstance(value, list) and value and isinstance(value[0], list):
            return "[\n" + ",\n".join(map(lines, value)) + "\n]"
        return json.dumps(value, ensure_ascii=False)

    path.write_text(lines(content) + "\n", encoding="utf-8")


def _write_workbook(path):
    book = openpyxl.Workbook()
    for row in csv.reader(LIGHTS.splitlines()):
        book.active.append([float(cell) if cell[:1].isdigit() else cell or None for cell in row])
    book.save(path)


async def _write_backup(backups, driver, folder):
    file = backups / f"{driver}.yaml"
    async with plant(folder, one_device(driver)) as rig:
        await gateway("write", rig.path, "dev", *BACKED_UP[driver])
        await gateway("backup", rig.path, "dev", file)
        held = rig.units["dev"].held()
    lines = file.read_text("utf-8").partition("\nsettings:\n")[2].splitlines()
    restored = (line for line in lines if line[0] == " " and "service: not restored" not in line)
    names = [line.split(":")[0].strip() for line in restored]
    _write_json(file.with_suffix(".json"), {name: held[name] for name in names})


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    target = Path(__file__).parent / sys.argv[1]
    if not (target / "site.yaml").exists() or (target / "surface").exists():
        sys.exit(f"{target} must hold a site.yaml, and no record yet")
    sys.path.append(str(ROOT / "tests/support/plugins"))
    with tempfile.TemporaryDirectory() as temporary:
        asyncio.run(write_release(target, Path(temporary)))
