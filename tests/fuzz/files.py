"""Targets for the readers of users' files. Each returns something true for a file that it took."""

import contextlib
import csv
import io
import re
import zipfile
from datetime import time
from functools import cache
from pathlib import Path

import openpyxl

from gateway.commissioning.backup import file as backup_file
from gateway.commissioning.device import session
from gateway.config.devices import SHIPPED
from gateway.config.load import check_site
from gateway.config.mapping.reader import read_mapping
from gateway.config.mapping.rules import resolve
from gateway.formats.problems import ConfigError
from gateway.formats.tables import read_table
from gateway.formats.yaml_text import parse_yaml
from gateway.modbus.registers.codec import codec_for
from southbound import InvalidValue, load_driver
from southbound.pwm import frames, schedule
from southbound.pwm.codecs import DARK
from southbound.pwm.points import MAX_CHANNELS, MAX_RECORDS
from tests.fuzz import scratch
from tests.fuzz.protocols import PROTOCOLS
from tests.fuzz.target import Target, pack, pick, unpack

ROOT = Path(__file__).parents[2]
DRIVERS = [load_driver(protocol.name).example() for protocol in PROTOCOLS]
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1251")
EVERY_COLUMN = """\
# version: 1
point;register;reference;type;scale;offset;order;bit;access;min;max;node;description;deadband;poll;history;alarm
water.setpoint;0x10;40017;int16;0,1;-5;BADC;;rw;20;32;pool.target;"Вода; ""тёплая""!";0.5;500ms;yes;<22 >30
command.stop;;400020;bool;;;;3;rw
display.line1;30;;STRING[40]
clock;60;;time;;;CDAB;;rw
"""  # noqa: E501
OTHER_HEADINGS = (
    "point;Адрес;Тип;Коэф.;Доступ;Мин;Опрос, мс\nwater.setpoint;%MW3;Long;x0,1;Чт/Зап;20;500\n"
    "command.stop;40001.3;-\n",
    "Tag Name,Address,Data Type,Client Access,Scan Rate,Scaling,Raw Low,Raw High,Scaled Low,"
    "Scaled High,Clamp High\nwater.setpoint,400004,Short,R/W,100,Linear,0,400,0,40,1\n"
    "display.line1,H4000A.40L,String,RO\n",
    "group,name,address,attribute,type,decimal\ng,water.setpoint,1!400001#BL,Read Write,FLOAT,0\n",
    "device,point,unit,register,node_id,device_base\na,mode,1,105,ns=2;s=a.mode,100\n",
)
SCHEDULES = (
    "6:00,0,0\n18:00,75.5,100\n",
    "Lights\nВремя;канал 2;ch1 (%);note\n6:00 am;10,5%;0;dawn\n11:30:00 PM;0;100\n",
)
EVERY_SECTION = """\
version: 1
timezone: Europe/Minsk
x-heat: &heat {driver: art01, poll: 500ms, write_budget: 60/min, clock_sync: true}
modbus:
  listen: "[::1]:5020"
  readers: [127.0.0.0/8]
  encoding: cp1251
  slots: {heat: 300}
  watchdogs:
    plc: {heartbeat_register: 300, timeout: 5s, setpoints: {heat: {valve.manual: off}}}
lines:
  bus:
    port: ports/bus
    baud: 9600
    timeout: 2s
    devices:
      heat:
        <<: *heat
        address: 0x05
        unit: 1
        base: 0x100
        mapping: art01.csv
        options: {eeprom_points: [{name: slope, address: 0x120, format: char}]}
"""


