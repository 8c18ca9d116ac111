"""One device on an open line, in virtual time, with any simulator behind it."""

import asyncio

from gateway.commissioning.verify.checks import verify
from gateway.config.load import load_site
from gateway.core.runtime import Runtime
from tests.fuzz import virtual
from tests.support.command import one_device


class Wire(virtual.Simulated):
    """Keeps what the unit was sent. Its replies take `delay`, and `spoil` may change them."""

    TICK = 0.1

    def __init__(self, unit, delay=0, spoil=lambda request, reply: reply):
        super().__init__(unit)
        self.requests, self.delay, self.spoil = [], delay, spoil

    async def open(self, connection):
        self.connection = connection
        return await super().open(connection)

    def answer(self, request):
        self.requests.append(request)
        reply = self.spoil(request, super().answer(request)[0])
        if self.delay and reply:
            asyncio.get_running_loop().call_later(self.delay, self.connection.data_received, reply)
            return []
        return [reply]


def on_line(folder, wire, work, driver, line="", **keys):
    """The result of `work(runtime, line)`. The device is `dev`, and nothing polls it."""
    path, keys = folder / "site.yaml", {"mapping": "dev.csv", **keys}
    path.write_text("version: 1\n" + one_device(driver, virtual.PORT, line, **keys))
    # A shipped mapping takes longer to load than most tests take to run.
    (folder / "dev.csv").write_text("point\nstatus.online\n")
    site = load_site(path)
    site.state.mkdir(exist_ok=True)

    async def main():
        runtime = Runtime(site)
        live = runtime.lines["bus"]
        async with live.line:
            return await work(runtime, live)

    return virtual.run(main(), wire)


def verified(folder, wire, driver, line="", **keys):
    return on_line(folder, wire, lambda _, live: verify(live, "dev"), driver, line, **keys)
