"""The JSON API, on the web port and on the control socket. An answer is a status and a body."""

import base64
import json
import re

from tests.simulation.layout import CONTROL, DEVICES, PASSWORD, USER, WEB_PORT, Kind
from tests.simulation.oracle import bounds
from tests.simulation.protocols.connection import Connection
from tests.simulation.record import Told

API = "/api/v1"
LOGIN = base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode()
OUTCOMES = {"ok": Told.DONE, "busy": Told.BUSY, "outcome unknown": Told.UNKNOWN}
IMAGE = {"bytes": base64.b64encode(bytes(range(256)) * 240).decode()}
"""Firmware that takes over a minute to upload."""


def get(path):
    return f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()


def post(path, body, key=None):
    text = json.dumps(body)
    lines = (
        f"POST {API}{path} HTTP/1.1",
        "Host: localhost",
        f"Authorization: Basic {LOGIN}",
        "Content-Type: application/json",
        f"Content-Length: {len(text)}",
        *([f"Idempotency-Key: {key}"] if key else []),
    )
    return "\r\n".join((*lines, "", text)).encode()


class Web(Connection):
    name, port = "HTTP", WEB_PORT

    def frame(self, key, message):
        return message

    def next_answer(self):
        head, found, rest = self.received.partition(b"\r\n\r\n")
        if not found:
            return None
        if length := re.search(rb"(?i)content-length: (\d+)", head):
            body, size = rest[: int(length[1])], int(length[1])
        elif size := rest.find(b"\r\n0\r\n\r\n") + 1:  # in chunks, and JSON has no line ends
            body, size = b"".join(rest[: size - 1].split(b"\r\n")[1::2]), size + 6
        else:
            return None
        if not self.take(len(head) + 4 + size):
            return None
        return None, (int(head[9:12]), json.loads(body) if body[:1] == b"{" else {})

    @staticmethod
    def change(client, device, point, value, wish):
        if point.action or point.kind is Kind.ACTION:
            given = {"value": value} if point.action else {}
            arguments = {"image": IMAGE} if point.name == "upload_firmware" else given
            path = f"/devices/{device}/actions/{point.action or point.name}"
            return post(path, {"arguments": arguments}, wish)
        values = {point.name: point.engineering(value)}
        return post(f"/devices/{device}/write", {"values": values}, wish)

    @staticmethod
    def told(device, answer):
        outcome = answer[1]["outcome"]
        return OUTCOMES.get(outcome, Told.REFUSED), f"{outcome} {answer[1]['message']}".strip()


class Control(Web):
    name, port = "control socket", CONTROL


class Restore(Web):
    """Changes a setting by restoring a backup that holds no other."""

    name = "restore"

    def patience(self, record, device):
        return bounds.of(record, device).restore_patience

    @staticmethod
    def change(client, device, point, value, wish):
        setting = f"{point.name}: {point.engineering(value)}"
        text = f"version: 1\ndriver: {DEVICES[device].driver}\nsettings:\n  {setting}\n"
        file = {"bytes": base64.b64encode(text.encode()).decode()}
        return post(f"/devices/{device}/restore", {"file": file})
