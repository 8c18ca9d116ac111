"""Each *.txt file in this folder is a capture, and a test. See docs/first-contact.md."""

import json
from datetime import datetime
from pathlib import Path

import pytest

from gateway.commissioning.capture import file
from gateway.commissioning.capture.replay import replays
from gateway.commissioning.verify.checks import readable_blocks, surveying, verify
from southbound import DeviceError, Link, Pace, load_driver
from southbound.survey import UnitSurvey
from tests.support.unpolled import Wire, on_line

FOLDER = Path(__file__).parent


def check(capture, folder, monkeypatch):
    then = datetime.fromisoformat(capture.entries["started"][0]).replace(tzinfo=None)
    for clock in (UnitSurvey, Link):
        monkeypatch.setattr(clock, "now", lambda self: then)
    expected = capture.entries.get("expect", [])
    assert {each["device"] for each in expected} <= {device.name for device in capture.devices}
    values = {}
    for device in capture.devices:
        own = [each for each in expected if each["device"] == device.name]
        values |= check_device(capture, device, own, folder)
    assert values, "nothing in it can be read"


def check_device(capture, device, expected, folder):
    def played(work):
        unit = replays(capture, load_driver(device.driver))[device.name]
        wire, keys = Wire(unit), {"address": device.address, "options": unit.options}
        return on_line(folder, wire, lambda _, line: work(line, wire), device.driver, **keys)

    values, failures = played(read_all)
    excused = {name for each in expected for name in each.get("failing", ())}
    assert failures.keys() == excused, failures
    for each in expected:
        wanted = each.get("values", {})
        assert {name: values.get(name, "absent") for name in wanted} == wanted
        if wanted := each.get("assumptions"):
            report = played(lambda line, wire: verify(line, "dev"))
            verdicts = {checked.name: checked.verdict for checked in report.assumptions}
            assert {name: verdicts.get(name) for name in wanted} == wanted
    return values


async def read_all(line, wire):
    """The first values of every block, and why any fails that has its replies in the capture."""
    values, failures = {}, {}
    with surveying(line, "dev") as unit:
        for block in readable_blocks(unit):
            try:
                values |= (await unit.read(block.name)).values
            except DeviceError as error:
                if block.pace is Pace.PUSHED:
                    recorded = wire.unit.pushes
                else:
                    recorded = any(wire.unit.replies.get(unit.driver.mask(wire.requests[-1]), ()))
                if recorded:
                    failures[block.name] = str(error)
    return json.loads(json.dumps(values, default=datetime.isoformat)), failures


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.txt")), ids=lambda path: path.stem)
def test_the_driver_understands_what_was_recorded(path, tmp_path, monkeypatch):
    check(file.load(path), tmp_path, monkeypatch)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"#GA0', '"#GA1', "temperature"),
        ('"values": {"mode": 2', '"values": {"mode": 1', "mode"),
        (" << ", " -> ", "absent"),
    ],
)
def test_a_capture_that_the_driver_misreads_fails(tmp_path, monkeypatch, old, new, complaint):
    text = (FOLDER / "pwm-simulated.txt").read_text()
    assert old in text
    with pytest.raises(AssertionError, match=complaint):
        check(file.parse(text.replace(old, new), "spoiled"), tmp_path, monkeypatch)
