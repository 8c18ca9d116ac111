"""The driver. It asks what the unit allows before each write, and never stops it to make room."""

import asyncio
import contextlib
import operator
from collections.abc import Awaitable, Callable, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any, ClassVar

from southbound import (
    Action,
    Argument,
    Block,
    Busy,
    CorruptReply,
    DeviceError,
    Driver,
    Link,
    NotSupported,
    OutcomeUnknown,
    Reading,
    Record,
    Refused,
    Simulator,
    Value,
    archive,
    decode_fields,
    encode_fields,
    oldest_first,
)
from southbound.navigator import frames, history, masking, points
from southbound.navigator.assumptions import ASSUMPTIONS
from southbound.navigator.frames import BROADCAST, HOST_GROUP, OVERHEAD, Frame
from southbound.navigator.options import NavigatorOptions
from southbound.navigator.pictures import WEEK
from southbound.navigator.points import Order, Query, Setting
from southbound.navigator.status import AVAILABLE, STATISTICS_FIELDS, Mode, status_fields

# A receipt promises nothing. This is how long a unit gets to show the effect.
LOOKS = 9
LOOK_PAUSE = 0.25

NEW_ADDRESS = Argument("address", int, "The new address", min=1, max=9)


class NavigatorDriver(Driver):
    name = "navigator"
    title = "Navigator Standard, Profi and Master pool controller"
    options_model = NavigatorOptions
    assumptions = ASSUMPTIONS
    pictures = (WEEK,)
    options: NavigatorOptions
    addresses = range(1, 16)
    address: int
    example_address = 1
    example_options: ClassVar[Mapping[str, Any]] = {"model": "master", "access_code": "1A2B3C4D"}
    baud = 19200

    @property
    def blocks(self) -> Sequence[Block]:
        return points.blocks(self.options.current_scale)

    @cached_property
    def actions(self) -> Sequence[Action]:
        return (
            archive("history", "The unit's log of events", self._history, history.RETURNS),
            Action(
                "assign_address",
                "Give a unit its address. It is a broadcast: connect only that unit",
                self._assign_address,
                arguments=(NEW_ADDRESS,),
                service=True,
                broadcast=True,
                needs_connect=False,
            ),
        )

    async def read(self, link: Link, block: Block) -> Reading:
        if block.name == points.STATUS.name:
            return await self._status(link)
        if block is points.AVAILABILITY:
            listed = await self._available(link)
            return Reading({point.name: name in listed for name, point in AVAILABLE.items()})
        if block is points.STATISTICS:
            return decode_fields(STATISTICS_FIELDS, await self._query(link, points.TOTALS))
        setting = points.SETTINGS.get(block)
        if setting is None or setting.query is None:
            raise NotSupported(f"{block.name} cannot be read")
        data = (await self._query(link, setting.query))[setting.part]
        return decode_fields(points.layout(setting, data), data)

    async def foresee(
        self, link: Link, block: Block, changes: Mapping[str, Value], earlier: Mapping[str, Value]
    ) -> None:
        order = points.ORDERS.get(next(iter(changes)))
        command = order.command if order else points.SETTINGS[block].command
        orders = [name for name in earlier if name in points.ORDERS]
        if not orders:
            await self._need_available(link, command)
        elif command in points.ORDERS[orders[-1]].bars:
            raise Refused(f"the unit would take no {command} after {orders[-1]}")

    async def write(
        self, link: Link, block: Block, current: Reading, changes: Mapping[str, Value]
    ) -> None:
        if block is points.COMMANDS:
            (name,) = changes
            await self._change_mode(link, points.ORDERS[name])
        else:
            await self._change_setting(link, points.SETTINGS[block], current, changes)

    def describe(self, data: bytes, outgoing: bool) -> str:
        return "; ".join(map(frames.describe, frames.frames(data))) or "no valid frame"

    def mask(self, data: bytes) -> bytes:
        return masking.mask(data, self._access_code())

    def unmask(self, data: bytes) -> bytes:
        return masking.unmask(data, self._access_code())

    def simulator(self, **variant: str) -> Simulator:
        from southbound.navigator.simulator import NavigatorSimulator, Variant

        return NavigatorSimulator(self.address, self.options, Variant.model_validate(variant))

    async def _change_setting(
        self, link: Link, setting: Setting, current: Reading, changes: Mapping[str, Value]
    ) -> None:
        # What cannot be read has one field, so nothing else is overwritten.
        data = current.raw or bytes(setting.fields[0].codec.size)
        data = encode_fields(points.layout(setting, data), data, changes)
        await self._command(link, setting.command, data)

        async def stored() -> bool:
            return changes.items() <= (await self.read(link, setting.block)).values.items()

        # Only gives the unit time: the caller's read-back has the last word.
        if setting.query:
            with contextlib.suppress(DeviceError):
                await _comes_true(link, stored)

    async def _change_mode(self, link: Link, order: Order) -> None:
        await self._command(link, order.command, order.argument)

        async def under_way() -> bool:
            return await self._mode(link) in (Mode.CHANGING, *order.leads_to)

        # The unit has the command and may still act on it, so no failure is certain.
        received = f"the unit received {order.command}"
        try:
            seen = await _comes_true(link, under_way)
        except DeviceError as error:
            raise OutcomeUnknown(f"{received}, but its mode cannot be read: {error}") from error
        if not seen:
            raise OutcomeUnknown(f"{received}, but does not show that mode")

    async def _need_available(self, link: Link, name: str) -> None:
        if name not in await self._available(link):
            mode = await self._mode(link)
            # A mode change may have ended between the two questions.
            if mode is Mode.CHANGING or name not in await self._available(link):
                raise _turned_down(name, mode)

    async def _command(self, link: Link, name: str, data: bytes) -> None:
        """Send it once, if the unit says that it would take it."""
        await self._need_available(link, name)
        if not await self._send(link, self._request(name, data)):
            mode = None
            with contextlib.suppress(DeviceError):  # the refusal is certain, its reason is not
                mode = await self._mode(link)
            raise _turned_down(name, mode)

    async def _status(self, link: Link) -> Reading:
        fields = status_fields(self.options.encoding, self.options.current_scale)
        status = decode_fields(fields, await self._query(link, points.STATUS_WORD))
        # Digits look right at any offset. Only these two fields are letters.
        if status.values["mode"] is None and status.values["valve_type"] is None:
            raise CorruptReply("the status word has an unknown layout")
        return status

    async def _available(self, link: Link) -> set[str]:
        listed = (await self._query(link, points.AVAILABLE_COMMANDS)).decode("latin-1")
        return {listed[at : at + 4] for at in range(0, len(listed), 4)}

    async def _mode(self, link: Link) -> Mode | None:
        mode = (await self.read(link, points.STATUS)).values["mode"]
        return Mode(mode) if isinstance(mode, int) else None

    async def _history(
        self, link: Link, since: datetime, until: datetime, limit: int
    ) -> list[Record]:
        now = link.now()

        async def read_page(first: int) -> history.Page:
            request = self._request("HIST", b"%02X" % first)
            return history.Page.decode(await self._ask(link, request, history.PAGE_SIZES), first)

        def enough(entries: list[bytes]) -> bool:
            times = [event.time for event in history.dated(entries, now, self.options.encoding)]
            passed = any(time + history.CLOCK_SLACK < since for time in times)
            return passed or sum(since <= time <= until for time in times) >= limit

        entries = await history.read_log(read_page, enough)
        events = history.dated(entries, now, self.options.encoding)
        wanted = [event._asdict() for event in events if since <= event.time <= until]
        return oldest_first(link, reversed(wanted))[-limit:]

    async def _assign_address(self, link: Link, address: int) -> list[Record]:
        if not await self._send(link, self._request("ADDR", b"%d" % address, to=BROADCAST)):
            raise Refused("the unit refused the address")
        try:
            await self._ask(
                link, self._request("ENCD", to=address), points.AVAILABLE_COMMANDS.sizes
            )
        except DeviceError as error:
            raise OutcomeUnknown(f"ADDR was received, but at {address}: {error}") from error
        return []

    async def _query(self, link: Link, query: Query) -> bytes:
        request = self._request(query.name, query.argument)
        if not query.optional:
            return await self._ask(link, request, query.sizes)
        # CDER can also answer a damaged request, so one alone proves nothing.
        for _ in range(2):
            with contextlib.suppress(Refused):
                return await self._ask(link, request, query.sizes, echo=query.argument)
        raise NotSupported(f"this unit does not answer {query.name}")

    async def _ask(
        self, link: Link, request: Frame, sizes: Sequence[int], echo: bytes = b""
    ) -> bytes:
        """The data of the reply to a read; it starts with `echo`."""

        def parse(received: bytes) -> bytes | None:
            for reply in _replies(request, received):
                if reply.name == request.name and reply.data.startswith(echo):
                    return reply.data
                if reply.name == "CDER" and _is_receipt(request, reply):
                    raise Refused(f"the unit refuses to answer {request.name}; check access_code")
            return None

        encoded = request.encode(self._access_code())
        data = await link.exchange(encoded, parse, reply_size=OVERHEAD + sizes[-1], harmless=True)
        if len(data) not in sizes:
            raise CorruptReply(f"the reply to {request.name} has {len(data)} bytes of data")
        return data

    async def _send(self, link: Link, request: Frame) -> bool:
        """Send a change. True for CDOK, false for CDER."""

        def parse(received: bytes) -> bool | None:
            receipts = (r for r in _replies(request, received) if _is_receipt(request, r))
            return next((receipt.name == "CDOK" for receipt in receipts), None)

        encoded = request.encode(self._access_code())
        size = len(encoded) + len(request.name)
        return await link.command(encoded, parse, reply_size=size, is_refusal=operator.not_)

    def _request(self, name: str, data: bytes = b"", to: int | None = None) -> Frame:
        group, sender = frames.GROUPS[self.options.model], self.options.gateway_address
        return Frame(group, sender, self.address if to is None else to, name, data)

    def _access_code(self) -> bytes:
        return self.options.access_code.get_secret_value().encode()


def _replies(request: Frame, received: bytes) -> list[Frame]:
    return [
        frame
        for frame in frames.frames(received)
        if (frame.group, frame.receiver) == (HOST_GROUP, request.sender)
        and request.receiver in (frame.sender, BROADCAST)
    ]


def _is_receipt(request: Frame, reply: Frame) -> bool:
    name = request.name.encode()
    return reply.name in ("CDOK", "CDER") and reply.data in (b"", name, name + request.data)


def _turned_down(command: str, mode: Mode | None) -> DeviceError:
    if mode is Mode.CHANGING:
        return Busy(f"the unit takes no {command} while it changes mode")
    state = "" if mode is None else f" (mode: {mode.label})"
    return Refused(f"the unit does not take {command} now{state}")


async def _comes_true(link: Link, check: Callable[[], Awaitable[bool]]) -> bool:
    for look in range(LOOKS):
        if look:
            await asyncio.sleep(LOOK_PAUSE)
            await link.give_way()
        if await check():
            return True
    return False
