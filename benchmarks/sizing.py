"""`python -m benchmarks.sizing` prints the devices per line, as `gateway check` counts them."""

from dataclasses import replace

from benchmarks.harness import sites
from benchmarks.harness.figures import markdown
from gateway.config.line_rules import TIGHT_LOAD, estimate_load
from gateway.config.site import LinePlan

BAUDS = (1200, 2400, 4800, 9600, 19200)
POLLS = ("1s", "5s")


def devices_per_line(line: LinePlan, baud: int) -> int:
    """With the shipped mapping, and no more than there are addresses."""
    load = estimate_load(replace(line.settings, baud=baud), line.devices, apart=False)
    return min(int(TIGHT_LOAD / load), len(line.devices[0].driver.addresses))


def sizing_table() -> str:
    rows = []
    for poll in POLLS:
        with sites.site_of(sites.one_of_each(poll=poll)) as site:
            for line in site.lines:
                if line.devices[0].driver.shares_line:
                    counts = (str(devices_per_line(line, baud)) for baud in BAUDS)
                    rows.append((f"`{line.name}`", poll, *counts))
    return markdown([("Driver", "`poll`", *map(str, BAUDS)), *sorted(rows)])


if __name__ == "__main__":
    print(sizing_table())
