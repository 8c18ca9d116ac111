"""ON2 frames: `$` or `#`, the station's ID, a two-letter code, data, a CRC-8 in hex, CR LF."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from fastcrc import crc8

REQUEST = "$"
REPLY = "#"
STATUS = "RQ"
DONE = "ET"

OVERHEAD = 19
DONE_SIZE = OVERHEAD + 2
MAX_SIZE = 512

# Printable ASCII without the start characters, so that a frame is found after a broken one.
STATION = re.compile(r'[!"%-~]{12}')
_FRAME = re.compile(rb'([$#])([!"%-~]{12})([A-Z]{2})([ !"%-~]*)([0-9A-F]{2})\r\n')


class Frame(NamedTuple):
    start: str
    station: str
    code: str
    data: str
    crc: str

    @property
    def is_status(self) -> bool:
        return self.start == REQUEST and self.code == STATUS

    def is_intact(self, crc_covers_start: bool) -> bool:
        return self.crc == _crc("".join(self[:-1]), crc_covers_start)

    def __bytes__(self) -> bytes:
        return "".join((*self, "\r\n")).encode()


def _crc(text: str, covers_start: bool) -> str:
    return f"{crc8.nrsc_5(text[not covers_start :].encode()):02X}"


def candidates(received: bytes) -> Iterator[Frame]:
    """All that is shaped like a frame, whatever its ID and CRC."""
    for match in _FRAME.finditer(received):
        yield Frame(*map(bytes.decode, match.groups()))


def status_spans(received: bytes) -> Iterator[slice]:
    for match in _FRAME.finditer(received):
        if Frame(*map(bytes.decode, match.groups())).is_status:
            yield slice(*match.span())


def unfinished(received: bytes) -> bytes:
    """The bytes that later ones may complete."""
    return received.rpartition(b"\n")[2][-MAX_SIZE:]


class Framing(NamedTuple):
    """The frames of one station."""

    station: str
    crc_covers_start: bool

    def frame(self, start: str, code: str, data: str = "") -> Frame:
        crc = _crc(start + self.station + code + data, self.crc_covers_start)
        return Frame(start, self.station, code, data, crc)

    def done(self, request_crc: str) -> Frame:
        return self.frame(REPLY, DONE, request_crc)

    def frames(self, received: bytes) -> Iterator[Frame]:
        for frame in candidates(received):
            if frame.station == self.station and frame.is_intact(self.crc_covers_start):
                yield frame

    def fault(self, frame: Frame) -> str:
        """Why it is not an intact frame of this station, if it is not."""
        if frame.is_intact(self.crc_covers_start):
            return "" if frame.station == self.station else f"a frame has the ID {frame.station}"
        if frame.is_intact(other := not self.crc_covers_start):
            return (
                f"a frame has a wrong CRC, which crc_covers_start: {str(other).lower()} would fit"
            )
        return "a frame has a wrong CRC"

    def find_done(self, request: Frame, received: bytes) -> Frame | None:
        done = self.done(request.crc)
        return done if bytes(done) in received else None

    def is_only_done(self, request: Frame, received: bytes) -> bool:
        """Whether the request's ET came with nothing before it that could be a damaged value."""
        before, done, _ = received.partition(bytes(self.done(request.crc)))
        return bool(done) and before == b"".join(
            bytes(f) for f in self.frames(before) if f.is_status
        )

    def find_answer(self, request: Frame, received: bytes) -> Frame | None:
        """The value that was asked for, once the request's ET has followed it."""
        before, done, _ = received.rpartition(bytes(self.done(request.crc)))
        answers = [f for f in self.frames(before) if (f.start, f.code) == (REPLY, request.code)]
        return answers[-1] if done and answers else None
