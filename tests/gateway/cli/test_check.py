import json

from jsonschema import Draft202012Validator

from tests.support.rig import ENVIRONMENT, cli

GOOD = """\
version: 1
lines:
  boiler:
    port: COM1
    devices:
      heat: {driver: art01, address: 5, poll: 10ms}
"""
BAD = """\
version: 1
modbus: {stale: hodl}
lines:
  boiler:
    prot: COM1
    devices:
      toy1: {driver: toy, address: 1, unit: 1, pol: 2s, mapping: m.csv}
      toy2: {driver: toy, address: 1, unit: 1}
      "\\e[2J": {driver: pwm}
"""
MAPPING = """\
point;register;type;scale;access;discription
temprature;0;int16
temperature;40001
overheat;1;bool;;rw
limit.low;1;int16;0,001;rw
"""


def save(folder, text):
    (folder / "m.csv").write_text(MAPPING, encoding="utf-16")
    (folder / "site.yaml").write_text(text, encoding="utf-8")
    return folder / "site.yaml"


async def test_every_problem_is_reported_at_once_with_file_line_and_fix(tmp_path):
    code, output, errors = await cli("check", save(tmp_path, BAD).name, "--json", cwd=tmp_path)
    result = json.loads(output)
    assert (code, errors, result["ok"]) == (1, "", False)
    expected = [
        ("site.yaml", 2, "`modbus.stale` is not known"),
        ("site.yaml", 4, "port` is missing"),
        ("site.yaml", 5, "unknown key"),
        ("site.yaml", 7, "unknown key"),
        ("site.yaml", 8, "same address"),
        ("site.yaml", 8, "overlaps toy1"),
        ("site.yaml", 9, "cannot be a device's name"),
        ("site.yaml", 9, "cannot share a line"),
        ("m.csv", 1, "is ignored"),
        ("m.csv", 2, "has no point"),
        ("m.csv", 3, "looks like a reference"),
        ("m.csv", 4, "is a measurement"),
        ("m.csv", 5, "overflows int16"),
        ("m.csv", 5, "overlaps overheat"),
    ]
    for problem, (file, line, words) in zip(result["problems"], expected, strict=True):
        assert (problem["file"], problem["line"]) == (file, line)
        assert words in problem["cause"] and problem["fix"]


async def test_a_warning_does_not_fail_the_check_and_the_load_is_shown(tmp_path):
    code, output, _ = await cli("check", save(tmp_path, GOOD).name, cwd=tmp_path)
    warning, load, summary = output.splitlines()
    assert code == 0
    assert warning.startswith("site.yaml:3: warning: the poll rates of boiler cannot be met")
    assert load.startswith("line boiler: 1 device at 9600 baud, load ")
    assert summary == "site.yaml: no errors, 1 warning"


async def test_text_that_the_terminal_cannot_show_is_escaped(tmp_path):
    site = save(tmp_path, GOOD.replace("heat", "котёл"))
    code, output, _ = await cli("check", site, env=ENVIRONMENT | {"PYTHONIOENCODING": "cp1252"})
    assert code == 1
    assert r"site.yaml:6: '\u043a" in output


async def test_bad_files_stop_start_up_without_a_traceback(tmp_path):
    code, _, errors = await cli("run", save(tmp_path, BAD).name, cwd=tmp_path)
    assert code == 1
    assert "site.yaml:7: unknown key `toy1.pol`; did you mean `poll`?\n" in errors
    assert "m.csv:2: toy has no point 'temprature'; did you mean `temperature`?\n" in errors
    assert "Traceback" not in errors and "\x1b" not in errors
    assert not (tmp_path / "state").exists()


async def test_the_schema_knows_drivers_from_other_packages():
    code, output, _ = await cli("schema")
    device = {"driver": "toy", "address": 1}
    site = {"version": 1, "lines": {"a": {"port": "COM1", "devices": {"d": device}}}}
    assert code == 0
    assert Draft202012Validator(json.loads(output)).is_valid(site)
