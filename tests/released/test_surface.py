import ast

import pytest

from tests.released import RELEASES, record
from tests.released.python_surface import parameters, python_names
from tests.released.served_surface import observe, sections
from tests.released.surface import SECTIONS, surface

# In which section a loss must show, a text that is taken from what the gateway said, and the entry.
LOSSES = (
    ("replies", "'uptime'", "GET /api/v1/status 200 $"),
    ("replies", "'quality'", "GET /api/v1/devices/{}/values 200 $.values.*"),
    ("outputs", "'thumbprint'", "gateway cert list $[]"),
    ("alarms", "/Alarms/offline", "pwm/Alarms/offline"),
    ("alarms", "/Alarms/history", "/Alarms/history"),
    ("alarms", "/ActiveState/Id", "pool/Alarms/water.setpoint.high"),
    ("metrics", "gateway_line_up", "gateway_line_up"),
    ("metrics", "outcome=", "gateway_device_writes_total"),
)


def lost(release, section, today):
    released = record.load_section(release, section)
    assert released, f"{release.name} has no {section}"
    return record.breaks(released, today)


async def test_todays_surface_holds_all_that_was_released(tmp_path):
    today = await surface(tmp_path)
    assert RELEASES
    for release in RELEASES:
        for section in SECTIONS:
            assert lost(release, section, today[section]) == [], f"{release.name} {section}"


async def test_a_running_gateway_shows_all_that_was_released_and_a_loss_is_noticed(tmp_path):
    """One test, since it takes seconds to see it all."""
    seen = await observe(tmp_path)
    for section, today in sections(seen).items():
        for release in RELEASES:
            assert lost(release, section, today) == [], f"{release.name} {section}"
    for section, text, key in LOSSES:
        said = repr(getattr(seen, section)).replace(text, text.upper())
        today = sections(seen._replace(**{section: ast.literal_eval(said)}))[section]
        for release in RELEASES:
            assert any(line.startswith(f"{key}: ") for line in lost(release, section, today)), text


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_a_record_has_the_reply_of_each_route_and_the_json_of_each_command(release):
    replies, outputs = (record.load_section(release, name) for name in ("replies", "outputs"))
    for path, methods in record.load_section(release, "routes").items():
        for method in {*methods} - {"HEAD"}:
            assert f"{method} {path} 200" in replies
    for command, flags in record.load_section(release, "commands").items():
        assert "--json" not in flags or any(key.startswith(f"{command} $") for key in outputs)


@pytest.mark.parametrize(
    ("removed", "key"),
    [
        ("southbound.Driver.mask", "southbound.driver.Driver.mask"),
        ("southbound.Device.overhear", "southbound.device.Device.overhear"),
        ("southbound.Point.accept", "southbound.points.Setpoint.accept"),
        ("pydantic.BaseModel.model_dump", "southbound.driver.Options inherits"),
    ],
)
def test_a_removed_method_is_noticed(monkeypatch, removed, key):
    monkeypatch.delattr(removed)
    today = python_names()
    lines = [line for release in RELEASES for line in lost(release, "python", today)]
    assert any(line.startswith(f"{key}: ") for line in lines)


@pytest.mark.parametrize(
    ("key", "old", "new", "kept"),
    [
        ("gateway run", "--verbose", "--quiet --verbose", True),
        ("gateway run", "--quiet --verbose", "--verbose", False),
        ("pwm 00018", "level int16 r w", "level int16 r", False),
        ("pwm span", "0 48", "0 48", True),
        ("pwm span", "0 48", "0 49", False),
        ("Driver abstract", "read", "read write", False),
    ],
)
def test_entries_may_only_grow_and_demands_may_not(key, old, new, kept):
    assert (not record.breaks({key: old.split()}, {key: new.split()})) is kept


@pytest.mark.parametrize(
    ("function", "kept"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, d=3, *, e=4, c=2: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda b=1, a=0, *, c=2: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
    ],
)
def test_a_signature_must_take_every_call_that_it_took(function, kept):
    released = {"f()": ["a", "b=", "*", "c="]}
    assert (not record.breaks(released, {"f()": parameters(function)})) is kept


def test_a_renamed_parameter_must_keep_both_its_names():
    key = "southbound.device.Device.overhear()"
    for function in (lambda self, connection, data: 0, lambda self, wire, data: 0):
        today = python_names() | {key: parameters(function)}
        assert any(lost(release, "python", today) for release in RELEASES)
