import asyncio
import contextlib
import socket

import pytest

from gateway.formats.problems import ConfigError
from gateway.modbus import dispatcher, server
from gateway.modbus.tcp import connection
from tests.gateway.modbus.plc import (
    ADMIN,
    FAN,
    LOW,
    connected,
    frame,
    line_held,
    serving,
    site,
    write_pdu,
)
from tests.support.rig import plant
from tests.support.waiting import until


@pytest.fixture
def accepted(monkeypatch):
    """The server's side of each connection."""
    made = []

    def spy(*arguments):
        made.append(connection.TcpConnection(*arguments))
        return made[-1]

    monkeypatch.setattr(server, "TcpConnection", spy)
    return made


def listed(runtime):
    return [c for clients in runtime.client_lists for c in clients() if c.protocol == "modbus"]


async def test_nobody_may_write_by_default(tmp_path):
    text = site().replace(", writers: [127.0.0.1]", "")
    async with serving(tmp_path, text) as s:
        for pdu in ("06 0008 0001", "06 7000 0001", "10 0008", "16 0008 fffe 0001"):
            assert (await s.plc.ask(pdu))[1:] == b"\1"
        assert await s.plc.ask("17 0000 0001 0008 0001 02 0001") == b"\x97\x01"
        entry = s.runtime.audit.recent[0]
        assert (entry.who, entry.what, entry.outcome) == (
            "modbus 127.0.0.1",
            "fan",
            "not permitted",
        )
    assert s.toy.writes == []


async def test_a_client_that_may_not_write_cannot_flood_the_audit_log(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatcher, "AUDITED_DENIALS_A_MINUTE", 3)
    async with serving(tmp_path, site(writers="[]")) as s:
        assert {await s.plc.write(address, 1) for address in range(100)} == {1}
        assert 3 <= len(s.runtime.audit.recent) <= 9


async def test_the_lists_take_networks_and_an_outsider_evicts_nobody(tmp_path):
    text = site(", readers: [127.0.1.0/24], max_connections: 2")
    async with serving(tmp_path, text) as s, connected(s.rig, "127.0.1.9") as reader:
        async with connected(s.rig, "127.0.0.2") as outsider:
            assert await outsider.closed()
        assert (await reader.write(FAN, 1), await s.plc.write(FAN, 1)) == (1, 0)
        assert await reader.read(FAN) == [1]
        assert {client.address.partition(":")[0] for client in listed(s.runtime)} == {
            "127.0.0.1",
            "127.0.1.9",
        }


async def test_a_newcomer_evicts_the_longest_idle_but_not_one_that_waits_for_a_write(tmp_path):
    async with (
        serving(tmp_path, site(", max_connections: 3")) as s,
        contextlib.AsyncExitStack() as stack,
    ):
        async with line_held(s.runtime):
            s.plc.send(frame(write_pdu(FAN, 1)))
            older, idle = [await stack.enter_async_context(connected(s.rig)) for _ in range(2)]
            assert await idle.read(0) == await older.read(0) == [1]
            idle.send(b"\0")  # not a request
            newcomer = await stack.enter_async_context(connected(s.rig))
            assert await newcomer.read(0) == await older.read(0) == [1]
            assert await idle.closed()
        assert (await s.plc.reply())[2] == write_pdu(FAN, 1)


async def test_a_client_that_stalls_mid_frame_is_closed_when_idle(tmp_path, accepted):
    async with serving(tmp_path, site(", idle_timeout: 1min")) as s, connected(s.rig) as stalled:
        stalled.send(frame(write_pdu(FAN, 1))[:-1])
        await until(lambda: len(accepted) == 2)
        for each in accepted:
            each.active_at -= 59.5
        accepted[0].active_at += 30
        assert await stalled.closed()
        assert await s.plc.read(FAN) == [0]
        assert len(listed(s.runtime)) == 1


async def test_keep_alive_is_on(tmp_path, accepted):
    async with serving(tmp_path, site(", keep_alive: 12s")) as s:
        await s.plc.read(0)
        sock = accepted[0].transport.get_extra_info("socket")
        assert sock.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == 12


@pytest.mark.parametrize("garbage", [b"GET / HTTP/1.1\r\n", bytes(7), b"\0\1\0\0\x03\xe8\1\3"])
async def test_garbage_ends_its_own_connection_only(tmp_path, garbage):
    async with serving(tmp_path) as s, connected(s.rig) as confused:
        confused.send(frame("03 0000 0001") + garbage)
        assert (await confused.reply())[2] == b"\x03\x02\x00\x01"
        assert await confused.closed()
        assert await s.plc.read(LOW) == [200]


async def test_a_client_that_does_not_read_costs_bounded_memory_and_loses_nothing(
    tmp_path, accepted
):
    count, reply_size = 40_000, 9 + 250
    async with serving(tmp_path) as s, connected(s.rig) as deaf:
        deaf.send(frame("03 0800 007d", unit=247) * count)
        await until(lambda: len(accepted) == 2 and accepted[1].transport.get_write_buffer_size())
        await until(lambda: not accepted[1].transport.is_reading())
        for _ in range(200):
            assert await s.plc.read(LOW) == [200]
            assert accepted[1].transport.get_write_buffer_size() < 2 * connection.MAX_UNSENT
            assert len(accepted[1]._framer) < 300_000
        replies = await deaf.reader.readexactly(count * reply_size)
        assert replies == replies[:reply_size] * count


async def test_writes_that_outlive_their_connections_are_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatcher, "MAX_WRITES", 1)
    async with serving(tmp_path) as s, line_held(s.runtime), connected(s.rig) as other:
        other.send(frame("03 0000 0001") + frame(write_pdu(FAN, 1)))
        await other.reply()
        assert await s.plc.write(LOW, 1) == 6


async def test_a_port_in_use_is_named_as_the_cause(tmp_path):
    async with plant(tmp_path, site()) as rig:
        with (
            socket.create_server(("127.0.0.1", rig.ports["modbus"])),
            pytest.raises(ConfigError, match=r"modbus server cannot start.*in use"),
        ):
            async with rig.gateway():
                pass


async def test_a_reload_swaps_the_map_at_once_and_connections_stay(tmp_path):
    async with serving(tmp_path) as s:
        s.rig.save(site(", stale: marker", ", base: 100"))
        reloading, seen = asyncio.create_task(s.runtime.reload(ADMIN)), set()
        while not reloading.done():
            s.plc.send(frame("03 0000 0001") + frame("03 0064 0001"))
            seen.add(tuple([(await s.plc.reply())[2][0] for _ in range(2)]))
        assert seen <= {(3, 0x83), (0x83, 3)}
        await until(lambda: s.plc.reads(100 + LOW, [200]))
        assert await s.plc.write(100 + FAN, 1) == 0
        assert await s.plc.read(LOW) == 2


async def test_a_reload_of_the_section_binds_those_who_are_connected(tmp_path):
    async with serving(tmp_path) as s, connected(s.rig, "127.0.0.2") as other:
        s.rig.unplug("bus")
        await until(lambda: other.reads(LOW, 0x0B))
        s.rig.save(site(", readers: [127.0.0.1], stale: hold", writers="[]"))
        await s.runtime.reload(ADMIN)
        assert await other.closed()
        assert (await s.plc.read(LOW), await s.plc.write(FAN, 1)) == ([200], 1)
