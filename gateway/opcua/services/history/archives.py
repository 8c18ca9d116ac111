"""Fetches the logs that devices keep, for HistoryRead."""

import asyncio
import math
from dataclasses import dataclass
from datetime import UTC, datetime
from time import monotonic

from asyncua import ua

from gateway.core.callers import Result
from gateway.core.history.rows import microseconds, moment_of
from gateway.core.live_device import LiveDevice
from gateway.opcua import limits
from gateway.opcua.samples import STATUS_OF_OUTCOME
from gateway.opcua.stack.codec import Refusal
from southbound import Action, Record

# No device's clock goes beyond these.
EARLIEST, LATEST = (microseconds(datetime(year, 1, 1, tzinfo=UTC)) for year in (1999, 2101))
KEEP = 300.0


@dataclass
class _Fetch:
    task: asyncio.Task[tuple[Result, list[Record]]]
    finished: float = math.inf


class Archives:
    """A fetch can take minutes, so all columns and all pages of a range share one."""

    def __init__(self) -> None:
        self._fetches: dict[tuple[LiveDevice, str | None, str, int, int, int], _Fetch] = {}

    async def records(
        self, device: LiveDevice, action: Action, span: tuple[int, int], limit: int, fresh: float
    ) -> tuple[list[Record], str]:
        """The newest `limit` of the span, oldest first, and any warning that some are missing.

        They were fetched no earlier than `fresh`.
        """
        since, until = (min(max(time, EARLIEST), LATEST) for time in span)
        key = device, device.identity.served, action.name, since, until, limit
        fetch = self._fetches.get(key)
        if fetch is None or fetch.finished < fresh:
            self._make_room()
            arguments = {"since": moment_of(since), "until": moment_of(until), "limit": limit}
            fetch = self._fetches[key] = _Fetch(
                asyncio.create_task(device.run_action(action, arguments))
            )
            fetch.task.add_done_callback(lambda _: setattr(fetch, "finished", monotonic()))
        result, records = await asyncio.shield(fetch.task)
        if not result.ok:
            raise Refusal(STATUS_OF_OUTCOME[result.outcome], result.message)
        return records, result.message

    def forget_old(self) -> None:
        now = monotonic()
        self._fetches = {
            k: fetch for k, fetch in self._fetches.items() if fetch.finished > now - KEEP
        }

    def close(self) -> None:
        for fetch in self._fetches.values():
            fetch.task.cancel()

    def _make_room(self) -> None:
        if len(self._fetches) >= limits.MAX_ARCHIVE_FETCHES:
            oldest = min(self._fetches, key=lambda key: self._fetches[key].finished)
            if not self._fetches[oldest].task.done():
                raise Refusal(ua.StatusCodes.BadResourceUnavailable, "too many archive reads")
            del self._fetches[oldest]
