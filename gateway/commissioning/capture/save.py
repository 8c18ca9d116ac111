"""Writes a capture to its file as it comes, so that an interrupted one is not lost."""

import contextlib
import json
from collections.abc import AsyncGenerator
from pathlib import Path
from time import monotonic

from gateway.commissioning import Reporter
from gateway.commissioning.capture import file
from gateway.commissioning.capture.record import CaptureRequest

INTERRUPTED = "cut short by an interruption; its last seconds are missing"


async def save(
    texts: AsyncGenerator[str, None], path: Path, asked: CaptureRequest, reporter: Reporter
) -> tuple[int, str]:
    """The number of frames, and how it ended. `texts` yields whole lines."""
    began, frames, end = monotonic(), 0, None
    async with contextlib.aclosing(texts):
        text: str | None = await anext(texts)  # first, so that a refusal replaces no file
        with path.open("w", encoding="utf-8", newline="\n") as output:
            try:
                while text is not None:
                    output.write(text)
                    output.flush()
                    for line in text.splitlines():
                        frames += line[:1].isdigit()
                        end = json.loads(line[4:]) if line.startswith("end:") else end
                    reporter.progress("recording", monotonic() - began, asked.seconds)
                    text = await anext(texts, None)
            finally:
                if end is None:
                    output.write(file.entry("end", INTERRUPTED))
    return frames, end or INTERRUPTED
