"""OPC UA subscribers. asyncua opens the sessions, but its decoder would be the limit."""

import asyncio
import contextlib
import logging
import struct
from collections.abc import AsyncIterator, Sequence
from multiprocessing.connection import Connection
from time import monotonic, process_time
from typing import Any, NamedTuple

from asyncua import Client, ua
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary

from benchmarks.harness.figures import check
from benchmarks.harness.processes import HOST, PATIENCE, Worker
from benchmarks.harness.synthetic import NODE_IDS, POINTS

SUBSCRIBERS = 5
PUBLISHING_MS = 100
QUEUE_SIZE = 100
PUBLISH_REQUESTS = 10
ITEMS_PER_REQUEST = 1000
DOUBLE = 11
# A DataValue's first byte tells which fields follow the value: status, times and picoseconds.
FIELD_SIZES = {2: 4, 4: 8, 8: 8, 16: 2, 32: 2}
HAS_STATUS, SEVERITY = 2, 0xC000_0000

logging.getLogger("asyncua").setLevel(logging.ERROR)


class Tally(NamedTuple):
    """Running totals of all subscribers."""

    time: float
    delivered: int
    skipped: int
    """Changes that a server made, but did not deliver."""
    cpu: float

    def since(self, earlier: "Tally") -> "Tally":
        return Tally(*(now - then for now, then in zip(self, earlier, strict=True)))


@contextlib.asynccontextmanager
async def session(port: int) -> AsyncIterator[Client]:
    async with Client(f"opc.tcp://{HOST}:{port}", PATIENCE, watchdog_intervall=PATIENCE) as client:
        yield client


async def subscribe(client: Client, node_ids: Sequence[str]) -> int:
    """To every change. An item's handle is its place in the list. Returns the subscription's id."""
    wish = ua.CreateSubscriptionRequest()
    wish.Parameters = ua.CreateSubscriptionParameters(PUBLISHING_MS, 3000, 50, 0, True)
    number = (await _ask(client, wish, ua.CreateSubscriptionResponse)).Parameters.SubscriptionId
    items = [
        ua.MonitoredItemCreateRequest(
            ua.ReadValueId(ua.NodeId.from_string(node_id), ua.AttributeIds.Value),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(handle, 0, QueueSize=QUEUE_SIZE, DiscardOldest=True),
        )
        for handle, node_id in enumerate(node_ids)
    ]
    for first in range(0, len(items), ITEMS_PER_REQUEST):
        wish = ua.CreateMonitoredItemsRequest()
        wish.Parameters = ua.CreateMonitoredItemsParameters(
            number, ua.TimestampsToReturn.Source, items[first : first + ITEMS_PER_REQUEST]
        )
        for result in (await _ask(client, wish, ua.CreateMonitoredItemsResponse)).Results:
            result.StatusCode.check()
    return number


def subscribers(port: int) -> Worker:
    """Five sessions that each watch the synthetic points. Ask it for its Tally."""
    return Worker(lambda pipe: asyncio.run(_watch(pipe, port)))


class _Subscriber:
    def __init__(self, client: Client, subscription: int) -> None:
        self.delivered = self.skipped = 0
        self._client = client
        self._subscription = subscription
        self._last = [-1.0] * POINTS

    async def keep_publishing(self) -> None:
        request = ua.PublishRequest()
        while True:
            data = await self._client.uaclient.protocol.send_request(request, PATIENCE)
            nodeid_from_binary(data)
            struct_from_binary(ua.ResponseHeader, data)
            _, available = struct.unpack("<Ii", data.read(8))
            data.skip(4 * max(available, 0))
            _, sequence, _, parts = struct.unpack("<?Iqi", data.read(17))
            for _ in range(parts):
                kind = nodeid_from_binary(data).Identifier
                check(kind == ua.ObjectIds.DataChangeNotification_Encoding_DefaultBinary, "no data")
                _, size = struct.unpack("<Bi", data.read(5))
                self._count(bytes(data.read(size)))
            received = [ua.SubscriptionAcknowledgement(self._subscription, sequence)]
            request.Parameters.SubscriptionAcknowledgements = received if parts > 0 else []

    def _count(self, changes: bytes) -> None:
        """Each must be a good Double, its point's own, and newer than the one before."""
        count, at, last = int.from_bytes(changes[:4], "little"), 4, self._last
        advance = 0.0
        for _ in range(count):
            handle, fields, kind, value, status = _CHANGE(changes, at)
            at += _SIZES[fields]
            bad = fields & HAS_STATUS and status & SEVERITY
            if bad or kind != DOUBLE or value % POINTS != handle or value <= last[handle]:
                check(False, f"point {handle} is notified as {value} after {last[handle]}")
            advance += POINTS if last[handle] < 0 else value - last[handle]
            last[handle] = value
        self.delivered += count
        self.skipped += round(advance / POINTS) - count


_CHANGE = struct.Struct("<IBBdI").unpack_from
_SIZES = [14 + sum(n for bit, n in FIELD_SIZES.items() if fields & bit) for fields in range(64)]


async def _watch(pipe: Connection, port: int) -> None:
    watchers: list[_Subscriber] = []

    def answer() -> None:
        pipe.recv()
        delivered, skipped = sum(w.delivered for w in watchers), sum(w.skipped for w in watchers)
        pipe.send(Tally(monotonic(), delivered, skipped, process_time()))

    async with contextlib.AsyncExitStack() as stack, asyncio.TaskGroup() as tasks:
        for _ in range(SUBSCRIBERS):
            client = await stack.enter_async_context(session(port))
            watchers.append(_Subscriber(client, await subscribe(client, NODE_IDS)))
            for _ in range(PUBLISH_REQUESTS):
                tasks.create_task(watchers[-1].keep_publishing())
        asyncio.get_running_loop().add_reader(pipe, answer)
        pipe.send("ready")


async def _ask(client: Client, request: object, response: type) -> Any:
    data = await client.uaclient.protocol.send_request(request, PATIENCE)
    return struct_from_binary(response, data)
