"""Targets for the Modbus server: the framing, the parser, the codec, and all of it on a device."""

import asyncio
import contextlib
import itertools
import math
import shutil
import struct
from datetime import datetime
from functools import cache
from types import SimpleNamespace
from unittest.mock import AsyncMock, patch

from gateway.config.load import load_site
from gateway.core.runtime import Runtime
from gateway.modbus import pdu, server
from gateway.modbus.registers import codec
from gateway.modbus.rtu import framing as rtu_framing
from gateway.modbus.rtu.echo import EchoFilter
from gateway.modbus.tcp.framing import FramingError, TcpFramer
from southbound import InvalidValue
from tests.fuzz import scratch, virtual
from tests.fuzz.target import Target, pack, pick, unpack

MAPPING = """\
point,register,type,scale,order,bit,access,coil,trigger
status.online,0,uint16,,,,r,0
water.setpoint,1,int16,0.1,,,rw
water.hysteresis,2,float32,,CDAB,,rw
filtration.shift_length,4,int64,,,,rw
clock,8,time,,,,rw
command.stop,10,uint16,,,,rw,2
command.auto,11,bool,,,0,rw
command.filtration,11,bool,,,1,rw
water.setpoint,12,float64,,DCBA,,rw
command.stop,11,bool,,,2,rw,3,write
command.auto,17,uint16,,,,rw,,write
filtration.session1.enabled,,,,,,rw,12
display.line1,20,text40,,,,r
"""
SITE = """\
version: 1
timezone: Europe/Berlin
modbus:
  writers: [{writers}]
  stale: {stale}
  watchdogs: {{plc: {{heartbeat_register: 300, timeout: 1h}}}}
lines:
  bus:
    port: {port}
    devices:
      pool: {{driver: navigator, address: 1, unit: 1, mapping: served.csv, queued_writes: {queued},
        options: {{access_code: 1A2B3C4D}}}}
"""
# Who may write, what a stale point gives, and whether writes are queued.
SETUPS = (("127.0.0.1", "exception", False), ("127.0.0.1", "marker", True), ("", "hold", False))
# A unit id and a PDU.
REQUESTS = [
    bytes.fromhex(text)
    for text in (
        "01 03 0000 0028",
        "01 04 0001 0001",
        "01 06 0001 0113",
        "01 06 000A 0001",
        "01 10 0001 0003 06 0113 0000 3F80",
        "01 10 0004 0004 08 0000 0000 0000 0005",
        "01 10 0008 0002 04 7000 0000",
        "01 10 000C 0004 08 0000 0000 0000 3B40",
        "01 16 0001 FFF0 0003",
        "01 16 000B FFFE 0001",
        "01 17 0000 0004 0001 0001 02 0118",
        "01 2B 0E 02 00",
        "F7 2B 0E 04 01",
        "F7 03 0000 0004",
        "F7 06 012C 0001",
        "F7 16 012C 00FF 0100",
        "01 01 0000 000D",
        "01 02 0002 0002",
        "01 05 0003 FF00",
        "01 0F 0002 000B 02 0104",
        "01 06 0011 0001",
        "09 03 0000 0001",
    )
]
UNFRAMED, SILENCE = 1, 2
MOST_PIECES = 40


def framed(request, transaction=1):
    return struct.pack(">HHH", transaction, 0, len(request)) + request


def cut(stream):
    """A second opinion: each frame as its head and the rest, and whether a bad length follows."""
    frames = []
    while len(stream) >= 7:
        length = int.from_bytes(stream[4:6])
        if not 2 <= length <= 254:
            return frames, True
        if len(stream) < 6 + length:
            break
        frames.append((stream[:4], stream[6 : 6 + length]))
        stream = stream[6 + length :]
    return frames, False


def check_framing(data):
    _, pieces = unpack(data, 0)
    framer, frames, broken = TcpFramer(), [], False
    try:
        for now, piece in enumerate(pieces):
            framer.append(piece, now)
            frames += iter(framer.next, None)
    except FramingError:
        broken = True
    found = [
        (struct.pack(">HH", f.transaction, f.protocol), bytes([f.unit]) + f.pdu) for f in frames
    ]
    assert (found, broken) == cut(b"".join(pieces))
    arrivals, start = [now for now, piece in enumerate(pieces) for _ in piece], 0
    for frame in frames:
        assert frame.arrived == arrivals[start]
        start += 7 + len(frame.pdu)


