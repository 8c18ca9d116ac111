"""A read that is asked again gets the reply that was kept, unless anything has changed."""

import asyncio
from unittest.mock import patch

from gateway.modbus.tcp import connection, quick_read
from tests.gateway.modbus.commands.served import LOW, START, served, site
from tests.gateway.modbus.plc import GATEWAY
from tests.support.bench import timeless


@timeless
async def test_a_kept_reply_does_not_outlast_a_value_its_quality_or_the_mapping(tmp_path):
    async with served(tmp_path) as b:
        plc = b.plc.connect()
        for address in (LOW, START):
            for word in (1, 2):
                await b.plc.write(address, word)
                assert [await plc.read(address) for _ in range(2)] == [[word]] * 2
        [beat] = await plc.read(0, unit=GATEWAY)
        await asyncio.sleep(2)
        assert (await plc.read(0, unit=GATEWAY), await plc.read(LOW)) == ([beat + 2], [2])
        b.device.store.mark_stale([b.device.driver.block_of["limit.low"]])
        assert (await plc.read(LOW), await plc.read(START)) == (0x0B, [2])
        await b.reload(site("fan,0,,,rw,"))
        assert await plc.read(START) == 2


@timeless
async def test_only_so_many_replies_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(quick_read, "REPLIES_KEPT", 2)
    async with served(tmp_path) as b:
        with patch.object(connection, "quick_read", wraps=quick_read.quick_read) as made:
            for address in (0, 1, 2, 0, 1, 2):
                await b.plc.read(address)
        assert made.call_count == 4
