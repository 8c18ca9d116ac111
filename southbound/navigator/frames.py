"""Frames: `*`, group, sender, receiver, name, data, access code, CRC, `#`. Bytes only, no I/O."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from fastcrc import crc16

GROUPS = {"standard": "S", "profi": "P", "master": "M"}
HOST_GROUP = "Z"
BROADCAST = 0

HEADER = re.compile(rb"\*[MSPZ][0-9A-F]{2}[A-Z]{4}")
HEADER_SIZE = 8
CODE_SIZE = 8
CRC_SIZE = 4
TRAILER_SIZE = CODE_SIZE + CRC_SIZE
OVERHEAD = HEADER_SIZE + TRAILER_SIZE + 1
# The stated limit is 255, but one stated length of the status word already exceeds it.
MAX_SIZE = 320

MEANINGS = {
    "ADDR": "address",
    "TIME": "clock",
    "TEMP": "water setpoint",
    "FLTT": "filtration type",
    "LSFT": "shift length",
    "PFLT": "filtration pumps",
    "PSFT": "shift pumps",
    "LWSH": "backwash times",
    "PVWH": "backwash groups",
    "SFLT": "filtration schedule",
    "SWHG": "backwash schedule",
    "SDEQ": "auxiliary schedule",
    "AUTO": "automatic mode",
    "STOP": "manual stop",
    "FILT": "manual filtration",
    "WSHG": "manual backwash",
    "ENCD": "available commands",
    "SWRD": "status word",
    "STAT": "statistics",
    "HIST": "history",
    "CDOK": "received",
    "CDER": "refused",
}


class Frame(NamedTuple):
    """It has no field for the access code, so that no repr can show it."""

    group: str
    sender: int
    receiver: int
    name: str
    data: bytes = b""

    def encode(self, access_code: bytes) -> bytes:
        header = f"{self.group}{self.sender:X}{self.receiver:X}{self.name}"
        body = header.encode() + self.data + access_code
        return b"*%s%04X#" % (body, crc16.ibm_3740(body))

    @classmethod
    def decode(cls, raw: bytes) -> "Frame":
        """`raw` is one of the `spans`."""
        header = raw[:HEADER_SIZE].decode()
        data = raw[HEADER_SIZE : -TRAILER_SIZE - 1]
        return cls(header[1], int(header[2], 16), int(header[3], 16), header[4:], data)


def crc_matches(raw: bytes) -> bool:
    return raw[-CRC_SIZE - 1 : -1].upper() == b"%04X" % crc16.ibm_3740(raw[1 : -CRC_SIZE - 1])


def access_code_of(raw: bytes) -> bytes:
    return raw[-TRAILER_SIZE - 1 : -CRC_SIZE - 1]


def spans(received: bytes, is_whole: Callable[[bytes], bool] = crc_matches) -> Iterator[slice]:
    """Where the intact frames lie. A `#` may be display text, so each is tried as the end."""
    position = 0
    while header := HEADER.search(received, position):
        start, position = header.span()
        end = start + OVERHEAD - 1
        while end := received.find(b"#", end, start + MAX_SIZE) + 1:
            if is_whole(received[start:end]):
                yield slice(start, end)
                position = end
                break


def frames(received: bytes) -> Iterator[Frame]:
    return (Frame.decode(received[span]) for span in spans(received))


def describe(frame: Frame) -> str:
    """Only known words, never the frame's own bytes."""
    route = f"from {frame.sender}" if frame.group == HOST_GROUP else f"to {frame.receiver or 'all'}"
    if frame.name not in MEANINGS:
        return f"{route}: unknown command"
    meaning = f"{route}: {frame.name} {MEANINGS[frame.name]}"
    subject = frame.data[:4].decode("latin-1")
    if frame.name in ("CDOK", "CDER") and subject in MEANINGS:
        return f"{meaning} {subject}"
    return meaning
