"""Raw bytes in, raw bytes out."""

import struct
from importlib import metadata

from gateway.modbus.tcp import connection, quick_read
from tests.gateway.modbus.plc import (
    FAN,
    GATEWAY,
    HIGH,
    LOW,
    connected,
    frame,
    serving,
    site,
    write_pdu,
)

MAPPING = """
    point,register,type,scale,access
    temperature,10,int16,0.1,r
    limit.low,12,int16,0.1,rw
    limit.high,13,float32,,rw
    fan,15,uint16,,rw
    lamp,17,bool,,rw
    serial_number,133,text4,,r
"""
MAPPED = site(device=", mapping: toy.csv")
REFUSED = {
    # Functions that are not served, those that pymodbus would answer with success among them.
    **{f"{code:02x} 000a 0001": 1 for code in (0, 7, 8, 11, 12, 17, 65, 127)},
    "14 07 06 0001 0000 0001": 1,
    "15 09 06 0001 0000 0001 1234": 1,
    "18 000a": 1,
    "83 02": 1,
    "2b 0d 01 00": 1,
    # Lengths and quantities, which are checked before addresses.
    "03": 3,
    "03 000a 00": 3,
    "03 000a 0001 00": 3,
    "03 ffff 0000": 3,
    "04 000a 007e": 3,
    "06 000c 00": 3,
    "10 ffff 0000 00": 3,
    "10 000c 0001 04 0001 0001": 3,
    "10 000c 0002 04 0001": 3,
    "16 000f 0000": 3,
    "17 000a 007e 000c 0001 02 0001": 3,
    "17 ffff 0001 000c 0000 00": 3,
    "2b 0e 00 00": 3,
    "2b 0e 05 00": 3,
    "2b 0e 01": 3,
    # Addresses, which are checked before values.
    "03 0009 0002": 2,
    "03 0086 0002": 2,
    "04 ffff 0002": 2,
    "06 000a 0001": 2,
    "06 000b 0001": 2,
    "06 000d 41f0": 2,
    "06 000e 0000": 2,
    "10 000c 0002 04 7fff 41f0": 2,
    "10 000f 0002 04 0001 0001": 2,
    "10 ffff 0002 04 0001 0000": 2,
    "16 000a fffe 0001": 2,
    "16 000b fffe 0000": 2,
    "16 000d fffe 0001": 2,
    "17 0009 0001 000f 0001 02 0001": 2,
    "17 000a 0001 000a 0001 02 0001": 2,
    "2b 0e 04 03": 2,
    # Values.
    "06 000c 0385": 3,
    "06 000c 0190": 3,
    "06 000f 0002": 3,
    "06 0011 0002": 3,
    "10 000d 0002 04 7fc0 0000": 3,
    "10 000d 0003 06 7f80 0000 0001": 3,
}


async def test_each_function(tmp_path):
    transcript = [
        ("03 000a 0006", "03 0c 00d7 0000 00c8 41f0 0000 0000"),
        ("04 000a 0006", "04 0c 00d7 0000 00c8 41f0 0000 0000"),
        ("03 000e 0001", "03 02 0000"),
        ("03 0085 0002", "03 04 5431 0000"),
        ("06 000c 00d3", "06 000c 00d3"),
        ("10 000d 0002 04 41e6 b852", "10 000d 0002"),
        ("03 000c 0003", "03 06 00d3 41e6 6666"),
        ("16 000f fffe 0001", "16 000f fffe 0001"),
        ("17 000c 0004 000c 0001 02 0064", "17 08 0064 41e6 6666 0001"),
    ]
    async with serving(tmp_path, MAPPED, toy_csv=MAPPING) as s:
        for request, reply in transcript:
            assert await s.plc.ask(request) == bytes.fromhex(reply), request
        assert len(await s.plc.read(10, 125)) == 125
    assert list(s.toy.applied) == [
        ("limit.low", 21.1),
        ("limit.high", 28.8),
        ("fan", 1),
        ("limit.low", 10.0),
    ]


async def test_each_exception_and_nothing_is_sent(tmp_path):
    async with serving(tmp_path, MAPPED, toy_csv=MAPPING) as s:
        for request, code in REFUSED.items():
            expected = bytes([int(request[:2], 16) | 0x80, code])
            assert await s.plc.ask(request) == expected, request
        assert await s.plc.ask("03 000a 0001", unit=9) == b"\x83\x0a"
        assert await s.plc.write(15, 1, unit=9) == 0x0A
        assert ("register 11", "not writable") in {
            (entry.what, entry.outcome) for entry in s.runtime.audit.recent
        }
    assert s.toy.writes == []


