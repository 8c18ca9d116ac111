"""The export is run, as a PLC would run it, on what a gateway answers."""

import math
import struct
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pymodbus.client import AsyncModbusTcpClient

from gateway.commissioning import ToolError
from gateway.commissioning.exports import structured_text
from gateway.commissioning.exports.reads import reads_for
from gateway.commissioning.exports.tags import on_modbus
from gateway.config.load import load_site
from tests.gateway.commissioning.exports.parser import parse
from tests.gateway.commissioning.exports.plc import Plc, Word
from tests.gateway.commissioning.exports.sites import site_of
from tests.support.command import gateway, one_device
from tests.support.rig import BUILT_IN, Rig, plant
from tests.support.waiting import until

SITE = """
timezone: UTC
modbus: {listen: '127.0.0.1:$modbus', stale: %s, encoding: windows-1251}
lines:
  bus:
    port: $tmp/bus
    devices:
      toy: {driver: toy, address: 1, unit: 3, base: 1000, mapping: toy.csv}
"""
MAPPING = """
point,register,type,scale,offset,order,bit,coil,access,trigger
temperature,2,int16,0.1,,,,,,
temperature,3,uint16,-0.01,150,BADC,,,,
temperature,4,int32,0.001,,CDAB,,,,
temperature,6,uint32,1e-6,-50,DCBA,,,,
temperature,8,int64,1e-12,,CDAB,,,,
temperature,12,float32,2,1,BADC,,,,
status.online,14,uint16,,,,,,,
temperature,15,float64,,,DCBA,,,,
overheat,20,bool,,,,9,,,
fan,20,bool,,,,0,,,
status.online,20,bool,,,,15,,,
overheat,21,bool,,,DCBA,,,,
lamp,22,bool,,,,,,rw,
command.ring,23,bool,,,,,6,rw,write
serial_number,143,text5,,,,,,,
serial_number,146,text4,,,BADC,,,,
fan,150,int16,,,,,,,
overheat,,,,,,,4,,
"""
TEMPERATURES = ["lr_temperature", *(f"lr_temperature_{number}" for number in range(2, 8))]
HELD = {
    **dict.fromkeys(TEMPERATURES, pytest.approx(-12.3, abs=1e-5)),
    **dict.fromkeys(("b_overheat", "b_overheat_2", "b_overheat_coil"), True),
    **dict.fromkeys(("s_serial_number", "s_serial_number_2"), "Я$7".encode("windows-1251")),
    "b_fan": False,
    "n_fan_2": 0,
}


@asynccontextmanager
async def program(rig, device):
    """Yields the gateway, the PLC, and a function that makes each request and gives the data."""
    # Before the gateway starts, since parsing would stall it.
    plc = Plc((await gateway("map", rig.path, "--format", "st")).out)
    name = f"DEV_{device}"
    data = plc.new(f"{name}_DATA")
    reads = plc.constants[f"{name}_READS"]
    # As in a PLC, a failed request leaves an earlier reply in the buffer.
    buffers = {3: dict.fromkeys(range(125), Word(0x3131))}
    if any(read["function_code"] == 1 for read in reads):
        buffers[1] = dict.fromkeys(range(125), True)

    async def scan():
        for number, read in enumerate(reads, 1):
            code = read["function_code"]
            ask = {1: client.read_coils, 3: client.read_holding_registers}[code]
            reply = await ask(
                read["first_address"], count=read["quantity"], device_id=read["unit_id"]
            )
            if reply.isError():
                assert reply.exception_code == 0x0B
            else:
                got = reply.bits if code == 1 else map(Word, reply.registers)
                buffers[code].update(zip(range(read["quantity"]), got, strict=False))
            assert plc.call(f"{name}_DECODE", number, not reply.isError(), *buffers.values(), data)
        return data

    client = AsyncModbusTcpClient("127.0.0.1", port=rig.ports["modbus"], timeout=20)
    async with rig.gateway() as runtime, client:
        yield runtime, plc, scan


def valid(data):
    return {name: member["value"] for name, member in data.items() if member["valid"]}


@pytest.mark.parametrize("stale", ["exception", "marker", "hold"])
async def test_values_are_the_devices_and_valid_only_while_it_answers(tmp_path, stale):
    async with plant(tmp_path, SITE % stale, toy_csv=MAPPING) as rig:
        rig.units["toy"].state |= {"temperature": -12.3, "overheat": True, "serial_number": "Я$7"}
        async with program(rig, "toy") as (runtime, plc, scan):
            # The lamp cannot be read back, so it shows the marker.
            assert valid(await scan()) == HELD | {
                "b_status_online": True,
                "b_status_online_2": True,
            }
            assert plc.constants["DEV_toy_command_ring_button_AT"] == 1023
            assert plc.constants["DEV_toy_command_ring_button_coil_AT"] == 1006

            rig.unplug("bus")
            await until(lambda: not runtime.devices["toy"].health.online)
            data = await scan()
            beside_bits = {} if stale == "exception" else {"b_status_online_2": False}
            assert valid(data) == {"b_status_online": False} | beside_bits
            values = {name: data[name]["value"] for name in HELD}
            assert values == HELD if stale == "hold" else not any(values.values())


