import json
import weakref
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.config import devices
from gateway.config.load import check_site, load_site
from gateway.config.sections.modbus import ModbusSection
from gateway.formats.problems import ConfigError
from southbound import Block, Measurement, Pace
from tests.gateway.config.reports import only_problem, rows_of
from tests.support.toy import ToyDriver

TOY = "driver: toy, address: 1"
STATION = "driver: on2, address: 0A1B2C3D4E5F"
POOL = "driver: navigator, address: 1, options: {access_code: 00123456}"


def line(*devices, port="COM1", keys=""):
    """The line's name is on line 3 of the file, its keys on 5, and its devices from 7 on."""
    rows = "".join(f"      d{n}: {{{device}}}\n" for n, device in enumerate(devices, 1))
    return f"lines:\n  a:\n    port: {port}\n    {keys}\n    devices:\n{rows}"


def test_ids_and_codes_keep_their_zeros(check):
    pool = next(check(line(POOL)).site.devices)
    assert pool.driver.options.access_code.get_secret_value() == "00123456"
    station = next(check(line("driver: on2, address: 000000001E10")).site.devices)
    assert station.driver.address == "000000001E10"


def test_empty_keys_mean_their_defaults(check):
    site = check("modbus:\nstate:\n" + line("driver: pwm, poll: , options: {sunday_is_7: }")).site
    assert (site.modbus, site.opcua, site.state.name) == (ModbusSection(), None, "state")
    assert next(site.devices).with_new_driver().driver.options.sunday_is_7 is False


def test_relative_paths_start_at_the_site_file(check, tmp_path):
    site = check("state: s\n" + line(TOY + ", base: 0x10", port="./tty")).site
    assert (site.state, site.lines[0].port) == (tmp_path / "s", str(tmp_path / "tty"))
    assert next(site.devices).section.base == 16


def test_anchors_can_live_under_own_keys(check):
    site = check("x-toy: &toy {driver: toy, poll: 2s}\n" + line("<<: *toy, address: 7")).site
    assert next(site.devices).section.poll == 2


