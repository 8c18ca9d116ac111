"""The channels' levels. SC takes them all at once, so a write depends on reading them right."""

import contextlib
import logging
from collections.abc import Mapping, Sequence

from southbound import (
    CorruptReply,
    DeviceError,
    Link,
    NoReply,
    NotTaken,
    OutcomeUnknown,
    Reading,
    Refused,
    Value,
    encode_fields,
)
from southbound.pwm import frames
from southbound.pwm.codecs import DARK
from southbound.pwm.dialogue import Dialogue, command
from southbound.pwm.points import CHANNEL_FIELDS, GC, GM

log = logging.getLogger(__name__)


class Levels:
    def __init__(self, dialogue: Dialogue, channels: int | None, inverted: bool) -> None:
        self._dialogue = dialogue
        self._given_count = self.known_count = channels
        self._inverted = inverted
        self._proven = False
        """Levels have read back as they were sent."""
        self._disproven = False
        """They have read back inverted. An outage does not clear it: the lamp would flash again."""

    def forget_unit(self) -> None:
        self.known_count, self._proven = self._given_count, False

    @property
    def reads_inverted(self) -> bool | None:
        """Whether GC is the other way round from SC; None until a write has shown it."""
        if self._disproven:
            return not self._inverted
        return self._inverted if self._proven else None

    async def read(self, link: Link) -> Reading:
        """Its `raw` is the list of levels as SC takes it."""
        reported = _numbers((await self._dialogue.ask(link, GC)).raw)
        self.known_count = len(reported)
        levels = _inverse(reported) if self._inverted else reported
        reading = GC.decode(frames.level_list(levels).removeprefix(frames.US))
        return Reading(dict.fromkeys(reading.values), reading.raw) if self._disproven else reading

    async def count(self, link: Link) -> int:
        try:
            return len((await self.read(link)).values)
        except (NoReply, CorruptReply):
            if self.known_count is None:
                raise
        await self._dialogue.ask(link, GM)  # a command may only follow an answered query
        return self.known_count

    def check(self, current: Reading, changes: Mapping[str, Value]) -> None:
        if self._disproven:
            raise Refused(self._advice)
        for name, value in current.values.items():
            if value is None and name not in changes:
                raise Refused(f"{name} has no value that could be kept: write it too")

    async def write(
        self, link: Link, seconds: int, current: Reading, changes: Mapping[str, Value]
    ) -> None:
        sent = _numbers(encode_fields(CHANNEL_FIELDS, current.raw, changes))
        try:
            await set_levels(link, seconds, sent)
        except OutcomeUnknown:
            await self._undo_if_inverted(link, seconds, _numbers(current.raw), sent)
            raise
        await self._undo_if_inverted(link, seconds, _numbers(current.raw), sent)

    @property
    def _advice(self) -> str:
        setting = str(not self._inverted).lower()
        return f"GC reports the brightness inverted: set the option inverted_reading to {setting}"

    async def _undo_if_inverted(
        self, link: Link, seconds: int, before: list[int], sent: list[int]
    ) -> None:
        """No read shows which way round GC is, so the first write has to find out."""
        if self._proven or sent == _inverse(sent):
            return
        after = before
        with contextlib.suppress(DeviceError):  # the caller's read-back has the last word
            after = _numbers((await self.read(link)).raw)
        if after == before:
            return
        self._proven = after == sent
        if after != _inverse(sent):
            return
        self._disproven = True
        log.warning("pwm: %s", self._advice)
        try:
            await set_levels(link, min(seconds, 1), _inverse(before))
        except DeviceError as error:
            raise NotTaken(f"{self._advice}; the channels may be left inverted: {error}") from error
        raise NotTaken(f"{self._advice}; every channel was put back as it had been")


async def set_levels(link: Link, seconds: int, levels: Sequence[int]) -> None:
    await command(link, "SC", b"%02d" % seconds + frames.level_list(levels))


def _numbers(raw: bytes) -> list[int]:
    return [int(level) for level in raw.split(frames.US) if level]


def _inverse(levels: Sequence[int]) -> list[int]:
    return [DARK - level if level <= DARK else level for level in levels]
