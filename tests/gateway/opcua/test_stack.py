"""The workarounds for asyncua. A check on asyncua alone fails once an upgrade mends it."""

import asyncio
import struct
import subprocess
import sys
from contextlib import asynccontextmanager

import pytest
from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.ua import ua_binary
from hypothesis import given
from hypothesis import strategies as st

from gateway.core.writes.write_path import Item
from gateway.core.writes.write_path import write as core_write
from gateway.opcua import limits, server
from gateway.opcua.samples import Sample
from gateway.opcua.stack import codec, generated
from gateway.opcua.stack.codec import Reader, Refusal
from gateway.opcua.stack.standard import standard_nodes, with_subtypes
from tests.support.opcua import (
    LOCAL,
    OPEN,
    Watcher,
    ask,
    channel,
    connected,
    new_client,
    open_site,
    own,
    read,
)
from tests.support.rig import TOY, plant

Type = ua.VariantType


def chunk(kind, body):
    return kind + struct.pack("<I", 8 + len(body)) + body


def hello(receive=65535, send=65535):
    return chunk(b"HELF", struct.pack("<5Ii", 0, receive, send, 0, 0, -1))


@asynccontextmanager
async def socket_to(rig):
    reader, writer = await asyncio.open_connection("127.0.0.1", rig.ports["opcua"])
    try:
        yield reader, writer
    finally:
        writer.close()


def test_a_negative_length_does_not_step_back():
    data = struct.pack("<i", -4) + bytes(8)
    stock = Buffer(data)
    ua_binary.Primitives.String.unpack(stock)
    assert stock.cur_pos == 0
    with pytest.raises(Refusal):
        codec.decode(ua.String, Reader(data).copy())


def test_a_few_bytes_cannot_ask_for_a_long_array():
    count = struct.pack("<i", 5000)
    assert len(codec._array_decoder(Type.Null)(Buffer(count))) == 5000
    for variant in (b"\x80" + count, b"\xc6" + struct.pack("<iii", 0, 1, 5000)):
        with pytest.raises(Refusal):
            codec.decode(ua.Variant, Reader(variant))


def test_a_data_change_filter_decodes_to_another_class_than_the_public_one():
    decoded = ua_binary.extensionobject_from_binary(
        Buffer(ua_binary.extensionobject_to_binary(ua.DataChangeFilter()))
    )
    assert type(decoded) is codec.DataChangeFilter is not ua.DataChangeFilter


def test_asyncua_alone_mixes_up_buffers_and_adopts_a_clients_limits():
    sizes = TransportLimits(max_message_size=1000)
    answer = sizes.create_acknowledge_and_set_limits(ua.Hello(0, 8192, 20000))
    assert (answer.ReceiveBufferSize, answer.SendBufferSize) == (8192, 20000)
    data = Buffer(chunk(b"ACKF", struct.pack("<5I", 0, 8192, 8192, 0, 0)))
    connection = SecureConnection(SecurityPolicyNone(), sizes)
    connection.receive_from_header_and_body(ua_binary.header_from_binary(data), data)
    assert sizes.max_message_size == 0


