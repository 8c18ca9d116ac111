import pytest

from gateway.commissioning import ToolError
from gateway.commissioning.scan.estimate import against_silence
from gateway.commissioning.scan.planning import Search, plan
from southbound import LineSettings, SimulatedLine, load_driver
from tests.support.command import gateway
from tests.support.rig import BUILT_IN
from tests.support.virtual_port import Notes, Wire, unit

GV = bytes.fromhex("24 47 56 05 15 FE")
BEL = bytes.fromhex("07 91 17")
CODE = {"access_code": "1A2B3C4D"}
SEARCHES = [
    {"drivers": BUILT_IN, "addresses": ["1", "2"]},
    {"drivers": ["art01"]},
    {"drivers": ["rtm03"], "addresses": ["1"], "timeout": 0.1},
    {"drivers": ["navigator"], "options": CODE},
    {"drivers": ["art01"], "addresses": ["5"], "bauds": [2400, 19200]},
    {"drivers": ["rtm03"], "addresses": ["7"], "parity": "even"},
    {"drivers": ["pwm"], "bauds": [19200]},
]


def harmful(wire):
    """What reached the controller as 0x01, or garbled, so that it may have."""
    reached = [each for each in wire.sent if each[0] >= wire.plugged_in]
    return [sent for _, settings, sent in reached if b"\x01" in sent or settings != wire.at]


def spared(wire, **search):
    if "pwm" in search["drivers"]:
        assert wire.scan(**search) == [("pwm", None)]
    else:
        with pytest.raises(ToolError, match="0x01 turns its lights off; use --driver pwm"):
            wire.scan(**search)
    return not harmful(wire)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(
    "oddity",
    [
        {},
        {"delay": 9.5},
        {"plugged_in": 6},
        {"spoil": lambda reply: BEL},
        {"spoil": lambda reply: reply[:-1] + b"?"},
    ],
    ids=["ready", "slow", "late", "busy", "damaged"],
)
def test_a_controller_hears_nothing_harmful(search, oddity):
    assert spared(Wire(unit("pwm"), **oddity), **search)


@pytest.mark.parametrize("driver", ["art01", "rtm03"])
def test_one_plugged_in_during_the_sweep_is_spared(driver):
    empty = Wire()
    empty.scan(drivers=[driver])
    times = [time for time, _, sent in empty.sent if b"\x01" in sent]
    assert spared(Wire(unit("pwm"), plugged_in=times[0] - 1), drivers=[driver])
    assert spared(Wire(unit("pwm"), plugged_in=times[-1] - 15, delay=9), drivers=[driver])


def test_one_plugged_in_during_a_sweep_at_another_baud_rate_is_asked_at_its_own():
    wire = Wire(unit("pwm"), plugged_in=16)
    assert spared(wire, drivers=["navigator"], options=CODE)
    assert any(settings == (19200, "none") for _, settings, _ in wire.sent)


@pytest.mark.parametrize("at", [(19200, "none"), (9600, "even")])
def test_it_is_also_asked_for_at_the_settings_that_are_swept(at):
    wire = Wire(unit("pwm"), at=at, delay=5)
    with pytest.raises(ToolError, match="--driver pwm"):
        wire.scan(drivers=["rtm03"], bauds=[at[0]], parity=at[1], addresses=["1"])
    assert {sent for _, _, sent in wire.sent} == {GV}


def test_an_answer_in_the_middle_of_a_probe_ends_the_probe():
    wire = Wire(unit("pwm"), plugged_in=9, delay=0.7)
    with pytest.raises(ToolError, match="--driver pwm"):
        wire.scan(drivers=["rtm03"], addresses=["1"])
    assert len(harmful(wire)) == 1  # of two; this is the risk that the manual admits


def test_nothing_harmful_follows_an_answer_that_makes_no_sense():
    wire = Wire(unit("pwm"), spoil=lambda reply: bytes(byte ^ 0x80 for byte in reply))
    assert wire.scan(drivers=["rtm03"], addresses=["1", "3"]) == []
    assert not harmful(wire)
    assert any("address 1: not asked, since something garbled" in note for note in wire.notes)


def test_an_echo_and_a_floating_bus_are_no_controller():
    class Echoing(Wire):
        def answer(self, request):
            return [request + b"\x00", *super().answer(request)]

    assert Echoing(unit("art01", 1)).scan(drivers=["art01"], addresses=["1"]) == [("art01", 1)]


def test_a_harmless_request_waits_for_nobody():
    wire = Wire(unit("art01", 5))
    assert wire.scan(drivers=["art01"], addresses=["5"]) == [("art01", 5)]
    assert wire.elapsed < 1


async def test_no_other_device_is_changed_by_any_request_of_a_scan():
    probes = (await plan(Search("COM1", BUILT_IN, options=CODE), Notes())).probes
    assert len(probes) == 128 + 15 + 255
    for driver in BUILT_IN:
        simulator = unit(driver, load_driver(driver).example_address)
        for second, sent in enumerate([GV, *(probe.sent for probe in probes)]):
            if not (driver == "pwm" and b"\x01" in sent):
                simulator.receive(sent, second)
        assert not simulator.applied


async def test_on_a_real_port():
    class Recording(SimulatedLine):
        heard = b""

        def hear(self, data):
            self.heard += data
            super().hear(data)

    async with Recording([unit("pwm")]) as bus:
        ran = await gateway("scan", bus.on_pty(), "--driver", "rtm03", "--address", 1, code=1)
    assert "PWM lighting controller" in ran.err
    assert bus.heard.replace(GV, b"") == b"" != bus.heard


async def test_a_probe_whose_bytes_cannot_be_foreseen_counts_as_harmful(monkeypatch):
    async def faulty(self, link):
        raise AttributeError

    kind = load_driver("rtm03")
    sound = await against_silence(kind(7), LineSettings())
    monkeypatch.setattr(kind, "connect", faulty)
    assert sound.sent[0] == 7 and 0x01 not in sound.sent
    assert 0x01 in (await against_silence(kind(7), LineSettings())).sent
