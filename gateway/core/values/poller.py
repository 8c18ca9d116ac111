"""Polls one device, and decides when it is offline."""

import asyncio
import math
import zlib
from collections import Counter
from time import monotonic

from gateway.config.site import DevicePlan
from gateway.core.stalls import Stalls
from gateway.core.values.health import Health
from gateway.core.values.schedule import Schedule, rest_after
from gateway.core.values.store import Store
from southbound import (
    Block,
    Busy,
    CorruptReply,
    Device,
    DeviceError,
    LineDown,
    NoReply,
    Pace,
    Record,
)
from southbound.identity import serial_block

BUSY_PAUSE = 0.25
# A long read lets the other devices of its line go first after this many seconds.
TURN = 0.1
# On a line without other devices, it lets the device's own live values go first after this long.
LONE_TURN = 3.0
# Long waits end on a common tick, since waking the process costs as much as a poll's own work.
TICK = 0.025


class Poller:
    """A block that fails goes stale alone; a failed probe takes the device offline."""

    def __init__(
        self, plan: DevicePlan, device: Device, store: Store, health: Health, stalls: Stalls
    ) -> None:
        self._device = device
        self._store = store
        self._health = health
        self._stalls = stalls
        self._timing = plan.timing
        self._probe = device.driver.blocks[0]
        phase = zlib.crc32(plan.name.encode()) / 2**32
        self._schedule = Schedule(plan.polling.periods, plan.section.settings_poll, phase)
        self._block_failures: Counter[Block] = Counter()
        self._probe_failures = 0
        self._probe_due = 0.0
        self._doubted = False
        self._woken_by_push = False
        self._asleep: asyncio.Future[None] | None = None
        device.on_reading = self._take_reading
        device.on_line_change = self._line_changed
        store.on_overdue = self._overdue

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            now = monotonic()
            if self._health.online and not self._doubted:
                if block := self._schedule.next(now):
                    await self._poll(block)
                elif now >= self._health.read_at + self._timing.max_silence:
                    self._doubted = True
                else:
                    due = min(
                        self._schedule.next_due, self._health.read_at + self._timing.max_silence
                    )
                    await self._sleep(loop, due - now)
            elif now >= self._probe_due:
                await self._try_probe()
            else:
                await self._sleep(loop, self._probe_due - now)

    def take_over_from(self, other: "Poller") -> None:
        """For the same unit: a reload must not put off a probe."""
        self._doubted = other._doubted or self._long_unanswered()

    def detach(self) -> None:
        """Keep any further readings of the device out of the store."""
        self._device.on_reading = lambda block, values: None
        self._device.on_line_change = lambda: None

    def probe_after_failure(self) -> None:
        """For exchanges that were not polls: probe at once if one failed since the last reading."""
        if not self._health.online or not self._health.has_failed_since_reading():
            return
        if self._long_unanswered():
            # Writes go ahead of probes, so a stream of them would put off the verdict for ever.
            self._go_offline(NoReply("no reply"), line_time=0)
        else:
            self._doubted = True
            self._probe_now()

    def check_identity(self, at_once: bool = True) -> None:
        """Probe now, or else after the usual rest of a device that is offline."""
        self._doubted = True
        if at_once:
            self._probe_due = 0.0
        self._wake()

    def heard_before_check(self) -> None:
        """A pushed block waits for the serial number. Offline, only the first one hurries it."""
        if self._health.online or not self._woken_by_push:
            self._woken_by_push = not self._health.online
            self.check_identity()

    def read_everything_again(self) -> None:
        self._schedule.restart()
        self._wake()

    def read_again(self, block: Block) -> None:
        self._schedule.postpone(block, monotonic())
        self._wake()

    async def _poll(self, block: Block) -> None:
        spent_before = self._spent()
        try:
            await self._read(block)
        except Busy:
            self._schedule.postpone(block, monotonic() + BUSY_PAUSE)
        except DeviceError as error:
            if not self._health.online:
                return
            if block is self._probe or isinstance(error, LineDown):
                self._go_offline(error, line_time=0)
                return
            self._store.mark_stale([block])
            self._block_failures[block] += 1
            rest = rest_after(self._block_failures[block], self._shared_time_since(spent_before))
            self._schedule.postpone(block, monotonic() + rest)
            await self._try_probe()
            if self._health.online:
                self._health.block_failed(block, error)
        else:
            self._block_failures.pop(block, None)
            self._schedule.done(block, monotonic())

    async def _read(self, block: Block) -> None:
        """Before the last retry, a device that has long been silent must show that it is there."""
        turn = self._timing.turn(TURN if self._device.has_neighbours else LONE_TURN)
        if self._timing.retries:
            try:
                await self._device.read(block, retries=self._timing.retries - 1, turn=turn)
                return
            except (NoReply, CorruptReply):
                if block is not self._probe and self._long_unanswered():
                    await self._try_probe()
                    if not self._health.online:
                        raise
        await self._device.read(block, retries=0, turn=turn)

    async def _try_probe(self) -> None:
        """A device that is offline, or has had its retries already, gets a single attempt."""
        self._doubted, began = False, monotonic()
        spent_before = self._spent()
        retries = 0 if self._health.offline_because or self._long_unanswered() else None
        try:
            await self._device.read(self._probe, retries=retries)
        except Busy:
            self._probe_due = monotonic() + BUSY_PAUSE
        except DeviceError as error:
            self._go_offline(error, self._shared_time_since(spent_before) if retries == 0 else 0)
        else:
            if not self._health.online:
                self._probe_failures, self._probe_due, self._woken_by_push = 0, 0.0, False
                self._schedule.restart()
                self._schedule.done(self._probe, monotonic())
                serial = serial_block(self._device.driver)
                if serial and self._store.reading_since(serial, began) is not None:
                    self._schedule.done(serial, monotonic())  # read on connecting
                self._health.went_online()

    def _long_unanswered(self) -> bool:
        silent = monotonic() >= self._health.read_at + self._timing.max_silence
        return silent and self._health.has_failed_since_reading(NoReply)

    def _go_offline(self, error: DeviceError, line_time: float) -> None:
        self._device.reconnect()
        if not (self._device.awaits_dial_in and self._health.has_time_to_dial_in()):
            self._health.went_offline(error)
        self._probe_failures += 1
        self._probe_due = monotonic() + rest_after(self._probe_failures, line_time)

    def _spent(self) -> tuple[float, float]:
        """So far: the seconds of polling, and those lost to stalls."""
        running = self._stalls.running_time()
        return self._device.totals.busy_polling, monotonic() - running

    def _shared_time_since(self, before: tuple[float, float]) -> float:
        """The time that polls took from other devices, less writes that went ahead and stalls."""
        busy, stalled = (now - then for now, then in zip(self._spent(), before, strict=True))
        return max(busy - stalled, 0) if self._device.has_neighbours else 0

    def _take_reading(self, block: Block, values: Record) -> None:
        date, pushed = self._device._reading_date, block.pace is Pace.PUSHED
        if pushed:  # it has no request to be dated by, and may have lain unread through a stall
            date -= monotonic() - self._stalls.unread_since()
        in_time = self._store.take_reading(block, values, date)
        self._health.block_read(block, date, in_time)
        if pushed and not (self._health.online or self._woken_by_push):
            self._woken_by_push = True
            self._probe_now()

    def _line_changed(self) -> None:
        if reason := self._device.line_down:
            self._go_offline(LineDown(reason), line_time=0)
        else:
            self._probe_failures = 0
            self._probe_now()

    def _overdue(self, block: Block) -> None:
        if self._health.online:
            self._health.block_failed(block, NoReply("overdue"))
            if block.pace is Pace.PUSHED:
                self._doubted = True
                self._probe_now()

    def _probe_now(self) -> None:
        self._probe_due = 0.0
        self._wake()

    def _wake(self) -> None:
        if self._asleep and not self._asleep.done():
            self._asleep.set_result(None)

    async def _sleep(self, loop: asyncio.AbstractEventLoop, seconds: float) -> None:
        if seconds > 10 * TICK:
            seconds += -(monotonic() + seconds) % TICK
        # Event loops keep time in milliseconds, and would spin on less.
        timer = loop.call_later(math.ceil(seconds * 1000) / 1000, self._wake)
        self._asleep = loop.create_future()
        try:
            await self._asleep
        finally:
            timer.cancel()
