"""asyncua_server.py PORT: a stock server whose 1,000 points change as fast as it can take.

It gets the gateway's event loop, and asyncua's fastest way to set a value.
"""

import asyncio
import itertools
import sys
from datetime import UTC, datetime

import uvloop
from asyncua import Server, ua

DEVICES, PER_DEVICE = 10, 100


async def main(port: str) -> None:
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    namespace = await server.register_namespace("urn:benchmark")
    nodes = []
    for device in (f"synthetic{number}" for number in range(DEVICES)):
        folder = await server.nodes.objects.add_object(ua.NodeId(device, namespace), device)
        for name in (f"value{number}" for number in range(PER_DEVICE)):
            nodes.append(ua.NodeId(f"{device}.{name}", namespace))
            await folder.add_variable(nodes[-1], name, float(len(nodes) - 1))
    async with server:
        for first in itertools.count(len(nodes), PER_DEVICE):
            now = datetime.now(UTC)
            for number in range(first, first + PER_DEVICE):
                variant = ua.Variant(float(number), ua.VariantType.Double)
                value = ua.DataValue(variant, SourceTimestamp=now)
                await server.write_attribute_value(nodes[number % len(nodes)], value)
            await asyncio.sleep(0)


uvloop.run(main(sys.argv[1]))
