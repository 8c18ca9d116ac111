"""`gateway run`, real ports and real clients."""

import asyncio
import struct
from datetime import UTC, datetime

import pytest
from asyncua import ua

from southbound import SimulatedLine, Simulator
from tests.end_to_end.clients import SERVERS, mbpoll, reads, scada, status
from tests.support.rig import Rig, plant
from tests.support.waiting import until

FIVE = """
lines:
  a: {port: $tmp/a, devices: {art01: {driver: art01, address: 5, unit: 1}}}
  b: {port: $tmp/b, devices: {rtm03: {driver: rtm03, address: 1, unit: 2}}}
  c:
    port: tcp://127.0.0.1:$moxa
    devices: {navigator: {driver: navigator, address: 1, unit: 3, options: {access_code: 1A2B3C4D}}}
  d: {port: $tmp/d, devices: {pwm: {driver: pwm, unit: 4}}}
  e:
    port: listen://127.0.0.1:$dial
    devices: {on2: {driver: on2, address: 0A1B2C3D4E5F, unit: 5}}
"""
# Device, unit, point, its register in the shipped mapping; then Modbus's write in register
# counts and as a value, and OPC UA's in counts and as a value.
SETPOINTS = [
    ("art01", 1, "valve.manual", 80, (1, True), (0, False)),
    ("rtm03", 2, "circuit1.curve.max_temperature", 324, (81.5, 81.5), (79.25, 79.25)),
    ("navigator", 3, "water.setpoint", 200, (275, 27.5), (301, 30.1)),
    ("pwm", 4, "channel1.brightness", 18, (4250, 42.5), (75, 0.75)),
    ("on2", 5, "settings.work_concentration", 104, (955, 95.5), (961, 96.1)),
]


async def test_each_protocol_is_read_and_written_through_both_servers(tmp_path):
    async with plant(tmp_path, SERVERS + FIVE) as rig, rig.process(), scada(rig) as node:
        for device, unit, point, register, by_modbus, by_opcua in SETPOINTS:
            floats, variable = device == "rtm03", node(f"{device}.{point}")
            await until(lambda unit=unit: reads(rig, unit, 0, 1))

            assert await mbpoll(rig, unit, register, by_modbus[0], floats=floats) is True
            assert rig.units[device].held()[point] == by_modbus[1]
            shown = await variable.read_data_value(raise_on_bad_status=False)
            assert shown.Value.Value == by_modbus[1]

            await variable.write_value(by_opcua[1])
            assert rig.units[device].held()[point] == by_opcua[1]
            assert await reads(rig, unit, register, by_opcua[0], floats=floats)


class PrintedPackets(Simulator):
    """Answers with the ART-01 packets that its maker prints, and knows nothing of the protocol."""

    REPLIES = (
        ("00 05 52 04 01 00 00 00 00 00 00 00 00 5C", "00 05 D2 04 01 11 22 33 44 55 66 77 88 40"),
        ("00 05 54 00 00 00 00 00 00 00 00 00 00 59", "00 05 D4 00 00 40 12 16 02 14 01 03 00 5B"),
        # Not printed: the serial number, 00000147, which the driver asks for first.
        ("00 05 52 00 00 00 00 00 00 00 00 00 00 57", "00 05 D2 00 00 30 30 30 30 30 31 34 37 63"),
    )

    def receive(self, data, now):
        return bytes.fromhex(dict(self.REPLIES).get(data.hex(" ").upper(), ""))

    def held(self):
        return {}

    def set(self, name, value):
        raise KeyError(name)


async def test_the_printed_art01_packets_come_out_as_the_printed_values(tmp_path):
    site = """
lines:
  bus:
    port: $tmp/bus
    devices:
      heat:
        {driver: art01, address: 5, unit: 1, mapping: heat.csv,
         options: {eeprom_points: [{name: stored, address: 0x0401, format: BCD7}]}}
"""
    rig = Rig(tmp_path)
    rig.save(SERVERS + site, heat_csv="point,register,type\nclock,0,time\nstored,,")
    printed = datetime(2003, 1, 14, 16, 12, 40, tzinfo=UTC)
    async with SimulatedLine([PrintedPackets()]) as bus:
        bus.on_pty(tmp_path / "bus")
        async with rig.process(), scada(rig) as node:
            await until(lambda: reads(rig, 1, 0, *divmod(int(printed.timestamp()), 65536)))
            assert await node("heat.clock").read_value() == printed
            await until(lambda: is_good(node("heat.stored")))
            assert await node("heat.stored").read_value() == 11223344556677


