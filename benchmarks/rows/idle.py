"""The demo site with no client: `gateway run`, and `gateway demo` with its simulators."""

from collections.abc import Iterator
from statistics import median

from ruamel.yaml import YAML

from benchmarks.harness import sites
from benchmarks.harness.figures import Figure
from benchmarks.harness.modbus import Client
from benchmarks.harness.plant import plant_of
from benchmarks.harness.processes import HOST, PYTHON, cpu_shares, free_port, server, until
from gateway.config.load import SHIPPED
from southbound.settings import Endpoint

REPEATS, SECONDS, TARGET = 3, 20.0, 0.03


def measure() -> Iterator[Figure]:
    lines = YAML(typ="safe").load(SHIPPED / "demo.yaml")["lines"]
    for name, line in lines.items():
        scheme = Endpoint.parse(line["port"]).scheme
        line["port"] = f"./{name}" if scheme == "serial" else f"{scheme}://{HOST}:{free_port()}"
    ports = {name: free_port() for name in ("modbus", "opcua", "web")}
    options = [f"--{name}-port={port}" for name, port in ports.items()]
    with (
        sites.site_of(lines) as site,
        plant_of(site),
        server(PYTHON, "-m", "gateway", "demo", *options) as demo,
        sites.running(site) as (gateway, client),
        until(lambda: Client(ports["modbus"]), "the demo") as demo_client,
    ):
        sites.wait_for_port(ports["opcua"])
        demo_client.wait_until_read(*site.devices)
        windows = [cpu_shares(SECONDS, gateway, demo) for _ in range(REPEATS)]
        for plan in site.devices:
            client.check_healthy(plan)
            demo_client.check_healthy(plan)
    works = "The demo site, idle", "The same as `gateway demo`, simulators included"
    for work, share in zip(works, map(median, zip(*windows, strict=True)), strict=True):
        yield Figure(
            work, f"{share:.2%} of a core", target=f"under {TARGET:.0%}", met=share < TARGET
        )
