"""Stock clients for a gateway that runs as its own process."""

import re
from contextlib import asynccontextmanager

from asyncua import Client

from tests.support.rig import run

SERVERS = """
timezone: UTC
modbus: {listen: '127.0.0.1:$modbus', writers: [127.0.0.1]}
opcua: {listen: '127.0.0.1:$opcua', security: [none], anonymous: write}
"""


async def mbpoll(rig, unit, register, *written, count=1, floats=False):
    """The values read, True for a write that is done, or libmodbus's text for the exception."""
    options = ["-1", "-0", "-o", 10, "-p", rig.ports["modbus"], "-a", unit, "-r", register]
    options += ["-t", "4:float", "-B"] if floats else []
    options += [] if written else ["-c", count]
    _, output, errors = await run("mbpoll", *options, "127.0.0.1", *written)
    if failure := re.search(r"failed: (.*)", output + errors):
        return failure[1].rstrip(".")
    if written:
        return "Written" in output
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)]


async def reads(rig, unit, register, *expected, **options):
    return await mbpoll(rig, unit, register, count=len(expected), **options) == list(expected)


@asynccontextmanager
async def scada(rig):
    """Yields a function from `device.point` to its node."""
    async with Client(f"opc.tcp://127.0.0.1:{rig.ports['opcua']}", timeout=30) as client:
        yield lambda name: client.get_node(f"ns=2;s={name}")


async def status(node):
    return (await node.read_data_value(raise_on_bad_status=False)).StatusCode.name
