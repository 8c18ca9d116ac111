"""One device of a site, and the way to it."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from datetime import tzinfo
from typing import Protocol

from gateway.commissioning import Reporter, ToolError
from gateway.config.site import DevicePlan, LinePlan, Site
from gateway.core.callers import Result
from southbound import Driver, Record, Value


class SessionError(ToolError):
    """A device, or the gateway on the way to it, did not do what was asked."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.message or result.outcome.label)
        self.result = result


class DeviceSession(Protocol):
    """`read` raises SessionError; the others return their failures.

    All its writes keep the first one's place in the order, so none undoes a write that came later.
    """

    async def read(self, device: str, names: Iterable[str]) -> dict[str, Value | None]: ...

    async def write(self, device: str, values: Mapping[str, object]) -> dict[str, Result]: ...

    async def call(
        self,
        device: str,
        action: str,
        arguments: Mapping[str, object],
        progress: Callable[[int, int], None] | None = None,
    ) -> tuple[Result, list[Record]]: ...


@dataclass(frozen=True)
class Target:
    """One device of a site, as the subject of a command."""

    site: Site
    line: LinePlan
    plan: DevicePlan
    reach: Callable[["Target", Reporter], AbstractAsyncContextManager[DeviceSession]]
    """Opens a session to the device. The command line and the console each give their own."""

    def session(self, reporter: Reporter) -> AbstractAsyncContextManager[DeviceSession]:
        return self.reach(self, reporter)

    @property
    def name(self) -> str:
        return self.plan.name

    @property
    def driver(self) -> Driver:
        return self.plan.driver

    @property
    def zone(self) -> tzinfo:
        return self.site.timezone

    def explain(self, failure: Result) -> str:
        label = failure.outcome.label
        cause = (
            failure.message if failure.message.startswith(label) else f"{label}: {failure.message}"
        )
        return f"{self.name}: {cause}"