@pytest.mark.parametrize(
    ("text", "at", "words"),
    [
        ("modbs:\n" + line(TOY), 2, "did you mean `modbus`?"),
        ("modbus: {lisen: 'a:1'}\n" + line(TOY), 2, "did you mean `listen`?"),
        ("modbus: off\n" + line(TOY), 2, "must hold keys"),
        ("modbus: {writers: [plc]}\n" + line(TOY), 2, "10.0.0.0/24"),
        ("web: {listen: [localhost, 70000]}\n" + line(TOY), 2, "use 65535 or less"),
        (line(TOY + ", write_budget: [0, 60]"), 7, "use 1 or more"),
        (line(TOY + ", write_budget: [60, 0]"), 7, "use more than 0"),
        ("timezone: Minsk\n" + line(TOY), 2, "Europe/Minsk"),
        ("timezone: Europe\n" + line(TOY), 2, "timezone"),
        ("state: x", 1, "`lines` is missing"),
        ("lines: [a]", 2, "must hold keys"),
        (line(), 6, "`lines.a.devices` is missing"),
        (line(TOY, keys="parity: 8E1"), 5, "use 'none', 'even' or 'odd'"),
        (line(TOY, keys="baud: 9"), 5, "use 50 or more"),
        (line(TOY, keys="timeout: 0"), 5, "use more than 0"),
        (line(TOY, port="udp://a:1"), 4, "tcp://host:4001"),
        (line(TOY, port="tcp://a:70000"), 4, "the port cannot be used"),
        (line(TOY + ", pol: 1s"), 7, "did you mean `poll`?"),
        (line(TOY + ", poll: soon"), 7, "such as 500ms"),
        (line(TOY + ", unit: 248"), 7, "use 247 or less"),
        (line(TOY + ", mapping: none.csv"), 7, "none.csv cannot be read"),
        (line(TOY + ", mapping: ."), 7, "not a regular file"),
        (line(TOY + ", clock_sync: true"), 7, "no clock"),
        (line("driver: art1"), 7, "did you mean `art01`?"),
        (line("address: 1"), 7, "`d1.driver` is missing"),
        (line(TOY, "driver: toy, address: 100"), 8, "from 1 to 99"),
        (line("driver: pwm, address: 1"), 7, "remove `address`"),
        (line("driver: pwm, options: {chanels: 2}"), 7, "did you mean `channels`?"),
        (line("driver: navigator, address: 1"), 7, "`d1.options.access_code` is missing"),
        (line(TOY).replace("d1", "d.1"), 7, "cannot be a device's name"),
        (line(TOY).replace(" a:", " ../a:"), 3, "cannot be a line's name"),
        (line(TOY, "driver: toy, address: 0x01"), 8, "same address as d1"),
        (line(TOY, "driver: pwm"), 8, "cannot share a line"),
        (line(TOY, "driver: rtm03, address: 0"), 8, "or another address"),
        (line(TOY, STATION, port="listen://127.0.0.1:1"), 8, "only on2 devices"),
        (line(STATION, STATION, port="listen://127.0.0.1:1"), 8, "same address"),
        (line(TOY, POOL), 3, "usual baud (d1 9600, d2 19200)"),
        (line(TOY + ", unit: 1", "driver: toy, address: 2, unit: 1, base: 12"), 8, "`base` of 13"),
        (line(TOY + ", unit: 1, base: 65524"), 7, "at most 65523"),
        ("modbus: {gateway_unit: 9}\n" + line(TOY + ", unit: 9"), 8, "the gateway's own"),
        ("modbus:\n  slots:\n    d2: 300\n" + line(TOY), 4, "no device 'd2'"),
        ("web: {listen: '0.0.0.0:1'}\n" + line(TOY, port="listen://localhost:1"), 5, "as `web`"),
        (line(TOY) + "  b: {port: com1, devices: {e: {driver: pwm}}}", 8, "same port as line a"),
        (line(TOY) + "  b: {port: COM2, devices: {D1: {driver: pwm}}}", 8, "d1, on line 7"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_errors(check, text, at, words):
    only_problem(check(text), at, "site.yaml", words)


@pytest.mark.parametrize(
    "text",
    [
        line(TOY, POOL, keys="baud: 19200"),
        line(TOY, "driver: art01, address: 1, clock_sync: true"),
        line(STATION, STATION.replace("5F", "60"), port="listen://127.0.0.1:1"),
        line(TOY + ", unit: 1", "driver: toy, address: 2, unit: 1, base: 13"),
    ],
    ids=["one baud", "one address, two protocols", "dialling in", "one unit"],
)
def test_devices_that_may_share(check, text):
    report = check(text)
    assert (report.problems, len(report.site.lines[0].devices)) == ([], 2)


def test_a_link_to_a_port_is_the_same_port(check, tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "tty")
    text = line(TOY, port="./tty") + "  b: {port: ./by-id, devices: {e: {driver: pwm}}}"
    only_problem(check(text), 8, "same port")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "the file is empty"),
        (b"point,register", "not a site file"),
        (b"lines: {}", "start with `version: 1`"),
        (b"version: 2\nnew_key: 1", "upgrade the gateway"),
    ],
)
def test_files_that_are_not_version_1(data, words):
    only_problem(check_site(Path("site.yaml"), data), 1, words)


def test_load_site_raises_the_errors_alone(check, tmp_path):
    check(line(TOY + ", mapping: m.csv"), m_csv="point,regster\nfun,1")
    with pytest.raises(ConfigError, match=r"^\S*m.csv:2: toy has no point 'fun'; did you .*$"):
        load_site(tmp_path / "site.yaml")


def test_a_drivers_bad_names_are_told_once(check, monkeypatch):
    block = Block("live", Pace.LIVE, (Measurement("Bad Name", int, ""),))
    monkeypatch.setattr(ToyDriver, "blocks", (*ToyDriver.blocks, block))
    only_problem(check(line(TOY, "driver: toy, address: 2")), 7, "'Bad Name'")


@pytest.mark.parametrize(
    "keys",
    [
        "options: {access_code: s3cret}",
        "options: {access_code:s3cret}",
        "options: {access_code s3cret}",
        "options: {acess_code: s3cret}",
        "options: {access_code: [s3cret]}",
        "options: {access_code: *s3cret}",
        "options: {access_code: !s3cret }",
        "options: {access_code: !s3cret!x }",
        "options: {access_code: 'a's3cret}",
        "options: {access_code: 1,3cret}",
        "options: access_code=s3cret",
        "options: {access_code: '${CODE}'}",
        "poll: '${CODE}'",
        "mapping: '${CODE}'",
    ],
)
def test_no_message_shows_a_secret(check, monkeypatch, keys):
    monkeypatch.setenv("CODE", "S3cret")
    report = check(line(f"driver: navigator, address: 1, {keys}"))
    assert report.site is None
    assert "3cret" not in repr(report.problems)


