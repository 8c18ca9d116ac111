"""The bench behind the Modbus server, with no sockets."""

import asyncio
import contextlib
import errno
import json
from types import SimpleNamespace
from unittest.mock import patch

from gateway.modbus import server
from gateway.modbus.commands import command_file
from tests.fuzz.virtual import Transport
from tests.gateway.modbus.plc import Plc
from tests.support import bench

FILE = "modbus_commands.json"
FAN, START, STOP, BITS, WIDE, _, BUTTON, MIXED, LOW, RUNNING, LAMP, CLOCK = range(12)
ROWS = """
fan,0,,,rw,
start,1,,,rw,
stop,2,,,rw,
start,3,,0,rw,
stop,3,,9,rw,
start,4,uint32,,rw,
start,6,,,rw,write
start,7,,0,rw,write
stop,7,,1,rw,
limit.low,8,int16,,rw,
running,9,,,rw,
lamp,10,,,rw,
clock,11,time,,rw,
"""


def site(rows=ROWS, keys="", unit=1, writers="127.0.0.1", **more):
    top = f"timezone: UTC\nmodbus: {{listen: '127.0.0.1:1', writers: [{writers}]}}"
    heading = "" if rows.startswith("point") else "point,register,type,bit,access,trigger\n"
    return bench.site(f"unit: {unit}, {keys}", heading + rows.strip(), top, **more)


class Client:
    """A `Plc` that asks each thing on a new connection, so that requests can overlap."""

    def __init__(self, accept, host):
        self._accept, self._host = accept, host

    def connect(self):
        reader = asyncio.StreamReader()
        transport = Transport(reader.feed_data)
        self.hang_up = transport.close
        transport._extra["peername"] = self._host, 50000
        return Plc(reader, SimpleNamespace(write=self._accept(transport).data_received))

    def __getattr__(self, name):
        return getattr(self.connect(), name)


@contextlib.asynccontextmanager
async def served(folder, first=None):
    """The bench, with `plc`, `other` at another address, and `fired()`."""

    def listener(_address, accept):
        b.plc, b.other = Client(accept, "127.0.0.1"), Client(accept, "127.0.0.2")
        return SimpleNamespace(listen=lambda: asyncio.sleep(0), close=lambda: None)

    async with bench.bench(folder, first or site()) as b:
        b.fired = lambda: " ".join(name for sent in b.wire.sent for name in sent)
        with patch.object(server, "Server", listener):
            async with server.serve(b.runtime):
                yield b


def stored(folder):
    return json.loads((folder / FILE).read_text())["words"]


def full_disk():
    full = OSError(errno.ENOSPC, "No space left on device")
    return patch.object(command_file, "save_json", side_effect=full)


async def together(*requests):
    """Each arrives just after the one before."""
    tasks = []
    for request in requests:
        tasks.append(asyncio.ensure_future(request))
        await asyncio.sleep(0.01)
    return await asyncio.gather(*tasks)
