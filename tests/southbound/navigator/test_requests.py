"""A request of several steps is finished, or refused whole."""

import asyncio

import pytest

from southbound import Abandoned, Busy, Refused
from southbound.navigator import DRIVER
from tests.support.command import gateway
from tests.support.rig import plant
from tests.support.timeless import errors, play
from tests.support.waiting import until

SERVICING = {"command.stop": True, "filtration.pumps": 3, "command.auto": True}
TWO_UNITS = """
lines:
  bus:
    port: $tmp/bus
    devices:
      one: {driver: navigator, address: 1, options: {access_code: 1A2B3C4D}}
      two: {driver: navigator, address: 3, options: {access_code: 1A2B3C4D}}
"""


def write(values, **variant):
    async def scene(device, wire):
        return errors(await device.write(values)), wire

    return play(DRIVER.example(), scene, **variant)


def test_a_mode_change_longer_than_the_deadline_does_not_leave_the_pumps_off():
    outcomes, wire = write(SERVICING, mode="filtration", change_delay="12")
    assert outcomes == [None] * 3
    assert list(wire.unit.applied) == list(SERVICING.items())
    assert [frame for frame in wire.requests if frame[4:8] not in (b"ENCD", b"SWRD")] == [
        b"*M21STOP1A2B3C4D8554#",
        b"*M21PFLT031A2B3C4D5346#",
        b"*M21AUTO1A2B3C4DC81F#",
    ]


def test_a_mode_change_that_never_ends_does_not_hold_the_line_for_ever():
    outcomes, _ = write(SERVICING, mode="filtration", change_delay="9999")
    assert outcomes == [None, Busy, Abandoned]


@pytest.mark.parametrize(
    ("mode", "values"),
    [
        ("filtration", {"water.setpoint": 20, "filtration.pumps": 3}),
        ("filtration", {"water.setpoint": 20, "command.auto": True}),
        ("stop", {"command.filtration": True, "filtration.pumps": 3}),
        ("stop", {"command.backwash1": True, "command.auto": True}),
    ],
)
def test_a_refusal_that_can_be_foreseen_stops_the_first_step_too(mode, values):
    outcomes, wire = write(values, mode=mode)
    assert (outcomes, list(wire.unit.applied)) == ([Abandoned, Refused], [])


@pytest.mark.parametrize("port", ["$tmp/bus", "listen://127.0.0.1:$modem"])
async def test_an_address_is_not_broadcast_to_two_units(tmp_path, port):
    async with plant(tmp_path, TWO_UNITS.replace("$tmp/bus", port)) as rig:
        call = ("call", rig.path, "one", "assign_address", "address=5", "--yes")
        assert "all 2 navigator units" in (await gateway(*call, code=1)).err
        async with rig.gateway(wait=False) as runtime:
            await until(lambda: runtime.devices["one"].health.online)
            assert "all 2 navigator units" in (await gateway(*call, code=1)).err
    assert [unit.address for unit in rig.units.values()] == [1, 3]


@pytest.mark.parametrize(("frozen", "sent"), [(30, 3), (3600, 1)])
@pytest.mark.parametrize("after", [0, 1, 2])
def test_a_frozen_gateway_finishes_a_request_only_while_that_is_timely(frozen, sent, after):
    """It freezes on the reply to STOP, or on one of the next."""

    async def scene(device, wire):
        answer = wire.answer

        def freezing(request):
            reply = answer(request)
            if wire.requests[-after - 1 :][0][4:8] == b"STOP":
                asyncio.get_running_loop().select(frozen)
            return reply

        wire.answer = freezing
        return errors(await device.write(SERVICING)), list(wire.unit.applied)

    outcomes, applied = play(DRIVER.example(), scene, mode="filtration", change_delay="0")
    assert applied == list(SERVICING.items())[:sent]
    assert outcomes == ([None] * 3 if sent == 3 else [None, Busy, Abandoned])
