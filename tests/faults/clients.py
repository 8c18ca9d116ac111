"""Clients on real sockets, which say what they were told in the oracle's terms."""

import asyncio
import contextlib
import itertools
import math
import struct

from asyncua import Client, ua

from southbound import Command
from tests.faults.oracle import Told
from tests.faults.unit import comparable

PATIENCE = 120
PUBLISHING_MS = 200
# By type: the struct code, and the marker of an absent point.
TYPES = {
    "bool": ("H", 0xFFFF),
    "uint16": ("H", 0xFFFF),
    "int16": ("h", -0x8000),
    "uint32": ("I", 0xFFFFFFFF),
    "time": ("I", 0xFFFFFFFF),
    "float32": ("f", math.nan),
}
MAX_REGISTERS = 125
NOT_CURRENT = 0x0B
MODBUS_UNKNOWN = (NOT_CURRENT,)
OPC_UA_UNKNOWN = ("BadTimeout",)


class Span:
    """The numbers of one block, fetched by one Modbus read."""

    def __init__(self, rows):
        rows = [row for row in rows if row["type"] in TYPES]
        self.start = int(rows[0]["register"])
        self.points, self._fields, layout = [], [], ">"
        for row in rows:
            code, marker = TYPES[row["type"]]
            gap = 2 * (int(row["register"]) - self.start) - struct.calcsize(layout)
            layout += f"{gap}x{code}"
            self.points.append(row["point"])
            self._fields.append((row["point"], marker, float(row["scale"] or 0)))
        self._layout = struct.Struct(layout)
        self.count = self._layout.size // 2
        assert self.count <= MAX_REGISTERS

    def decode(self, data):
        """Absent points are left out."""
        return {
            point: comparable(round(number * scale, 6) if scale else number)
            for (point, marker, scale), number in zip(
                self._fields, self._layout.unpack(data), strict=True
            )
            if number != marker and not math.isnan(number)
        }


class Modbus:
    name = "Modbus"

    def __init__(self, reader, writer):
        self._reader, self._writer = reader, writer
        self._transactions = itertools.cycle(range(0x10000))
        self.counter = 0
        """The last value given to a command register; another one fires it again."""

    @classmethod
    @contextlib.asynccontextmanager
    async def connect(cls, port):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        try:
            yield cls(reader, writer)
        finally:
            writer.transport.abort()

    async def read(self, device, span):
        """None if the block is not current."""
        reply = await self._ask(device.unit, struct.pack(">BHH", 3, span.start, span.count))
        if reply[0] == 3:
            return span.decode(reply[2:])
        assert reply[1] == NOT_CURRENT, f"{device.name}: a read gets exception {reply[1]:02X}"
        return None

    async def write(self, device, point, value):
        if isinstance(device.driver.points[point], Command):
            self.counter = value = self.counter % 30_000 + 1
        row = next(row for row in device.rows if row["point"] == point)
        code, _ = TYPES[row["type"]]
        number = comparable(value) / float(row["scale"] or 1)
        data = struct.pack(f">{code}", number if code == "f" else round(number))
        head = struct.pack(">BHHB", 16, int(row["register"]), len(data) // 2, len(data))
        reply = await self._ask(device.unit, head + data)
        if reply[0] == 16:
            return Told.DONE, "success"
        told = Told.UNKNOWN if reply[1] in MODBUS_UNKNOWN else Told.REFUSED
        return told, f"exception {reply[1]:02X}"

    def leave_mid_request(self):
        self._writer.write(struct.pack(">HHHB", 0, 0, 6, 1) + b"\x03")

    async def _ask(self, unit, pdu):
        number = next(self._transactions)
        self._writer.write(struct.pack(">HHHB", number, 0, len(pdu) + 1, unit) + pdu)
        async with asyncio.timeout(PATIENCE):
            echoed, _, length, _ = struct.unpack(">HHHB", await self._reader.readexactly(7))
            assert echoed == number
            return await self._reader.readexactly(length - 1)


class OpcUa:
    name = "OPC UA"

    def __init__(self, client):
        self._client = client
        self._types = {}
        self._subscription = None
        self.notified = {}
        """By node, the latest word of the subscription."""

    @classmethod
    @contextlib.asynccontextmanager
    async def connect(cls, port, session_timeout=600):
        url = f"opc.tcp://127.0.0.1:{port}"
        client = Client(url, timeout=PATIENCE, watchdog_intervall=PATIENCE)
        client.session_timeout = session_timeout * 1000
        await client.connect()
        try:
            yield cls(client)
        finally:
            with contextlib.suppress(OSError, ua.UaError):
                await client.disconnect()

    async def read(self, device, points):
        """The good values."""
        nodes = [self._node(device, point) for point in points]
        return _good(zip(points, await self._client.read_attributes(nodes), strict=True))

    async def subscribe(self, device, points):
        # One for all: this client fetches one subscription's news per round trip.
        if not self._subscription:
            # It may outlive its session by its lifetime, which would look like a leak.
            wish = ua.CreateSubscriptionParameters(
                RequestedPublishingInterval=PUBLISHING_MS,
                RequestedLifetimeCount=int(self._client.session_timeout / PUBLISHING_MS),
                RequestedMaxKeepAliveCount=5,
                PublishingEnabled=True,
            )
            self._subscription = await self._client.create_subscription(wish, self)
            # The client would replace one that is quiet for 1.5 s, and so hide one that has died.
            self._subscription.is_stale = lambda margin: False
        await self._subscription.subscribe_data_change(
            [self._node(device, point) for point in points]
        )

    def datachange_notification(self, node, value, data):
        self.notified[node.nodeid.Identifier] = data.monitored_item.Value

    def subscribed(self, device, points):
        """The values that a client which only listens takes to be good now."""
        latest = ((point, self.notified.get(f"{device.name}.{point}")) for point in points)
        return _good((point, sample) for point, sample in latest if sample)

    async def write(self, device, point, value):
        node = self._node(device, point)
        if node not in self._types:
            self._types[node] = await node.read_data_type_as_variant_type()
        try:
            await node.write_value(ua.DataValue(ua.Variant(value, self._types[node])))
        except ua.UaStatusCodeError as error:
            answer = ua.StatusCode(error.code).name
            return Told.UNKNOWN if answer in OPC_UA_UNKNOWN else Told.REFUSED, answer
        return Told.DONE, "Good"

    def vanish(self):
        """Leave the session and its subscriptions behind, as a client that crashes does."""
        self._client.disconnect_socket()

    def _node(self, device, point):
        return self._client.get_node(ua.NodeId(f"{device.name}.{point}", 2))


def _good(samples):
    return {
        point: comparable(sample.Value.Value)
        for point, sample in samples
        if sample.StatusCode.is_good()
    }