def framing_seeds():
    for request in REQUESTS:
        stream = framed(request) * 2
        yield pack([], [stream[:5], stream[5:13], stream[13:]])


def crc(data):
    """A second opinion, bit by bit."""
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return value.to_bytes(2, "little")


def check_rtu(data):
    """A piece's first byte says whether it gets a CRC, and whether silence follows it."""
    framer, stream, ours = rtu_framing.RtuFramer(), b"", {1, 247}
    for now, piece in enumerate(filter(None, unpack(data, 0)[1][:MOST_PIECES])):
        sent = piece[1:] + (b"" if piece[0] & UNFRAMED else crc(piece[1:]))
        stream += sent
        frame = framer.feed(sent, now, ours)
        if frame := frame or (framer.after_silence(ours) if piece[0] & SILENCE else None):
            body = bytes([frame.unit]) + frame.pdu
            assert frame.unit in ours
            assert frame.pdu[0] < 0x80
            assert frame.arrived <= now
            assert body + crc(body) in stream[-len(body) - 3 :], "not the last, or never sent"
            stream = b""
        assert len(framer) <= 1024


def rtu_seeds():
    for request in REQUESTS:
        whole = request + crc(request)
        yield pack([], [b"\0\5\3\2\0\1", b"\0" + request, b"\1\xff" + whole[:3], b"\3" + whole[3:]])


def check_echo(data):
    """An echo is taken out, however it is split, and nothing is made up."""
    (stated, which), pieces = unpack(data, 2)
    reply, stream = pick(REQUESTS, which) + crc(pick(REQUESTS, which)), b"".join(pieces)
    echo, passed = EchoFilter("bus"), b""
    echo.echoes = bool(stated % 2)
    echo.expect(reply, 0)
    for piece in filter(None, pieces):
        passed += b"".join(filter(None, echo.without(piece, 0)))
    sent = iter(stream)
    assert all(byte in sent for byte in passed)
    if stream.startswith(reply) and len(stream) <= rtu_framing.MAX_BUFFERED:
        assert passed == stream[len(reply) :]


def echo_seeds():
    for which, request in enumerate(REQUESTS):
        yield pack([which, which], [request[:2], request[2:] + crc(request), request])


def check_pdu(data):
    if not data:
        return  # the framer lets no empty PDU through
    try:
        request = pdu.parse(data)
    except pdu.ModbusError as error:
        assert error.code in (pdu.Code.ILLEGAL_FUNCTION, pdu.Code.ILLEGAL_VALUE)
        return
    match request:
        case pdu.Read(address, quantity) if data[0] in (1, 2):
            assert 1 <= quantity <= 2000
            assert data[1:] == struct.pack(">HH", address, quantity)
        case pdu.Write(_, words, _) if data[0] == 5:
            assert (data[3:], words) in ((b"\0\0", b"\0\0"), (b"\xff\0", b"\0\1"))
        case pdu.Write(_, words, _) if data[0] == 15:
            bits = [byte >> n & 1 for byte in data[6:] for n in range(8)]
            count = int.from_bytes(data[3:5])
            assert max(len(bits) - 7, 1) <= count <= min(len(bits), 1968)
            assert words == struct.pack(f">{count}H", *bits[:count])
        case pdu.Read(address, quantity):
            assert 1 <= quantity <= 125
            assert data[1:] == struct.pack(">HH", address, quantity)
        case pdu.Write(_, registers, then_read):
            assert len(registers) in range(2, 247, 2)
            assert data.endswith(registers)
            assert then_read is None or 1 <= then_read.quantity <= 125
        case _:
            assert len(data) == (7 if isinstance(request, pdu.MaskWrite) else 4)


TYPES, ORDERS = [*codec.NUMBERS, "text"], list(codec.ORDERS)
ENCODINGS = ("utf-8", "cp1251", "ascii", "shift_jis")


