"""The conversation with one unit: finding its CRC order, reading, and writing in write mode."""

import asyncio

from southbound import CorruptReply, DeviceError, Link, NoReply, Refused
from southbound.rtm03 import frames
from southbound.rtm03.frames import CLOCK_SIZE, IDENTITY_SIZE, ByteOrder, ErrorReply, Reply

# How long the last bytes of a frame may lag behind the rest, held up in an adapter.
TAIL_WAIT = 0.05


class Channel:
    def __init__(self, address: int, crc_order: ByteOrder, byte_order: ByteOrder) -> None:
        self.address = address
        self.crc_order = crc_order
        self.byte_order = byte_order
        self.longer: dict[int, int] = {}
        """By code: the length of a message that this unit makes longer than printed."""

    async def find_crc_order(self, link: Link) -> None:
        """The order that worked last goes first, since a unit may log a bad CRC as an error."""
        head, size = frames.READ_IDENTITY, IDENTITY_SIZE
        if len({frames.build(self.address, head, order) for order in frames.BYTE_ORDERS}) == 1:
            head, size = frames.READ_CLOCK, CLOCK_SIZE  # equal CRC bytes would prove nothing
        orders = sorted(frames.BYTE_ORDERS, key=lambda order: order != self.crc_order)
        failure: DeviceError = NoReply("no reply, in either order of the CRC")
        for order in orders * (link.retries + 1):
            reply = Reply(frames.build(self.address, head, order), order, head, (size,), True)
            try:
                await _exchange(link, reply, retries=0)
            except NoReply:
                pass
            except (CorruptReply, ErrorReply) as error:
                failure = error
            else:
                self.crc_order = order
                return
        raise failure

    async def read(self, link: Link, head: bytes, *sizes: int) -> bytes:
        """The message of the reply. `sizes` are its printed lengths, longest first."""
        if known := self.longer.get(head[0]):
            sizes = (known, *sizes)
        reply = self._expect(head, head, sizes, may_be_longer=True)
        message = await _whole_message(link, reply)
        if len(message) not in sizes:
            # Trying many lengths weakens the CRC, so a new one has to come twice.
            first, message = message, await _whole_message(link, reply)
            if len(message) != len(first):
                raise CorruptReply(f"one reply holds {len(first)} bytes, the next {len(message)}")
            self.longer[head[0]] = len(message)
        return message

    async def read_eeprom(self, link: Link, head: bytes, size: int) -> bytes:
        return await _exchange(link, self._expect(head + b"\0", head, (size,)))

    async def read_clock(self, link: Link) -> bytes:
        """A failed clock reads as one that was never set: the unit is there, and takes a time."""
        try:
            return await self.read(link, frames.READ_CLOCK, CLOCK_SIZE)
        except ErrorReply as error:
            if error.code != frames.READ_FAILED:
                raise
            return bytes(CLOCK_SIZE)

    async def write(self, link: Link, body: bytes) -> None:
        self.check_writable()
        await self._enter_write_mode(link)
        reply = self._expect(body, frames.DONE, (0,))
        await link.command(reply.request, reply, reply_size=reply.size)

    def check_writable(self) -> None:
        if self.address == frames.ANY_UNIT:
            raise Refused(
                "address 0 is for reading only, since every unit on the wire would take a write; "
                "use the unit's own address (port0.address or port1.address)"
            )

    async def _enter_write_mode(self, link: Link) -> None:
        reply = self._expect(frames.WRITE_MODE, frames.DONE, (0,))
        retries_left = link.retries
        while True:
            try:
                await _exchange(link, reply, retries=0)
                return
            except (NoReply, CorruptReply):
                if not retries_left:
                    raise
                retries_left -= 1
            # A late "done" could pass for the write's. Once a read is answered, none is under way.
            await self.read_clock(link)

    def _expect(
        self, body: bytes, head: bytes, sizes: tuple[int, ...], may_be_longer: bool = False
    ) -> Reply:
        request = frames.build(self.address, body, self.crc_order)
        return Reply(request, self.crc_order, head, sizes, may_be_longer)


async def _whole_message(link: Link, reply: Reply) -> bytes:
    message = await _exchange(link, reply)
    if len(message) != reply.sizes[0]:
        # A long frame can hold a valid short one, so give its end the time to come.
        await asyncio.sleep(TAIL_WAIT)
        message = await link.receive(reply, reply_size=reply.size)
    return message


async def _exchange(link: Link, reply: Reply, retries: int | None = None) -> bytes:
    # Not for the probes, whose timeout is what a dead unit costs its line.
    is_probe = reply.head in (frames.READ_CLOCK, frames.READ_IDENTITY)
    size = reply.size + (frames.MAX_EXTRA if reply.may_be_longer and not is_probe else 0)
    try:
        return await link.exchange(
            reply.request, reply, reply_size=size, retries=retries, harmless=True
        )
    except CorruptReply:
        if reply.has_wrong_crc(await link.listen(0)):
            raise CorruptReply("the reply has a wrong CRC") from None
        raise
