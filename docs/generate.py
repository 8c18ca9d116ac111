"""Rewrites the docs that come from the code: drivers' points and assumptions, and the schema."""

import re
import subprocess
import sys
from pathlib import Path

from gateway.commissioning import driver_listing, drivers
from gateway.config.mapping import columns
from gateway.formats.sheets import Format, render

DOCS = Path(__file__).parent
ASSUMPTIONS = re.compile(r"(?<=<!-- generated: assumptions -->\n).*?(?=<!-- /generated -->)", re.S)
POINTS_PAGE = """\
# Points of `{name}`

<!-- Written by docs/generate.py from the driver's tables. -->

What `gateway points {name}` prints. Wiring, options and behaviour are on the
[device's page](../devices/{name}.md).

{tables}"""


def points_pages() -> dict[Path, str]:
    """One for each device page, which is named after its driver."""
    pages = {}
    for device in sorted((DOCS / "devices").glob("*.md")):
        tables = render(driver_listing.sheets(drivers.load(device.stem).example()), Format.MARKDOWN)
        pages[DOCS / "points" / device.name] = POINTS_PAGE.format(name=device.stem, tables=tables)
    return pages


def device_pages() -> dict[Path, str]:
    """As they are written, but for the table of assumptions."""
    pages = {}
    for page in sorted((DOCS / "devices").glob("*.md")):
        rows = "".join(
            f"| `{each.name}` | {each.text} | {each.symptom} | {each.remedy or 'None'} |\n"
            for each in drivers.load(page.stem).assumptions
        )
        table = f"| Name | Assumption | Symptom if wrong | Remedy |\n|---|---|---|---|\n{rows}"
        before, after = ASSUMPTIONS.split(page.read_text(encoding="utf-8"))
        pages[page] = f"{before}\n{table}\n{after}"
    return pages


def mapping_page() -> dict[Path, str]:
    """With its table of columns written anew."""
    page = DOCS / "mapping.md"
    before, rest = page.read_text(encoding="utf-8").split("<!-- generated: columns -->\n")
    after = rest[rest.index("<!-- /generated -->") :]
    return {page: f"{before}<!-- generated: columns -->\n\n{columns.manual()}\n{after}"}


def main() -> None:
    schema = subprocess.check_output([sys.executable, "-m", "gateway", "schema"], text=True)
    pages = points_pages() | device_pages() | mapping_page() | {DOCS / "site.schema.json": schema}
    for path, text in pages.items():
        path.write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
