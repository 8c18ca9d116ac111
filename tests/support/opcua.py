"""OPC UA clients for tests, on asyncua's client."""

import functools
from contextlib import asynccontextmanager, suppress

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.ua.ua_binary import struct_from_binary

from gateway.core.callers import Caller, Role
from gateway.opcua.certificates import Pki
from gateway.opcua.self_signed import make_certificate
from gateway.opcua.x509_facts import application_uri, parse
from tests.support.rig import TOY, plant
from tests.support.waiting import until

OPEN = "opcua: {listen: '127.0.0.1:$opcua', security: [none], anonymous: write}\n"
CLOSED = "opcua: {listen: '127.0.0.1:$opcua'}\n"
LOCAL = Caller("test", Role.SERVICE, local=True)
PASSWORD = "correct horse"
MAPPED_TOY = TOY.replace("poll: 100ms", "poll: 20ms, mapping: toy.csv")


def url(rig):
    return f"opc.tcp://127.0.0.1:{rig.ports['opcua']}"


def own(identifier):
    return ua.NodeId(identifier, 2)


@functools.cache
def identity(name):
    """A client's certificate and key."""
    return make_certificate(name, f"urn:test:{name}", ["localhost"])


def trust(rig, name):
    Pki(rig.folder / "state").move(identity(name)[0], trusted=True)


def new_client(
    rig,
    user=None,
    password=PASSWORD,
    certificate=None,
    policy=security_policies.SecurityPolicyBasic256Sha256,
    mode=ua.MessageSecurityMode.SignAndEncrypt,
):
    # Without its watchdogs, the client sends only what a test asks for.
    client = Client(url(rig), timeout=60, watchdog_intervall=3600)
    client._stale_check_interval = 3600
    if user:
        client.set_user(user)
        client.set_password(password)
    if certificate:
        server = parse(Pki(rig.folder / "state").own.read_bytes())
        pair = identity(certificate) if isinstance(certificate, str) else certificate
        client.application_uri = application_uri(pair[0])
        client.security_policy = policy(server, *pair, mode)
        client.uaclient.set_security(client.security_policy)
    return client


@asynccontextmanager
async def connected(rig, **options):
    client = new_client(rig, **options)
    await client.connect()
    try:
        yield client
    finally:
        with suppress(ua.UaError, ConnectionError):  # some tests have the server end the session
            await client.disconnect()


@asynccontextmanager
async def channel(rig, **options):
    """A secure channel without a session."""
    client = new_client(rig, **options)
    await client.connect_sessionless()
    try:
        yield client
    finally:
        client.disconnect_socket()


@asynccontextmanager
async def open_site(folder, lines=TOY, **files):
    """An open server with one client on it: yields the rig, the runtime and the client."""
    async with (
        plant(folder, OPEN + lines, **files) as rig,
        rig.gateway() as runtime,
        connected(rig) as client,
    ):
        runtime.audit.recent.clear()  # of the login
        yield rig, runtime, client


async def ask(client, service, **fields):
    """Any service, without the client's own bookkeeping. Returns the response."""
    request = getattr(ua, f"{service}Request")()
    for name, value in fields.items():
        setattr(getattr(request, "Parameters", request), name, value)
    data = await client.uaclient.protocol.send_request(request)
    return struct_from_binary(getattr(ua, f"{service}Response"), data)


async def read(client, identifier, attribute=ua.AttributeIds.Value):
    """The value and the name of its status."""
    node = own(identifier) if isinstance(identifier, str) else ua.NodeId(identifier)
    (result,) = await client.uaclient.read_attributes([node], attribute)
    return result.Value.Value, result.StatusCode.name


async def write(client, values):
    """The name of each item's status."""
    given = [ua.DataValue(value) for value in values.values()]
    results = await client.uaclient.write_attributes(list(map(own, values)), given)
    return [status.name for status in results]


async def call(client, owner, method, *arguments):
    """The name of the status, and the outputs or else the server's explanation."""
    owner, method = (own(n) if isinstance(n, str) else ua.NodeId(n) for n in (owner, method))
    wish = ua.CallMethodRequest(owner, method, [ua.Variant(value) for value in arguments])
    response = await ask(client, "Call", MethodsToCall=[wish])
    (result,) = response.Results
    if response.DiagnosticInfos:
        return result.StatusCode.name, response.DiagnosticInfos[0].AdditionalInfo
    return result.StatusCode.name, [output.Value for output in result.OutputArguments]


def event_filter(paths, where=()):
    clauses = [
        ua.SimpleAttributeOperand(ua.NodeId(ua.ObjectIds.BaseEventType), names, 13 if names else 1)
        for names in ([ua.QualifiedName(n) for n in path.split("/") if n] for path in paths)
    ]
    return ua.EventFilter(clauses, ua.ContentFilter(list(where)))


class Watcher:
    """A subscription that publishes only when a test says so, and keeps all that it got."""

    def __init__(self, client, number):
        self.client, self.id = client, number
        self.got, self._fields = [], {}

    @classmethod
    async def on(cls, client, **options):
        wishes = {"RequestedPublishingInterval": 10, "RequestedMaxKeepAliveCount": 3}
        wishes |= {"RequestedLifetimeCount": 100_000, "PublishingEnabled": True}
        response = await ask(client, "CreateSubscription", **wishes | options)
        return cls(client, response.Parameters.SubscriptionId)

    async def add(self, node, wanted=None, attribute=13, interval=0, queue=100, oldest=True):
        """Returns the list that will hold the item's notifications, with its `result`."""
        node = own(node) if isinstance(node, str) else ua.NodeId(node)
        wish = ua.MonitoredItemCreateRequest(
            ua.ReadValueId(node, attribute),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(len(self.got), interval, wanted, queue, oldest),
        )
        self.got.append(notifications := Notifications())
        response = await ask(
            self.client, "CreateMonitoredItems", SubscriptionId=self.id, ItemsToCreate=[wish]
        )
        notifications.result = response.Results[0]
        return notifications

    async def add_events(self, node, paths, where=()):
        self._fields[len(self.got)] = paths
        return await self.add(node, event_filter(paths, where), ua.AttributeIds.EventNotifier)

    async def publish(self):
        result = (await ask(self.client, "Publish")).Parameters
        for data in result.NotificationMessage.NotificationData:
            for item in getattr(data, "MonitoredItems", ()):
                self.got[item.ClientHandle].append(
                    (item.Value.Value.Value, item.Value.StatusCode.name)
                )
                self.got[item.ClientHandle].codes += (item.Value.StatusCode.value,)
            for event in getattr(data, "Events", ()):
                values = (getattr(f.Value, "Text", f.Value) for f in event.EventFields)
                fields = zip(self._fields[event.ClientHandle], values, strict=True)
                self.got[event.ClientHandle].append(dict(fields))
        return result

    async def until(self, check):
        async def publish_and_check():
            await self.publish()
            return check()

        return await until(publish_and_check)

    async def drain(self):
        """Until a keep-alive shows that nothing more is waiting."""
        while (await self.publish()).NotificationMessage.NotificationData:
            pass


class Notifications(list):
    def __init__(self):
        self.codes = []

    @property
    def values(self):
        return [value for value, _ in self]


async def set_and_poll(rig, runtime, name, value):
    """Change the toy, and wait until the gateway knows."""
    rig.units["toy1"].set(name, value)
    await until(lambda: runtime.devices["toy1"].store.points[name].value == value)