def shipped_rows(driver):
    """The header and a sample: small inputs mutate better."""
    header, *rows = (SHIPPED / f"{driver.name}.csv").read_text(encoding="utf-8").splitlines()
    return "\n".join([header, *rows[:: len(rows) // 12]])


def check_table(data):
    with contextlib.suppress(ConfigError):
        rows = read_table(data, "table").rows
        lines = [row.line for row in rows]
        assert lines == sorted(set(lines))
        for row in rows:
            assert row.cells[-1]
            assert all(cell == cell.strip() for cell in row.cells)
        return rows


def table_seeds():
    for text in (EVERY_COLUMN, *SCHEDULES, "sep=|\na|b\n", *map(shipped_rows, DRIVERS)):
        yield from (text.encode(encoding) for encoding in ENCODINGS)
    yield workbook()


@cache
def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in csv.reader(shipped_rows(DRIVERS[0]).splitlines()[:4]):
        book.active.append([int(cell) if cell.isdigit() else cell for cell in row])
    book.active.append([time(6), 0.755, True])
    book.active["B5"].number_format = "0.0%"
    book.create_sheet("Notes").sheet_state = "hidden"
    book["Notes"]["A1"] = "=1+1"
    book.save(file)
    return file.getvalue()


@cache
def workbook_parts():
    with zipfile.ZipFile(io.BytesIO(workbook())) as book:
        return [(name, book.read(name)) for name in book.namelist() if "theme" not in name]


def check_workbook(data):
    """The input is one part of a sound archive, or it would rarely get past the ZIP's CRC."""
    (part,), _ = unpack(data, 1)
    replaced, file = pick(workbook_parts(), part)[0], io.BytesIO()
    with zipfile.ZipFile(file, "w") as book:
        for name, content in workbook_parts():
            book.writestr(name, data[1:] if name == replaced else content)
    return check_table(file.getvalue())


def workbook_seeds():
    return (pack([part], [content]) for part, (_, content) in enumerate(workbook_parts()))


def check_mapping(data):
    (driver,), _ = unpack(data, 1)
    try:
        table = read_mapping(data[1:], "mapping")
    except ConfigError:
        return None
    resolved = resolve(table, pick(DRIVERS, driver))
    if not all(problem.warning for problem in (*table.problems, *resolved.problems)):
        return None
    for row in resolved.rows:
        if row.address is not None:
            assert 0 <= row.address <= 0x10000 - row.size
            assert codec_for(row).size == row.size
    return resolved.rows


def mapping_seeds():
    for number, driver in enumerate(DRIVERS):
        yield pack([number], [shipped_rows(driver).encode()])
        if driver.name == "navigator":
            yield from (pack([number], [t.encode()]) for t in (EVERY_COLUMN, *OTHER_HEADINGS))


def check_schedule(data):
    (channels,), _ = unpack(data, 1)
    channels = 1 + channels % MAX_CHANNELS
    with contextlib.suppress(ConfigError, InvalidValue):
        entries = schedule.read_schedule(read_table(data[1:], "schedule"), channels)
        minutes = [entry.minute for entry in entries]
        assert 2 <= len(entries) <= MAX_RECORDS
        assert minutes == sorted(set(minutes))
        for minute, levels in entries:
            assert 0 < minute < 24 * 60
            assert len(levels) == channels
            assert all(0 <= level <= DARK for level in levels)
            assert list(frames.split(frames.schedule_record(minute, levels)))
        return entries


def is_plain(value):
    if isinstance(value, dict):
        return all(isinstance(key, str) and is_plain(each) for key, each in value.items())
    return all(map(is_plain, value)) if isinstance(value, list) else isinstance(value, str | None)


def check_yaml(data):
    with contextlib.suppress(ConfigError):
        document = parse_yaml(data, "site.yaml", scratch.ENVIRONMENT)
        assert is_plain(document.value)
        return not document.problems


def check_site_file(data):
    with scratch.fenced():
        report = check_site(scratch.folder() / "site.yaml", data, scratch.read_inside)
    assert (report.site is None) == any(not problem.warning for problem in report.problems)
    for problem in report.problems:
        str(problem).encode()  # it can be printed
    return report.site


def site_seeds():
    yield EVERY_SECTION.encode()
    for path in (SHIPPED / "demo.yaml", *sorted(ROOT.glob("deploy/**/site.yaml"))):
        yield path.read_bytes()
    for page in sorted(ROOT.glob("docs/**/*.md")):
        for example in re.findall(rb"(?s)```yaml\n(.*?)```", page.read_bytes()):
            yield example if b"version:" in example else b"version: 1\n" + example


@cache
def demo_devices():
    site = check_site_file((SHIPPED / "demo.yaml").read_bytes())
    targets = (
        session.Target(site, line, plan, reach=None) for line in site.lines for plan in line.devices
    )
    return [target for target in targets if backup_file.setting_names(target.driver)]


def check_backup(data):
    (device,), _ = unpack(data, 1)
    target, path = pick(demo_devices(), device), scratch.folder() / "backup.yaml"
    path.write_bytes(data[1:])
    with contextlib.suppress(ConfigError):
        backup = backup_file.load(path, target)
        assert isinstance(backup.serial_number, str | None)
        for name, value in backup.settings.items():
            point = target.driver.points[name]
            with contextlib.suppress(InvalidValue):
                assert type(point.accept(value)) is point.type
        return backup.settings


def backup_seeds():
    for number, target in enumerate(demo_devices()):
        held = target.driver.simulator().held()
        names = [n for n in backup_file.setting_names(target.driver) if held.get(n) is not None]
        sample = {name: held[name] for name in names[:: 1 + len(names) // 15]}
        contents = backup_file.Contents({"serial_number": 7}, sample)
        yield pack([number], [backup_file.dump(target, contents).encode()])


TARGETS = {
    "table": Target(check_table, table_seeds),
    "workbook": Target(check_workbook, workbook_seeds),
    "mapping": Target(check_mapping, mapping_seeds),
    "schedule": Target(check_schedule, lambda: (pack([1], [t.encode()]) for t in SCHEDULES)),
    "yaml": Target(check_yaml, site_seeds),
    "site": Target(check_site_file, site_seeds),
    "backup": Target(check_backup, backup_seeds),
}