async def test_the_quick_path_takes_every_good_read_and_agrees_with_the_full_one(
    tmp_path, monkeypatch
):
    seen = []

    def only_watched(unit, request):
        seen.append(quick_read.quick_read(unit, request))

    monkeypatch.setattr(connection, "quick_read", only_watched)
    async with serving(tmp_path, MAPPED, toy_csv=MAPPING) as s:
        await s.plc.read(10)  # a device's first read takes the full path
        for function in (2, 3, 4, 6):
            for address in (0, 9, 10, 134, 135, 65535):
                for quantity in (0, 1, 2, 125, 126):
                    s.plc.send(frame(struct.pack(">BHH", function, address, quantity)))
                    *_, reply = await s.plc.reply()
                    assert seen.pop() == (frame(reply)[2:] if reply[0] in (3, 4) else None)


async def test_identification(tmp_path):
    version = metadata.version("serial-protocol-gateway").encode()
    async with serving(tmp_path) as s:
        basic = await s.plc.ask("2b 0e 01 00")
        assert basic == (
            bytes.fromhex("2b 0e 01 82 00 00 03")
            + b"\x00\x17Serial protocol gateway\x01\x17serial-protocol-gateway"
            + bytes([2, len(version)])
            + version
        )
        assert await s.plc.ask("2b 0e 01 63") == basic
        assert (await s.plc.ask("2b 0e 02 05"))[6:] == b"\x02\x05\x0eToy thermostat\x06\x04toy1"
        assert (await s.plc.ask("2b 0e 04 06"))[6:] == b"\x01\x06\x04toy1"
        assert await s.plc.ask("2b 0e 01 00", unit=GATEWAY) == basic


async def test_a_single_unit_also_answers_0_and_255(tmp_path):
    async with serving(tmp_path) as s:
        assert await s.plc.write(LOW, 210, unit=0) == 0
        assert await s.plc.read(LOW, unit=255) == [210]


async def test_several_units_and_devices_that_share_one(tmp_path):
    others = (
        ", toy2: {driver: toy, address: 2, unit: 1, base: 100}"
        ", toy3: {driver: toy, address: 3, unit: 3}"
    )
    async with serving(tmp_path, site(others=others)) as s:
        assert await s.plc.write(100 + LOW, 210) == 0
        assert [unit.state["limit.low"] for unit in s.rig.units.values()] == [20, 21, 20]
        assert await s.plc.read(11, unit=3) == [0x5433]
        assert await s.plc.read(50) == 2
        assert [await s.plc.read(0, unit=unit) for unit in (0, 255)] == [0x0A, 0x0A]


async def test_pipelined_requests_are_answered_and_applied_in_order(tmp_path):
    requests = [write_pdu(LOW, 210), "03 0006 0001", write_pdu(FAN, 1), write_pdu(LOW, 220)]
    requests += ["03 0006 0001"] * 2000 + [write_pdu(HIGH, 400)]
    async with serving(tmp_path) as s:
        s.plc.send(b"".join(frame(pdu, transaction=n) for n, pdu in enumerate(requests)))
        s.plc.writer.write_eof()
        replies = [await s.plc.reply() for _ in requests]
        assert await s.plc.closed()
    assert [reply[0] for reply in replies] == list(range(len(requests)))
    assert (replies[1][2], replies[4][2]) == (b"\x03\x02\x00\xd2", b"\x03\x02\x00\xdc")
    assert [value for _, value in s.toy.applied] == [21, 1, 22, 40]


async def test_requests_split_at_any_byte(tmp_path):
    stream = frame("11", transaction=1) + frame("03 0006 0001", transaction=2) * 2
    async with serving(tmp_path) as s, connected(s.rig) as other:
        for cut in range(1, len(stream)):
            s.plc.send(stream[:cut])
            await other.read(0)  # by now the server has seen the first part
            s.plc.send(stream[cut:])
            replies = [(await s.plc.reply())[2].hex() for _ in range(3)]
            assert replies == ["9101", "030200c8", "030200c8"]


async def test_a_frame_of_another_protocol_is_skipped(tmp_path):
    async with serving(tmp_path) as s, connected(s.rig) as other:
        s.plc.send(frame("03 0006 0001", protocol=1))
        await other.read(0)
        s.plc.send(frame(write_pdu(FAN, 1), protocol=1))
        assert await s.plc.read(FAN) == [0]


async def test_a_value_is_never_read_torn(tmp_path):
    mapping = "point,register,type\ntemperature,0,float64"
    values = (21.1, -47.3)
    text = MAPPED.replace("100ms", "0")
    async with serving(tmp_path, text, toy_csv=mapping) as s:
        seen = [21.5]
        while len(seen) < 50:
            s.toy.set("temperature", values[len(seen) % 2])
            [value] = struct.unpack(">2xd", await s.plc.ask("03 0000 0004"))
            if value != seen[-1]:
                seen.append(value)
    assert set(seen[1:]) == set(values)


async def test_a_fault_of_the_server_is_exception_04_and_the_connection_lives(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("gateway.modbus.write_requests.refuse", None)
    async with serving(tmp_path) as s:
        assert await s.plc.write(FAN, 1) == 4
        assert await s.plc.read(FAN) == [0]
