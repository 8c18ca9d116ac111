"""Records an open line as it runs, and hands the text on as it goes."""

import asyncio
from collections.abc import AsyncGenerator, Hashable
from dataclasses import replace
from datetime import datetime
from time import monotonic
from typing import Literal, cast

from pydantic import BaseModel, ConfigDict, Field

from gateway.commissioning.capture import file
from gateway.commissioning.capture.writer import Piece, Writer, header
from gateway.commissioning.verify.checks import readable_blocks, surveying, verify
from gateway.core.live_lines import LiveLine
from gateway.core.runtime import Runtime
from southbound import DeviceError, Driver, LineDown, NoReply, Pace
from southbound.transport.traffic import Passage, Speaker

MIN_SIZE, DEFAULT_SIZE = 10_000, 4_000_000
LONGEST = 7 * 86400
PERIOD = 0.2
# Bytes that follow each other this closely are one frame.
PAUSE = 0.1
LONGEST_FRAME = 1024
# A frame is held back this long, in case its rest is still to come.
HOLD = 1.0
# Bytes of the size limit that are kept free for the capture's last line.
END_SIZE = 200
TOO_BIG = "cut short by its size limit, {} bytes"


class CaptureRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    seconds: float = Field(gt=0, le=LONGEST)
    max_size: int = Field(DEFAULT_SIZE, ge=MIN_SIZE, le=file.MAX_SIZE)
    reads: Literal["none", "once", "verify"] = "once"
    """Reads to add to the polls, which lack the handshake and settings that a replay needs."""


class _Tap:
    """Collects what passes over the line, and joins the bytes of one frame."""

    def __init__(self, limit: int) -> None:
        self.pieces: list[Piece] = []
        self.overflowed = False
        self._began = monotonic()
        self._room = limit
        self._growing: dict[Hashable, tuple[Piece, float]] = {}

    @property
    def seconds(self) -> float:
        return monotonic() - self._began

    def __call__(
        self, wire: Hashable, passage: Passage, speaker: Speaker | None, data: bytes
    ) -> None:
        self._room -= len(data) + 1
        self.overflowed = self._room < 0
        if self.overflowed:
            return
        now, (piece, last) = self.seconds, self._growing.pop(wire, (None, 0.0))
        received = passage is Passage.RECEIVED
        if received and piece and now - last < PAUSE and len(piece.data) < LONGEST_FRAME:
            piece.data += data
        else:
            piece = Piece(now, wire, passage, cast(Driver | None, speaker), data)
            self.pieces.append(piece)
        if received:
            self._growing[wire] = piece, now

    def take(self, writer: Writer, everything: bool) -> tuple[list[Piece], list[Piece]]:
        """The pieces that are ready, and copies of those that stay."""
        writer.know({piece.driver for piece in self.pieces})
        unfinished = writer.unfinished(self.pieces)
        count = 0
        for piece in self.pieces:
            growing, at = self._growing.get(piece.wire, (None, 0.0))
            fresh = self.seconds - (at if growing is piece else piece.seconds) < HOLD
            if not everything and (fresh or piece in unfinished):
                break
            count += 1
        ready, self.pieces = self.pieces[:count], self.pieces[count:]
        return ready, [replace(piece) for piece in self.pieces]


async def record(
    runtime: Runtime, line: LiveLine, asked: CaptureRequest
) -> AsyncGenerator[str, None]:
    """The text of a capture, in whole lines. The last one says why it ended."""
    started = datetime.now(runtime.site.timezone)
    tap, writer, told = _Tap(asked.max_size), Writer(line), list[str]()
    opening = [file.entry(*each) for each in header(line, started, runtime.simulated)]
    if line.line.down:
        opening.append(file.entry("note", "the line was down at the start"))
    lines, room, end = [*opening, file.LEGEND], asked.max_size - END_SIZE, ""
    with line.line.traffic.tapped(tap):
        reading = asyncio.create_task(_read(runtime, line, asked, told))
        try:
            while True:
                fitting = _fitting(lines, room)
                room -= sum(len(each.encode()) for each in fitting)
                yield "".join(fitting)
                if len(fitting) < len(lines):
                    end = TOO_BIG.format(asked.max_size)
                if end:
                    break
                await asyncio.sleep(PERIOD)
                end = _end(runtime, line, tap, asked, reading)
                lines = await asyncio.to_thread(writer.lines, *tap.take(writer, bool(end)))
                lines += told if end else ()
        finally:
            reading.cancel()
    yield file.entry("end", end)


def _fitting(lines: list[str], room: int) -> list[str]:
    for count, line in enumerate(lines):
        if (room := room - len(line.encode())) < 0:
            return lines[:count]
    return lines


def _end(
    runtime: Runtime, line: LiveLine, tap: _Tap, asked: CaptureRequest, reading: asyncio.Task[None]
) -> str:
    """Why the capture ends now, if it does."""
    if tap.overflowed:
        return TOO_BIG.format(asked.max_size)
    if _replaced(runtime, line):
        return "cut short by a reload that changed the line"
    if tap.seconds < asked.seconds:
        return ""
    if reading.done():
        reading.result()
        return file.COMPLETE
    if asked.reads == "verify":  # it is awaited, however long it takes
        return ""
    return f"{file.COMPLETE}, but over before every block was read"


def _replaced(runtime: Runtime, line: LiveLine) -> bool:
    return runtime.lines.get(line.plan.name) is not line


async def _read(runtime: Runtime, line: LiveLine, asked: CaptureRequest, told: list[str]) -> None:
    """The capture's own reads. The entries that they yield for the file go into `told`."""
    if asked.reads == "none":
        return
    for name in [device.name for device in line.devices]:
        if _replaced(runtime, line):
            return
        if asked.reads == "verify":
            report = await verify(line, name)
            verdicts = {each.name: each.verdict for each in report.assumptions}
            settled = {key: verdict for key, verdict in verdicts.items() if verdict != "unknown"}
            told.append(file.entry("expect", {"device": name, "assumptions": settled}))
            continue
        with surveying(line, name) as unit:
            for block in readable_blocks(unit):
                try:
                    if block.pace is not Pace.PUSHED:
                        await unit.read(block.name)
                except DeviceError as error:
                    if isinstance(error, NoReply | LineDown) and not unit.answered:
                        break