def test_the_generated_code_is_not_kept_though_asyncua_is_imported():
    script = (
        "import sys, gateway.opcua.stack.standard as s; s.standard_nodes(); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "asyncua.server.server" in modules
    assert [name for name in modules if generated.MODULE in name] == []


def test_the_standard_nodes_are_linked_both_ways():
    nodes = standard_nodes()
    server_object = nodes[ua.NodeId(ua.ObjectIds.Server)]
    assert (ua.ObjectIds.Organizes, False, ua.NodeId(85)) in server_object.references
    assert server_object.type_definition == ua.NodeId(ua.ObjectIds.ServerType)
    assert ua.ObjectIds.HasProperty in with_subtypes(ua.ObjectIds.HierarchicalReferences)
    for node in nodes.values():
        if node.value is not None:
            assert Sample.of_variant(node.value, 0).status == 0


@given(
    st.one_of(
        st.tuples(st.booleans(), st.just(Type.Boolean)),
        st.tuples(st.integers(-(2**31), 2**31 - 1), st.just(Type.Int32)),
        st.tuples(st.integers(-(2**63), 2**63 - 1), st.just(Type.Int64)),
        st.tuples(st.floats(allow_nan=False), st.just(Type.Double)),
        st.tuples(st.text(), st.just(Type.String)),
    ),
    st.integers(1, 2**32),
)
def test_samples_encode_as_asyncua_would(typed, seconds):
    status, time = (
        ua.StatusCodes.Uncertain,
        ua.win_epoch_to_datetime((seconds + 11644473600) * 10**7),
    )
    expected = ua.DataValue(ua.Variant(*typed), ua.StatusCode(status), time, time)
    assert Sample(*typed, status, seconds, seconds).encode(2) == codec.encode(expected)


async def test_a_bad_message_closes_its_connection_and_no_other(tmp_path):
    async with open_site(tmp_path) as (rig, _, client):
        for data, status in [
            (b"GET / HTTP/1.1\r\n\r\n", "BadTcpMessageTypeInvalid"),
            (b"HELF\xff\xff\xff\x7f", "BadTcpMessageTooLarge"),
            (hello(receive=0), "BadTcpNotEnoughResources"),
            (hello() + hello(), "BadTcpMessageTypeInvalid"),
            (hello() + chunk(b"ACKF", bytes(20)), "BadTcpMessageTypeInvalid"),
            (hello() + chunk(b"MSGF", bytes(60)), "BadTcpMessageTypeInvalid"),
            (hello() + chunk(b"OPNC", bytes(60)), "BadTcpMessageTypeInvalid"),
            (hello() + chunk(b"OPNF", bytes(5000)), "BadTcpMessageTooLarge"),
            (hello() + chunk(b"OPNF", b"\x7f" * 60), "BadDecodingError"),
        ]:
            async with socket_to(rig) as (reader, writer):
                writer.write(data)
                _, _, error = (await reader.read()).partition(b"ERRF")
                assert ua.StatusCode(int.from_bytes(error[4:8], "little")).name == status
        assert await read(client, "toy1.fan") == (0, "Good")


async def test_sizes_are_agreed_for_each_direction(tmp_path):
    async with open_site(tmp_path) as (rig, _, _):
        async with socket_to(rig) as (reader, writer):
            writer.write(hello(receive=8192, send=20000))
            sizes = struct.unpack("<12x3I4x", await reader.readexactly(28))
            assert sizes == (20000, 8192, limits.MAX_REQUEST_SIZE)
        async with channel(rig) as stranger:
            with pytest.raises((ua.uaerrors.BadRequestTooLarge, ConnectionError)):
                await ask(stranger, "GetEndpoints", EndpointUrl="x" * 100_000)
        modest = new_client(rig)
        modest.max_messagesize = 10_000
        async with modest:
            with pytest.raises(ua.uaerrors.BadResponseTooLarge):
                await ask(modest, "Read", NodesToRead=[ua.ReadValueId(own("toy1.fan"), 13)] * 2000)


async def test_nothing_is_sent_under_an_expired_token_that_was_renewed(tmp_path, monkeypatch):
    async with open_site(tmp_path) as (rig, runtime, _):
        client = new_client(rig)
        await client.connect()
        watcher = await Watcher.on(client, RequestedMaxKeepAliveCount=3000)
        await watcher.add("toy1.fan")
        await watcher.publish()
        waiting = asyncio.create_task(
            client.uaclient.protocol.send_request(ua.PublishRequest(), timeout=10_000)
        )
        await read(client, "toy1.fan")
        connection = client.uaclient.protocol._connection
        await client.open_secure_channel(renew=True)
        renewed, tokens = connection.next_security_token.TokenId, []
        check = connection._check_sym_header
        connection._check_sym_header = lambda header: tokens.append(header.TokenId) or check(header)
        # To the server, the first token's hour is over.
        monkeypatch.setattr(runtime.stalls, "_lost", runtime.stalls._lost - 3601)
        await core_write(LOCAL, [Item(runtime.devices["toy1"], "fan", 1)])
        await waiting
        monkeypatch.undo()
        await client.disconnect()
        assert tokens[0] == renewed


async def test_connections_without_a_session_give_way_and_time_out(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SPARE_CONNECTIONS", 1)
    monkeypatch.setattr(server, "CHORE_PERIOD", 0.05)
    site = OPEN.replace("}", ", max_sessions: 1}") + TOY
    async with (
        plant(tmp_path, site) as rig,
        rig.gateway(),
        socket_to(rig) as (first, _),
        socket_to(rig) as (second, _),
        connected(rig) as client,
    ):
        assert await first.read() == b""
        assert not second.at_eof()
        monkeypatch.setattr(limits, "SECONDS_TO_LOG_IN", 0)
        assert await second.read() == b""
        assert await read(client, "toy1.fan") == (0, "Good")