def test_variables(check, monkeypatch):
    text = line("driver: navigator, address: 1, unit: '${UNIT}', options: {access_code: '${CODE}'}")
    monkeypatch.setenv("CODE", "00000042")
    monkeypatch.delenv("UNIT", raising=False)
    only_problem(check(text), 7, "UNIT is not set")
    monkeypatch.setenv("UNIT", "5")
    device = next(check(text).site.devices)
    assert device.section.unit == 5
    assert device.driver.options.access_code.get_secret_value() == "00000042"


def test_line_load(check, monkeypatch):
    block = Block("live", Pace.LIVE, (Measurement("t", int, ""),), reply_size=86, request_size=10)
    monkeypatch.setattr(ToyDriver, "blocks", (block,))
    monkeypatch.setattr(ToyDriver, "mapping_file", None)
    monkeypatch.setattr(ToyDriver, "gap", 0.02)
    # 96 bytes take 0.1 s at 9600 baud.
    report = check(line(TOY, "driver: toy, address: 2, poll: 500ms"))
    assert (report.problems, report.site.lines[0].load) == ([], pytest.approx(0.36))
    only_problem(check(line(TOY + ", poll: 100ms")), 3, "cannot be met", "120%", warning=True)
    only_problem(check(line(TOY + ", poll: 140ms")), 3, "may not be met", warning=True)
    assert check(line(TOY + ", poll: 0")).problems == []


def test_a_large_site_reads_and_checks_its_mapping_once(check, monkeypatch):
    calls = []
    for name in ("read_mapping", "resolve"):
        real = getattr(devices, name)
        monkeypatch.setattr(devices, name, lambda *a, real=real: calls.append(1) or real(*a))
    many = (f"driver: on2, address: {n:012}, unit: {n % 200 + 1}, base: {n}0" for n in range(1000))
    report = check(line(*many, port="listen://127.0.0.1:1"))
    assert (report.problems, len(list(report.site.devices)), len(calls)) == ([], 1000, 2)


PLACES = [
    (),
    ("modbus",),
    ("opcua",),
    ("web",),
    ("lines",),
    ("lines", "a"),
    ("lines", "a", "devices"),
    ("lines", "a", "devices", "d"),
    ("lines", "a", "devices", "d", "options"),
]
KEYS = st.sampled_from(
    """version state timezone modbus listen writers lines a port baud devices d driver address
    options mapping unit base poll write_budget eeprom_points""".split()  # noqa: SIM905
)
VALUES = st.recursive(
    st.none() | st.text("01.-:/ a\0${}", max_size=6),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=4,
)


@given(st.lists(st.tuples(st.sampled_from(PLACES), KEYS, VALUES), min_size=1, max_size=4))
def test_any_value_anywhere_gives_a_site_or_errors_with_lines(changes):
    device = {"driver": "art01", "address": "1", "options": {}}
    site = {"version": "1", "modbus": {}, "opcua": {}, "web": {}}
    site["lines"] = {"a": {"port": "COM1", "devices": {"d": device}}}
    for place, key, value in sorted(changes, key=lambda change: -len(change[0])):
        section = site
        for step in place:
            section = section[step]
        section[key] = value
    report = check_site(Path("no-such-folder/site.yaml"), json.dumps(site, indent=1).encode())
    assert (report.site is None) == any(not problem.warning for problem in report.problems)
    assert all(problem.line for problem in report.problems)


def test_equal_rows_are_one_object_from_one_load_to_the_next(check_mapping):
    before = rows_of(check_mapping("point,register\nstatus.online,0\nstatus.age,1\n"))
    after = rows_of(check_mapping("point,register\nstatus.online,0\nstatus.age,2\n"))
    assert after[0] is before[0]
    assert (before[1].address, after[1].address) == (1, 2)


def test_a_table_is_let_go_before_the_next_is_read(check, monkeypatch):
    tables = []

    def read_mapping(*arguments, real=devices.read_mapping):
        assert [table() for table in tables] == [None] * len(tables)
        tables.append(weakref.ref(table := real(*arguments)))
        return table

    monkeypatch.setattr(devices, "read_mapping", read_mapping)
    text = line(TOY + ", mapping: a.csv", "driver: toy, address: 2, mapping: b.csv")
    report = check(text, a_csv="point\nfan", b_csv="point\nlamp")
    assert (report.problems, len(tables)) == ([], 2)