def check_codec(data):
    kind, order, option, scale, offset, number = struct.unpack_from(">3B3d", data.ljust(27, b"\0"))
    kind, order, text = pick(TYPES, kind), pick(ORDERS, order), data[27:].decode(errors="replace")
    if not (option % 2 and scale and math.isfinite(scale) and math.isfinite(offset)):
        scale, offset = 1, 0
    if kind == "text":
        under_test = codec.Text(1 + option // 4, order, pick(ENCODINGS, option))
    else:
        under_test = codec.Number(kind, order, scale, offset)
    size = 2 * under_test.size
    for value in (number, int.from_bytes(data[19:27], signed=True), number > 0, text):
        encoded = under_test.encode(value)
        assert encoded is None or len(encoded) == size
    raw = data[27:].ljust(size, b"\0")[:size]
    with contextlib.suppress(InvalidValue):
        value = under_test.decode(raw)
        assert isinstance(value, {"text": str, "time": datetime}.get(kind, int | float))
        if kind != "text" and (scale, offset) == (1, 0):
            assert under_test.encode(value) == raw


def codec_seeds():
    for kind, order, option in itertools.product(range(len(TYPES)), range(len(ORDERS)), (32, 33)):
        yield struct.pack(">3B3d", kind, order, option, 0.1, -40, 28.8) + b"ON2MINI\0"


@cache
def site(setup):
    writers, stale, queued = setup
    path = scratch.folder() / "served.yaml"
    path.write_text(SITE.format(writers=writers, stale=stale, queued=queued, port=virtual.PORT))
    path.with_suffix(".csv").write_text(MAPPING)
    return load_site(path)


async def converse(served, segments):
    """All that a newly started server answers."""
    replies, listener = bytearray(), SimpleNamespace(listen=AsyncMock(), close=lambda: None)
    transport = virtual.Transport(replies.extend)

    def listening(address, accept):
        listener.accept = accept
        return listener

    with patch.object(server, "Server", listening):
        async with Runtime(served) as runtime, server.serve(runtime):
            await asyncio.sleep(0.1)  # for the first poll
            connection = listener.accept(transport)
            for segment in filter(None, segments):
                while transport.paused and not transport.closed:
                    await asyncio.sleep(0.1)
                if not transport.closed:
                    connection.data_received(segment)
            connection.eof_received()
            while not transport.closed:
                await asyncio.sleep(0.1)
    return bytes(replies)


def check_server(data):
    """Returns the PDUs of the replies."""
    (setup,), pieces = unpack(data, 1)
    setup = pick(SETUPS, setup)
    segments = [
        piece[1:] if piece[0] & UNFRAMED else framed(piece[1:255], number)
        for number, piece in enumerate(filter(None, pieces[:MOST_PIECES]))
    ]
    served = site(setup)
    shutil.rmtree(served.state, ignore_errors=True)
    served.state.mkdir()
    unit = served.lines[0].devices[0].driver.simulator()
    replies, broken = cut(virtual.run(converse(served, segments), virtual.Simulated(unit)))
    requests = [(head, body) for head, body in cut(b"".join(segments))[0] if head[2:] == b"\0\0"]
    assert not broken
    assert [(head, body[0]) for head, body in replies] == [(h, body[0]) for h, body in requests]
    for (_, request), (_, reply) in zip(requests, replies, strict=True):
        check_reply(request[1:], reply[1:], may_write=bool(setup[0]))
    if not any(body[1] in (5, 6, 15, 16, 22, 23) for _, body in requests if setup[0]):
        assert not unit.applied, "the device was changed unasked"
    return [reply[1:] for _, reply in replies]


def check_reply(request, reply, may_write):
    function = request[0]
    if reply[0] & 0x80:
        assert reply in [bytes([function | 0x80, code]) for code in pdu.Code]
        return
    assert reply[0] == function
    assert may_write or function in (1, 2, 3, 4, 43)
    if function in (1, 2):
        assert reply[1] == len(reply) - 2 == (int.from_bytes(request[3:5]) + 7) // 8
    elif function in (3, 4, 23):
        assert reply[1] == len(reply) - 2 == 2 * int.from_bytes(request[3:5])
    elif function != 43:
        assert reply == (request[:5] if function in (15, 16) else request)


def server_seeds():
    for setup in range(len(SETUPS)):
        yield pack([setup], [bytes([UNFRAMED]) + b"".join(map(framed, REQUESTS))])
    for request in REQUESTS:
        yield pack([0], [b"\0" + request])


TARGETS = {
    "modbus-framing": Target(check_framing, framing_seeds),
    "modbus-rtu": Target(check_rtu, rtu_seeds),
    "modbus-echo": Target(check_echo, echo_seeds),
    "modbus-pdu": Target(check_pdu, lambda: (request[1:] for request in REQUESTS)),
    "modbus-codec": Target(check_codec, codec_seeds),
    "modbus-server": Target(check_server, server_seeds),
}