class Recording(SimulatedLine):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.heard = []

    def hear(self, data):
        self.heard.append(data)
        super().hear(data)


async def is_good(node):
    return await status(node) == "Good"


RTM03 = """
lines:
  bus: {port: $tmp/bus, retries: 1, devices: {heat: {driver: rtm03, address: 1, unit: 1}}}
"""
CURVE = [
    f"circuit1.curve.{name}"
    for name in (
        *("base_temperature", "slope1", "slope2", "knee_temperature", "max_temperature"),
        *("min_temperature", "setback1", "setback2", "room_temperature", "kp", "k_max"),
    )
]


async def test_one_rtm03_coefficient_changes_alone(tmp_path):
    async with (
        plant(tmp_path, SERVERS + RTM03, simulate={"make_bus": Recording}) as rig,
        rig.process(),
        scada(rig) as node,
    ):
        unit, heard = rig.units["heat"], rig.buses["bus"][0].heard
        await until(lambda: is_good(node("heat.circuit1.curve.slope1")))
        unit.set("circuit1.curve.slope1", 1.75)  # at the panel, since the last poll
        wanted = unit.held() | {"circuit1.curve.max_temperature": 82.5}

        assert await mbpoll(rig, 1, 324, 82.5, floats=True) is True

        write_mode, block = (frame[:-2] for frame in heard if frame[1] >= 0x7F)
        assert write_mode == b"\x01\x7f"
        assert block == b"\x01\x90\x01\x00" + struct.pack("<11f2x", *map(wanted.get, CURVE))

        await asyncio.gather(
            mbpoll(rig, 1, 316, 17.5, floats=True),
            node("heat.circuit1.curve.min_temperature").write_value(33.0),
            node("heat.circuit1.curve.setback1").write_value(4.5),
        )
        wanted |= {CURVE[0]: 17.5, CURVE[5]: 33.0, CURVE[6]: 4.5}
        assert [unit.held()[name] for name in CURVE] == [wanted[name] for name in CURVE]


async def test_an_unplugged_device_fails_with_the_right_codes_and_comes_back(tmp_path):
    async with plant(tmp_path, SERVERS + RTM03) as rig, rig.process(), scada(rig) as node:
        bus, maximum = rig.buses["bus"][0], node("heat.circuit1.curve.max_temperature")
        await until(lambda: is_good(maximum))
        last = await maximum.read_value()

        async def fails(modbus_write, opcua_write):
            assert await reads(rig, 1, 0, 0)
            assert await mbpoll(rig, 1, 324, floats=True) == "Target device failed to respond"
            assert await mbpoll(rig, 1, 324, 70, floats=True) == modbus_write
            shown = await maximum.read_data_value(raise_on_bad_status=False)
            assert shown.StatusCode.name == "UncertainNoCommunicationLastUsableValue"
            assert shown.Value.Value == last
            with pytest.raises(opcua_write):
                await maximum.write_value(70.0)

        bus.simulators.clear()  # the device's own plug
        await until(lambda: reads(rig, 1, 0, 0))
        await fails("Target device failed to respond", ua.uaerrors.BadTimeout)

        rig.unplug("bus")  # the adapter's
        await until(lambda: reads(rig, 1, 3, 10))
        await fails("Gateway path unavailable", ua.uaerrors.BadNoCommunication)

        bus.simulators.append(rig.units["heat"])
        await rig.plug_in("bus")
        await until(lambda: reads(rig, 1, 324, last, floats=True))
        assert await reads(rig, 1, 0, 1) and await is_good(maximum)
        assert not rig.units["heat"].applied
