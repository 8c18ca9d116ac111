"""From a line's raw bytes to the text of a capture, with the secrets blanked out."""

import contextlib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from typing import Any

from gateway import DISTRIBUTION
from gateway.commissioning import secrets
from gateway.commissioning.capture import file
from gateway.core.live_lines import LiveLine
from southbound import Driver
from southbound.transport.traffic import Passage

# A frame is masked amid this many of the bytes before and after it, in which a secret may go on.
CONTEXT = 512
WINDOW = 4096


@dataclass(eq=False)
class Piece:
    """A frame, or a part of one, with its secrets still in it."""

    seconds: float
    wire: Hashable
    """Pieces of one wire that go the same way follow each other."""
    passage: Passage
    driver: Driver | None
    data: bytes

    @property
    def stream(self) -> Hashable:
        return self.wire, self.passage is Passage.RECEIVED


def header(line: LiveLine, started: datetime, simulated: bool) -> Iterator[tuple[str, Any]]:
    """The keys that open a capture. Not the port, which may come from a variable."""
    settings = line.plan.settings
    yield "capture", file.VERSION
    yield "gateway", version(DISTRIBUTION)
    yield "started", started.isoformat(timespec="seconds")
    if simulated:
        yield "source", "simulator"
    scheme, remote, _ = line.plan.port.partition("://")
    keys = ("baud", "parity", "stop_bits", "timeout", "echo")
    about = {"name": line.plan.name, "kind": scheme if remote else "serial"}
    yield "line", about | {key: getattr(settings, key) for key in keys}
    for device in line.devices:
        driver = device.driver
        about = {"name": device.name, "driver": driver.name}
        yield "device", about | {"address": driver.address, "options": secrets.open_options(driver)}
    if scheme == "listen":
        yield "note", "connections that name no device of the line are not recorded"


def name_of(line: LiveLine, driver: Driver | None) -> str | None:
    """Also for a driver that stands in for the device's own, to try other options."""
    names = {(each.driver.name, each.driver.address): each.name for each in line.devices}
    return names.get((driver.name, driver.address)) if driver else None


class Writer:
    def __init__(self, line: LiveLine) -> None:
        self._line = line
        self._drivers: list[Driver] = []
        self._before: dict[Hashable, bytes] = defaultdict(bytes)
        self.know(device.driver for device in line.devices)

    def know(self, drivers: Iterable[Driver | None]) -> None:
        """Mask their secrets too: a reload may bring new ones."""
        for driver in filter(None, drivers):
            if (driver.name, driver.options) not in ((d.name, d.options) for d in self._drivers):
                self._drivers.append(driver)

    def unfinished(self, pieces: Sequence[Piece]) -> set[Piece]:
        """Those that end their stream with what could be the start of a secret."""
        every = map(str.encode, secrets.secrets_of(self._drivers))
        starts = [secret[:size] for secret in every for size in range(1, len(secret))]
        tails: dict[Hashable, bytes] = defaultdict(bytes)
        found = set()
        for piece in reversed(pieces):
            if len(later := tails[piece.stream]) < CONTEXT:
                tails[piece.stream] = tail = piece.data + later
                if any(len(start) > len(later) and tail.endswith(start) for start in starts):
                    found.add(piece)
        return found

    def lines(self, pieces: Sequence[Piece], later: Sequence[Piece] = ()) -> list[str]:
        """One for each piece. `later` are those known to follow, which a next call will write."""
        streams: dict[Hashable, list[int]] = defaultdict(list)
        for index, piece in enumerate(pieces):
            streams[piece.stream].append(index)
        blanked: dict[int, bytes] = {}
        for stream, indexes in streams.items():
            after = b"".join(piece.data for piece in later if piece.stream == stream)
            parts = self._mask(stream, [pieces[index].data for index in indexes], after)
            blanked |= dict(zip(indexes, parts, strict=True))
        return [self._line_of(piece, blanked[index]) for index, piece in enumerate(pieces)]

    def _mask(self, stream: Hashable, parts: list[bytes], after: bytes) -> list[bytes]:
        before, own = self._before[stream], b"".join(parts)
        self._before[stream] = (before + own)[-CONTEXT:]
        whole, blanked = before + own + after[:CONTEXT], bytearray()
        for start in range(len(before), len(before) + len(own), WINDOW):
            first = max(start - CONTEXT, 0)
            window = whole[first : start + WINDOW + CONTEXT]
            blanked += secrets.masked(window, self._drivers)[start - first :][:WINDOW]
        cut, position = [], 0
        for part in parts:
            cut.append(bytes(blanked[position : position + len(part)]))
            position += len(part)
        return cut

    def _line_of(self, piece: Piece, data: bytes) -> str:
        if piece.passage is Passage.ENDED:
            return file.entry("note", f"at {piece.seconds:.3f} s a connection ended")
        meaning = ""
        if piece.driver:
            with contextlib.suppress(Exception):  # a driver's bug must not cost the frame
                meaning = piece.driver.describe(piece.data, piece.passage is not Passage.RECEIVED)
        name = name_of(self._line, piece.driver) or file.NOBODY
        return file.frame(file.Row(piece.seconds, name, piece.passage, data), meaning)
