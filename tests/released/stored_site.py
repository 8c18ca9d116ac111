"""A release's site in a scratch folder, with simulators behind it, and clients for it."""

import hashlib
import json
import os
import shutil
import ssl
from base64 import b64encode
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from unittest import mock

import aiohttp
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from pymodbus.client import AsyncModbusTcpClient

from tests.released.keys import DER, make_keys
from tests.support.command import gateway
from tests.support.rig import plant
from tests.support.waiting import free_port

USERS = {"anna": "operator", "boris": "service", "vera": "viewer"}
PASSWORD = "correct horse"
# In the site's mapping of `pool`, with its base.
POOL_UNIT, SETPOINT, COMMAND = 2, 1010, 1020
# More of its commands: one that was given on unit 255, a button, and a coil.
ON_255, BUTTON, COIL = 1021, 1030, 1020
# Those written on a full disk: a new value, one that had fired before, and a 0.
REFUSED, REFUSED_AGAIN, CLEARED = 1022, 1023, 1024
# In the mapping of `heat`, and a time to which a PLC set it, as its two registers.
HEAT_UNIT, CLOCK, SET_TIME = 1, 30, list(divmod(1_800_000_000, 0x10000))
SERVERS = ("modbus", "opcua", "web", "moxa", "rtu", "modem", "telnet")
MAP_COLUMNS = (
    *("device", "point", "unit", "register", "reference", "bit", "type", "order", "scale"),
    *("offset", "eng_unit", "access", "node_id"),
)


@asynccontextmanager
async def stored_site(release, folder):
    """Yields a Rig that also has `keys` and `variables`. The gateway is not started."""
    shutil.copytree(release, folder, dirs_exist_ok=True)
    ports = {name: free_port() for name in SERVERS}
    variables = {f"{name.upper()}_PORT": str(port) for name, port in ports.items()}
    variables |= {"PORTS": str(folder), "POOL_CODE": "1A2B3C4D"}
    text = (release / "site.yaml").read_text("utf-8")
    with mock.patch.dict(os.environ, variables):
        async with plant(folder, text.removeprefix("version: 1\n")) as rig:
            assert rig.path.read_text("utf-8") == text
            rig.ports |= ports
            rig.variables = variables
            rig.keys = make_keys(folder / "state")
            yield rig


def plc(rig):
    return AsyncModbusTcpClient("127.0.0.1", port=rig.ports["modbus"], timeout=30, retries=0)


def scada(rig, user="anna"):
    """It holds the trusted certificate, and accepts only the stored one from the server."""
    client = Client(f"opc.tcp://127.0.0.1:{rig.ports['opcua']}", timeout=60)
    client.set_user(user)
    client.set_password(PASSWORD)
    client.application_uri = "urn:test:trusted"
    client.security_policy = SecurityPolicyBasic256Sha256(
        rig.keys["own"][0], *rig.keys["trusted"], ua.MessageSecurityMode.SignAndEncrypt
    )
    client.uaclient.set_security(client.security_policy)
    return client


async def api(rig, route, body=None, user="anna"):
    return json.loads(await download(rig, route, body, user))


async def download(rig, route, body=None, user="anna"):
    """Over TLS, accepting only the stored certificate."""
    made = rig.keys["web"][0]
    tls = ssl.create_default_context(cadata=made.public_bytes(DER))
    tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
    url = f"https://127.0.0.1:{rig.ports['web']}/api/v1/{route}"
    login = {"Authorization": "Basic " + b64encode(f"{user}:{PASSWORD}".encode()).decode()}
    method = "GET" if body is None else "POST"
    async with (
        aiohttp.ClientSession(headers=login) as session,
        session.request(method, url, json=body, ssl=tls) as reply,
    ):
        return await reply.read()


async def register_map(rig):
    """Without the descriptions, which a driver may reword."""
    rows = (await gateway("map", rig.path, "--json")).json
    return [[cell for column, cell in row.items() if column in MAP_COLUMNS] for row in rows]


async def mapping_cells(rig):
    """The columns that the first release's map lacked, for each row that has an address."""
    rows = (await gateway("map", rig.path, "--json")).json
    columns = ("device", "point", "coil", "trigger", "min", "max", "poll")
    placed = (row for row in rows if row["register"] is not None)
    return [[row[column] for column in columns] for row in placed]


async def plot(rig, query):
    return (await api(rig, f"devices/pool/history?{query}"))["points"][0]["rows"]


def last_site_key(file):
    """What last_site.json calls a file."""
    return hashlib.sha256(os.fsencode(file)).hexdigest()


async def limits(client, node):
    found = await client.get_node(f"ns=2;s={node}/EURange").read_value()
    return [found.Low, found.High]


async def history(client, node):
    """Time, value and status of all that is recorded."""
    ends = datetime(2000, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
    values = await client.get_node(f"ns=2;s={node}").read_raw_history(*ends, return_bounds=False)
    return [
        [each.SourceTimestamp.isoformat(), _plain(each.Value.Value), each.StatusCode.name]
        for each in values
    ]


def _plain(value):
    return value.isoformat() if isinstance(value, datetime) else value
