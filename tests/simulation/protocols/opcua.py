"""OPC UA without security, with asyncua's encoder. An answer is a response, or a ServiceFault."""

import struct
from datetime import UTC, datetime

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary, struct_to_binary

from tests.simulation.layout import OPCUA_PORT
from tests.simulation.protocols.connection import Connection
from tests.simulation.record import Told

NO_SECURITY = b"http://opcfoundation.org/UA/SecurityPolicy#None"
HELLO = struct.pack("<5Ii", 0, 65535, 65535, 0, 0, -1)
STATUSES = {"Good": Told.DONE, "BadResourceUnavailable": Told.BUSY, "BadTimeout": Told.UNKNOWN}
RESPONSES = {
    getattr(ua.ObjectIds, f"{name}_Encoding_DefaultBinary"): getattr(ua, name)
    for service in (
        *("OpenSecureChannel", "CreateSession", "ActivateSession"),
        *("Read", "Write", "Call", "HistoryRead"),
    )
    for name in (f"{service}Response", "ServiceFault")
}


def node(device, name=None):
    return ua.NodeId(f"{device}.{name}" if name else device, 2)


def read(device, names):
    request = ua.ReadRequest()
    value = ua.AttributeIds.Value
    request.Parameters.NodesToRead = [ua.ReadValueId(node(device, name), value) for name in names]
    return request


def read_history(device, name):
    """All of it."""
    request = ua.HistoryReadRequest()
    start, end = (datetime(year, 1, 1, tzinfo=UTC) for year in (1969, 2100))
    request.Parameters.HistoryReadDetails = ua.ReadRawModifiedDetails(False, start, end, 0, False)
    request.Parameters.ReleaseContinuationPoints = False
    request.Parameters.NodesToRead = [ua.HistoryReadValueId(node(device, name))]
    return request


class OpcUa(Connection):
    name, port = "OPC UA", OPCUA_PORT

    def __init__(self):
        super().__init__()
        self._channel = self._token = self._sequence = 0
        self._session = ua.NodeId()

    async def greet(self, ask):
        opening, creation = ua.OpenSecureChannelRequest(), ua.CreateSessionRequest()
        opening.Parameters.SecurityMode = ua.MessageSecurityMode.None_
        opening.Parameters.RequestedLifetime = 3_600_000
        creation.Parameters.RequestedSessionTimeout = 30_000
        if not (await ask(HELLO) and (opened := await ask(opening))):
            return False
        token = opened.Parameters.SecurityToken
        self._channel, self._token = token.ChannelId, token.TokenId
        if not isinstance(created := await ask(creation), ua.CreateSessionResponse):
            return False
        self._session = created.Parameters.AuthenticationToken
        activation = ua.ActivateSessionRequest()
        activation.Parameters.UserIdentityToken = ua.AnonymousIdentityToken("anonymous")
        return isinstance(await ask(activation), ua.ActivateSessionResponse)

    def frame(self, key, message):
        if message is HELLO:
            return _chunk(b"HEL", HELLO)
        message.RequestHeader.AuthenticationToken = self._session
        self._sequence += 1
        body = struct.pack("<II", self._sequence, key) + struct_to_binary(message)
        if self._channel:
            return _chunk(b"MSG", struct.pack("<II", self._channel, self._token) + body)
        policy = struct.pack("<II", 0, len(NO_SECURITY)) + NO_SECURITY + struct.pack("<ii", -1, -1)
        return _chunk(b"OPN", policy + body)

    def next_answer(self):
        chunk = self.take(max(int.from_bytes(self.received[4:8], "little"), 8))
        if chunk is None:
            return None
        if chunk[:3] == b"ERR":
            return self.close()
        if chunk[:3] == b"ACK":
            return None, True
        start = 20 if chunk[:3] == b"MSG" else 28 + len(NO_SECURITY)
        body = chunk[start + 4 :]
        kind = RESPONSES[nodeid_from_binary(Buffer(body)).Identifier]
        key = int.from_bytes(chunk[start : start + 4], "little")
        return key, struct_from_binary(kind, Buffer(body))

    @staticmethod
    def change(client, device, point, value, wish):
        if point.action:
            request = ua.CallRequest()
            call = ua.CallMethodRequest(
                node(device), node(device, point.action), [ua.Variant(value)]
            )
            request.Parameters.MethodsToCall = [call]
        else:
            request, given = ua.WriteRequest(), ua.DataValue(ua.Variant(point.engineering(value)))
            target = ua.WriteValue(node(device, point.name), ua.AttributeIds.Value, Value=given)
            request.Parameters.NodesToWrite = [target]
        request.RequestHeader.TimeoutHint = int(client.habit.timeout * 1000)
        return request

    @staticmethod
    def told(device, answer):
        if isinstance(answer, ua.ServiceFault):
            status = answer.ResponseHeader.ServiceResult
        else:
            status = getattr(answer.Results[0], "StatusCode", answer.Results[0])
        return STATUSES.get(status.name, Told.REFUSED), status.name


def _chunk(kind, body):
    return kind + b"F" + struct.pack("<I", 8 + len(body)) + body
