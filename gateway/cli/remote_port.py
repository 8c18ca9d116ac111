"""A scan's way to a port that the running gateway holds. The line's devices stay online."""

from collections.abc import Mapping
from typing import Any

from gateway.cli.client import Remote
from gateway.commissioning import ToolError
from gateway.commissioning.scan.held_port import HeldPort
from gateway.commissioning.scan.planning import Plan, Search
from gateway.config.sections.values import packet_text
from gateway.status import Outcome
from southbound import Address, CorruptReply, LineDown, NoReply, Refused

ERRORS = {Outcome.NO_REPLY: NoReply, Outcome.CORRUPT_REPLY: CorruptReply, Outcome.REFUSED: Refused}


async def holds_port(remote: Remote, search: Search) -> bool:
    result, _ = await remote.scan("listen", **_place(search))
    if result.outcome is Outcome.REFUSED:
        raise ToolError(result.message)
    return result.ok


def _place(search: Search) -> dict[str, str]:
    hello = search.wiring.hello
    return {"port": search.site_port} | ({"hello": packet_text(hello)} if hello else {})


class RemotePort(HeldPort):
    """For a scan that runs in a command."""

    def __init__(self, remote: Remote, search: Search, plan: Plan) -> None:
        super().__init__(search, plan)
        self._remote = remote

    async def _strangers(self) -> list[str]:
        return list((await self._step("listen"))["strangers"])

    async def _probe(
        self, driver: str, address: Address, options: Mapping[str, Any]
    ) -> dict[str, object]:
        answer = await self._step("probe", driver=driver, address=address, options=options)
        return dict(answer["facts"])

    async def _step(self, step: str, **body: object) -> dict[str, Any]:
        result, answer = await self._remote.scan(step, **_place(self._search), **body)
        if not result.ok:
            raise ERRORS.get(result.outcome, LineDown)(result.message)
        return answer
