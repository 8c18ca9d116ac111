"""The whole gateway on simulated devices, in a folder that goes when it ends."""

import asyncio
import contextlib
import secrets
import shlex
import shutil
import string
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

from ruamel.yaml import YAML

from gateway.config.load import SHIPPED, load_site
from gateway.config.site import Site
from gateway.core.callers import Role
from gateway.core.runtime import Runtime
from gateway.core.state.users import Users
from gateway.core.values.store import Quality
from gateway.service import run_until_stopped, running
from gateway.simulation import simulated_plant, spare_port

SITE = SHIPPED / "demo.yaml"
TOUR = SHIPPED / "demo.txt"
USER = "demo"
FIRST_POLL_PATIENCE = 30.0


async def run_demo(ports: Mapping[str, int], on_ready: Callable[[str], None]) -> None:
    """`ports` are by server. `on_ready` gets what to tell the user, once there are values."""
    with tempfile.TemporaryDirectory(prefix="gateway-demo-") as folder:
        site = _write_site(Path(folder), ports)
        password = secrets.token_hex(6)
        Users(site.state).add(USER, password, Role.SERVICE)
        tour = string.Template(TOUR.read_text(encoding="utf-8")).substitute(
            ports,
            gateway=_command(),
            site=shlex.quote(str(site.path)),
            user=USER,
            password=password,
        )
        async with simulated_plant(site, paced=True):
            greeting = []

            def greet(runtime: Runtime) -> None:
                greeting.append(asyncio.create_task(_once_polled(runtime, lambda: on_ready(tour))))

            try:
                await run_until_stopped(running(site, simulated=True), on_ready=greet)
            finally:
                for task in greeting:
                    task.cancel()


def _write_site(folder: Path, ports: Mapping[str, int]) -> Site:
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 200
    content = yaml.load(SITE)
    for server, port in ports.items():
        content[server]["listen"] = f"127.0.0.1:{port}"
    for line in load_site(SITE).lines:
        content["lines"][line.name]["port"] = spare_port(line, folder)
    yaml.dump(content, folder / "site.yaml")
    return load_site(folder / "site.yaml")


def _command() -> str:
    """What starts this program from another terminal, where its environment may not be active."""
    program = Path(sys.argv[0])
    if program.suffix == ".py":
        return shlex.join([sys.executable, "-m", "gateway"])
    found = shutil.which("gateway")
    same = found and Path(found).resolve() == program.resolve()
    return "gateway" if same else shlex.quote(str(program.absolute()))


async def _once_polled(runtime: Runtime, then: Callable[[], None]) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(FIRST_POLL_PATIENCE):
            while any(Quality.WAITING in d.store.qualities() for d in runtime.devices.values()):
                await asyncio.sleep(0.1)
    then()