async def test_a_clock_is_in_unix_seconds(tmp_path):
    site = "modbus: {listen: '127.0.0.1:$modbus'}\n" + one_device("art01", unit=1, mapping="m.csv")
    async with plant(tmp_path, site, m_csv="point,register,type,order\nclock,0,time,CDAB") as rig:
        rig.units["dev"].set("clock", datetime(2040, 5, 6, 12))
        async with program(rig, "dev") as (_, _, scan):
            expected = datetime(2040, 5, 6, 9, tzinfo=UTC).timestamp()
            assert valid(await scan()) == {"n_clock_unix": pytest.approx(expected, abs=120)}


@pytest.fixture(scope="module")
def library():
    return Plc(structured_text.LIBRARY.read_text(encoding="utf-8"))


@settings(max_examples=30)
@given(st.binary(min_size=8, max_size=8))
@example(b"\x80" + bytes(7))
@example(b"\x80" + bytes(6) + b"\1")
@example(b"\xff" * 8)
@example(b"\x7f\xef" + b"\xff" * 6)
@example(b"\0\0\0\1\0\0\0\1")
def test_numbers_are_decoded_exactly_and_only_markers_are_invalid(library, raw):
    for name, code, marker in [
        ("INT16", "h", -(2**15)),
        ("UINT16", "H", 2**16 - 1),
        ("INT32", "i", -(2**31)),
        ("UINT32", "I", 2**32 - 1),
        ("INT64", "q", -(2**63)),
        ("FLOAT32", "f", None),
        ("FLOAT64", "d", None),
    ]:
        (number,) = struct.unpack_from(f">{code}", raw)
        words = struct.unpack_from(f">{struct.calcsize(code) // 2}H", raw)
        good = number != marker and math.isfinite(number)
        decoded = library.call(f"GW_{name}", True, *map(Word, words))
        assert decoded == {"value": number if good else 0, "valid": good}


def test_a_text_holds_any_byte(library):
    assert b"".join(library.call("GW_CHAR", code) for code in range(1, 256)) == bytes(range(1, 256))


@pytest.mark.parametrize("driver", BUILT_IN)
def test_the_reads_of_a_shipped_mapping(tmp_path, driver):
    rig = Rig(tmp_path)
    rig.save(one_device(driver, unit=1, base=500))
    ((plan, tags),) = on_modbus(load_site(rig.path), ())
    status, *others = reads_for(tags)
    assert (status.first, status.count) == (500, 14)
    spans = [range(read.first, read.first + read.count) for read in others]
    assert all(len(span) <= 125 and span.start >= 514 for span in spans)
    for row in plan.rows:
        if (
            row.address is not None
            and row.address >= 14
            and plan.catalogue.points[row.point].kind != "command"
        ):
            first = 500 + row.address
            assert sum(first in span and first + row.size - 1 in span for span in spans) == 1


def test_names_are_legal_and_different_and_text_stays_in_its_comment():
    table = 'point,register,description\nfan,0,"*) END_TYPE (* (*) { \' /* // \nx ("'
    names = ("a-b", "a_b", "_a__b_", "1")
    devices = ", ".join(
        f"'{name}': {{driver: toy, address: {n}, unit: {n}, mapping: m}}"
        for n, name in enumerate(names, 1)
    )
    site = site_of(table, devices=devices)
    plc = Plc(structured_text.export(site).text)
    for unit, name in enumerate(("a_b", "a_b_2", "a_b_3", "1"), 1):
        assert plc.constants[f"DEV_{name}_UNIT"] == unit
        assert list(plc.new(f"DEV_{name}_DATA")) == ["n_fan"]
    alone = structured_text.export(site, ["a_b"]).text
    assert "DEV_a_b_2_UNIT : USINT := 2;" in alone
    with_comments = parse(alone[alone.index("(* a_b:") :])
    assert len(with_comments.children) == 3


def test_held_values_need_the_status_to_be_valid():
    with pytest.raises(ToolError, match="give it a register"):
        structured_text.export(site_of("point,register\nfan,0", modbus="stale: hold"))


def test_sixteen_bits_that_can_look_like_the_marker_are_named():
    table = "point,register,bit\n" + "".join(f"overheat,0,{bit}\n" for bit in range(16))
    assert not structured_text.export(site_of(table)).notes
    (note,) = structured_text.export(site_of(table, modbus="stale: marker")).notes
    assert "dev.overheat" in note
