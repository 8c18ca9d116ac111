"""The ON2 driver: it listens to the status, and asks for everything else."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from time import monotonic
from typing import Any

from pydantic import Field

from southbound import (
    Action,
    Address,
    Argument,
    Block,
    Busy,
    CorruptReply,
    Driver,
    Link,
    NoReply,
    Options,
    Reading,
    Record,
    Refused,
    Simulator,
    Value,
)
from southbound.on2 import firmware, frames, payloads, points
from southbound.on2.assumptions import ASSUMPTIONS
from southbound.on2.frames import REQUEST, Framing
from southbound.on2.payloads import Decoded
from southbound.on2.watch import Toggle, Watch

LOOK_PAUSE = 0.05
# The start of a reply, or a byte that no frame has.
_NO_STATUS = re.compile(rb"#|[^ -~\r\n]")

MEANINGS = {
    frames.STATUS: "status",
    frames.DONE: "done",
    "ST": "start or stop",
    "FW": "start the boot loader",
    **{code: block.name for block, code in points.QUERIES.items()},
    **{code: name for code, (name, _) in points.RESETS.items()},
    **{item.key: "set " + item.points[0].name.rstrip("1") for item in points.SETTING_ITEMS},
}
XMODEM_MEANINGS = {
    firmware.PROMPT: "the boot loader waits for firmware",
    firmware.ACK: "firmware block taken",
    firmware.NAK: "firmware block rejected",
    firmware.EOT: "end of firmware",
    firmware.CAN * 2: "upload cancelled",
}


class On2Options(Options):
    max_age: float = Field(
        30, gt=0, le=3600, description="Seconds without a status after which its values are stale"
    )
    toggle_time: float = Field(
        10, gt=0, le=600, description="Seconds that a start or stop may take to show in the status"
    )
    acknowledge_status: bool = Field(False, description="Answer each RQ with ET")
    crc_covers_start: bool = Field(True, description="The CRC includes the leading $ or #")


class On2Driver(Driver):
    name = "on2"
    title = "ON2 oxygen concentrator station"
    options_model = On2Options
    assumptions = ASSUMPTIONS
    example_address = "0A1B2C3D4E5F"
    shares_line = False
    announces_itself = True

    options: On2Options

    def __init__(self, address: Address = None, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(address, options)
        self._framing = Framing(str(self.address), self.options.crc_covers_start)
        self._status_block = points.status_block(self.options.max_age)
        self._watch = Watch(self._framing)

    @classmethod
    def parse_address(cls, address: Address) -> Address:
        if not frames.STATION.fullmatch(text := str(address).strip()):
            given = "" if address is None else f", not {address!r}"
            raise ValueError(
                f"{cls.name} devices need their 12-character ID as the address, "
                f"such as {cls.example_address}{given}"
            )
        return text

    @classmethod
    def sender(cls, received: bytes) -> Address:
        for frame in frames.candidates(received):
            # Which CRC a station uses is an option, and the station is not known yet.
            if frame.is_status and (frame.is_intact(True) or frame.is_intact(False)):
                return frame.station
        return None

    @cached_property
    def blocks(self) -> Sequence[Block]:
        return (*points.QUERIES, self._status_block)

    @cached_property
    def actions(self) -> Sequence[Action]:
        resets = (
            Action(
                name,
                description,
                partial(self._reset, code),
                service=True,
                irreversible=code in points.ERASING,
            )
            for code, (name, description) in points.RESETS.items()
        )
        upload = Action(
            points.UPLOAD,
            "Stop the station and replace its firmware",
            self._upload,
            arguments=(Argument("image", bytes, "The maker's .BIN file"),),
            service=True,
            irreversible=True,
            needs_connect=False,
        )
        return (*resets, upload)

    def _forget_unit(self) -> None:
        self._watch.forget_status()

    def overhear(self, data: bytes) -> Iterable[tuple[Block, Reading]]:
        mend = self._heartbeat.mend_pushed if self._heartbeat else None
        return [(self._status_block, each) for each in self._watch.hear(data, monotonic(), mend)]

    def unasked(self, received: bytes) -> Iterable[slice]:
        return frames.status_spans(received)

    def acknowledge(self, block: Block, reading: Reading) -> bytes:
        wanted = self.options.acknowledge_status
        return bytes(self._framing.done(reading.raw.decode())) if wanted else b""

    def fault_in(self, received: bytes) -> str:
        """A station with the other CRC or ID ignores every request: only its statuses tell."""
        faults = filter(None, map(self._framing.fault, frames.candidates(received)))
        damaged = f"no valid reply in {len(received)} received bytes"
        return next(faults, "") or (damaged if _NO_STATUS.search(received) else self._complaint())

    async def read(self, link: Link, block: Block) -> Reading:
        # Unanswered requests would get the connection dropped, and a boot loader that dials in
        # again cannot say which station it is.
        if self._watch.in_boot_loader(monotonic()):
            raise NoReply("the station is in its boot loader, waiting for firmware")
        if block is self._status_block:
            return await self._await_status(link)
        answer = await self._ask(link, block)
        # Damage would not come twice alike.
        if answer.oddities and await self._ask(link, block) != answer:
            raise CorruptReply(f"{answer.oddities[0]} is odd, and two readings differ")
        return Reading(answer.values)

    def check(self, block: Block, current: Reading, changes: Mapping[str, Value]) -> None:
        if block is points.SETTINGS:
            payloads.check_settings(current.values, changes)
        elif current.values[points.RUNNING.name] is None:
            state = "alarm" if current.values.get("state") else "an unknown state"
            raise Refused(f"the station is in {state}, where its start/stop toggle could do either")

    def rewrites(self, block: Block, changes: Mapping[str, Value]) -> Iterable[str]:
        """Each setting has a command of its own, and valve tuning moves some by itself."""
        return changes

    async def write(
        self, link: Link, block: Block, current: Reading, changes: Mapping[str, Value]
    ) -> None:
        if block is points.SETTINGS:
            for code, data in payloads.setting_commands(current.values, changes):
                await self._command(link, code, data)
        else:
            await self._toggle(link, bool(changes[points.RUNNING.name]))

    def describe(self, data: bytes, outgoing: bool) -> str:
        if outgoing and data.startswith(firmware.SOH):
            return "firmware block"
        meanings = [
            MEANINGS.get(frame.code, "unknown code")
            if frame.is_intact(self.options.crc_covers_start)
            else "wrong CRC"
            for frame in frames.candidates(data)
        ]
        return ", ".join(meanings) or XMODEM_MEANINGS.get(data, "")

    def simulator(self, **variant: str) -> Simulator:
        from southbound.on2.simulator import On2Simulator, Variant

        return On2Simulator(self._framing, Variant.model_validate(variant))

    async def _ask(self, link: Link, block: Block) -> Decoded:
        request = self._framing.frame(REQUEST, points.QUERIES[block])

        def parse(received: bytes) -> Decoded | None:
            if request.code in points.MAY_BE_EMPTY and self._framing.is_only_done(
                request, received
            ):
                return Decoded({}, ())
            answer = self._framing.find_answer(request, received)
            return payloads.decode_answer(block, answer.data) if answer else None

        reply_size = block.reply_size + self._status_block.reply_size  # a status may come between
        reading = await link.exchange(bytes(request), parse, reply_size=reply_size, harmless=True)
        self._note_answered()
        return reading

    async def _command(self, link: Link, code: str, data: str = "") -> None:
        request = self._framing.frame(REQUEST, code, data)
        reply_size = frames.DONE_SIZE + self._status_block.reply_size
        parse = partial(self._framing.find_done, request)
        await link.command(bytes(request), parse, reply_size=reply_size)
        self._note_answered()

    def _note_answered(self) -> None:
        """Frames keep their order, so any earlier ST has reached the station or never will."""
        if (toggle := self._watch.toggle) and toggle.overdue_at is None:
            toggle.overdue_at = monotonic() + self.options.toggle_time

    async def _await_status(self, link: Link) -> Reading:
        if (toggle := self._watch.toggle) and toggle.overdue_at is None:
            await self._ask(link, points.MODEL)
        longest = self.options.max_age + (self.options.toggle_time if toggle else 0)
        give_up = monotonic() + longest + max(link.timeout - self.timeout, 0)
        while not (status := self._watch.status(monotonic())):
            if monotonic() > give_up:
                complaint = self._complaint()
                raise CorruptReply(complaint) if complaint else NoReply("no status")
            await link.listen(LOOK_PAUSE)
            await link.give_way()  # statuses are overheard during other exchanges too
        return status

    def _complaint(self) -> str:
        return self._watch.complaint(since=monotonic() - self.options.max_age)

    async def _toggle(self, link: Link, wanted: bool) -> None:
        # Once this is answered, the line works and every status that was on its way is here.
        asked_at = monotonic()
        await self._ask(link, points.MODEL)
        # The status ages while the answer travels, which is no reason to wait for another.
        status = self._watch.status(max(asked_at, monotonic() - link.timeout))
        if not status or status.values[points.RUNNING.name] in (None, wanted):
            raise Busy("the station's state is no longer certain; nothing was sent")
        self._watch.toggle = Toggle(wanted)
        commands = link.commands
        try:
            await self._command(link, "ST")
        finally:
            if link.commands == commands:
                self._watch.toggle = None

    async def _reset(self, code: str, link: Link) -> Sequence[Record]:
        try:
            await self._command(link, code)
        finally:
            self._watch.forget_status()
        return []

    async def _upload(self, link: Link, image: bytes) -> Sequence[Record]:
        firmware.check_image(image)
        try:
            if not self._watch.in_boot_loader(monotonic()):
                await firmware.start_boot_loader(link, bytes(self._framing.frame(REQUEST, "FW")))
            await firmware.send_image(link, image)
        finally:
            self._watch.forget_status()
        return []
